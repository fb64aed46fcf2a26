"""The sites round a run of close targets, side by side, so that one walk of a tree serves all."""

from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.compiled import in_place_inline
from quantfield.compiled.simd import WIDTH, broadcast, load, store
from quantfield.geometry.tree import LEAF_SIZE, Tree

_SHORTEST_RUN, _LONGEST_RUN = 3, 64


class Pool(NamedTuple):
    """`axes` and `positions` are as in a `Tree`. The run lies between the rows of `box`."""

    axes: Floats
    positions: Integers
    box: Floats
    squares: Floats

    @classmethod
    def empty(cls, dimension: int, room: int) -> Self:
        """With room for so many sites, in whole slots."""
        return cls(
            np.zeros((dimension, room)),
            np.empty(room, dtype=np.int64),
            np.empty((2, dimension)),
            np.empty(LEAF_SIZE),
        )


@in_place_inline
def fill_pool(
    tree: Tree, targets: Floats, row: int, reach: float, stack: Integers, pool: Pool
) -> tuple[int, int]:
    """Pool every site within a squared `reach` of the run that starts at a row.

    Returns:
        Where the run stops, and how many sites there are: none if a pool would not pay, or fit.
    """
    stop = _run(targets, row, reach, pool.box)
    if stop - row < _SHORTEST_RUN or not reach < 1e300:
        return row + 1, 0
    stack[0], depth, count = 1, 1, 0
    while depth:
        depth -= 1
        node, apart = stack[depth], 0.0
        for axis in range(targets.shape[1]):
            low, high = tree.boxes[node, 0, axis], tree.boxes[node, 1, axis]
            apart += max(low - pool.box[1, axis], pool.box[0, axis] - high, 0.0) ** 2
        if apart > reach:
            continue
        if 2 * node < len(tree.extents):
            stack[depth], stack[depth + 1] = 2 * node, 2 * node + 1
            depth += 2
        elif count + LEAF_SIZE > len(pool.positions):
            return stop, 0
        else:
            count = _add_leaf(tree, node, reach, count, pool)
    return stop, count


@in_place_inline
def _run(targets: Floats, row: int, reach: float, box: Floats) -> int:
    """Take targets while the squared diagonal of their box is within the reach."""
    for axis in range(targets.shape[1]):
        box[0, axis] = box[1, axis] = targets[row, axis]
    end = min(row + _LONGEST_RUN, len(targets))
    for stop in range(row + 1, end):
        diagonal = 0.0
        for axis in range(targets.shape[1]):
            value = targets[stop, axis]
            diagonal += (max(box[1, axis], value) - min(box[0, axis], value)) ** 2
        if diagonal > reach:
            return stop
        for axis in range(targets.shape[1]):
            value = targets[stop, axis]
            box[0, axis], box[1, axis] = min(box[0, axis], value), max(box[1, axis], value)
    return end


@in_place_inline
def _add_leaf(tree: Tree, node: int, reach: float, count: int, pool: Pool) -> int:
    start = np.uint64(tree.extents[node, 0])
    size = np.uint64(tree.extents[node, 1]) - start
    for i in range(LEAF_SIZE):
        pool.squares[i] = 0.0
    for axis in range(len(pool.axes)):
        low, high = pool.box[0, axis], pool.box[1, axis]
        for j in range(size):  # type: ignore[call-overload]
            value = tree.axes[axis, start + j]
            pool.squares[j] += max(low - value, value - high, 0.0) ** 2
    for j in range(size):  # type: ignore[call-overload]
        for axis in range(len(pool.axes)):
            pool.axes[axis, np.uint64(count)] = tree.axes[axis, start + j]
        pool.positions[np.uint64(count)] = tree.positions[start + j]
        count += pool.squares[j] <= reach
    return count


@in_place_inline
def pool_distances(pool: Pool, count: int, targets: Floats, row: int, squares: Floats) -> None:
    """Fill `squares` with the squared distances from a target to the pooled sites."""
    width = pool.axes.shape[1] // WIDTH
    for slot in range((count + WIDTH - 1) // WIDTH):
        total = broadcast(0.0)
        for axis in range(len(pool.axes)):
            difference = load(pool.axes, axis * width + slot) - targets[row, axis]
            total += difference * difference
        store(squares, slot, total)
