"""Each row's latent score and density, given the planes, and their gradient.

A row's quantile function is quadratic within a cell of the grid, so y = Q(z | x) is solved in
closed form. The density of y is φ(z) / Q'(z).
"""

import math
from typing import NamedTuple

import numpy as np

from quantfield.compiled import fast_log, in_place_inline, inlined_jit
from quantfield.compiled.vectors import add_scaled, clear, count_less, dot
from quantfield.joint.marginal.grid import EDGE, GAPS, NODES, SCORES, fill_nodes, load_nodes
from quantfield.joint.marginal.planes import SLOPES, TO_SLOPES, TO_VALUES, VALUES, Planes

# Rows of the work array that the functions below share.
SCORE, SLOPE, TO_SCORE, _CELL, _GAP, _EXCESS, _LEFT, _RIGHT, _OFFSET = range(9)
WORK_ROWS = 9


class StandardRows(NamedTuple):
    """The standardised data."""

    x: np.ndarray  # (rows, padded columns), the intercept first
    y: np.ndarray
    weight: np.ndarray  # the power of each row's 1 / Q': zero for a censored row


@in_place_inline
def tail_score(excess: float, slope: float, index: float) -> tuple[float, float]:
    """Return |z| and Q'(z) at a distance ``excess`` beyond the grid, inverting ``tail_length``."""
    length = excess * EDGE / slope
    spent = math.log1p(index * length) / index if abs(index) > 1e-12 else length
    score = math.sqrt(EDGE * EDGE + 2 * spent)
    return score, slope * score / EDGE * (1 + index * length)


@in_place_inline
def _find_cells(rows: StandardRows, planes: Planes, work: np.ndarray) -> None:
    across, values, slopes = planes.across, planes.sheets[VALUES], planes.sheets[SLOPES]
    for i in range(rows.y.size):
        quantiles = load_nodes(across[0], 0)
        for j in range(1, across.shape[0]):
            quantiles = quantiles + load_nodes(across[j], 0) * rows.x[i, j]
        work[_CELL, i] = count_less(quantiles, fill_nodes(rows.y[i])) - 1
    for i in range(rows.y.size):
        k = max(int(work[_CELL, i]), 0)
        work[_EXCESS, i] = rows.y[i] - dot(rows.x[i], values[k])
        work[_LEFT, i] = dot(rows.x[i], slopes[k])
        work[_RIGHT, i] = dot(rows.x[i], slopes[min(k + 1, NODES - 1)])
        work[_GAP, i] = GAPS[min(k, NODES - 2)]
        work[SCORE, i] = SCORES[k]


@inlined_jit
def locate_rows(rows: StandardRows, planes: Planes, work: np.ndarray) -> float:
    """Fill each row's score z and slope Q'(z); return the weighted sum of -log Q'(z)."""
    _find_cells(rows, planes, work)
    excess, left, right, gap = work[_EXCESS], work[_LEFT], work[_RIGHT], work[_GAP]
    score, slope, offset = work[SCORE], work[SLOPE], work[_OFFSET]
    for i in range(rows.y.size):
        slope[i] = math.sqrt(abs(left[i] ** 2 + 2 * excess[i] * (right[i] - left[i]) / gap[i]))
    for i in range(rows.y.size):
        offset[i] = 2 * excess[i] / (left[i] + slope[i])
        score[i] += offset[i]
    for i in range(rows.y.size):
        if work[_CELL, i] < 0 or work[_CELL, i] == NODES - 1:
            upper = work[_CELL, i] > 0
            index = planes.base[0, -1] if upper else planes.base[0, -2]
            size, slope[i] = tail_score(abs(excess[i]), left[i], index)
            score[i] = size if upper else -size
    density = 0.0
    for i in range(rows.y.size):
        density -= rows.weight[i] * fast_log(slope[i])
    return density


@in_place_inline
def _pull_tail(rows: StandardRows, planes: Planes, work: np.ndarray, i: int) -> None:
    side = 1 if work[_CELL, i] > 0 else 0
    k, sign, index = side * (NODES - 1), 2 * side - 1, planes.base[0, side - 2]
    x, weight, size = rows.x[i], rows.weight[i], abs(work[SCORE, i])
    slope = dot(x, planes.sheets[SLOPES, k])
    length = abs(rows.y[i] - dot(x, planes.sheets[VALUES, k])) * EDGE / slope
    growth, spent = 1 + index * length, 0.5 * (size * size - EDGE * EDGE)
    to_spent = (sign * work[TO_SCORE, i] - weight / size) / size
    to_length = (to_spent - weight * index) / growth
    if abs(index) > 1e-12:
        by_index = (length / growth - spent) / index
        planes.to_tails[side] += to_spent * by_index - weight * length / growth
    add_scaled(planes.sheets[TO_VALUES, k], x, -sign * to_length * EDGE / slope)
    add_scaled(planes.sheets[TO_SLOPES, k], x, -(weight + to_length * length) / slope)


@in_place_inline
def pull_rows(rows: StandardRows, planes: Planes, work: np.ndarray) -> None:
    """Carry the gradient by the scores, and that of -Σ log Q', back to the planes."""
    to_values, to_slopes = planes.sheets[TO_VALUES], planes.sheets[TO_SLOPES]
    clear(to_values)
    clear(to_slopes)
    clear(planes.to_tails)
    # These three rows are no longer needed, and take the gradient by the quantity each held.
    excess, left, right = work[_EXCESS], work[_LEFT], work[_RIGHT]
    slope, offset, gap, to_score = work[SLOPE], work[_OFFSET], work[_GAP], work[TO_SCORE]
    for i in range(rows.y.size):
        excess[i] = rows.weight[i] * (right[i] - left[i]) / (gap[i] * slope[i]) - to_score[i]
        excess[i] /= slope[i]
    for i in range(rows.y.size):
        right[i] = (0.5 * excess[i] * offset[i] - rows.weight[i] / slope[i]) * offset[i] / gap[i]
    for i in range(rows.y.size):
        left[i] = excess[i] * offset[i] - rows.weight[i] / slope[i] - right[i]
    for i in range(rows.y.size):
        k = int(work[_CELL, i])
        if 0 <= k < NODES - 1:
            add_scaled(to_values[k], rows.x[i], excess[i])
            add_scaled(to_slopes[k], rows.x[i], left[i])
            add_scaled(to_slopes[k + 1], rows.x[i], right[i])
        else:
            _pull_tail(rows, planes, work, i)
