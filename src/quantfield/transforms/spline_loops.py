"""A spline and its derivatives at many values, which each step of a fit needs."""

import numpy as np

from quantfield.arrays import Floats
from quantfield.compiled import in_place_inline, in_place_jit, padded
from quantfield.compiled.simd import WIDTH, broadcast, load, log_one_plus, store
from quantfield.compiled.vectors import where_less


def piece_table(knots: Floats, heights: Floats, slopes: Floats, rates: Floats) -> Floats:
    """Rows of y, z, dz/dy and the rate at the start of each piece. The first runs backwards."""
    table = np.empty((4, len(rates)))
    table[:3, 1:] = knots, heights, 1 / slopes
    table[:3, 0], table[3] = table[:3, 1], rates
    return table


def evaluate(table: Floats, y: Floats) -> Floats:
    """Rows of z, dz/dy, each value's piece, and log(dy/dz) less that at the piece's start."""
    found = np.zeros((5, padded(len(y))))
    _forward(table, np.require(y, np.float64, ["C", "W"]), *found)
    return found[:4, : len(y)]


@in_place_inline
def _piece_of(table: Floats, y: float) -> int:
    piece = 0
    for knot in range(1, table.shape[1]):
        piece += y >= table[0, knot]
    return piece


@in_place_jit
def _forward(
    table: Floats,
    y: Floats,
    z: Floats,
    steepness: Floats,
    pieces: Floats,
    growths: Floats,
    runs: Floats,
) -> None:
    """z = height + run log(1 + growth) / growth, where dy/dz has grown so much along y's piece."""
    for row in range(len(y)):
        pieces[row] = piece = _piece_of(table, y[row])
        z[row], steepness[row] = table[1, piece], table[2, piece]
        runs[row] = (y[row] - table[0, piece]) * steepness[row]
        growths[row] = max(runs[row] * table[3, piece], -1 + 1e-15)
    one, tiny = broadcast(1.0), broadcast(1e-34)
    for slot in range(len(z) // WIDTH):
        growth = load(growths, slot)
        logarithm = log_one_plus(growth)
        share = where_less(growth * growth, tiny, one, logarithm / growth)
        store(z, slot, load(z, slot) + load(runs, slot) * share)
        store(growths, slot, logarithm)
        store(steepness, slot, load(steepness, slot) / (growth + 1.0))


@in_place_jit
def add_own_pieces(
    table: Floats, y: Floats, found: Floats, by_z: Floats, by_log_slope: Floats, sums: Floats
) -> None:
    """For each piece, add up what its values, as `evaluate` found them, do to a loss.

    The rows of `sums` are the derivatives by z, by the log of dy/dz at both its ends together, and
    by that at its upper end.
    """
    for row in range(len(y)):
        steepness, piece, growth = found[1, row], int(found[2, row]), found[3, row]
        own = by_z[row] * (found[0, row] - table[1, piece])
        sums[0, piece] += by_z[row]
        sums[1, piece] -= own + by_log_slope[row]
        if 0 < piece < table.shape[1] - 1:
            position = (y[row] - table[0, piece]) / (table[0, piece + 1] - table[0, piece])
            upper = 0.5 + growth / 12
            if abs(growth) > 1e-4:
                upper = 1 / (1 - steepness / table[2, piece]) - 1 / growth
            share = position * steepness / table[2, piece + 1]
            sums[2, piece] -= share * (own * upper + by_log_slope[row])
