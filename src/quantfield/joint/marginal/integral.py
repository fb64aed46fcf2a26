"""The planes as integrals of their derivatives, and the constants of integration.

With a positive base every plane starts from zero. Otherwise the intercept is given at the middle
node, and the slopes at the level where the intercept is zero: the centre of the standardised data.
Under strong dependence the data say little about which level that is, and slopes given at a fixed
level would have to bend along with it.
"""

import math

import numpy as np

from quantfield.compiled import in_place_inline
from quantfield.compiled.vectors import add_scaled, copy, dot
from quantfield.joint.marginal.grid import ANCHOR, EDGE, GAPS, NODES


@in_place_inline
def _centre(values: np.ndarray, slopes: np.ndarray) -> tuple[int, float, float]:
    """Return the cell in which the intercept is zero, the offset, and 1 / Q' (0 off the grid)."""
    if not values[0, 0] < 0:
        return 0, 0.0, 0.0
    for k in range(NODES - 1):
        if values[k + 1, 0] >= 0:
            bend = (slopes[k + 1, 0] - slopes[k, 0]) / GAPS[k]
            slope = math.sqrt(abs(slopes[k, 0] ** 2 - 2 * values[k, 0] * bend))
            return k, -2 * values[k, 0] / (slopes[k, 0] + slope), 1 / slope
    return NODES - 2, GAPS[NODES - 2], 0.0


@in_place_inline
def integrate(
    positive: bool,
    plane: np.ndarray,
    lower_index: float,
    slopes: np.ndarray,
    values: np.ndarray,
    across: np.ndarray,
) -> None:
    """Fill ``values``, and its transpose ``across``, with the trapezoid sums of ``slopes``."""
    cell, offset = ANCHOR, 0.0
    for j in range(across.shape[0]):
        sums = across[j]
        sums[0] = 0.0
        for k in range(NODES - 1):
            sums[k + 1] = sums[k] + 0.5 * GAPS[k] * (slopes[k, j] + slopes[k + 1, j])
        if positive:
            start = -slopes[0, j] / (EDGE * lower_index)
        else:
            right = 0.5 * offset**2 / GAPS[cell]
            start = (
                plane[j]
                - sums[cell]
                - (offset - right) * slopes[cell, j]
                - right * slopes[cell + 1, j]
            )
        for k in range(NODES):
            sums[k] += start
            values[k, j] = sums[k]
        if j == 0:
            cell, offset, _ = _centre(values, slopes)


@in_place_inline
def pull_integral(
    positive: bool, lower_index: float, sheets: np.ndarray, to_plane: np.ndarray
) -> float:
    """Move the gradient by the values onto the slopes and the plane; return that by the index.

    ``sheets`` holds the values, the slopes, and the gradient by each.
    """
    values, slopes, to_values, to_slopes = sheets[0], sheets[1], sheets[2], sheets[3]
    for k in range(NODES - 2, -1, -1):
        add_scaled(to_slopes[k], to_values[k + 1], 0.5 * GAPS[k])
        add_scaled(to_slopes[k + 1], to_values[k + 1], 0.5 * GAPS[k])
        add_scaled(to_values[k], to_values[k + 1], 1.0)
    to_start, pull = to_values[0], to_values[1]
    if positive:
        add_scaled(to_slopes[0], to_start, -1 / (EDGE * lower_index))
        return -dot(to_start, values[0]) / lower_index

    cell, offset, inverse = _centre(values, slopes)
    part, right = offset / GAPS[cell], 0.5 * offset**2 / GAPS[cell]
    copy(pull, to_start)
    pull[0] = 0.0
    # Raising the intercept lowers the central level, and the slopes move with it.
    pull[0] = -inverse * ((1 - part) * dot(pull, slopes[cell]) + part * dot(pull, slopes[cell + 1]))
    add_scaled(to_slopes[cell], pull, right - offset)
    add_scaled(to_slopes[cell + 1], pull, -right)
    for k in range(cell):
        add_scaled(to_slopes[k], pull, -0.5 * GAPS[k])
        add_scaled(to_slopes[k + 1], pull, -0.5 * GAPS[k])
    to_start[0] -= pull[0]
    for k in range(ANCHOR):
        to_slopes[k, 0] -= 0.5 * GAPS[k] * to_start[0]
        to_slopes[k + 1, 0] -= 0.5 * GAPS[k] * to_start[0]
    copy(to_plane, to_start[: to_plane.size])
    return 0.0
