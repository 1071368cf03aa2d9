"""The one engine under every test: draw from the null, refit, and recompute the statistic.

Fitting changes every null distribution, so each resample is refitted as the data were. Resamples
come in batches, each with its own random stream, so the result does not depend on `n_jobs`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from freqgof.quick_refits import QuickRefits
from freqgof.result import GofResult
from freqgof.run_options import Run, warn
from freqgof.stopping import Stage
from uresiduals.adapters.dispatch import prepare
from uresiduals.conventions.errors import FitError, InputError
from uresiduals.conventions.parallel import Workers, workers
from uresiduals.conventions.seeds import stream
from uresiduals.conventions.validation import Array, choice, whole
from uresiduals.models.null_model import MeanModel, Refittable
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.tails import randomise

_ROOT5 = np.sqrt(5)
MULTIPLIERS: dict[str, Callable[[np.random.Generator, tuple[int, int]], Array]] = {
    "mammen": lambda rng, shape: np.where(
        rng.random(shape) < (_ROOT5 + 1) / (2 * _ROOT5), (1 - _ROOT5) / 2, (1 + _ROOT5) / 2
    ),
    "rademacher": lambda rng, shape: np.where(rng.random(shape) < 0.5, -1.0, 1.0),
    "gaussian": lambda rng, shape: rng.standard_normal(shape),
}
MAX_RESAMPLES = 10_000_000
_WINDOW = 0.5  # of a running mean, in units of n^(4/5) rows
_LEAST_FREEDOM = 1e-4  # a row with a leverage of 1 has a residual of 0, up to rounding
_BATCH_VALUES = 1_000_000
_BATCH_SIZE = 250
_STAGE_BATCH_VALUES = 50_000
_STAGE_BATCH_SIZE = 100
APPROXIMATE = (
    "This model cannot be refitted, so if its parameters were fitted to these data the p-values "
    "are approximate, and usually too large."
)


class Draws(NamedTuple):
    """Data sets, one in each row."""

    values: Array  # universal residuals, or y − mean
    mean: Array | None = None
    theta: Array | None = None


Draw = Callable[[np.random.Generator, int], Draws]
Statistic = Callable[[Draws], Array]


@dataclass(frozen=True, eq=False)
class Sample:
    """The observed data, and the way to draw more like them under the null."""

    observed: Draws
    draw: Draw
    run: Run
    seed: int
    notes: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def n(self) -> int:
        return self.observed.values.shape[1]

    def with_details(self, *notes: str, **details: Any) -> "Sample":
        return replace(self, notes=(*self.notes, *notes), details=self.details | details)

    def resample(self, statistic: Statistic) -> tuple[Array, "Sample"]:
        """The statistic of each resample, and this sample with the failures put on record."""
        total = whole(self.run.n_resamples, "n_resamples", 1, MAX_RESAMPLES)
        size = int(np.clip(_BATCH_VALUES // self.n, 1, _BATCH_SIZE))
        with workers("Resampling", self.run.n_jobs, self.run.progress) as team:
            batches = self._batches(team, statistic, range(0, total, size))
        return self._with_failures_noted(batches, total)

    def resample_in_stages(
        self, statistic: Statistic, pvalue: Callable[[Array], float], stages: list[Stage]
    ) -> tuple[Array, "Sample"]:
        """As `resample`, but stop at the first stage whose `pvalue` reaches its threshold."""
        size = int(np.clip(_STAGE_BATCH_VALUES // self.n, 1, _STAGE_BATCH_SIZE))
        batches: list[Array] = []
        total = 0
        with workers("Resampling", self.run.n_jobs, self.run.progress) as team:
            for stage in stages:
                batches += self._batches(team, statistic, range(total, stage.resamples, size))
                total = stage.resamples
                if stage == stages[-1]:
                    break
                if batches and pvalue(np.concatenate(batches)) >= stage.threshold:
                    break
        return self._with_failures_noted(batches, total)

    def _batches(self, team: Workers, statistic: Statistic, starts: range) -> list[Array]:
        """The finite statistics of each batch that has any."""

        def batch(first: int) -> Array:
            size = min(starts.step, starts.stop - first)
            draws = self.draw(stream(self.seed, "resample", first), size)
            values = statistic(draws) if len(draws.values) else np.empty(0)
            return values[np.isfinite(values).all(axis=tuple(range(1, values.ndim)))]

        # Handing one small batch to a thread takes longer than the batch does.
        alone = len(starts) == 1 and not self.run.progress
        batches = [batch(starts[0])] if alone else team.map(batch, starts)
        return [values for values in batches if len(values)]

    def _with_failures_noted(self, batches: list[Array], total: int) -> tuple[Array, "Sample"]:
        if not batches:
            raise FitError(
                f"All {total} refits failed, so there is no p-value. Simplify the model."
            )
        null = np.concatenate(batches)
        failed = total - len(null)
        notes = [f"{failed} of {total} refits failed and were left out."] if failed else []
        if failed > 0.1 * total:
            warn(f"{notes[0]} The p-value may be off.")
        return null, self.with_details(*notes, n_resamples=total, failed_refits=failed)

    def result(self, name: str, statistic: float, pvalue: float, null: Array) -> GofResult:
        return GofResult(
            test=name,
            statistic=float(statistic),
            pvalue=float(pvalue),
            null_distribution=null,
            details=self.details,
            n=self.n,
            seed=self.seed,
            notes=self.notes,
        )

    def test(self, name: str, statistic: Statistic) -> GofResult:
        """The Monte Carlo test that rejects for large values of `statistic`."""
        observed = statistic(self.observed)[0]
        null, sample = self.resample(statistic)
        return sample.result(name, observed, monte_carlo_pvalue(observed, null), null)


def exceedances(observed: float, null: Array) -> int:
    """How many null values reach the observed one, counting those equal up to rounding."""
    return int(np.count_nonzero(null >= observed - 1e-10 * abs(observed)))


def monte_carlo_pvalue(observed: float, null: Array) -> float:
    return (1 + exceedances(observed, null)) / (1 + len(null))


def open_sample(
    model: Any, run: Run, on: str = "universal", multiplier: str = "mammen", **structure: Any
) -> tuple[Residuals, Sample]:
    """The residuals and their null. `structure` is any of time=, groups= and space=."""
    choice(on, "on", ("universal", "response"))
    multiplier = choice(str(multiplier).lower(), "multiplier", MULTIPLIERS)
    residuals, seed = prepare(model, run.rng, **structure)
    residuals.require_distribution("This test")
    residuals.require_fixed_shape("This test")
    if on == "response":
        return residuals, _wild_sample(residuals, multiplier, run, seed)
    return residuals, _universal_sample(residuals, run, seed)


def is_calibrated(residuals: Residuals) -> bool:
    """Whether resampled universal residuals have been through the same fitting as the data."""
    return isinstance(residuals.null_model, Refittable) or not residuals.specification.estimated


def _notes(residuals: Residuals, *, refits: bool) -> tuple[str, ...]:
    exact = refits or not residuals.specification.estimated
    return residuals.notes if exact else (*residuals.notes, APPROXIMATE)


def _universal_sample(residuals: Residuals, run: Run, seed: int) -> Sample:
    model = residuals.null_model
    quick = QuickRefits.of(residuals.info.regression)

    def draw(rng: np.random.Generator, size: int) -> Draws:
        if quick is not None:
            return Draws(quick.draw(rng, size))
        if not isinstance(model, Refittable):
            return Draws(rng.standard_normal((size, len(residuals))))
        bounds = model.replicate(rng, size)
        if bounds.lower is bounds.upper:
            return Draws(bounds.upper)
        return Draws(randomise(bounds, rng.random(bounds.upper.shape)))

    notes = _notes(residuals, refits=isinstance(model, Refittable))
    return Sample(
        observed=Draws(residuals.u[None]),
        draw=draw,
        run=run,
        seed=seed,
        notes=(*notes, *residuals.info.refit_notes),
        details={"on": "universal"},
    )


def refit_means(residuals: Residuals, mean: Array, errors: Array) -> Draws:
    """The draws whose responses are `mean` plus each row of `errors`."""
    model = residuals.null_model
    if not isinstance(model, MeanModel):
        return Draws(values=errors, mean=np.broadcast_to(mean, errors.shape))
    responses = mean + errors
    means, converged = model.refit_mean(responses)
    return Draws(values=(responses - means)[converged], mean=means[converged])


def scaled_sample(residuals: Residuals, sample: Sample, x: Array) -> Sample:
    """`sample` with errors drawn from one shape, whose scale changes smoothly along x.

    Skewed errors of changing scale have a trend in their ranks although their mean is zero. The
    wild bootstrap's multipliers lose that trend, and a rank test would then reject far too often.
    """
    from scipy.ndimage import uniform_filter1d

    errors, mean, _ = sample.observed
    assert mean is not None
    _, group, counts = np.unique(x, return_inverse=True, return_counts=True)
    width = 1 + 2 * round(_WINDOW * len(x) ** 0.8 / 2)

    def tied(values: Array, groups: Array) -> Array:
        return np.bincount(groups, values) / counts

    def smoothed(values: Array) -> Array:
        in_order = np.repeat(tied(values, group), counts)
        twice = uniform_filter1d(uniform_filter1d(in_order, width), width)
        return tied(twice, np.sort(group))[group]

    centred = errors[0] - smoothed(errors[0])
    scale = np.maximum(smoothed(np.abs(centred)), 1e-8 * np.abs(errors).max() + 1e-300)
    shape = centred / scale - np.mean(centred / scale)

    def draw(rng: np.random.Generator, size: int) -> Draws:
        return refit_means(residuals, mean[0], scale * rng.choice(shape, (size, len(x))))

    return replace(sample, draw=draw, details={"on": "response", "bootstrap": "location-scale"})


def _leverage_adjusted(residuals: Residuals, errors: Array) -> Array:
    """Residuals with the variance of the errors, which fitting shrinks by 1 − leverage.

    A nonlinear mean gives a few rows much of the leverage, and the plain wild bootstrap, which is
    the published one for linear means, then rejects too often.
    """
    leverage = residuals.directions.fitted.leverage
    return errors / np.sqrt(np.maximum(1 - leverage, _LEAST_FREEDOM))


def _wild_sample(residuals: Residuals, multiplier: str, run: Run, seed: int) -> Sample:
    model = residuals.null_model
    refits = isinstance(model, MeanModel)
    mean = model.mean if isinstance(model, MeanModel) else residuals.fitted
    if residuals.response is None or mean is None or (isinstance(model, Refittable) and not refits):
        raise InputError(
            'on="response" needs independent responses and a mean that least squares can refit, '
            'which this model does not give. Use on="universal".'
        )
    errors = residuals.response - mean
    restored = (
        _leverage_adjusted(residuals, errors) if residuals.info.has_nonlinear_mean else errors
    )

    def draw(rng: np.random.Generator, size: int) -> Draws:
        return refit_means(
            residuals, mean, restored * MULTIPLIERS[multiplier](rng, (size, len(mean)))
        )

    return Sample(
        observed=Draws(values=errors[None], mean=mean[None]),
        draw=draw,
        run=run,
        seed=seed,
        notes=_notes(residuals, refits=refits),
        details={"on": "response", "multiplier": multiplier},
    )
