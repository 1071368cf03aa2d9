"""Changes to a model, as values. `remedies` applies and scores them; `diagnosis` prints them."""

from dataclasses import dataclass

from uresiduals.data.predictors import Predictor, as_numbers
from uresiduals.formulas.parsing import quote
from uresiduals.models.residual_set import Residuals


@dataclass(frozen=True)
class Suggestion:
    """A change that only words can describe."""

    words: str


@dataclass(frozen=True)
class Options:
    """New values for some arguments of `fit`."""

    values: dict[str, str]


@dataclass(frozen=True)
class Terms:
    """More terms in the formula."""

    text: str


@dataclass(frozen=True)
class Curves:
    """Whichever terms in these predictors fit best, or another link if that does better."""

    predictors: list[Predictor]
    among: str | None = None


@dataclass(frozen=True)
class Dispersion:
    """Whichever dispersion formula in these predictors fits best, perhaps in a new family."""

    predictors: list[Predictor]
    family: str | None = None
    remark: str | None = None


@dataclass(frozen=True)
class OtherFamily:
    """Whichever family or transform fits best, if it gains this much log likelihood."""

    least_gain: float = 0.0
    among: str | None = None


Change = Suggestion | Options | Terms | Curves | Dispersion | OtherFamily


def as_term(residuals: Residuals, predictor: Predictor) -> str:
    """A predictor as a formula writes it: a factor that is stored as numbers needs C()."""
    numeric = as_numbers(residuals.predictors[predictor.name]) is not None
    name = quote(predictor.name)
    return f"C({name})" if numeric and len(predictor.levels or ()) > 2 else name
