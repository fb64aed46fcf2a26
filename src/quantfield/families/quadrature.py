"""Adaptive integration of many positive functions at once, all in logs.

The integrands are sharp peaks that may lie anywhere along a very long axis, and their values
overflow. Each gets its own panels, which are split until the Gauss-Lobatto rule resolves them.
The rule includes a panel's ends, so a peak cannot hide between two panels.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from quantfield.arrays import Floats, Integers

#: Maps the integrand's number for each panel, and points of shape (panels, nodes), to log values.
LogIntegrand = Callable[[Integers, Floats], Floats]

_DEGREE = 20
# The bound is on the last Legendre coefficients; the rule's own error is near their square.
_TOLERANCE = 1e-9
_ROUNDING = 1e-14
_PIECES = 3


def _lobatto_rule() -> tuple[Floats, Floats, Floats]:
    """Return nodes and weights on [0, 1], and the map from values to the last two coefficients."""
    polynomial = legendre.Legendre.basis(_DEGREE)
    inner = polynomial.deriv().roots().real
    inner -= polynomial.deriv()(inner) / polynomial.deriv(2)(inner)
    nodes = np.concatenate([[-1.0], inner, [1.0]])
    weights = 1 / (_DEGREE * (_DEGREE + 1) * polynomial(nodes) ** 2)
    return (nodes + 1) / 2, weights, np.linalg.inv(legendre.legvander(nodes, _DEGREE))[-2:]


_NODES, _WEIGHTS, _LAST_COEFFICIENTS = _lobatto_rule()


class Panels(NamedTuple):
    """Intervals, each belonging to one integrand, with the logs of their mass and its error."""

    owner: Integers
    low: Floats
    high: Floats
    log_mass: Floats
    log_error: Floats


def log_integrals(function: LogIntegrand, edges: Floats, size: Floats) -> Floats:
    """Return the log of each integral.

    ``edges`` has one sorted row of first panel ends for each integrand. ``size`` is the magnitude
    of the terms that cancel in its log, which limits the accuracy that can be asked.
    """
    return _log_totals(_refine(function, edges, size), len(edges))


def draw(
    function: LogIntegrand, edges: Floats, size: Floats, count: int, generator: np.random.Generator
) -> Floats:
    """Draw from the density proportional to one integrand, by rejection under a step function."""
    panels = _refine(function, edges, size)
    points = _points(panels.low, panels.high)
    values = function(panels.owner, points)
    # Between neighbouring nodes of a resolved panel the log rises far less than this margin.
    ceiling = np.maximum(values[:, 1:], values[:, :-1]).ravel() + 0.5
    start, width = points[:, :-1].ravel(), np.maximum(np.diff(points).ravel(), 0)
    chance = width * np.exp(ceiling - ceiling.max())
    kept = np.empty(0)
    while len(kept) < count:
        tries = 2 * (count - len(kept)) + 16
        cell = generator.choice(len(chance), size=tries, p=chance / chance.sum())
        proposal = start[cell] + width[cell] * generator.random(tries)
        height = function(np.zeros(tries, dtype=np.intp), proposal[:, None])[:, 0]
        accepted = generator.standard_exponential(tries) > ceiling[cell] - height
        kept = np.concatenate([kept, proposal[accepted]])
    return kept[:count]


def _refine(function: LogIntegrand, edges: Floats, size: Floats) -> Panels:
    count = len(edges)
    owner, column = np.nonzero(np.diff(edges) > 0)
    panels = _measure(function, owner, edges[owner, column], edges[owner, column + 1])
    while True:
        total = _log_totals(panels, count)
        tolerance = np.minimum(_TOLERANCE + _ROUNDING * (size + np.abs(total)), 0.1)
        width = panels.high - panels.low
        split = panels.log_error > (total + np.log(tolerance))[panels.owner]
        split &= width > _ROUNDING * np.maximum(1, np.abs(panels.low))
        if not split.any():
            return panels
        ends = np.linspace(panels.low[split], panels.high[split], _PIECES + 1, axis=1)
        owner = np.repeat(panels.owner[split], _PIECES)
        pieces = _measure(function, owner, ends[:, :-1].ravel(), ends[:, 1:].ravel())
        panels = Panels._make(
            np.concatenate([old[~split], new]) for old, new in zip(panels, pieces, strict=True)
        )


def _points(low: Floats, high: Floats) -> Floats:
    points = low[:, None] + (high - low)[:, None] * _NODES
    # The ends move just inside, because a density may jump or be infinite exactly there.
    points[:, 0] = low + 5e-16 * np.maximum(1, np.abs(low))
    points[:, -1] = high - 5e-16 * np.maximum(1, np.abs(high))
    return points


def _measure(function: LogIntegrand, owner: Integers, low: Floats, high: Floats) -> Panels:
    logs = np.maximum(function(owner, _points(low, high)), -1e300)
    rows, summit = np.arange(len(logs)), logs.argmax(axis=1)
    peak = logs[rows, summit]
    values = np.exp(np.maximum(logs - peak[:, None], -100))
    # einsum, unlike BLAS, rounds a row in the same way whatever other rows are present.
    mass = np.einsum("pk,k->p", values, _WEIGHTS)
    error = np.abs(np.einsum("pk,ck->pc", values, _LAST_COEFFICIENTS)).sum(axis=1)
    scale = peak + np.log(high - low)
    # A summit between two nodes can stand above them by about the drop to their neighbours.
    inner = np.clip(summit, 1, _DEGREE - 1)
    drop = peak - np.minimum(logs[rows, inner - 1], logs[rows, inner + 1])
    hidden = np.where((summit == inner) & (drop > 4 + _ROUNDING * np.abs(peak)), drop, 0)
    return Panels(owner, low, high, scale + np.log(mass), scale + np.log(error + 1e-300) + hidden)


def _log_totals(panels: Panels, count: int) -> Floats:
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, panels.owner, panels.log_mass)
    shares = np.exp(panels.log_mass - largest[panels.owner])
    return largest + np.log(np.bincount(panels.owner, shares, count))
