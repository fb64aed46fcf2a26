"""A law's tail as a table of polynomials, so that every family costs the same in compiled code."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from quantfield.arrays import Floats
from quantfield.compiled import in_place_inline
from quantfield.compiled.cells import CELL_BITS, locate, polynomial_at, room, slope_at
from quantfield.compiled.simd import WIDTH, Lanes, slots
from quantfield.families import tabulation
from quantfield.families.law import Shape

_SHIFT = 52 - CELL_BITS
_NODES = np.cos(np.pi * (np.arange(WIDTH) + 0.5) / WIDTH)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_AT_ENDS = np.vander([-1.0, 1.0], WIDTH, increasing=True).T

# The cells are evenly spaced in log(x + offset). These are powers of two, in units of 1 / E[ε].
_OFFSET, _END = -8, 22
_VANISHED = -750.0
# The most by which two cells' logs may differ where they meet, and the same times the chance.
_SEAM, _WEIGHED_SEAM = 1e-9, 1e-10
# The most by which, within a panel, the log of the chance falls, and those of x and its rate move.
_FALL, _GROWTH = 4.0, 0.8


class TailTable(NamedTuple):
    """log P(X > x) for x ≥ 0, as a polynomial in (x + offset)² on each of some cells.

    Attributes:
        coefficients: A slot for each cell, numbered from `first` to ``first + last``.
        first: See above.
        last: See above.
        offset: See above.
        end: The greatest x that it holds.
        reach: The x up to which the chance has nine digits; infinite if it has vanished by the end.
    """

    coefficients: Floats
    first: int
    last: int
    offset: float
    end: float
    reach: float


class Panels(NamedTuple):
    """Values of x between which the tail is smooth enough for one rule, and E[(X - x)₊] at each."""

    edges: Floats
    excess: Floats


@lru_cache(maxsize=128)
def tail_table(shape: Shape) -> TailTable | None:
    """The table of a law, or None if polynomials cannot follow it."""
    unit = _unit(shape)
    if not 1e-15 < unit < 1e15:
        return None
    offset = unit * 2.0**_OFFSET
    first = int(np.array(offset**2).view(np.int64)) >> _SHIFT
    count = 2 * (_END - _OFFSET) << CELL_BITS
    edges = (np.arange(first, first + count + 1) << _SHIFT).view(np.float64)
    half = np.diff(edges)[:, None] / 2
    logs = _log_tail(shape, np.sqrt(edges[:-1, None] + half * (1 + _NODES)) - offset)
    powers = (logs - logs[:, :1]) @ _TO_POWERS
    powers[:, 0] += logs[:, 0]
    starts, stops = (powers @ _AT_ENDS).T
    seams = np.abs(starts - np.r_[np.log(0.5), stops[:-1]]) * (starts > _VANISHED)
    # The law's own logs hold terms of size n, and are rounded accordingly.
    seams /= 1 + 1e-3 * shape.n
    if not (seams * np.exp(np.minimum(starts, 0))).max() < _WEIGHED_SEAM:
        return None
    x, rough = np.sqrt(edges) - offset, np.flatnonzero(seams > _SEAM)
    reach = x[-2] if starts[-1] > _VANISHED else np.inf
    coefficients = slots(count)
    coefficients[:] = (powers / half ** np.arange(WIDTH)).ravel()
    reach = x[max(rough[0] - 1, 0)] if len(rough) else reach
    return TailTable(coefficients, first, count - 1, offset, float(x[-2]), float(reach))


def _unit(shape: Shape) -> float:
    """The power of two nearest to 1 / E[ε], which is the width of the law's peak."""
    with np.errstate(all="ignore"):
        moment = shape.mixing.moment(1, np.array([shape.n]), np.array([shape.q]))
        return float(np.exp2(-np.round(np.log2(moment))).item())


def _log_tail(shape: Shape, x: Floats) -> Floats:
    function, n, q = shape.mixing.log_survival, np.asarray(shape.n), np.asarray(shape.q)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        if shape.mixing.is_closed_form:
            return np.maximum(function(n, q, x), 2 * _VANISHED)
        return np.maximum(tabulation.evaluate(function, n, q, x), 2 * _VANISHED)


@lru_cache(maxsize=128)
def panels_of(shape: Shape, table_end: float) -> Panels:
    """Panels from zero to the table's end, or to where the tail has vanished."""
    unit = _unit(shape)
    x = np.r_[0, np.geomspace(unit * 2.0**_OFFSET, table_end, 8 * (_END - _OFFSET))]
    logs = _log_tail(shape, x)
    kept = np.count_nonzero(logs > _VANISHED) + 1
    x, falls = x[:kept], np.maximum(-np.diff(logs[:kept]), 1e-300)
    turns = np.abs(np.gradient(np.log(falls / np.diff(x))))
    work = np.maximum(falls / _FALL, np.maximum(turns, np.diff(np.log(x + unit))) / _GROWTH)
    work = np.r_[0, np.cumsum(work)]
    edges = np.interp(np.arange(np.ceil(work[-1]) + 1), work, x)
    return Panels(edges, np.array(shape.law().excess(edges)))


@in_place_inline
def log_tail(table: TailTable, x: Lanes) -> tuple[Lanes, Lanes]:
    """log P(X > x) and its slope, for x from zero to the table's end."""
    shifted = x + table.offset
    places = room()
    locate(places, 0, shifted * shifted, (table.first, table.last))
    slope = slope_at(table.coefficients, places, 0)
    return polynomial_at(table.coefficients, places, 0), slope * shifted * 2.0
