"""Exact minimisation of the weighted check loss Σ w ρ(y - x'b).

Only rows near the fitted plane can change sides, so the simplex sees a band of them, and the
rest as one linear term (Portnoy and Koenker, 1997). The result stands if no other row changed
sides; otherwise the band is doubled. The same loop serves a window of fifty rows started from
its neighbour's fit, and a million rows started from the fit to a sample.
"""

from typing import NamedTuple

import numpy as np

from quantfield.compiled import aligned_zeros, in_place_inline, in_place_jit
from quantfield.errors import ComputationError
from quantfield.regression.rows import Count, WeightedRows, copy, dot, fill_residuals, half_width
from quantfield.regression.simplex import TINY, Line, Vertex, descend

NOT_SOLVED = (
    "The quantile regression could not be solved, because its terms are too nearly collinear. "
    "Remove a term, or use poly() in place of raw powers."
)


class Workspace(NamedTuple):
    """One thread's scratch arrays. After `minimise`, `residual` holds the fit's residuals."""

    residual: np.ndarray
    score: np.ndarray
    member: np.ndarray
    start: np.ndarray
    band: WeightedRows
    vertex: Vertex
    line: Line

    @classmethod
    def allocate(cls, terms: int, capacity: int) -> "Workspace":
        """Room for problems of up to `capacity` rows."""
        return cls(
            aligned_zeros(capacity),
            aligned_zeros(capacity),
            np.empty(capacity, np.int64),
            np.empty(terms),
            WeightedRows.allocate(terms, capacity),
            Vertex.allocate(terms),
            Line.allocate(capacity),
        )


@in_place_inline
def select_band(
    rows: WeightedRows, count: Count, level: float, size: Count, work: Workspace
) -> Count:
    """Copy about `size` rows nearest the plane into the band, and score the others."""
    residual, score, member, band = work.residual, work.score, work.member, work.band
    distance = score
    for i in range(count):
        distance[i] = abs(residual[i]) / (rows.reach[i] + 1e-300)
    width = half_width(distance, rows.reach, count, size / count) if 2 * size < count else np.inf
    kept = np.uint64(0)
    for i in range(count):
        member[kept] = i
        kept += np.uint64(distance[i] <= width)
    for i in range(count):
        slope = level - (residual[i] < 0.0) if distance[i] > width else 0.0
        score[i] = rows.weight[i] * slope
    for k in range(np.int64(kept)):
        at = np.uint64(member[k])
        band.y[k], band.weight[k], band.reach[k] = rows.y[at], rows.weight[at], rows.reach[at]
        work.line.residual[k] = residual[at]
        for j in range(len(rows.x)):
            band.x[j, k] = rows.x[j, at]
    return np.int64(kept)


@in_place_inline
def polish(band: WeightedRows, vertex: Vertex, coefficients: np.ndarray) -> None:
    """One step of iterative refinement, so that the plane passes through its basis rows.

    What is left of the jitter becomes zero, and so does a plane through zeros, which has no
    size of its own to tell rounding by.
    """
    zeros = True
    for k in range(len(coefficients)):
        gap = band.y[vertex.basis[k]]
        zeros &= gap == 0.0
        for j in range(len(coefficients)):
            gap -= band.x[j, vertex.basis[k]] * coefficients[j]
        for j in range(len(coefficients)):
            coefficients[j] += gap * vertex.edges[k, j]
    for j in range(len(coefficients)):
        if zeros or abs(coefficients[j]) < 1e30 * TINY:
            coefficients[j] = 0.0


@in_place_inline
def kept_sides(work: Workspace, count: Count, kept: Count) -> bool:
    """Whether every fresh residual has the sign that the simplex took it to have."""
    for k in range(kept):
        work.score[work.member[k]] = work.line.residual[k]
    crossed = 0
    for i in range(count):
        crossed += work.score[i] * work.residual[i] < 0.0
    return crossed == 0


@in_place_jit
def minimise(
    rows: WeightedRows,
    count: Count,
    level: float,
    size: Count,
    coefficients: np.ndarray,
    work: Workspace,
) -> bool:
    """Move `coefficients` to the minimiser, beginning with a band of `size` rows."""
    terms, whole_rounds = len(coefficients), 0
    loss = fill_residuals(rows, count, level, coefficients, work.residual)
    while True:
        copy(coefficients, work.start, terms)
        kept = select_band(rows, count, level, size, work)
        mass = 0.0
        for i in range(count):
            mass += abs(work.score[i]) * rows.reach[i]
        for j in range(terms):
            work.vertex.outside[j] = dot(work.score, rows.x[j], count)
        solved = descend(work.band, kept, level, mass, coefficients, work.vertex, work.line)
        if solved:
            polish(work.band, work.vertex, coefficients)
        new_loss = fill_residuals(rows, count, level, coefficients, work.residual)
        if solved and kept_sides(work, count, kept):
            return True
        if kept == count:
            # With every row in play only rounding can fail the check, after a distant start.
            whole_rounds += 1
            if whole_rounds == 3:
                return solved
        elif new_loss <= loss:
            loss = new_loss
        else:
            copy(work.start, coefficients, terms)
            fill_residuals(rows, count, level, coefficients, work.residual)
        size = 2 * max(size, kept)


def solve(rows: WeightedRows, level: float, start: np.ndarray | None = None) -> np.ndarray:
    """The minimiser over all of `rows`, from `start` or from the fit to a sample."""
    terms, count = rows.x.shape
    size = int((count * terms) ** (2 / 3))
    if start is None and 3 * size < count:
        chosen = np.sort(np.random.default_rng(0).choice(count, size, replace=False))
        sample = WeightedRows(*(np.take(array, chosen, axis=-1) for array in rows))
        try:
            start = solve(sample, level)
        except ComputationError:  # the sample missed a rare category
            start = None
    coefficients = np.zeros(terms) if start is None else start.copy()
    size = count if start is None else size
    if not minimise(rows, count, level, size, coefficients, Workspace.allocate(terms, count)):
        raise ComputationError(NOT_SOLVED)
    return coefficients
