"""Replacing one block of a covariance matrix so that the whole stays a covariance."""

import numpy as np

from uresiduals.conventions.validation import Array


def _power(covariance: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-13 * values.max(initial=0.0)
    return vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].T


def stretched(covariance: Array, old: Array, new: Array) -> Array:
    """The covariance after the stretch of its first variables that would turn `old` into `new`."""
    stretch = np.eye(len(covariance))
    stretch[: len(old), : len(old)] = _power(new, 0.5) @ _power(old, -0.5)
    return stretch @ covariance @ stretch.T
