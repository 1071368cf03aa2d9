"""Edits the text of a formula as an analyst would, leaving the rest as it was typed."""

import re
from collections.abc import Collection

from bayesgof.faults.changes import Form
from uresiduals.formulas.parsing import columns_in
from uresiduals.formulas.syntax import QUOTED
from uresiduals.formulas.terms import summands

_OPERATORS = "+-*:/"
# Seasonal terms stand beside a trend in the same column, whatever form that takes.
_SEASONAL = re.compile(r"\b(sin|cos)\(|% *\d")


def _pieces(summand: str) -> list[str]:
    """Split into factors, and the operators and grouping brackets between them."""
    pieces, depth = [""], 0
    for token in re.findall(rf"{QUOTED}|`[^`]*`|.", summand, re.DOTALL):
        opens_call = token in "([" and (depth > 0 or pieces[-1].strip() != "")
        if opens_call:
            depth += 1
        elif depth > 0 and token in ")]":
            depth -= 1
        elif depth == 0 and token in _OPERATORS + "()":
            pieces += [token, ""]
            continue
        pieces[-1] += token
    return pieces


def _same(first: str, second: str) -> bool:
    return first.replace(" ", "") == second.replace(" ", "")


def _is_random(summand: str) -> bool:
    return summand.startswith("(") and "|" in re.sub(QUOTED, "", summand)


class Formula:
    def __init__(self, text: str, columns: Collection[str]) -> None:
        self.left, self.terms = summands(text)
        self._columns = columns

    def __str__(self) -> str:
        fixed = [term for term in self.terms if not _is_random(term)]
        if len(fixed) > 1 and fixed[0] == "1":
            del fixed[0]
        random = [term for term in self.terms if _is_random(term)]
        return f"{self.left} ~ {' + '.join(fixed + random)}".lstrip()

    def _is_form_of(self, factor: str, column: str) -> bool:
        if factor.strip().startswith("offset(") or _SEASONAL.search(re.sub(QUOTED, "", factor)):
            return False
        return columns_in([factor], self._columns)[0] == [column]

    def _main_terms(self, column: str) -> list[str]:
        return [t for t in self.terms if len(_pieces(t)) == 1 and self._is_form_of(t, column)]

    def reads(self, column: str) -> bool:
        """Whether any fixed term uses the column."""
        factors = [piece for t in self.terms if not _is_random(t) for piece in _pieces(t)]
        return any(column in columns_in([each], self._columns)[0] for each in factors)

    def form_of(self, column: str) -> str | None:
        """What stands for the column now."""
        factors = (piece for t in self.terms if not _is_random(t) for piece in _pieces(t))
        return next((each.strip() for each in factors if self._is_form_of(each, column)), None)

    def add(self, term: str) -> None:
        if not any(_same(term, present) for present in self.terms):
            self.terms.append(term)

    def remove(self, term: str) -> None:
        self.terms = [present for present in self.terms if not _same(term, present)]

    def _respelled(self, term: str, form: Form) -> str:
        if _is_random(term):
            return term
        return "".join(
            piece.replace(piece.strip(), form.lead)
            if self._is_form_of(piece, form.column)
            else piece
            for piece in _pieces(term)
        )

    def put(self, form: Form) -> None:
        """Put the form in place of the column's present one, in products too."""
        main = self._main_terms(form.column)
        place = self.terms.index(main[0]) if main else len(self.terms)
        others = [self._respelled(term, form) for term in self.terms if term not in main]
        # In "x * g", or "x - 1", the column has its main effect already.
        is_implied = not main and any(
            form.lead in map(str.strip, _pieces(term)) and ":" not in _pieces(term)
            for term in others
            if not _is_random(term)
        )
        wanted = form.extras if is_implied else (form.lead, *form.extras)
        typed = [next((old for old in main if _same(old, new)), new) for new in wanted]
        self.terms = []
        for term in [*others[:place], *typed, *others[place:]]:
            self.add(term)

    def cross(self, first: Form, second: Form) -> None:
        """Add the product of two columns, and either one's main effect if that is missing."""
        leads = [self.form_of(each.column) for each in (first, second)]
        one, other = leads[0] or first.lead, leads[1] or second.lead
        if all(lead is None or lead in self.terms for lead in leads):
            places = [self.terms.index(lead) for lead in leads if lead is not None]
            self.terms = [term for term in self.terms if term not in leads]
            self.terms.insert(min(places, default=len(self.terms)), f"{one} * {other}")
        else:
            self.add(f"{one}:{other}" if all(leads) else f"{one} * {other}")

    @property
    def random(self) -> str | None:
        return next(filter(_is_random, self.terms), None)

    def put_random(self, term: str | None) -> None:
        self.terms = [each for each in self.terms if not _is_random(each)] or ["1"]
        if term is not None:
            self.terms.append(term)

    def put_intercept(self) -> None:
        terms = [re.sub(r"\s*-\s*1$", "", term) for term in self.terms]
        self.terms = [term for term in terms if term not in ("0", "")] or ["1"]
