"""The formulas of a call, translated and parsed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from uresiduals.conventions.errors import InputError
from uresiduals.families.base import Family
from uresiduals.fitting.call import Call
from uresiduals.fitting.dependence import Dependence
from uresiduals.formulas.parsing import columns_in, factor_codes, parse
from uresiduals.formulas.syntax import has_tilde
from uresiduals.formulas.translation import translated


class Part(NamedTuple):
    """The right side of one formula."""

    text: str  # the whole formula, as it is shown
    terms: list[Any]
    offset: str | None  # code

    @property
    def codes(self) -> list[str]:
        return factor_codes(self.terms)

    @property
    def varies(self) -> bool:
        return bool(self.codes) or self.offset is not None


class ParsedFormulas(NamedTuple):
    response: list[Any]  # patsy's terms
    event: str | None  # code, from Surv()
    parts: dict[str, Part]  # by the argument of `fit`, in the order of the linear predictors
    notes: list[str]
    random: list[Any]  # patsy's terms, from the left of a random term's bar

    @classmethod
    def of(
        cls,
        call: Call,
        family: Family,
        data: pd.DataFrame,
        names: Mapping[str, Any],
        dependence: Dependence | None,
    ) -> "ParsedFormulas":
        import patsy

        if not isinstance(call.formula, str) or not isinstance(call.dispersion, str):
            raise InputError('formula and dispersion must be text, such as "y ~ x" and "~ 1".')
        taken = [call.event] if isinstance(call.event, str) else []
        if dependence is not None:
            taken += dependence.groups
        mean = translated(call.formula, data, names, taken)
        if dependence is not None and dependence.terms:
            mean = mean._replace(whole=f"{mean.whole} + {dependence.text}")
        terms = parse(mean.formula)
        if not factor_codes(terms.lhs_termlist):
            raise InputError('The formula needs a response on its left, as in "y ~ x".')
        if mean.event is not None and call.event is not None:
            raise InputError("Give the events once: in Surv(time, event), or as event=.")
        formulas = cls(
            response=terms.lhs_termlist,
            event=mean.event,
            parts={"formula": Part(text=mean.whole, terms=terms.rhs_termlist, offset=mean.offset)},
            notes=list(mean.notes),
            random=[] if dependence is None else dependence.effects,
        )
        taken += formulas.response_columns(data)
        for keyword in ("dispersion", "zero_inflation", "hurdle"):
            if (text := getattr(call, keyword)) is None:
                continue
            if text == "~ 1":  # by far the commonest, and worth not parsing in a search
                formulas.parts[keyword] = Part(text=text, terms=[patsy.INTERCEPT], offset=None)
                continue
            found = translated(text if has_tilde(text) else f"~ {text}", data, names, taken)
            terms = parse(found.formula)
            if terms.lhs_termlist or not terms.rhs_termlist:
                raise InputError(
                    f'The {keyword} formula needs terms on its right alone, as in "~ x".'
                )
            formulas.parts[keyword] = Part(
                text=found.whole, terms=terms.rhs_termlist, offset=found.offset
            )
            formulas.notes.extend(found.notes)
        if len(family.parameters) == 1 and formulas.parts.pop("dispersion").varies:
            raise InputError(_no_dispersion(family))
        return formulas

    def response_columns(self, data: pd.DataFrame) -> list[str]:
        codes = factor_codes(self.response)
        return columns_in(codes if self.event is None else [*codes, self.event], data.columns)[0]

    def predictors(self, data: pd.DataFrame) -> tuple[list[str], list[str]]:
        """The columns behind the terms, and those among them that are inside `C()`."""
        codes = [code for part in self.parts.values() for code in part.codes]
        return columns_in([*codes, *factor_codes(self.random)], data.columns)

    def offset_columns(self, data: pd.DataFrame) -> list[str]:
        codes = [part.offset for part in self.parts.values() if part.offset is not None]
        return columns_in(codes, data.columns)[0]


def _no_dispersion(family: Family) -> str:
    wider = {
        "poisson": ' For overdispersed counts, use family="negative-binomial".',
        "binomial": ' For overdispersed successes, use family="beta-binomial".',
    }
    return f"The {family.name} family has no dispersion to model.{wider.get(family.name, '')}"
