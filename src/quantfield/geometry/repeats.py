"""The rule for "the same site": positions that differ only by rounding."""

import numpy as np

from quantfield.arrays import Floats, Integers

# Nine digits of the extent. It is no round number, so no lattice lies on the cells' edges.
_CELLS_ACROSS = 1.2345e9


def site_numbers(points: Floats, least_extent: float = 0.0) -> Integers:
    """Number the distinct sites in the order of their coordinates, and give each row's number.

    Args:
        points: Shape (rows, axes).
        least_extent: A length, such as a kernel's range, against which to judge the digits if the
            points themselves span less.
    """
    axes = np.ascontiguousarray(points.T)
    extent = max(np.ptp(axes, axis=1).max(), least_extent) or 1.0
    cells = np.round((axes - axes.min(axis=1, keepdims=True)) / extent * _CELLS_ACROSS)
    # Two axes fit in one integer, which is far quicker to sort by.
    keys = cells[::2].astype(np.int64) << 32
    keys[: len(cells) // 2] += cells[1::2].astype(np.int64)
    return row_numbers(keys.T)


def row_numbers(table: Floats | Integers) -> Integers:
    """Number the distinct rows of a matrix in their sorted order, and give each row's number."""
    order, numbers = np.argsort(table[:, 0]), np.zeros(len(table), dtype=np.int64)
    if table.shape[1] > 1 and not (np.diff(table[order, 0]) > 0).all():
        order = np.lexsort(table.T[::-1])
    numbers[order[1:]] = np.cumsum(np.diff(table[order], axis=0).any(axis=1))
    return numbers


def first_rows(numbers: Integers) -> Integers:
    """The first row that has each number."""
    return np.unique(numbers, return_index=True)[1]
