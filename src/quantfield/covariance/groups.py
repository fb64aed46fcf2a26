"""Effects that the rows of a group share, such as a survey line's offset.

A point's columns after the metric's axes number its group in each grouping. Two points of one
group have that grouping's variance added to their covariance. A negative number is in no group.
"""

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.compiled import in_place_inline, in_place_jit
from quantfield.compiled.simd import WIDTH
from quantfield.covariance.table import Covariance

NO_GROUP = -1.0


def own_variance(covariance: Covariance, points: Floats) -> Floats:
    """The variance at each point, with its groups' effects and no noise."""
    grouped = points[:, len(covariance.metric) :][:, : len(covariance.group_variances)] >= 0
    return np.asarray(covariance.variance + grouped @ covariance.group_variances)


def together(covariance: Covariance, first: Floats, second: Floats, grouping: int) -> np.ndarray:
    """Which of the first points share a group with which of the second."""
    column = len(covariance.metric) + grouping
    return np.asarray((first[:, column, None] == second[:, column]) & (second[:, column] >= 0))


@in_place_inline
def _group(
    sites: Floats, targets: Floats, neighbors: Integers, at: int, i: int, column: int
) -> float:
    """The group of a target's i-th neighbour, or its own after the last."""
    if i == neighbors.shape[1]:
        return targets[at, column]  # type: ignore[no-any-return]
    return sites[neighbors[at, i], column] if neighbors[at, i] >= 0 else NO_GROUP


@in_place_jit
def add_to_batch(
    covariance: Covariance,
    sites: Floats,
    targets: Floats,
    neighbors: Integers,
    batch: int,
    triangle: Floats,
) -> None:
    """Add the groups' variances to a batch's packed lower triangles."""
    for grouping, variance in enumerate(covariance.group_variances):
        column = len(covariance.metric) + grouping
        for lane in range(WIDTH):
            at = min(batch * WIDTH + lane, len(neighbors) - 1)
            for i in range(neighbors.shape[1] + 1):
                group = _group(sites, targets, neighbors, at, i, column)
                for j in range(i + 1 if group >= 0 else 0):
                    if _group(sites, targets, neighbors, at, j, column) == group:
                        triangle[(i * (i + 1) // 2 + j) * WIDTH + lane] += variance
