"""Markov chains of a bivariate copula, and what every such copula must supply.

A new copula is one file: a loop that calls ``open_chain``, fills the links' log densities and
calls ``close_chain``, and a ``Pair`` that holds its conditional law. List it in ``registry``.

Levels travel as their depth a = -log u, which keeps both tails precise.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from quantfield.arrays import Floats
from quantfield.compiled import fast_exp, in_place_inline
from quantfield.compiled.vectors import clear
from quantfield.joint.copulas.layout import QUADRATIC, QUADRATIC_BY_STRENGTH, Layout
from quantfield.joint.splines import spline, spline_axis, spline_table

_LIMIT, _STEP = 24.0, 1 / 16
_LOG_DEPTHS = spline_table(np.log(-special.log_ndtr(spline_axis(-_LIMIT, _LIMIT, _STEP))))

# Rows of the scratch array. Link i joins rows i - 1 and i; the derivatives are by log depths.
LOG_DEPTH, DEPTH, TAU, _DEPTH_SLOPE, LINK, BY_BEFORE, BY_AFTER, BY_TAU = range(8)


class Pair(NamedTuple):
    """An exchangeable bivariate copula, indexed by Kendall's τ. Its functions broadcast."""

    loop: Any
    parameter: Callable[[Floats], Floats]  # τ -> the textbook parameter θ
    tail_dependence: Callable[[Floats], tuple[Floats, Floats]]  # θ -> lower, upper
    log_density: Callable[[Floats, Floats, Floats], Floats]  # depth, given depth, θ
    conditional: Callable[[Floats, Floats, Floats], Floats]  # the same -> depth of P(u | given)
    inverse: Callable[[Floats, Floats, Floats], Floats]  # that depth, given depth, θ -> depth


def depth_of(scores: Floats) -> Floats:
    """Return -log Φ(z)."""
    return np.maximum(-special.log_ndtr(scores), 1e-300)


def score_of(depths: Floats) -> Floats:
    """Invert ``depth_of``."""
    return special.ndtri_exp(-np.maximum(depths, 1e-300))


@in_place_inline
def open_chain(
    layout: Layout, scores: np.ndarray, strength: np.ndarray, scratch: np.ndarray
) -> int:
    """Fill each row's depth, log depth and τ; return the number of rows."""
    log_depth, depth, count = scratch[LOG_DEPTH], scratch[DEPTH], layout.starts[-1]
    for group in range(strength.size):
        for i in range(layout.starts[group], layout.starts[group + 1]):
            log_depth[i], slope = spline(_LOG_DEPTHS, (scores[i] + _LIMIT) / _STEP)
            scratch[_DEPTH_SLOPE, i], scratch[TAU, i] = slope / _STEP, strength[group]
    for i in range(count):
        depth[i] = fast_exp(log_depth[i])
    return count


@in_place_inline
def close_chain(
    layout: Layout, scores: np.ndarray, terms: np.ndarray, pull: np.ndarray, scratch: np.ndarray
) -> None:
    """Sum the links within each cluster, with the scores' normal margins."""
    clear(terms)
    for group in range(layout.starts.size - 1):
        first = layout.starts[group]
        quadratic, by_tau, pull[first] = scores[first] ** 2, 0.0, scores[first]
        for i in range(first + 1, layout.starts[group + 1]):
            quadratic += scores[i] ** 2 - 2 * scratch[LINK, i]
            by_tau -= 2 * scratch[BY_TAU, i]
            pull[i] = scores[i] - scratch[BY_AFTER, i] * scratch[_DEPTH_SLOPE, i]
            pull[i - 1] -= scratch[BY_BEFORE, i] * scratch[_DEPTH_SLOPE, i - 1]
        terms[QUADRATIC, group] = math.inf if math.isnan(quadratic) else quadratic
        terms[QUADRATIC_BY_STRENGTH, group] = by_tau
