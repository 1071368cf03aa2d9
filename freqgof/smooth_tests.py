"""Data-driven Neyman smooth tests, with the order chosen by Inglot and Ledwina's (2006) rule."""

from collections.abc import Callable
from typing import Any, NamedTuple, Unpack

import numpy as np
from scipy import special

from freqgof.efficient_scores import (
    BASES,
    basis_functions,
    basis_means,
    efficient_information,
    quadrature,
)
from freqgof.resampling import Draws, Sample, Statistic, open_sample
from freqgof.result import GofResult
from freqgof.run_options import Run, RunOptions, takes_run_options
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.seeds import resolve_seed
from uresiduals.conventions.validation import Array, choice, enough_rows, positive, vector, whole
from uresiduals.models.residual_set import Residuals

MAX_ORDER = 50


class _Selector:
    """Turns mean components into the nested statistics W_k, and chooses k."""

    def __init__(self, information: Array, n: int, c: float) -> None:
        self._whiten = np.linalg.inv(
            np.linalg.cholesky(information + 1e-12 * np.eye(len(information)))
        )
        self._n = n
        self._c = 0.0 if c == 0 else positive(c, "c")

    def select(self, means: Array) -> tuple[Array, Array]:
        """W_k for each k, and the position of the chosen one."""
        squares = self._n * (means @ self._whiten.T) ** 2
        log_n = np.log(self._n)
        # Schwarz's penalty, unless some component is large; then Akaike's.
        penalty = np.where(squares.max(axis=1) <= self._c * log_n, log_n, 2.0)
        return squares.cumsum(axis=1), (squares - penalty[:, None]).cumsum(axis=1).argmax(axis=1)

    def built(
        self, components: Callable[[Array], Array], observed: Array
    ) -> tuple[Statistic, dict[str, Any]]:
        def statistic(draws: Draws) -> Array:
            step = max(1, 20_000 // self._n)  # the components of a whole batch would fill memory
            means = [
                components(draws.values[k : k + step]) for k in range(0, len(draws.values), step)
            ]
            by_order, chosen = self.select(np.concatenate(means))
            return by_order[np.arange(len(chosen)), chosen]

        by_order, chosen = self.select(components(observed[None]))
        return statistic, {"order": int(chosen[0]) + 1, "by_order": by_order[0]}


def smooth_statistic(
    residuals: Residuals, basis: str = "legendre", c: float = 2.4, max_order: int = 10
) -> tuple[Statistic, dict[str, Any]]:
    order = whole(max_order, "max_order", 1, MAX_ORDER)
    phi = basis_functions(choice(basis, "basis", BASES), order)
    selector = _Selector(efficient_information(residuals, phi, order), len(residuals), c)
    # The model's own scores sum to zero at its estimate, so they need not be subtracted.
    return selector.built(lambda u: basis_means(basis, order, special.ndtr(u)), residuals.u)


@takes_run_options
def smooth(
    model: Any,
    *,
    basis: str = "legendre",
    c: float = 2.4,
    max_order: int = 10,
    **run: Unpack[RunOptions],
) -> GofResult:
    """Test the shape of the response's distribution with a data-driven Neyman smooth test.

    The statistic is W_k = n φ̄ᵀ I*⁻¹ φ̄, for the first k basis functions φ of F(y | x) and their
    efficient information I* given the fitted parameters.

    Parameters
    ----------
    basis : "legendre" or "cosine"
    c : large values choose k as BIC does, which suits skew and tails; 0 chooses it as AIC does
    max_order : the largest k

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> normal = freqgof.fit("y ~ 1", {"y": np.random.default_rng(0).exponential(size=100)})
    >>> freqgof.smooth(normal, n_resamples=99, rng=0).pvalue
    0.01
    """
    residuals, sample = open_sample(model, Run(**run))
    statistic, details = smooth_statistic(residuals, basis, c, max_order)
    sample = sample.with_details(basis=basis, **details)
    return sample.test("Smooth", statistic)


class _Law(NamedTuple):
    """A location-scale family, in terms of its standard variable t."""

    standardise: Callable[[Array], Array]  # by estimates from each row of samples
    cdf: Callable[[Array], Array]
    from_normal: Callable[[Array], Array]
    scores: Callable[[Array], list[Array]]


def _standardise_normal(x: Array) -> Array:
    n = x.shape[1]
    expected = special.ndtri((np.arange(1, n + 1) - 3 / 8) / (n + 1 / 4))
    scale = np.mean(np.diff(np.sort(x)) / np.diff(expected), axis=1, keepdims=True)
    return (x - x.mean(axis=1, keepdims=True)) / scale


def _standardise_gumbel(x: Array) -> Array:
    n = x.shape[1]
    scale = np.sort(x) @ (2 * np.arange(1, n + 1) - n - 1) / (n * (n - 1) * np.log(2))
    return (x - x.mean(axis=1, keepdims=True)) / scale[:, None] - np.euler_gamma


_LAWS = {
    "uniform": _Law(
        standardise=lambda x: x, cdf=lambda t: t, from_normal=special.ndtr, scores=lambda t: []
    ),
    "normal": _Law(
        standardise=_standardise_normal,
        cdf=special.ndtr,
        from_normal=lambda z: z,
        scores=lambda t: [t, t * t - 1],
    ),
    "exponential": _Law(
        standardise=lambda x: x / x.mean(axis=1, keepdims=True),
        cdf=lambda t: -np.expm1(-t),
        from_normal=lambda z: -special.log_ndtr(-z),
        scores=lambda t: [t - 1],
    ),
    "gumbel_min": _Law(
        standardise=_standardise_gumbel,
        cdf=lambda t: -np.expm1(-np.exp(t)),
        from_normal=lambda z: np.log(-special.log_ndtr(-z)),
        scores=lambda t: [np.expm1(t), t * np.expm1(t) - 1],
    ),
}


def _check_sample(x: Array, family: str) -> None:
    enough_rows(len(x))
    low, high = {"uniform": (0, 1), "exponential": (0, np.inf)}.get(family, (-np.inf, np.inf))
    outside = int(((x < low) | (x > high)).sum())
    if outside:
        raise InputError(
            f"x is outside the support of the {family} family, [{low}, {high}], {outside} times."
        )
    if np.ptp(x) == 0:
        raise InputError("x is constant, so no scale can be estimated.")


@takes_run_options
def smooth_sample(
    x: Any,
    family: str,
    *,
    basis: str = "legendre",
    c: float | None = None,
    max_order: int | None = None,
    **run: Unpack[RunOptions],
) -> GofResult:
    """The data-driven smooth test for one sample, with the estimators and defaults of R's ddst.

    `family` is "uniform" (on [0, 1]; c = 2.4, max_order = 10), or "normal", "exponential" or
    "gumbel_min" (parameters estimated; c = 100, max_order = 5). Options are as in `smooth`.

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> waits = np.random.default_rng(0).exponential(size=100)
    >>> freqgof.smooth_sample(waits, "normal", n_resamples=99, rng=0).pvalue
    0.01
    """
    law = _LAWS[choice(family, "family", _LAWS)]
    x = vector(x, "x")
    _check_sample(x, family)
    default_c, default_order = (2.4, 10) if family == "uniform" else (100.0, 5)
    order = whole(default_order if max_order is None else max_order, "max_order", 1, MAX_ORDER)
    phi = basis_functions(choice(basis, "basis", BASES), order)

    def with_scores(t: Array) -> tuple[Array, Array]:
        return phi(law.cdf(t)), np.stack([*law.scores(t), np.zeros_like(t)], axis=-1)[..., :-1]

    z, weights = quadrature(2 * order, 9.0)
    at_nodes, scores = (
        part * np.sqrt(weights)[:, None] for part in with_scores(law.from_normal(z))
    )
    projection = np.linalg.lstsq(scores, at_nodes)[0]
    efficient = at_nodes - scores @ projection

    def components(samples: Array) -> Array:
        values, scores = with_scores(law.standardise(samples))
        return values.mean(axis=1) - scores.mean(axis=1) @ projection

    def draw(rng: np.random.Generator, size: int) -> Draws:
        return Draws(law.from_normal(rng.standard_normal((size, len(x)))))

    selector = _Selector(efficient.T @ efficient, len(x), default_c if c is None else c)
    statistic, details = selector.built(components, x)
    options = Run(**run)
    sample = Sample(
        observed=Draws(x[None]),
        draw=draw,
        run=options,
        seed=resolve_seed(options.rng),
        details={"basis": basis, **details},
    )
    return sample.test(f"Smooth ({family})", statistic)
