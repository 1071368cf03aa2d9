"""Laplace's method for a log likelihood that is a sum over rows of a linear predictor."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from uresiduals.conventions.validation import Array
from uresiduals.numerics.newton import maximise

# Maps the linear predictor to the log likelihood, and to each row's score and information.
Terms = Callable[[Array], tuple[float, Array, Array]]

_RIDGE = 0.25  # a weak prior that keeps the mode finite for a tiny or separated group


class Mode(NamedTuple):
    theta: Array
    value: float
    gradient: Array
    information: Array


def mode_of(terms: Terms, columns: Array, offset: Array) -> Mode:
    """The mode over θ, for the predictor offset + columns·θ."""

    def objective(theta: Array, _: Array) -> tuple[Array, Array, Array]:
        value, score, weight = terms(offset + columns @ theta[0])
        value -= 0.5 * _RIDGE * theta[0] @ theta[0]
        information = (columns.T * weight) @ columns + _RIDGE * np.eye(theta.shape[1])
        return np.array([value]), (score @ columns - _RIDGE * theta), information[None]

    start = np.zeros((1, columns.shape[1]))
    theta = maximise(objective, start, tolerance=0.01, max_step=1.0).parameters[0]
    value, score, weight = terms(offset + columns @ theta)
    return Mode(theta, value, score @ columns, (columns.T * weight) @ columns)


def profiled(mode: Mode, k: int) -> tuple[float, Array, Array, Array]:
    """The log likelihood of the first k coefficients b, with the rest at their best, as
    constant + score·b − b·information·b / 2. Returns those three, and the mode of b."""
    joint, b, slope = mode.information, mode.theta[:k], mode.gradient[:k]
    information = joint[:k, :k] - joint[:k, k:] @ np.linalg.lstsq(joint[k:, k:], joint[k:, :k])[0]
    constant = mode.value - slope @ b - 0.5 * b @ information @ b
    return constant, slope + information @ b, information, b


def diagonalised(score: Array, information: Array) -> tuple[Array, Array]:
    """The score along each eigenvector of the information, and the eigenvalues, none below 0."""
    if len(score) == 1:  # as most are, and then the call to LAPACK would be all of the cost
        return score, np.maximum(information[0], 0)
    values, vectors = np.linalg.eigh(information)
    return score @ vectors, np.maximum(values, 0)


def quadratic_evidence(score: Array, information: Array, variances: Array) -> tuple[Array, Array]:
    """For a log likelihood score·b − Σ information·b² / 2 and b ~ N(0, variances): twice the
    gain in fit, and the log of the Occam factor, for each row of `variances`."""
    spread = 1 + variances * information
    return (variances * score**2 / spread).sum(axis=1), -0.5 * np.log(spread).sum(axis=1)
