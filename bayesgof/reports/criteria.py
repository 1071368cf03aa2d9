"""AIC, BIC and ELPD, for those of several models whose likelihoods are of the same data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from bayesgof.faults import scales
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, counted
from uresiduals.families.coarsened import Coarsened
from uresiduals.models.residual_set import Residuals

COLUMNS = ("aic", "bic", "elpd", "elpd_se")
_BAYESIAN = ("pymc", "bambi")


@runtime_checkable
class _Maximised(Protocol):
    @property
    def parameter_count(self) -> int: ...

    @property
    def eta(self) -> list[Array]: ...

    def log_likelihood(self) -> float: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Likelihood:
    """A model's log likelihood, and what it is the likelihood of."""

    y: Array
    scale: scales.Scale
    widths: Array  # of the range that each row's probability is for: 0 for a density
    terms: Array  # they sum to the log likelihood; for a Bayesian fit, one for each row left out
    parameters: int | None  # None for a Bayesian fit
    notes: tuple[str, ...] = ()

    def on_own_scale(self) -> "Likelihood":
        """Of the response before the formula transformed it. Only densities have a Jacobian."""
        if self.scale is scales.PLAIN:
            return self
        with np.errstate(all="ignore"):
            y = self.scale.back(self.y)
            jacobian = np.where(self.widths == 0, self.scale.log_slope(y), 0.0)
        if not np.isfinite(jacobian).all():
            raise InputError("its transform has no finite slope at some of the responses")
        if np.any(np.isfinite(self.widths) & (self.widths > 0)):
            raise InputError("its response is counted or rounded on a transformed scale")
        is_rowwise = self.parameters is None
        note = "Its likelihood is put on the untransformed response's scale, by the Jacobian."
        return replace(
            self,
            y=y,
            scale=scales.PLAIN,
            terms=self.terms + (jacobian if is_rowwise else jacobian.sum()),
            notes=(*self.notes, note),
        )

    def has_response_of(self, other: "Likelihood") -> bool:
        slack = 1e-12 * np.abs(self.y).max()
        return self.y.shape == other.y.shape and np.allclose(self.y, other.y, 1e-9, slack)

    def difference_from(self, other: "Likelihood") -> str | None:
        if len(self.y) != len(other.y):
            return "it uses other rows than"
        if not self.has_response_of(other):
            return "its response, or the order of its rows, differs from that of"
        if np.any((self.widths == 0) != (other.widths == 0)):
            return "a density cannot be set against a probability, as it would be beside"
        if np.any(self.widths != other.widths):
            return "its response is rounded or censored in another way than that of"
        return None

    def criteria(self) -> dict[str, float]:
        total, n = float(self.terms.sum()), len(self.y)
        if self.parameters is None:
            return {"elpd": total, "elpd_se": float(np.sqrt(n * self.terms.var()))}
        return {
            "aic": 2 * self.parameters - 2 * total,
            "bic": float(np.log(n)) * self.parameters - 2 * total,
        }


def _scale_of(residuals: Residuals) -> scales.Scale:
    return scales.scale_of(residuals.specification.parsed().response)[0]


def _atoms(residuals: Residuals) -> Array:
    """An infinite width marks a point mass or a censored row among densities."""
    return np.where(residuals.bounds.lower < residuals.bounds.upper, np.inf, 0.0)


