"""Where the planes are pinned under the flexible base.

The rows fix a plane best where they lie densest, and at a bounded law's edge far better than
anywhere else. Were the sampler's coordinates the plane at the median, every other coordinate would
have to move in step to keep that edge still. So they are an average of the planes over the grid,
Σ wₖ β(zₖ), whose weights `pilot` puts where the rows are most precise.

A strong copula lets all levels slide together. The slopes' average follows that slide s to first
order, as Σ wₖ (β(zₖ) + s β'(zₖ)), where s is about the score of the middle row.
"""

import numpy as np

from quantfield.compiled import in_place_inline
from quantfield.compiled.vectors import add_scaled, clear, dot
from quantfield.joint.marginal.grid import ANCHOR, EDGE, GAPS, NODES, WIDTHS


@in_place_inline
def middle_intercept(weights: np.ndarray, average: float, rate: np.ndarray) -> float:
    """Return the intercept at the middle node, given its average and its derivative."""
    middle, before = average, 0.0
    for k in range(NODES - 1):
        before += weights[k]
        middle += 0.5 * GAPS[k] * (rate[k] + rate[k + 1]) * (before - (k >= ANCHOR))
    return middle


@in_place_inline
def pull_middle_intercept(
    weights: np.ndarray, to_middle: float, rate: np.ndarray, to_log_rate: np.ndarray
) -> None:
    """Add to the gradient by the log rates what reaches them through `middle_intercept`."""
    before = 0.0
    for k in range(NODES - 1):
        before += weights[k]
        share = 0.5 * GAPS[k] * to_middle * (before - (k >= ANCHOR))
        to_log_rate[k] += share * rate[k]
        to_log_rate[k + 1] += share * rate[k + 1]


@in_place_inline
def slide_of(ranks: np.ndarray) -> float:
    """Return s, given about what share of the rows lie below each node's plane."""
    slide = EDGE
    for k in range(NODES):
        slide -= WIDTHS[k] * ranks[k]
    return slide


@in_place_inline
def pin_slopes(
    weights: np.ndarray, slide: float, plane: np.ndarray, sheets: np.ndarray, across: np.ndarray
) -> None:
    """Shift each slope's curve so that its average is that in ``plane``.

    ``sheets`` holds the planes' values and derivatives, and ``across`` the values transposed.
    """
    values, slopes = sheets[0], sheets[1]
    for j in range(1, across.shape[0]):
        shift = plane[j]
        for k in range(NODES):
            shift -= weights[k] * (values[k, j] + slide * slopes[k, j])
        for k in range(NODES):
            values[k, j] += shift
            across[j, k] = values[k, j]


@in_place_inline
def pull_pinned_slopes(
    weights: np.ndarray, slide: float, sheets: np.ndarray, to_plane: np.ndarray
) -> float:
    """Fill the gradient by the slopes' averages, undo their shift, and return that by s.

    ``sheets`` holds the values, the derivatives, and the gradient by each.
    """
    slopes, to_values, to_slopes = sheets[1], sheets[2], sheets[3]
    clear(to_plane)
    for k in range(NODES):
        add_scaled(to_plane, to_values[k], 1.0)
    to_plane[0] = to_slide = 0.0
    for k in range(NODES):
        add_scaled(to_values[k], to_plane, -weights[k])
        add_scaled(to_slopes[k], to_plane, -weights[k] * slide)
        to_slide -= weights[k] * dot(to_plane, slopes[k])
    return to_slide


@in_place_inline
def pull_slide(to_slide: float, to_ranks: np.ndarray) -> None:
    """Add the gradient by s to that by the ranks."""
    for k in range(NODES):
        to_ranks[k] -= WIDTHS[k] * to_slide
