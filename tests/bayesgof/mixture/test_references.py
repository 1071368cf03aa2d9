"""Compiled code reads and writes through a reference as Python does through the tuple."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from bayesgof.mixture.references import by_reference


class Arrays(NamedTuple):
    cube: np.ndarray
    step: float
    small: np.ndarray
    flags: np.ndarray


def change(arrays):
    _, rows, columns = arrays.cube.shape
    for j in range(rows):
        for k in range(columns):
            arrays.cube[1, j, k] += arrays.step * arrays.cube[0, arrays.small[j], k]
        arrays.flags[j] = arrays.small[j] > 0
        if arrays.flags[j]:
            arrays.small[j] = -j


compiled_change = numba.njit(change)


@numba.njit
def change_by_reference(arrays):
    compiled_change(by_reference(arrays))


def example():
    return Arrays(
        cube=np.arange(30.0).reshape(2, 3, 5),
        step=0.5,
        small=np.array([2, 0, 1], dtype=np.int16),
        flags=np.array([False, True, False]),
    )


def test_a_reference_acts_as_its_tuple():
    ours, expected = example(), example()
    change_by_reference(ours)
    change(expected)
    np.testing.assert_equal(tuple(ours), tuple(expected))


def test_an_array_in_another_layout_is_refused():
    with pytest.raises((TypeError, numba.TypingError), match="must be C-contiguous"):
        change_by_reference(example()._replace(cube=np.ones((2, 3, 5), order="F")))
