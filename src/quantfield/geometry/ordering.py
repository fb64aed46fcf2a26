"""Orders of points: coarse to fine for conditioning, and along a curve for memory locality."""

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.compiled import in_place_inline, in_place_jit
from quantfield.geometry.tree import LEAF_SIZE, Tree, box_distance, build_tree, leaf_distances

_SHRINK = 0.6180339887  # Irrational, so that no lattice's squared distance ties with a threshold.


def maxmin_order(points: Floats) -> Integers:
    """An order in which each point is nearly as far as can be from all those before it.

    Its distance is at least 0.78 of the largest possible. Repeated sites come last.
    Guinness (2018) showed that this max-min order sharpens nearest-neighbour approximations.
    """
    tree = build_tree(points)
    order = np.empty(len(points), dtype=np.int64)
    if len(points):
        gaps = np.full(len(points), np.inf)
        stack = np.empty(128, dtype=np.int64)
        _sweep(tree, np.array(tree.axes.T, order="C"), gaps, order, stack, np.empty(LEAF_SIZE))
    return tree.positions[order]


@in_place_jit
def _sweep(
    tree: Tree, points: Floats, gaps: Floats, order: Integers, stack: Integers, squares: Floats
) -> None:
    """Take every point whose gap to those taken is near the largest gap; then sweep again."""
    taken, largest = 0, np.inf
    while taken < len(points):
        for i in range(len(points)):
            if gaps[i] >= largest * _SHRINK:
                order[taken] = i
                taken += 1
                _shrink_gaps(tree, points, i, largest, gaps, stack, squares)
                gaps[i] = -1.0
        largest = 0.0
        for i in range(len(points)):
            largest = max(largest, gaps[i])


@in_place_inline
def _shrink_gaps(
    tree: Tree,
    points: Floats,
    row: int,
    reach: float,
    gaps: Floats,
    stack: Integers,
    squares: Floats,
) -> None:
    stack[0], depth = 1, 1
    while depth:
        depth -= 1
        node = stack[depth]
        if box_distance(tree, node, points, row) >= reach:
            continue
        if 2 * node < len(tree.extents):
            stack[depth], stack[depth + 1] = 2 * node, 2 * node + 1
            depth += 2
            continue
        leaf_distances(tree, node, points, row, squares)
        start = tree.extents[node, 0]
        for i in range(tree.extents[node, 1] - start):
            gaps[start + i] = min(gaps[start + i], squares[i])


def curve_order(points: Floats) -> Integers:
    """An order along Morton's (1966) curve, in which successive points are mostly close."""
    codes = np.zeros(len(points), dtype=np.int64)
    if len(points):
        columns = [np.ascontiguousarray(values, dtype=np.float64) for values in points.T]
        side = max(np.ptp(values) for values in columns) or 1.0
        for axis, values in enumerate(columns):
            _interleave((values - values.min()) / side, axis, len(columns), codes)
    return np.argsort(codes)


@in_place_jit
def _interleave(shares: Floats, axis: int, dimension: int, codes: Integers) -> None:
    for i in range(len(shares)):
        cell = int(shares[i] * 32767)
        for bit in range(15):
            codes[i] |= ((cell >> bit) & 1) << (bit * dimension + axis)
