"""The fixed terms of a formula, the factors that they multiply, and the columns that those read."""

from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple

from uresiduals.formulas import syntax
from uresiduals.formulas.parsing import columns_in


class Factor(NamedTuple):
    """A piece of code between a formula's operators, such as `np.log(x)`."""

    code: str
    columns: tuple[str, ...]

    @property
    def offset(self) -> str | None:
        """What stands inside `offset()`, if this is one."""
        return syntax.inside_call(self.code, "offset")

    @property
    def is_seasonal(self) -> bool:
        """Whether it repeats, as a sine, a cosine or a remainder does."""
        functions = {name.rpartition(".")[2] for name in syntax.functions_in(self.code)}
        return bool(functions & {"sin", "cos"}) or any(
            token in ("%", "%%") and syntax.is_number(following)
            for token, following in pairwise(syntax.tokens(self.code))
        )

    def is_form_of(self, column: str) -> bool:
        """Offsets, seasonal terms, strata and splits in time stand beside a column's form."""
        is_apart = any(
            syntax.inside_call(self.code, name) for name in ("offset", "strata", "after")
        )
        return self.columns == (column,) and not is_apart and not self.is_seasonal


class Term(NamedTuple):
    """What stands between two pluses, as typed: `x`, `x:g`, `(a + b) * g` or `x - 1`."""

    text: str
    factors: tuple[Factor, ...]
    operators: tuple[str, ...]  # and brackets

    @classmethod
    def parse(cls, text: str, columns: Collection[str]) -> "Term":
        items = syntax.scan(text)
        codes = [item.text.strip() for item in items if item.kind == "code"]
        return cls(
            text=text.strip(),
            factors=tuple(
                Factor(code=code, columns=tuple(columns_in([code], columns)[0] if columns else ()))
                for code in codes
                if code
            ),
            operators=tuple(item.text for item in items if item.kind != "code"),
        )

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.columns))

    @property
    def lone_factor(self) -> Factor | None:
        """The factor, if the term is nothing more."""
        return self.factors[0] if self.factors and not self.operators else None

    @property
    def offset(self) -> str | None:
        return None if self.lone_factor is None else self.lone_factor.offset

    def is_main_effect_of(self, column: str) -> bool:
        return self.lone_factor is not None and self.lone_factor.is_form_of(column)

    def is_same_as(self, other: "Term") -> bool:
        """Whether they differ only in their spaces."""
        return syntax.tokens(self.text) == syntax.tokens(other.text)

    def respelled(self, column: str, code: str) -> str:
        """The text, with this code in place of each form of the column."""
        forms = {factor.code for factor in self.factors if factor.is_form_of(column)}
        return "".join(
            item.text.replace(item.text.strip(), code) if item.text.strip() in forms else item.text
            for item in syntax.scan(self.text)
        )
