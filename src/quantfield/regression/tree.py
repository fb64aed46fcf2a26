"""A balanced k-d tree that lists the rows in a box, and weights them by a window."""

from typing import NamedTuple

import numpy as np

from quantfield.compiled import in_place_inline, spliced
from quantfield.regression.rows import Count, WeightedRows

WINDOW_SHAPES = ("epanechnikov", "biweight", "tricube", "triangular", "uniform", "gaussian")
EPANECHNIKOV, BIWEIGHT, TRICUBE, TRIANGULAR, UNIFORM, GAUSSIAN = range(len(WINDOW_SHAPES))
LEAF_ROWS = 32


def tree_order(points: np.ndarray, leaf_rows: int) -> np.ndarray:
    """Row numbers as (leaves, rows), split at medians; numbers past the end are padding.

    A padding row stands where row ``number - len(points)`` does. Each depth is split at once.
    """
    depth = max(0, int(np.ceil(np.log2(len(points) / leaf_rows))))
    order = np.arange(-(-len(points) >> depth) << depth)[None, :]
    columns = points.T.astype(np.float32)[:, order[0] % len(points)]
    for _ in range(depth):
        sample = columns[:, order[:, :: max(1, order.shape[1] // 64)]]
        widest = np.ptp(sample, axis=2).argmax(axis=0)
        half = order.shape[1] // 2
        split = np.argpartition(columns[widest[:, None], order], half, axis=1)
        order = np.take_along_axis(order, split, axis=1).reshape(-1, half)
    return order


class BoxTree(NamedTuple):
    """Rows in leaf order, and boxes in heap order: node k has children 2k and 2k + 1."""

    x: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    source: np.ndarray
    low: np.ndarray
    high: np.ndarray
    deviation: np.ndarray

    @classmethod
    def build(cls, x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> "BoxTree":
        """Index the (rows, covariates) array `x`, none of whose columns is constant."""
        deviation = x.std(axis=0)
        order = tree_order((x - x.mean(axis=0)) / deviation, LEAF_ROWS)
        source = order.ravel() % len(x)
        columns = np.ascontiguousarray(x[source].T)
        leaves = columns.reshape(-1, *order.shape)
        low, high = [leaves.min(axis=2).T], [leaves.max(axis=2).T]
        while len(low[0]) > 1:
            low.insert(0, np.minimum(low[0][::2], low[0][1::2]))
            high.insert(0, np.maximum(high[0][::2], high[0][1::2]))
        lows, highs = (np.ascontiguousarray(np.vstack([side[0], *side])) for side in (low, high))
        padded = np.where(order.ravel() < len(x), weight[source], 0.0)
        return cls(columns, y[source], padded, source, lows, highs, deviation)


@in_place_inline
def list_rows(tree: BoxTree, point: np.ndarray, width: np.ndarray, member: np.ndarray) -> Count:
    """List the rows with |x - point| <= width in every covariate; return how many."""
    leaves = len(tree.low) // 2
    leaf_rows = len(tree.y) // leaves
    found, node = np.uint64(0), 1
    while node:
        overlaps = covered = True
        for j in range(len(point)):
            below, above = point[j] - tree.low[node, j], tree.high[node, j] - point[j]
            overlaps &= min(below, above) >= -width[j]
            covered &= max(below, above) <= width[j]
        if covered:
            leaf, rows = node, leaf_rows
            while leaf < leaves:
                leaf, rows = 2 * leaf, 2 * rows
            inside = member[found:]
            for i in range(rows):
                inside[i] = (leaf - leaves) * leaf_rows + i
            found += np.uint64(rows)
        elif overlaps and node < leaves:
            node *= 2
            continue
        elif overlaps:
            first = np.uint64((node - leaves) * leaf_rows)
            inside = member[found:]
            for i in range(leaf_rows):
                inside[i] = 1
            for j in range(len(point)):
                values, centre, limit = tree.x[j, first:], point[j], width[j]
                for i in range(leaf_rows):
                    inside[i] &= abs(values[i] - centre) <= limit
            for i in range(leaf_rows):
                keep = np.uint64(inside[i])
                member[found] = first + np.uint64(i)
                found += keep
        while node & 1:
            node >>= 1
        node += node > 0
    return np.int64(found)


@in_place_inline
def apply_window(shape: int, u: np.ndarray, width: float, weight: np.ndarray, count: Count) -> None:
    """weight_i *= K(u_i / width), for |u_i| <= width and with K(0) = 1."""
    inverse = 1.0 / width
    if shape == EPANECHNIKOV:
        for i in range(count):
            weight[i] *= max(1.0 - (u[i] * inverse) ** 2, 0.0)
    elif shape == GAUSSIAN:
        for i in range(count):
            weight[i] *= np.exp(-4.5 * (u[i] * inverse) ** 2)
    elif shape != UNIFORM:
        for i in range(count):
            a = min(abs(u[i]) * inverse, 1.0)
            smooth = (1.0 - a**2) ** 2 if shape == BIWEIGHT else (1.0 - a**3) ** 3
            weight[i] *= 1.0 - a if shape == TRIANGULAR else smooth


@spliced
def gather(
    tree: BoxTree,
    shape: int,
    point: np.ndarray,
    width: np.ndarray,
    member: np.ndarray,
    rows: WeightedRows,
) -> Count:
    """Fill the window around `point`: y, the weights, and x - point in terms 1 to d."""
    count = list_rows(tree, point, width, member)
    for i in range(count):
        at = np.uint64(member[i])
        rows.y[i], rows.weight[i] = tree.y[at], tree.weight[at]
    for j in range(len(point)):
        values, offsets, centre = tree.x[j], rows.x[j + 1], point[j]
        for i in range(count):
            offsets[i] = values[np.uint64(member[i])] - centre
        apply_window(shape, offsets, width[j], rows.weight, count)
    return count
