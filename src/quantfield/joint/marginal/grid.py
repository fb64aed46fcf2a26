"""The fixed grid of normal scores on which the planes are held.

Working in the score z = Φ⁻¹(τ) hands the copulas what they need with no special function per row.
"""

import numpy as np
from scipy import special

from quantfield.compiled.vectors import operations_of_width

NODES = 32
# A function on the grid is one vector in compiled code.
load_nodes, fill_nodes = operations_of_width(NODES)

EDGE = 3.7
# How much closer the nodes stand near the middle.
CROWDING = 1.5
ANCHOR = NODES // 2
SCORES = EDGE * np.sinh(np.linspace(-CROWDING, CROWDING, NODES)) / np.sinh(CROWDING)
GAPS = np.diff(SCORES)
LEVELS = special.ndtr(SCORES)
MASSES = np.diff(LEVELS)
HEIGHTS = np.exp(-0.5 * SCORES**2) / np.sqrt(2 * np.pi)
# Each node's weight in the trapezoid rule, and about what share of the levels it stands for.
WIDTHS = 0.5 * (np.r_[GAPS, 0] + np.r_[0, GAPS])
SHARES = WIDTHS * HEIGHTS / (WIDTHS @ HEIGHTS)


def plane_weights(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cell of each score, and the weights of the slopes at the cell's two ends.

    Inside the grid, Q(z) = Q[cell] + left * Q'[cell] + right * Q'[cell + 1].
    """
    cell = np.clip(np.searchsorted(SCORES, scores) - 1, 0, NODES - 2)
    offset = scores - SCORES[cell]
    right = 0.5 * offset**2 / GAPS[cell]
    return cell, offset - right, right


def tail_length(scores: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Return how far Q lies beyond the grid's edge, per unit of its slope there.

    With w = (z² - edge²) / 2 it is (exp(ξ w) - 1) / (ξ edge): a Pareto tail of index ξ.
    """
    excess = 0.5 * np.maximum(scores**2 - EDGE**2, 0.0)
    return excess * special.exprel(index * excess) / EDGE
