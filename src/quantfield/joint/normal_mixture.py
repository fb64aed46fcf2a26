"""The mixture over draws where each draw's score is normal: its tails and its quantiles.

Draws are taken eight at a time. Only those that are beyond the grid, mended, or not in the cell
that was expected are then taken singly.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from quantfield.arrays import Floats, Integers
from quantfield.compiled import aligned_zeros, in_place_inline, in_place_jit, padded
from quantfield.compiled.simd import (
    WIDTH,
    Lanes,
    at_least,
    broadcast,
    combine_fours,
    exp,
    load,
    square_root,
    store,
)
from quantfield.compiled.vectors import count_less, total, where_less
from quantfield.joint.marginal.grid import EDGE, SCORES
from quantfield.joint.quantile_functions import (
    BEND,
    CELL_SIZE,
    END,
    FARTHEST,
    SLOPE,
    START,
    QuantileFunctions,
    bin_of,
    cell_in_bin,
    find_cell,
    value_at,
)

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_MOST_STEPS = 200
# An innovation whose tail underflows.
_CERTAIN = 1e3
# A step is short if it moves no w by more than this over |w| + 2. Four terms of a series then
# leave an error under 1e-10 in the mixture's probit.
SHORT_STEP = 0.05
# Rows of the work array, after those of each draw's cell: the score at the cell's start;
_SCORE = CELL_SIZE
# the score's mean, sd and 1 / sd; w, w' and w'' / w' at y;
_MEAN, _SCALE, _PRECISION, _INNOVATION, _RATE, _CURVE = range(_SCORE + 1, _SCORE + 7)
# w and exp(-w² / 2) when the masses were last summed; and a score, with Q and Q' there.
_SUMMED, _HEIGHT, _Z, _OWN, _OWN_SLOPE = range(_CURVE + 1, _CURVE + 6)


class _Room(NamedTuple):
    """What one row is worked out in. The draws are padded to whole slots."""

    work: Floats
    cells: Integers  # each draw's cell
    starts: Integers  # where that lies in the planes
    cell: Floats
    lanes: Floats  # two slots


def _mills_series() -> Floats:
    """(w + 4) exp(w² / 2) Φ(-w) as a polynomial in (w - 4) / (w + 4), good to 1e-13."""

    def scaled(t: Floats) -> Floats:
        w = 4 * (1 + t) / (1 - t)
        return np.asarray((w + 4) * special.erfcx(w / math.sqrt(2)) / 2)

    return np.array(Chebyshev.interpolate(scaled, 19).convert(kind=Polynomial).coef[::-1])


_MILLS = _mills_series()


def normal_mixture_quantiles(
    functions: QuantileFunctions, mean: Floats, scale: Floats, levels: Floats
) -> Floats:
    """Return each row's quantiles at levels shaped (rows, k)."""
    found = np.array(levels, order="C")
    _solve(functions, *_arguments(functions, mean, scale), special.ndtri(found), found)
    return found


def normal_mixture_tail(
    functions: QuantileFunctions, mean: Floats, scale: Floats, y: Floats, sign: int
) -> Floats:
    """Return the mass below each row's y, shaped (rows, 1), or above it for a negative sign."""
    found = np.array(y, order="C")
    _sum_tails(functions, *_arguments(functions, mean, scale), float(sign), found)
    return np.where(np.isinf(y), sign * y > 0, found)


def _arguments(
    functions: QuantileFunctions, mean: Floats, scale: Floats
) -> tuple[Floats, Floats, _Room]:
    shape = functions.mended_at.shape
    mean, scale = (
        np.ascontiguousarray(a) if a.shape == shape else np.full(shape, a) for a in (mean, scale)
    )
    width = padded(shape[1])
    work, (cells, starts) = aligned_zeros(_OWN_SLOPE + 1, width), np.zeros((2, width), np.int64)
    return mean, scale, _Room(work, cells, starts, np.empty(CELL_SIZE), np.empty(2 * WIDTH))


