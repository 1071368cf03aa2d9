"""A formula as a value with named parts. An edit gives a new one, and leaves the rest as typed."""

import ast
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from uresiduals.formulas import expressions, syntax
from uresiduals.formulas.fixed_terms import Factor, Term
from uresiduals.formulas.parsing import with_quoted_names
from uresiduals.formulas.random_terms import RandomTerm
from uresiduals.formulas.value_types import column_named


class Form(NamedTuple):
    """How one column enters a formula."""

    column: str
    lead: str  # stands for the column wherever it appears, also in products
    extras: tuple[str, ...] = ()  # further terms, such as its square

    def __str__(self) -> str:
        return " + ".join([self.lead, *self.extras])


@dataclass(frozen=True, kw_only=True)
class Formula:
    """A response, fixed terms, offsets and random terms.

    >>> formula = Formula.parse("y ~ x*g + offset(t) + (1|site)", ["x", "g", "t", "site"])
    >>> [term.columns for term in formula.terms], formula.offsets, formula.random[0].groups
    ([('x', 'g')], ('t',), ('site',))
    >>> print(formula.with_form(Form("x", "np.log(x)")).without_offset())
    y ~ np.log(x)*g + (1|site)
    """

    response: str  # empty if there is none
    fixed: tuple[Term, ...]  # the terms and the offsets, in the order typed
    random: tuple[RandomTerm, ...]
    table_columns: frozenset[str] = field(repr=False)
    typed: str | None = field(default=None, compare=False)  # None once the terms are edited

    @staticmethod
    def parse(text: str, columns: Collection[str] = ()) -> "Formula":
        """Read any library's formula. Whether it can be fitted is for `fit` to say.

        Only the names in `columns` count as columns, so give them to ask about one or to change
        its form. Without a tilde, all of the text is the right side.
        """
        return _parsed(text, frozenset(columns))

    def __str__(self) -> str:
        return self.tidy_text if self.typed is None else self.typed

    @property
    def tidy_text(self) -> str:
        """The text with the random terms last, and without a leading 1 that goes without saying."""
        fixed = [term.text for term in self.fixed]
        if len(fixed) > 1 and fixed[0] == "1":
            del fixed[0]
        return f"{self.response} ~ {' + '.join([*fixed, *map(str, self.random)])}".lstrip()

    @property
    def fixed_text(self) -> str:
        """The right side without its random terms."""
        return " + ".join(term.text for term in self.fixed) or "1"

    @property
    def terms(self) -> tuple[Term, ...]:
        """The fixed terms other than offsets."""
        return tuple(term for term in self.fixed if term.offset is None)

    @property
    def offsets(self) -> tuple[str, ...]:
        """The code inside each `offset()`."""
        return tuple(term.offset for term in self.fixed if term.offset is not None)

    @property
    def is_constant(self) -> bool:
        """Whether the right side is an intercept alone."""
        return [term.text for term in self.fixed] == ["1"] and not self.random

    @property
    def functions(self) -> list[str]:
        """The names of the functions that either side calls, such as "np.log"."""
        return syntax.functions_in(str(self))

    @property
    def predictors(self) -> list[str]:
        """The columns that the right side reads, in its offsets and random terms too."""
        return list(dict.fromkeys(name for factor in self._factors() for name in factor.columns))

    def reads(self, column: str) -> bool:
        """Whether a fixed term or an offset uses the column."""
        return any(column in term.columns for term in self.fixed)

    def forms_of(self, column: str) -> list[str]:
        """The factors of fixed terms that stand for this column alone, such as x and I(x**2)."""
        factors = (factor for term in self.fixed for factor in term.factors)
        return list(dict.fromkeys(each.code for each in factors if each.is_form_of(column)))

    def form_of(self, column: str) -> str | None:
        """The first of those."""
        return next(iter(self.forms_of(column)), None)

    def functions_of(self, column: str) -> list[str]:
        """The functions that the right side applies to the bare column, without their modules."""
        found = []
        for factor in self._factors():
            tree = expressions.parsed(with_quoted_names(factor.code, [column]))
            for node in () if tree is None else ast.walk(tree):
                match node:
                    case ast.Call(ast.Name(name) | ast.Attribute(attr=name), [argument], []):
                        if column_named(argument, [column]) is not None:
                            found.append(name)
        return found

    def with_response(self, response: str) -> "Formula":
        if self.typed is None:
            return replace(self, response=response)
        right = syntax.typed_sides(self.typed)[1]
        return replace(self, response=response, typed=f"{response} ~{right}".lstrip())

    def with_term(self, text: str) -> "Formula":
        """Add a fixed term, unless it is there already."""
        term = self._term(text)
        is_present = any(term.is_same_as(present) for present in self.fixed)
        return self if is_present else self._with_fixed([*self.fixed, term])

    def without_term(self, text: str) -> "Formula":
        term = self._term(text)
        return self._with_fixed(each for each in self.fixed if not each.is_same_as(term))

    def with_form(self, form: Form) -> "Formula":
        """Put the form in place of the column's present one, in products too."""
        main = [term for term in self.fixed if term.is_main_effect_of(form.column)]
        place = self.fixed.index(main[0]) if main else len(self.fixed)
        others = [
            self._term(term.respelled(form.column, form.lead))
            for term in self.fixed
            if term not in main
        ]
        # In "x * g", or "x - 1", the column has its main effect already.
        is_implied = not main and any(
            ":" not in term.operators and form.lead in (factor.code for factor in term.factors)
            for term in others
        )
        wanted = map(self._term, form.extras if is_implied else (form.lead, *form.extras))
        as_typed = [next((old for old in main if old.is_same_as(new)), new) for new in wanted]
        distinct: list[Term] = []
        for term in [*others[:place], *as_typed, *others[place:]]:
            if not any(term.is_same_as(earlier) for earlier in distinct):
                distinct.append(term)
        return self._with_fixed(distinct)

    def with_product(self, first: Form, second: Form) -> "Formula":
        """Add the product of two columns. A form is used only if its column has none yet."""
        leads = [self.form_of(each.column) for each in (first, second)]
        one, other = leads[0] or first.lead, leads[1] or second.lead
        texts = [term.text for term in self.fixed]
        if not all(lead is None or lead in texts for lead in leads):
            return self.with_term(f"{one}:{other}" if all(leads) else f"{one} * {other}")
        place = min((texts.index(lead) for lead in leads if lead is not None), default=len(texts))
        terms = [term for term in self.fixed if term.text not in leads]
        terms.insert(place, self._term(f"{one} * {other}"))
        return self._with_fixed(terms)

    def with_random(self, text: str) -> "Formula":
        """Add random terms, such as "(1 | g)", to those that are there."""
        added = _parsed(text, self.table_columns).random
        return replace(self, random=(*self.random, *added), typed=None)

    def without_random(self) -> "Formula":
        return replace(self._with_fixed(self.fixed), random=())

    def with_intercept(self) -> "Formula":
        """Take out each "0" and "- 1"."""
        texts = []
        for term in self.fixed:
            first, *removed = syntax.split(term.text, "-")
            texts.append("-".join([first, *(each for each in removed if each.strip() != "1")]))
        return self._with_fixed(self._term(text) for text in texts if text.strip() not in ("0", ""))

    def without_offset(self) -> "Formula":
        return self._with_fixed(self.terms)

    def _term(self, text: str) -> Term:
        return Term.parse(text, self.table_columns)

    def _with_fixed(self, terms: Iterable[Term]) -> "Formula":
        return replace(self, fixed=tuple(terms) or (self._term("1"),), typed=None)

    def _factors(self) -> list[Factor]:
        terms = [*self.fixed, *(self._term(str(term)) for term in self.random)]
        return [factor for term in terms for factor in term.factors]


@lru_cache(maxsize=256)
def _parsed(text: str, columns: frozenset[str]) -> Formula:
    left, right = syntax.typed_sides(text)
    fixed: list[Term] = []
    random: list[RandomTerm] = []
    for summand in syntax.split(right, "+"):
        first, *removed = syntax.split(summand, "-")
        if (random_term := RandomTerm.parse(first, columns)) is not None:
            random.append(random_term)
        elif syntax.inside_call(first, "offset") is not None:
            fixed.append(Term.parse(first, columns))
        else:
            fixed.append(Term.parse(summand, columns))
            continue
        if removed:  # in "x + (1 | g) - 1", the "- 1" belongs with x
            removal = "-".join(["", *removed])
            places = [k for k, term in enumerate(fixed) if term.offset is None]
            if places:
                fixed[places[-1]] = Term.parse(f"{fixed[places[-1]].text} {removal}", columns)
            else:
                fixed.append(Term.parse(removal, columns))
    return Formula(
        response=left.strip(),
        fixed=tuple(fixed),
        random=tuple(random),
        table_columns=columns,
        typed=text,
    )
