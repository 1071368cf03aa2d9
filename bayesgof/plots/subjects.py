"""What a plot is of: residuals, and the diagnosis of them if there is one."""

from typing import Any

from bayesgof.diagnosis.result import Diagnosis, Finding
from bayesgof.faults.protocol import FAULTS, View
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
    """The released plots also take a bare model, which is diagnosed here and nowhere else."""
    from bayesgof.diagnosis.diagnosing import diagnose

    return subject if isinstance(subject, Diagnosis) else diagnose(subject, rng=rng)


def flagged(subject: Any, view: View) -> list[str]:
    """The kinds of a diagnosis' findings that this view shows."""
    if not isinstance(subject, Diagnosis):
        return []
    return [each.kind for each in subject.findings if view in views_of(subject, each)]


def views_of(diagnosis: Diagnosis, finding: Finding) -> list[View]:
    return FAULTS[finding.kind].views(diagnosis.residuals, finding.predictors)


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
