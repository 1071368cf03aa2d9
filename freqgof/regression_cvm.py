"""Three Cramér-von Mises tests that compare a kernel smooth with the null, as in R's cvmgof."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from scipy import special

from freqgof.axes import choose_axis
from freqgof.blocks import refuse_quadratic
from freqgof.resampling import Draws, Sample, Statistic, open_sample, refit_means
from freqgof.result import GofResult
from freqgof.run_options import Run, RunOptions, takes_run_options
from freqgof.smoothers import reference_bandwidth, smoother
from freqgof.smoothing_plan import SmoothingPlan, integration_grid
from freqgof.variance_jumps import variance_between, variance_jumps
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, choice
from uresiduals.models.absorbed_regression import AbsorbedRegression

Built = tuple[Statistic, dict[str, Any]]
# Gives one data set's order of y, and F₀(y | x) with y in that order, for some grid points.
NullCdf = Callable[[Draws, int], tuple[Array, Callable[[slice], Array]]]


def _responses(plan: SmoothingPlan, draws: Draws) -> Array:
    return draws.values + draws.mean if plan.has_curve else draws.values


def alcala_statistic(plan: SmoothingPlan, bandwidth: Any = None, grid: Any = None) -> Built:
    points, steps = integration_grid(plan.x, grid)
    weights, details = plan.weights(points, bandwidth, 1)
    scale = len(plan.x) * np.sqrt(details["bandwidth"])

    def statistic(draws: Draws) -> Array:
        gap = weights.apply(_responses(plan, draws))
        if plan.has_curve and draws.mean is not None:
            gap -= plan.curve_at(draws.mean, points)
        return scale * (gap**2 @ steps)

    return statistic, details


@takes_run_options
def alcala(
    model: Any,
    *,
    along: Any = None,
    on: str = "universal",
    bandwidth: float | None = None,
    kernel: str = "epanechnikov",
    grid: Any = None,
    multiplier: str = "mammen",
    **run: Unpack[RunOptions],
) -> GofResult:
    """Test the mean with Alcalá et al.'s n √h ∫ (m̂(x) − m₀(x))² dx, for a local-linear m̂.

    Parameters
    ----------
    along : a column, an array or "fitted"; by default the only predictor, or the fitted value
    on : "universal" tests u by simulating the model and refitting it. "response" is the test as
        published, with the wild bootstrap, and assumes nothing about the errors.
    bandwidth : by default the best for estimating the null curve, or a normal reference rule
        where the smoother has no bias under the null
    kernel : "epanechnikov", "gaussian" or "quartic"
    grid : the points of a left Riemann sum, or a number of midpoints across the data (100)
    multiplier : for the wild bootstrap: "mammen", "rademacher" or "gaussian"

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> line = freqgof.fit("y ~ x", {"x": x, "y": x**2 + noise})
    >>> freqgof.alcala(line, n_resamples=99, rng=0).pvalue
    0.01
    """
    residuals, sample = open_sample(model, Run(**run), on, multiplier)
    plan = SmoothingPlan.of(residuals, sample, choose_axis(model, residuals, along), kernel)
    statistic, details = alcala_statistic(plan, bandwidth, grid)
    sample = sample.with_details(kernel=kernel, **details)
    return sample.test("Alcalá", statistic)


def _local_scale(variance: Array, errors: Array) -> Array:
    """A window of equal responses has no spread; a tiny one keeps its residuals finite."""
    return np.sqrt(
        np.maximum(variance, 1e-12 * np.mean(errors**2, axis=-1, keepdims=True) + 1e-300)
    )


def van_keilegom_statistic(plan: SmoothingPlan, bandwidth: Any = None) -> Built:
    n = len(plan.x)
    refuse_quadratic("van_keilegom", n)
    weights, details = plan.weights(plan.x, bandwidth, 0)

    def statistic(draws: Draws) -> Array:
        y = _responses(plan, draws)
        y = y - y.mean(axis=1, keepdims=True)
        mean, square = np.split(weights.apply(np.vstack([y, y * y])), 2)
        scale = _local_scale(square - mean**2, draws.values)
        free = np.sort((y - mean) / scale)
        null = np.sort(draws.values / scale)
        # Residuals that are equal but for rounding count as tied, so row order cannot split them.
        gaps = [
            np.searchsorted(a, top) - np.searchsorted(b, top)
            for a, b, top in zip(free, null, null + 1e-9, strict=True)
        ]
        return np.sum((np.array(gaps) / n) ** 2, axis=1)

    return statistic, details


@takes_run_options
def van_keilegom(
    model: Any,
    *,
    along: Any = None,
    on: str = "universal",
    bandwidth: float | None = None,
    kernel: str = "epanechnikov",
    grid: Any = None,
    multiplier: str = "mammen",
    **run: Unpack[RunOptions],
) -> GofResult:
    """Test the mean with Van Keilegom et al.'s n ∫ (F̂_ε − F̂_ε₀)² dF̂_ε₀.

    It compares the standardised residuals about a Nadaraya-Watson smooth with those about the
    null. Options are as in `alcala`; the integral is a sum over rows, so `grid` plays no part.
    Limited to 10,000 rows.

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> line = freqgof.fit("y ~ x", {"x": x, "y": x**2 + noise})
    >>> freqgof.van_keilegom(line, n_resamples=99, rng=0).pvalue
    0.01
    """
    residuals, sample = open_sample(model, Run(**run), on, multiplier)
    plan = SmoothingPlan.of(residuals, sample, choose_axis(model, residuals, along), kernel)
    statistic, details = van_keilegom_statistic(plan, bandwidth)
    notes = [] if grid is None else ["grid= was not used: this statistic is a sum over the rows."]
    sample = sample.with_details(*notes, kernel=kernel, **details)
    return sample.test("Van Keilegom", statistic)


def _standard_normal_cdf(draws: Draws, k: int) -> tuple[Array, Callable[[slice], Array]]:
    order = np.argsort(draws.values[k])
    cdf = special.ndtr(draws.values[k, order])
    return order, lambda rows: cdf


def ducharme_ferrigno_statistic(
    plan: SmoothingPlan,
    bandwidth: Any = None,
    grid: Any = None,
    null_cdf: NullCdf = _standard_normal_cdf,
) -> Built:
    points, steps = integration_grid(plan.x, grid)
    weights, details = plan.weights(points, bandwidth, 1)
    scale = len(plan.x) * np.sqrt(details["bandwidth"])

    def distances(block: Array, order: Array, cdf: Array) -> Array:
        """∫ (F̂ − F₀)² dF₀, exactly: summation by parts over the steps of F̂."""
        jumps = block[:, order]
        return 1 / 3 + np.einsum("gi,gi->g", jumps * cdf, cdf + jumps - 2 * jumps.cumsum(axis=1))

    def statistic(draws: Draws) -> Array:
        total = np.zeros(len(draws.values))
        for rows, block in weights.blocks():
            for k in range(len(total)):
                order, cdf = null_cdf(draws, k)
                total[k] += steps[rows] @ distances(block, order, cdf(rows))
        return scale * total

    return statistic, details


def _sorted_response(draws: Draws, k: int) -> tuple[Array, Array]:
    assert draws.mean is not None
    y = draws.values[k] + draws.mean[k]
    order = np.argsort(y)
    return order, y[order]


def _specified_null(plan: SmoothingPlan, sample: Sample, points: Array) -> tuple[Sample, NullCdf]:
    model = plan.residuals.info.distribution
    mean = sample.observed.mean
    assert mean is not None and model is not None
    there = plan.distribution_at(points)

    def draw(rng: np.random.Generator, size: int) -> Draws:
        y = model.quantile(rng.random((size, sample.n)))
        return Draws(values=y - mean, mean=np.broadcast_to(mean, y.shape))

    def null_cdf(draws: Draws, k: int) -> tuple[Array, Callable[[slice], Array]]:
        order, y = _sorted_response(draws, k)
        cdf = np.broadcast_to(there.cdf(y[:, None]).T, (len(points), len(y)))
        return order, lambda rows: cdf[rows]

    return replace(sample, draw=draw), null_cdf


def _fitted_null(plan: SmoothingPlan, sample: Sample, points: Array) -> tuple[Sample, NullCdf]:
    model = plan.residuals.info.regression
    assert model is not None
    if isinstance(model, AbsorbedRegression):
        # θ leaves out the levels, so the linear predictors at the points take its place.
        def parameters(eta: list[Array]) -> Array:
            at_rows = (np.broadcast_to(part, eta[0].shape) for part in eta)
            return np.stack([plan.interpolate(part, points) for part in at_rows], axis=-2)

        def refit(y: Array) -> tuple[Array, Array]:
            eta, converged = model.refit_eta(y)
            return parameters(eta), converged

        estimate = parameters(model.eta)
        eta_at: Callable[[Array], list[Array]] = list
    else:
        # The linear predictors are linear in θ, so their designs are interpolated once.
        designs = tuple(
            replace(
                d,
                basis=plan.interpolate(d.basis.T, points).T,
                offset=plan.interpolate(d.offset, points),
            )
            for d in model.designs
        )
        estimate, eta_at = model.theta, replace(model, designs=designs).eta_at

        def refit(y: Array) -> tuple[Array, Array]:
            return model.refit(y)

    def draw(rng: np.random.Generator, size: int) -> Draws:
        y = model.simulate(rng, size)
        theta, converged = refit(y)
        return Draws(values=y[converged], mean=np.zeros_like(y[converged]), theta=theta[converged])

    def null_cdf(draws: Draws, k: int) -> tuple[Array, Callable[[slice], Array]]:
        assert draws.theta is not None
        order, y = _sorted_response(draws, k)
        eta = [part[:, None] for part in eta_at(draws.theta[k])]
        return order, lambda rows: model.family.cdf(
            y, [part[rows] if len(part) > 1 else part for part in eta], model.weights
        )

    observed = Draws(values=model.y[None], mean=np.zeros((1, sample.n)), theta=estimate[None])
    return replace(sample, observed=observed, draw=draw), null_cdf


def _estimated_variance_null(
    plan: SmoothingPlan, sample: Sample, points: Array
) -> tuple[Sample, NullCdf]:
    """Normal errors whose variance is a Nadaraya-Watson smooth of the squared residuals."""
    refuse_quadratic('ducharme_ferrigno with variance="estimated"', sample.n)
    width = reference_bandwidth(plan.x, plan.kernel)
    at_points = smoother(plan.x, points, width, plan.kernel, 0)
    errors, mean, _ = sample.observed
    assert mean is not None
    # The statistic's smooth blurs a jump in the variance. Resamples keep the jump, so that their
    # statistics are inflated by it as the data's is.
    jumps = variance_jumps(plan.x, errors[0])
    variance = variance_between(jumps, plan.x, errors[0], width, plan.kernel)
    row_scale = _local_scale(variance, errors[0])

    def draw(rng: np.random.Generator, size: int) -> Draws:
        return refit_means(
            plan.residuals, mean[0], row_scale * rng.standard_normal((size, sample.n))
        )

    def null_cdf(draws: Draws, k: int) -> tuple[Array, Callable[[slice], Array]]:
        y = draws.values[k]
        centre = np.zeros(len(points))
        if plan.has_curve and draws.mean is not None:
            y = y + draws.mean[k]
            centre = plan.curve_at(draws.mean[k], points)
        order = np.argsort(y)
        spread = _local_scale(at_points.apply(draws.values[k] ** 2), draws.values[k])
        return order, lambda rows: special.ndtr(
            (y[order] - centre[rows, None]) / spread[rows, None]
        )

    return replace(sample, draw=draw).with_details(variance_jumps=jumps), null_cdf


@takes_run_options
def ducharme_ferrigno(
    model: Any,
    *,
    along: Any = None,
    on: str = "universal",
    bandwidth: float | None = None,
    kernel: str = "epanechnikov",
    grid: Any = None,
    multiplier: str | None = None,
    variance: str = "model",
    **run: Unpack[RunOptions],
) -> GofResult:
    """Test the whole distribution with Ducharme and Ferrigno's n √h ∫∫ (F̂(y|x) − F₀(y|x))² dF₀ dx.

    Options are as in `alcala`. The null is a whole distribution, so resamples are simulated from
    it and `multiplier` plays no part. With ``on="response", variance="estimated"`` the null is the
    model's mean with normal errors whose variance is a function of x that is smooth but for a few
    jumps; ``details["variance_jumps"]`` lists those that were found.

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> line = freqgof.fit("y ~ x", {"x": x, "y": x**2 + noise})
    >>> freqgof.ducharme_ferrigno(line, n_resamples=99, rng=0).pvalue
    0.01
    """
    choice(variance, "variance", ("model", "estimated"))
    if variance == "estimated" and on != "response":
        raise InputError('variance="estimated" applies to the response. Add on="response".')
    residuals, sample = open_sample(model, Run(**run), on, multiplier or "mammen")
    plan = SmoothingPlan.of(residuals, sample, choose_axis(model, residuals, along), kernel)
    null_cdf: NullCdf = _standard_normal_cdf
    if on == "response":
        sample, null_cdf = _response_null(plan, sample, grid, variance)
    statistic, details = ducharme_ferrigno_statistic(plan, bandwidth, grid, null_cdf)
    notes = ["multiplier= was not used: this test simulates from the null."] if multiplier else []
    kept = {name: value for name, value in sample.details.items() if name != "multiplier"}
    sample = replace(sample, details=kept | {"on": on, "variance": variance, "kernel": kernel})
    sample = sample.with_details(*notes, **details)
    return sample.test("Ducharme-Ferrigno", statistic)


def _response_null(
    plan: SmoothingPlan, sample: Sample, grid: Any, variance: str
) -> tuple[Sample, NullCdf]:
    points = integration_grid(plan.x, grid)[0]
    info = plan.residuals.info
    if variance == "estimated":
        return _estimated_variance_null(plan, sample, points)
    if plan.has_curve and not plan.residuals.discrete:
        if info.distribution is not None:
            return _specified_null(plan, sample, points)
        if info.regression is not None and len(info.regression.weights) == 1:
            return _fitted_null(plan, sample, points)
    note = (
        "The published form needs a continuous F(y | x) that depends on this one variable, so "
        "each response was first transformed by its own CDF."
    )
    _, transformed = open_sample(plan.residuals, sample.run._replace(rng=sample.seed))
    return transformed.with_details(note), _standard_normal_cdf