def _maximum_likelihood(residuals: Residuals) -> Likelihood:
    model: Any = residuals.null_model
    family, specification = residuals.info.family, residuals.specification
    if residuals.is_mean_only:
        raise InputError("a quasi-likelihood, or a model of the mean alone, has no likelihood")
    if residuals.cox is not None:
        raise InputError("a partial likelihood is not that of the times; use the fit's own aic")
    is_known = specification.library in ("bayesgof", "statsmodels") and specification.estimated
    if not (is_known and isinstance(model, _Maximised)) or family is None:
        raise InputError("it is no maximum-likelihood fit of ours or of statsmodels")
    if getattr(model, "restricted", False):
        raise InputError("a REML likelihood is not that of the response; fit it with reml=False")
    if specification.family == "correlated gaussian":
        raise InputError("GLS takes its covariance as given, so its parameters cannot be counted")
    y = np.asarray(residuals.response, dtype=float)
    widths = np.ones(len(y)) if family.discrete else _atoms(residuals)
    if isinstance(family, Coarsened):
        if family.rounding:
            widths = np.full(len(y), family.rounding)
        if family.timed:
            widths = np.where(y >= model.eta[-1], np.inf, widths)
    return Likelihood(
        y=y,
        scale=_scale_of(residuals),
        widths=widths,
        terms=np.array([model.log_likelihood()]),
        parameters=model.parameter_count,
    )


def _leave_one_out(residuals: Residuals, given: Any, var_name: str | None) -> Likelihood:
    from uresiduals.adapters.pymc.elpd import leave_one_out

    if not isinstance(given, tuple):
        raise InputError("it needs the pair (model, idata), and not its residuals")
    is_bambi = residuals.specification.library == "bambi"
    found = leave_one_out(*given, is_bambi=is_bambi, var_name=var_name)
    y, widths = np.asarray(residuals.response, dtype=float), _atoms(residuals)
    if len(found.pointwise) != len(y) or not np.isfinite(found.pointwise).all():
        raise InputError("it has no finite log likelihood for each row")
    if found.is_discrete:
        widths = np.ones(len(y))
    elif widths.all():  # ranks among simulations are intervals, even for a density
        widths = np.zeros(len(y))
    doubt = (
        f"Its ELPD is unreliable: Pareto's k is too large in {counted(found.unreliable, 'row')}."
    )
    return Likelihood(
        y=y,
        scale=_scale_of(residuals),
        widths=widths,
        terms=found.pointwise,
        parameters=None,
        notes=(doubt,) if found.unreliable else (),
    )


def _comparable(found: dict[str, Likelihood]) -> tuple[dict[str, Likelihood], dict[str, str]]:
    """The largest set of models that can be compared, and why each other one is not in it."""
    reasons, kept = {}, {}
    first = next(iter(found.values()), None)
    is_one_scale = all(first and each.has_response_of(first) for each in found.values())
    for name, each in found.items():
        try:
            kept[name] = each if is_one_scale else each.on_own_scale()
        except InputError as error:
            reasons[name] = str(error)
    sets = [[name for name in kept if not kept[name].difference_from(one)] for one in kept.values()]
    largest = max(sets, key=len, default=[])
    if len(largest) == 1 and len(kept) > 1:
        largest = []
    for name, each in kept.items():
        if name not in largest:
            other = next(other for other in largest or kept if other != name)
            reasons[name] = f"{each.difference_from(kept[other])} {other}"
    return {name: kept[name] for name in largest}, reasons


def criteria_of(
    models: Mapping[str, Any], residuals: Mapping[str, Residuals], var_name: str | None
) -> tuple[dict[str, dict[str, float]], list[str]]:
    """The criteria of each model that has any, and notes that explain the blanks."""
    bayesian = [name for name in models if residuals[name].specification.library in _BAYESIAN]
    others = [name for name in models if name not in bayesian]
    values, notes = {}, []
    for label, names in (("AIC or BIC", others), ("ELPD", bayesian)):
        found, reasons = {}, {}
        for name in names:
            try:
                if residuals[name].specification.held_out:
                    raise InputError("these are not the rows that it was fitted to")
                if name in bayesian:
                    found[name] = _leave_one_out(residuals[name], models[name], var_name)
                else:
                    found[name] = _maximum_likelihood(residuals[name])
            except InputError as error:
                reasons[name] = str(error)
        comparable, apart = _comparable(found)
        notes += [f"{name}: No {label}: {reason}." for name, reason in (reasons | apart).items()]
        for name, each in comparable.items():
            values[name] = each.criteria()
            notes += [f"{name}: {note}" for note in each.notes]
    return values, notes
