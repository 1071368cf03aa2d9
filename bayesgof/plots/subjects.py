"""What a plot is of: residuals, and the diagnosis of them if there is one."""

from typing import Any

from bayesgof.diagnosis.result import Diagnosis
from bayesgof.diagnosis.weighing import diagnose
from uresiduals.adapters.dispatch import prepare
from uresiduals.conventions.errors import InputError, unknown_name
from uresiduals.conventions.seeds import RandomState
from uresiduals.data.predictors import FITTED, Predictor
from uresiduals.models.residual_set import Residuals


def residuals_of(subject: Any, rng: RandomState, *along: str | None) -> Residuals:
    """For a model, `along` may name columns of its data that it left out."""
    if isinstance(subject, Diagnosis):
        return subject.residuals
    found, seed = prepare(subject, rng)
    known = list(found.predictors.columns)
    others = [name for name in along if name not in (None, "fitted", FITTED, *known)]
    return prepare(subject, seed, known + others)[0] if others else found


def diagnosis_of(subject: Any, rng: RandomState) -> Diagnosis:
    return subject if isinstance(subject, Diagnosis) else diagnose(subject, rng=rng)


def flagged(subject: Any, kinds: tuple[str, ...], name: str | None = None) -> list[str]:
    """The kinds, among `kinds`, of a diagnosis' findings that involve the predictor `name`."""
    findings = subject.findings if isinstance(subject, Diagnosis) else ()
    return [f.kind for f in findings if f.kind in kinds and (name is None or name in f.predictors)]


def axis_named(residuals: Residuals, name: str | None) -> Predictor:
    """A predictor or the fitted value; by default the only predictor, or else the fitted value."""
    axes = {axis.name: axis for axis in (residuals.fitted_predictor, *residuals.encoded) if axis}
    if not axes:
        raise InputError("There is no predictor to plot along. Give one in predictors=.")
    if name is None:
        return residuals.encoded[0] if len(residuals.encoded) == 1 else next(iter(axes.values()))
    name = FITTED if name == "fitted" and name not in axes else name
    if name not in axes:
        raise unknown_name("predictor", name, axes)
    return axes[name]
