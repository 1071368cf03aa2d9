"""Integrated conditional moment tests: Bierens (1982), and Tan and Zhu's adaptive version."""

from typing import Any, Unpack

import numpy as np

from freqgof.blocks import BlockMatrix, refuse_quadratic
from freqgof.resampling import Draws, Statistic, open_sample
from freqgof.result import GofResult
from freqgof.run_options import Run, RunOptions, takes_run_options, warn
from uresiduals.conventions.errors import InputError
from uresiduals.conventions.validation import Array, positive
from uresiduals.data.predictors import as_numbers
from uresiduals.models.null_model import MeanModel
from uresiduals.models.residual_set import Residuals
from uresiduals.numerics.designs import orthonormal

MAX_RESLICED_ROWS = 2_000
_FEW_NEIGHBOURS = 0.5


def _standardised(columns: Array) -> Array:
    spread = columns.std(axis=0, ddof=1)
    return (columns - columns.mean(axis=0)) / np.where(
        spread > 1e-12 * np.abs(columns).max(axis=0), spread, np.inf
    )


def predictor_matrix(residuals: Residuals) -> Array:
    """Numeric predictors as they are, and factors as indicators."""
    if not residuals.encoded:
        raise InputError("This test needs predictors. Give them in residuals(..., predictors=).")
    columns = []
    for predictor in residuals.encoded:
        factor = predictor.name in residuals.specification.factors
        values = None if factor else as_numbers(residuals.predictors[predictor.name])
        columns.append(predictor.indicators()[:, 1:] if values is None else values[:, None])
    return np.hstack(columns)


def _stable_kernel(points: Array, exponent: float) -> BlockMatrix:
    """exp(−(‖x_j − x_k‖ / √2)^exponent) for every pair of rows."""
    from scipy.spatial.distance import cdist

    if positive(exponent, "exponent") > 2:
        raise InputError(f"exponent must lie above 0 and at most 2, not {exponent}.")

    def make(rows: slice) -> Array:
        half_square = cdist(points[rows], points, "sqeuclidean") / 2
        return np.exp(-(half_square if exponent == 2 else half_square ** (exponent / 2)))

    return BlockMatrix(len(points), len(points), make)


def _quadratic_form(kernel: BlockMatrix) -> Statistic:
    return lambda draws: np.mean(kernel.apply(draws.values) * draws.values, axis=1)


def icm_statistic(
    residuals: Residuals, standardize: bool = True, exponent: float = 2.0, width: float = 1.0
) -> tuple[Statistic, dict[str, Any]]:
    refuse_quadratic("icm", len(residuals))
    x = predictor_matrix(residuals)
    kernel = _stable_kernel((_standardised(x) if standardize else x) / width, exponent)
    neighbours = sum(np.sum(block**2) for _, block in kernel.blocks()) / len(x) - 1
    return _quadratic_form(kernel), {"predictors": x.shape[1], "neighbours": float(neighbours)}


@takes_run_options
def icm(
    model: Any,
    *,
    on: str = "universal",
    multiplier: str = "mammen",
    exponent: float = 2.0,
    standardize: bool | None = None,
    **run: Unpack[RunOptions],
) -> GofResult:
    """Test the mean with Bierens' n⁻¹ Σ_jk e_j e_k exp(−‖x_j − x_k‖² / 2).

    With many predictors no two rows are near, the statistic tends to the mean of e², and the test
    has no power (Tan and Zhu); it then warns. Limited to 10,000 rows.

    Parameters
    ----------
    on, multiplier : as in `alcala`
    exponent : a in the stable kernel exp(−(‖x_j − x_k‖ / √2)^a), above 0 and at most 2
    standardize : whether to scale the predictors first; by default only for ``on="universal"``

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> a, b, noise = np.random.default_rng(0).normal(size=(3, 100))
    >>> plane = freqgof.fit("y ~ a + b", {"a": a, "b": b, "y": np.exp(a + b) + noise})
    >>> freqgof.icm(plane, n_resamples=99, rng=0).pvalue
    0.01
    """
    residuals, sample = open_sample(model, Run(**run), on, multiplier)
    standardize = on == "universal" if standardize is None else standardize
    statistic, details = icm_statistic(residuals, standardize, exponent)
    notes = []
    if details["neighbours"] < _FEW_NEIGHBOURS:
        notes.append(
            f"ICM has almost no power here: in dimension {details['predictors']} a row has only "
            f"{details['neighbours']:.2g} effective neighbours. Use aicm"
            + ("." if standardize else ", or standardize=True if the predictors' units are large.")
        )
        warn(notes[0])
    sample = sample.with_details(*notes, **details)
    return sample.test("ICM", statistic)