@in_place_inline
def _set_laws(mean: Floats, scale: Floats, row: int, work: Floats) -> None:
    for draw in range(mean.shape[1]):
        work[_MEAN, draw], work[_SCALE, draw] = mean[row, draw], scale[row, draw]
    for slot in range(work.shape[1] // WIDTH):
        store(work[_PRECISION], slot, 1.0 / load(work[_SCALE], slot))


@in_place_inline
def _extremes(values: Floats, room: _Room) -> tuple[float, float]:
    lows = highs = load(values, 0)
    for slot in range(1, len(values) // WIDTH):
        value = load(values, slot)
        lows, highs = where_less(value, lows, value, lows), at_least(value, highs)
    store(room.lanes, 0, lows)
    store(room.lanes, 1, highs)
    low, high = np.inf, -np.inf
    for lane in range(WIDTH):
        low, high = min(low, room.lanes[lane]), max(high, room.lanes[WIDTH + lane])
    return low, high


@in_place_inline
def _read_cells(functions: QuantileFunctions, row: int, room: _Room, is_mended: bool) -> None:
    """Each draw's cell at the score in `_Z`. That of a mended draw is left to hold no y."""
    work, x, draws = room.work, functions.x[row], len(functions.tails)
    cells, starts, size = room.cells, room.starts, len(x) * CELL_SIZE
    for draw in range(draws):
        cells[draw] = bin_of(work[_Z, draw])
    for draw in range(draws):
        k = cell_in_bin(work[_Z, draw], cells[draw])
        cells[draw], work[_SCORE, draw] = k, SCORES[np.uint64(k)]
    for draw in range(draws):
        starts[draw] = (cells[draw] * draws + draw) * size
    for slot in range(work.shape[1] // WIDTH):
        start, slope, bend, end = combine_fours(
            functions.cells, room.starts[slot * WIDTH :], x, len(x)
        )
        store(work[START], slot, start)
        store(work[SLOPE], slot, slope)
        store(work[BEND], slot, bend)
        store(work[END], slot, end)
    for draw in range(draws if is_mended else 0):
        if functions.mended_at[row, draw] >= 0:
            work[START, draw] = np.inf


@in_place_inline
def _move_cells(functions: QuantileFunctions, row: int, y: float, room: _Room) -> None:
    """Find the cell of each draw whose present one does not hold y."""
    work, cell, at = room.work, room.cell, broadcast(y)
    for slot in range(work.shape[1] // WIDTH):
        begun, ended = (
            count_less(load(work[START], slot), at),
            count_less(load(work[END], slot), at),
        )
        if begun - ended == WIDTH:
            continue
        for draw in range(slot * WIDTH, min(slot * WIDTH + WIDTH, len(functions.tails))):
            if not (work[START, draw] < y) & (y <= work[END, draw]):
                room.cells[draw], work[_SCORE, draw] = find_cell(
                    functions, row, draw, y, room.cells[draw], cell
                )
                work[START, draw], work[SLOPE, draw] = cell[START], cell[SLOPE]
                work[BEND, draw], work[END, draw] = cell[BEND], cell[END]


@in_place_inline
def _is_mended(functions: QuantileFunctions, row: int) -> bool:
    last = -1
    for draw in range(len(functions.tails)):
        last = max(last, functions.mended_at[row, draw])
    return last >= 0


@in_place_inline
def _size(value: Lanes) -> Lanes:
    return at_least(value, 0.0 - value)


@in_place_inline
def _set_innovations(work: Floats, draws: int, y: float, sign: float) -> None:
    """Each draw's w at y, times the sign, and its derivatives."""
    slots, zero, farthest = work.shape[1] // WIDTH, broadcast(0.0), broadcast(FARTHEST)
    for slot in range(slots):
        start, bend = load(work[SLOPE], slot), load(work[BEND], slot)
        twice = (y - load(work[START], slot)) * 2.0
        slope = square_root(_size(start * start + twice * bend))
        z, inverse = load(work[_SCORE], slot) + twice / (start + slope), 1.0 / slope
        precision = load(work[_PRECISION], slot)
        w = (where_less(z, farthest, z, farthest) - load(work[_MEAN], slot)) * precision
        w = where_less(zero - farthest, z, w, broadcast(-_CERTAIN))
        store(work[_INNOVATION], slot, w * sign)
        store(work[_RATE], slot, precision * inverse)
        store(work[_CURVE], slot, zero - bend * inverse * inverse)
    for draw in range(draws, work.shape[1]):
        work[_INNOVATION, draw], work[_RATE, draw], work[_CURVE, draw] = -_CERTAIN, 0.0, 0.0


@in_place_inline
def _sums(work: Floats, draws: int, sign: float) -> tuple[float, float, float]:
    """The mixture's mass below y, or for a sign of -1 above it; its density; that one's slope.

    The loops are short so that the processor can overlap their turns.
    """
    slots = work.shape[1] // WIDTH
    mass = density = change = zero = broadcast(0.0)
    for slot in range(slots):
        w, rate = load(work[_INNOVATION], slot), load(work[_RATE], slot)
        height = exp(w * w * -0.5)
        store(work[_SUMMED], slot, w)
        store(work[_HEIGHT], slot, height)
        density = density + height * rate
        change = change + height * rate * (load(work[_CURVE], slot) - w * sign * rate)
    for slot in range(slots):
        w = load(work[_INNOVATION], slot)
        inverse = 1.0 / (_size(w) + 4.0)
        t = 1.0 - inverse * 8.0
        square, a, b, c, d = t * t, zero, zero, zero, zero
        fourth = square * square
        for power in range(0, len(_MILLS), 4):  # Four chains, to cut the latency.
            a, b = a * fourth + _MILLS[power], b * fourth + _MILLS[power + 1]
            c, d = c * fourth + _MILLS[power + 2], d * fourth + _MILLS[power + 3]
        beyond = load(work[_HEIGHT], slot) * inverse * ((a * t + b) * square + (c * t + d))
        mass = mass + where_less(w, zero, beyond, 1.0 - beyond)
    weight = 1 / (draws * _ROOT_TWO_PI)
    return total(mass) / draws, total(density) * weight, total(change) * weight


@in_place_inline
def _sums_since(work: Floats, draws: int) -> tuple[bool, float, float]:
    """Whether the step since `_sums` is short, the mass that it adds, and the density now."""
    added = density = broadcast(0.0)
    short = 0
    for slot in range(work.shape[1] // WIDTH):
        w, height = load(work[_SUMMED], slot), load(work[_HEIGHT], slot)
        step = load(work[_INNOVATION], slot) - w
        short += count_less(_size(step) * (_size(w) + 2.0), broadcast(SHORT_STEP))
        # Each Hermite polynomial of w, times its power of the step.
        first, square = w * step, step * step
        second = first * first - square
        third = first * (second - square * 2.0)
        added = added + height * step * (1.0 - first * 0.5 + second * (1 / 6) - third * (1 / 24))
        density = density + height * (1.0 - first + second * 0.5) * load(work[_RATE], slot)
    weight = 1 / (draws * _ROOT_TWO_PI)
    return short == work.shape[1], total(added) * weight, total(density) * weight


@in_place_jit
def _sum_tails(
    functions: QuantileFunctions,
    mean: Floats,
    scale: Floats,
    room: _Room,
    sign: float,
    found: Floats,
) -> None:
    """Replace each row's y by its tail."""
    for row in range(len(found)):
        _set_laws(mean, scale, row, room.work)
        for draw in range(mean.shape[1]):
            room.work[START, draw] = np.inf
        _move_cells(functions, row, found[row, 0], room)
        _set_innovations(room.work, mean.shape[1], found[row, 0], sign)
        found[row, 0] = _sums(room.work, mean.shape[1], sign)[0]


@in_place_inline
def _near_probit(mass: float) -> tuple[float, float]:
    """A smooth function within 0.003 of Φ⁻¹ below a half (Hastings 1955), and its slope."""
    t = math.sqrt(-2 * math.log(mass))
    above, below = 2.30753 + 0.27061 * t, 1 + t * (0.99229 + 0.04481 * t)
    rate = 1 - (0.27061 - above / below * (0.99229 + 0.08962 * t)) / below
    return above / below - t, rate / (t * mass)


@in_place_inline
def _own_quantiles(
    functions: QuantileFunctions, row: int, probit: float, room: _Room, is_mended: bool
) -> None:
    """Each draw's score at a probit, and Q and Q' there."""
    work, draws, regular = room.work, len(functions.tails), 0
    for slot in range(work.shape[1] // WIDTH):
        store(work[_Z], slot, load(work[_MEAN], slot) + load(work[_SCALE], slot) * probit)
    _read_cells(functions, row, room, is_mended)
    for slot in range(work.shape[1] // WIDTH):
        z, slope = load(work[_Z], slot), load(work[SLOPE], slot)
        offset = z - load(work[_SCORE], slot)
        change = offset * load(work[BEND], slot)
        store(work[_OWN], slot, load(work[START], slot) + offset * (slope + change * 0.5))
        store(work[_OWN_SLOPE], slot, slope + change)
        regular += count_less(_size(z), broadcast(EDGE))
    for draw in range(draws if is_mended or regular < work.shape[1] else 0):
        if functions.mended_at[row, draw] >= 0 or not abs(work[_Z, draw]) < EDGE:
            work[_OWN, draw], work[_OWN_SLOPE, draw] = value_at(
                functions, row, draw, work[_Z, draw], room.cell
            )


@in_place_inline
def _start(room: _Room, draws: int, probit: float) -> tuple[float, float, float]:
    """The least and greatest of the draws' own quantiles, and a guess of the mixture's between.

    The guess takes each draw for a normal law that has its quantile and its density there.
    `_Z` becomes each draw's score at the guess, roughly.
    """
    work = room.work
    slots, own = work.shape[1] // WIDTH, work[_OWN]
    for draw in range(draws, work.shape[1]):
        own[draw], work[_OWN_SLOPE, draw], work[_PRECISION, draw] = own[0], np.inf, 0.0
    weights = moments = squares = broadcast(0.0)
    for slot in range(slots):
        value, inverse = load(own, slot), 1.0 / load(work[_OWN_SLOPE], slot)
        rate = load(work[_PRECISION], slot) * inverse
        store(work[_OWN_SLOPE], slot, inverse)
        weights, moments = weights + rate, moments + rate * value
    (low, high), centre = _extremes(own, room), total(moments) / total(weights)
    for slot in range(slots):
        gap = (
            (load(own, slot) - centre) * load(work[_OWN_SLOPE], slot) * load(work[_PRECISION], slot)
        )
        squares = squares + gap * gap
    y = centre + probit * draws / total(weights) * (math.sqrt(1 + total(squares) / draws) - 1)
    y = y if low <= y <= high else min(max(centre, low), high)
    for slot in range(slots):
        moved = (y - load(own, slot)) * load(work[_OWN_SLOPE], slot)
        store(work[_Z], slot, load(work[_Z], slot) + moved)
    return low, high, y


@in_place_jit
def _solve(
    functions: QuantileFunctions,
    mean: Floats,
    scale: Floats,
    room: _Room,
    probits: Floats,
    found: Floats,
) -> None:
    """Replace each level by its quantile, by Halley's method in probits within a bracket."""
    work, draws = room.work, mean.shape[1]
    for row in range(len(found)):
        _set_laws(mean, scale, row, work)
        is_mended = _is_mended(functions, row)
        for column in range(found.shape[1]):
            level = found[row, column]
            sign, goal = -1.0 if level > 0.5 else 1.0, _near_probit(min(level, 1 - level))[0]
            _own_quantiles(functions, row, probits[row, column], room, is_mended)
            low, high, y = _start(room, draws, probits[row, column])
            _read_cells(functions, row, room, is_mended)
            summed, change, last, before = 0.0, 0.0, np.inf, np.inf
            for steps in range(_MOST_STEPS if high > low else 0):
                _move_cells(functions, row, y, room)
                _set_innovations(work, draws, y, sign)
                is_short, added, density = _sums_since(work, draws) if steps else (False, 0.0, 0.0)
                if not is_short:
                    added, (summed, density, change) = 0.0, _sums(work, draws, sign)
                mass = summed + added
                probit, rate = _near_probit(min(mass, 1.0))
                gap = sign * (probit - goal if mass > 0 else -np.inf)
                low, high = y if gap < 0 else low, y if gap > 0 else high
                newton = gap / (rate * density)
                bent = 0.5 * (newton * change / density + gap * sign * probit)
                step = y - (newton / (1 - bent) if abs(bent) < 0.5 else newton)
                # Where the draws lie far apart, steps that do not shrink could go round for ever.
                is_inside = low <= step <= high and mass < 0.999 and abs(step - y) <= 0.5 * before
                step = step if is_inside else 0.5 * (low + high)
                if abs(gap) < 1e-13:
                    break
                y, last, before = step, abs(step - y), last
                # Between draws the mass is nearly level, and a small gap still makes a long step.
                is_close = is_inside and abs(gap) < 1e-5
                if is_close and last * _extremes(work[_RATE], room)[1] < SHORT_STEP:
                    break
                if not high - low > 1e-15 * abs(y):
                    break
            found[row, column] = y if high > low or np.isnan(y) else low
