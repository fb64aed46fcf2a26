"""The Matérn 3/2 correlation among rows of many columns."""

import math

import numpy as np

from quantfield.arrays import Floats
from quantfield.compiled import fast_exp, in_place_jit

#: In ranges. Smaller correlations count for nothing, and would underflow, which is slow.
FAR = 36.0


def squared_distances(first: Floats, second: Floats) -> Floats:
    """From each of the first rows to each of the second. Rounding can take one just below zero."""
    left, right = (np.ones((len(rows), rows.shape[1] + 2), rows.dtype) for rows in (first, second))
    left[:, 2:], left[:, 0] = -2 * first, np.einsum("ij,ij->i", first, first)
    right[:, 2:], right[:, 1] = second, np.einsum("ij,ij->i", second, second)
    return left @ right.T


def correlations(first: Floats, second: Floats) -> Floats:
    """Of each of the first rows with each of the second, where both are in ranges."""
    found = squared_distances(first, second)
    _correlate(found.reshape(-1))
    return found


@in_place_jit
def _correlate(squares: Floats) -> None:
    for i in range(len(squares)):
        distance = min(math.sqrt(abs(squares[i])), FAR)
        squares[i] = (1 + distance) * fast_exp(-distance)
