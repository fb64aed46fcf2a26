"""The rows of a weighted regression, and the vectorised passes over them.

Every pass takes `count`, the number of leading rows in use, so that one allocation serves
windows of any size.
"""

from typing import NamedTuple

import numpy as np

from quantfield.compiled import aligned_zeros, in_place_inline, in_place_jit

# Counts from compaction loops, which use unsigned indices to spare the test for negative ones.
Count = int | np.int64

# A residual this small beside the numbers that it came from is rounding, so it is a tie.
ROUNDING = 2e-14


class WeightedRows(NamedTuple):
    """`x` is (terms, rows) with columns of about unit size; `reach` is a row's norm."""

    x: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    reach: np.ndarray

    @classmethod
    def allocate(cls, terms: int, capacity: int) -> "WeightedRows":
        """Room for `capacity` rows."""
        return cls(aligned_zeros(terms, capacity), *(aligned_zeros(capacity) for _ in range(3)))


@in_place_inline
def dot(left: np.ndarray, right: np.ndarray, count: Count) -> float:
    """Σ left_i right_i."""
    total = 0.0
    for i in range(count):
        total += left[i] * right[i]
    return total


@in_place_inline
def copy(source: np.ndarray, target: np.ndarray, count: Count) -> None:
    """target_i = source_i; a slice assignment is slower, both to compile and to run."""
    for i in range(count):
        target[i] = source[i]


@in_place_inline
def combine(x: np.ndarray, coefficients: np.ndarray, count: Count, out: np.ndarray) -> None:
    """out_i = x_i'b."""
    first = coefficients[0]
    for i in range(count):
        out[i] = first * x[0, i]
    for j in range(1, len(coefficients)):
        coefficient = coefficients[j]
        for i in range(count):
            out[i] += coefficient * x[j, i]


@in_place_jit
def fill_residuals(
    rows: WeightedRows, count: Count, level: float, coefficients: np.ndarray, residual: np.ndarray
) -> float:
    """Store y - Xb, with ties exactly zero, and return the check loss Σ w ρ(y - Xb)."""
    combine(rows.x, coefficients, count, residual)
    size = np.sqrt(dot(coefficients, coefficients, len(coefficients)))
    y, weight, reach = rows.y, rows.weight, rows.reach
    loss = 0.0
    for i in range(count):
        gap = y[i] - residual[i]
        gap = gap if abs(gap) > ROUNDING * size * reach[i] else 0.0
        residual[i] = gap
        loss += weight[i] * gap * (level - (gap < 0.0))
    return loss


@in_place_inline
def half_width(distance: np.ndarray, weight: np.ndarray, count: Count, share: float) -> float:
    """A width c such that about `share` of the weight lies at 0 < distance <= c.

    Found by secant steps inside a bracket. Ties can make the share unattainable, and the
    width then errs on the wide side.
    """
    total = summed = 0.0
    for i in range(count):
        total += weight[i] * (distance[i] > 0.0)
        summed += weight[i] * distance[i]
    if total == 0.0:
        return 0.0
    wanted = min(share, 1.0) * total
    width, low, high = 1.6 * share * summed / total, 0.0, np.inf
    for _ in range(60):
        inside = 0.0
        for i in range(count):
            inside += weight[i] if (distance[i] > 0.0) & (distance[i] <= width) else 0.0
        if inside < 0.75 * wanted:
            low = width
        elif inside > 1.35 * wanted:
            high = width
        else:
            return width
        if low > 0.9 * high:
            break
        width *= min(wanted / max(inside, 1e-300), 4.0)
        if not low < width < high:
            width = np.sqrt(low * high)
    return high if high < np.inf else width