class _Slicer:
    """Cumulative slicing (Zhu et al., 2010), with the ridge-ratio choice of dimension."""

    def __init__(self, x: Array) -> None:
        whitened, self._back = orthonormal(x - x.mean(axis=0), 1e-9)
        self._whitened = whitened * np.sqrt(len(x) - 1)

    def directions(self, y: Array) -> Array:
        """Unit directions in x, as columns, on which y depends."""
        n = len(y)
        order = np.argsort(y)
        reached = np.searchsorted(y[order], y, side="right") - 1
        slices = self._whitened[order].cumsum(axis=0)[reached] / n
        values, vectors = np.linalg.eigh(slices.T @ slices / n)
        ridged = np.append(values[::-1], 0.0) ** 2 + np.log(n) / n
        dimension = int(np.argmin(ridged[1:] / ridged[:-1])) + 1
        directions = self._back @ vectors[:, ::-1][:, :dimension]
        return directions / np.linalg.norm(directions, axis=0)


def _linear_terms_are_fitted(residuals: Residuals, x: Array) -> bool:
    linear = residuals.directions.shift[:, None] * _standardised(x)
    explained = np.diag(residuals.directions.fitted.fitted_gram(linear))
    return bool(np.all(explained >= 0.8 * (linear**2).sum(axis=0)))


def aicm_statistic(
    residuals: Residuals, on: str = "universal", standardize: bool = True, exponent: float = 2.0
) -> tuple[Statistic, dict[str, Any]]:
    n = len(residuals)
    model = residuals.null_model
    refuse_quadratic("aicm", n)
    x = predictor_matrix(residuals)
    if isinstance(model, MeanModel):
        indices = model.indices
    else:
        indices = np.empty((n, 0)) if residuals.fitted is None else residuals.fitted[:, None]
    if standardize:
        x = _standardised(x)
        indices = _standardised(indices)
    slicer = _Slicer(x)

    def projected(y: Array) -> tuple[Statistic, Array]:
        directions = slicer.directions(y)
        kernel = _stable_kernel(np.hstack([indices, x @ directions]), exponent)
        return _quadratic_form(kernel), directions

    if residuals.response is not None and (
        on == "response" or _linear_terms_are_fitted(residuals, x)
    ):
        statistic, directions = projected(residuals.response)
    else:
        # Directions estimated from the residuals overfit any linear trend that no fit has removed,
        # so they are estimated again from each resample.
        refuse_quadratic(
            "aicm, for a model without a fitted slope for each predictor,", n, MAX_RESLICED_ROWS
        )
        directions = slicer.directions(residuals.u)

        def statistic(draws: Draws) -> Array:
            values = []
            for u in draws.values:
                along_own_directions, _ = projected(u)
                values.append(along_own_directions(Draws(u[None])))
            return np.concatenate(values)

    return statistic, {"dimension": directions.shape[1], "directions": directions}


@takes_run_options
def aicm(
    model: Any,
    *,
    on: str = "universal",
    multiplier: str = "mammen",
    exponent: float = 2.0,
    standardize: bool | None = None,
    **run: Unpack[RunOptions],
) -> GofResult:
    """Test the mean with Tan and Zhu's adaptive-to-model ICM, which keeps its power in many
    dimensions.

    It is `icm` on a few projections of x: the model's own indices, and the directions that
    cumulative slicing finds. For a nonlinear mean, fit with `least_squares`. Options are as in
    `icm`. Limited to 10,000 rows, or 2,000 if the model has no fitted slope for some predictor.

    Examples
    --------
    >>> import freqgof
    >>> import numpy as np
    >>> a, b, noise = np.random.default_rng(0).normal(size=(3, 100))
    >>> plane = freqgof.fit("y ~ a + b", {"a": a, "b": b, "y": np.exp(a + b) + noise})
    >>> freqgof.aicm(plane, n_resamples=99, rng=0).pvalue
    0.01
    """
    residuals, sample = open_sample(model, Run(**run), on, multiplier)
    standardize = on == "universal" if standardize is None else standardize
    statistic, details = aicm_statistic(residuals, on, standardize, exponent)
    return sample.with_details(**details).test("AICM", statistic)
