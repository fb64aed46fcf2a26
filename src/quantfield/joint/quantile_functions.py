"""Each row's and draw's quantile function Q, which is quadratic in each cell of the grid of scores.

A question reads one cell of a draw, so a cell is worked out from the planes only when it is read.
It is four numbers: Q, Q' and Q'' at its start, and Q at its end. The last is the last node alone.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.compiled import aligned_zeros, in_place_inline, in_place_jit
from quantfield.compiled.vectors import count_less, operations_of_width, store
from quantfield.joint.marginal.grid import ANCHOR, EDGE, GAPS, NODES, SCORES, load_nodes
from quantfield.joint.marginal.model import Curves
from quantfield.joint.marginal.rows import tail_score

#: No normal score is larger: its tail probability would underflow.
FARTHEST = 37.0
START, SLOPE, BEND, END = range(4)
CELL_SIZE = 4
_load_cell = operations_of_width(CELL_SIZE)[0]
# Bins of the score, narrower than any cell, and the cell in which each starts.
_BINS_PER_UNIT, _LAST_BIN = 64, EDGE + 0.5
_BIN_STARTS = np.arange(-EDGE, EDGE + 1, 1 / _BINS_PER_UNIT)
_CELL_OF_BIN = np.searchsorted(SCORES, _BIN_STARTS, side="right") - 1
_CELL_ENDS = np.r_[SCORES[1:], np.inf]


class QuantileFunctions(NamedTuple):
    """The quantile functions of some rows."""

    x: Floats  # (rows, columns)
    cells: Floats  # (NODES, draws, columns, CELL_SIZE), flat: draws read much the same cell
    tails: Floats  # (draws, 2)
    mended: Floats  # (count, NODES, CELL_SIZE), flat: the functions whose planes would cross
    mended_at: Integers  # (rows, draws): which of those, or -1
    last_read: Integers  # (rows, draws): the cell from which `invert` searches

    def of_rows(self, rows: Integers) -> Self:
        """Return those of some of the rows."""
        return self._replace(
            x=self.x[rows], mended_at=self.mended_at[rows], last_read=self.last_read[rows]
        )


class DrawnPlanes(NamedTuple):
    """Draws of the planes, laid out for prediction."""

    cells: Floats
    sheets: Floats  # (draws, 2, columns, NODES): values and slopes
    tails: Floats
    radii: Floats  # (draws,): no row this close to the centre has a slope below the floor
    floor: float
    positive: bool

    @classmethod
    def of(cls, curves: Curves, floor: float, *, positive: bool) -> Self:
        """`floor` is the least share of the central row's slope that any row keeps."""
        values, slopes = curves.values, curves.slopes
        by_node = aligned_zeros(NODES, len(values), values.shape[2], CELL_SIZE)
        cells = by_node.swapaxes(0, 1)
        cells[..., START], cells[..., SLOPE] = values, slopes
        cells[:, :-1, :, BEND] = np.diff(slopes, axis=1) / GAPS[:, None]
        cells[:, :-1, :, END], cells[:, -1, :, END] = values[:, 1:], values[:, -1]
        sheets = np.ascontiguousarray(np.stack([values, slopes], axis=1).swapaxes(2, 3))
        with np.errstate(all="ignore"):
            steepest = np.linalg.norm(slopes[..., 1:] / slopes[..., :1], axis=2).max(axis=1)
            radii = (1 - floor) / steepest
        return cls(by_node.reshape(-1), sheets, curves.tails, radii, floor, positive)

    def at(self, x: Floats) -> QuantileFunctions:
        """Return the quantile functions of standardised rows."""
        x, mended_at = np.array(x, order="C"), np.empty((len(x), len(self.tails)), np.int64)
        count = _number_crossings(self, x, mended_at)
        mended = np.empty((count, NODES, CELL_SIZE))
        if count:
            _mend(self, x, mended_at, np.empty((2, NODES)), mended)
        last_read = np.full_like(mended_at, ANCHOR)
        return QuantileFunctions(
            x, self.cells, self.tails, mended.reshape(-1), mended_at, last_read
        )


@in_place_inline
def _at_nodes(sheet: Floats, x: Floats) -> Floats:
    sums = load_nodes(sheet, 0) * x[0]
    for column in range(1, len(x)):
        sums = sums + load_nodes(sheet, column * NODES) * x[column]
    return sums


@in_place_jit
def _number_crossings(planes: DrawnPlanes, x: Floats, mended_at: Integers) -> int:
    count = 0
    for row in range(len(x)):
        square = 0.0
        for column in range(1, x.shape[1]):
            square += x[row, column] ** 2
        radius = math.sqrt(square)
        for draw in range(len(planes.radii)):
            mended_at[row, draw] = -1
            if not radius < planes.radii[draw]:
                slopes = planes.sheets[draw, 1]
                if count_less(_at_nodes(slopes, x[row]), load_nodes(slopes, 0) * planes.floor):
                    mended_at[row, draw] = count
                    count += 1
    return count


@in_place_jit
def _mend(
    planes: DrawnPlanes, x: Floats, mended_at: Integers, work: Floats, mended: Floats
) -> None:
    """Where a row's planes would cross, raise its slopes to the floor and integrate again."""
    values, slopes, anchor = work[0], work[1], 0 if planes.positive else ANCHOR
    for row in range(len(x)):
        for draw in range(mended_at.shape[1]):
            if mended_at[row, draw] < 0:
                continue
            sheets, cells = planes.sheets[draw], mended[mended_at[row, draw]]
            store(values, 0, _at_nodes(sheets[0], x[row]))
            store(slopes, 0, _at_nodes(sheets[1], x[row]))
            for k in range(NODES):
                slopes[k] = max(slopes[k], planes.floor * sheets[1, 0, k])
            if planes.positive:
                values[0] = sheets[0, 0, 0] * slopes[0] / sheets[1, 0, 0]
            for k in range(anchor, NODES - 1):
                values[k + 1] = values[k] + 0.5 * GAPS[k] * (slopes[k] + slopes[k + 1])
            for k in range(anchor - 1, -1, -1):
                values[k] = values[k + 1] - 0.5 * GAPS[k] * (slopes[k] + slopes[k + 1])
            for k in range(NODES):
                after = min(k + 1, NODES - 1)
                cells[k, START], cells[k, SLOPE], cells[k, END] = (
                    values[k],
                    slopes[k],
                    values[after],
                )
                cells[k, BEND] = (slopes[after] - slopes[k]) / GAPS[after - 1]


@in_place_inline
def _read_cell(functions: QuantileFunctions, row: int, draw: int, k: int, cell: Floats) -> None:
    x, own = functions.x, functions.mended_at[row, draw]
    if own >= 0:
        sums = _load_cell(functions.mended, (own * NODES + k) * CELL_SIZE)
    else:
        first = (k * len(functions.tails) + draw) * x.shape[1] * CELL_SIZE
        sums = _load_cell(functions.cells, first) * x[row, 0]
        for column in range(1, x.shape[1]):
            sums = sums + _load_cell(functions.cells, first + column * CELL_SIZE) * x[row, column]
    store(cell, 0, sums)


@in_place_inline
def bin_of(z: float) -> np.int32:
    """The first step of `cell_of`, which a loop can take for several scores at once."""
    inside = z if z > -EDGE else -EDGE
    return np.int32(((inside if inside < _LAST_BIN else _LAST_BIN) + EDGE) * _BINS_PER_UNIT)


@in_place_inline
def cell_in_bin(z: float, number: np.integer) -> int:
    """The second step."""
    k = _CELL_OF_BIN[np.uint32(number)]
    return int(k + (z > _CELL_ENDS[np.uint64(k)]))


@in_place_inline
def cell_of(z: float) -> int:
    """The cell of a score, or the nearest. NaN lands on the grid too."""
    return cell_in_bin(z, bin_of(z))


@in_place_inline
def value_at(
    functions: QuantileFunctions, row: int, draw: int, z: float, cell: Floats
) -> tuple[float, float]:
    """Q(z), and Q' there or at the nearest edge of the grid. `cell` is room to work in."""
    k = cell_of(z)
    _read_cell(functions, row, draw, k, cell)
    if z > -EDGE and k < NODES - 1:
        offset = z - SCORES[np.uint64(k)]
        change = offset * cell[BEND]
        return cell[START] + offset * (cell[SLOPE] + 0.5 * change), cell[SLOPE] + change
    index, spent = functions.tails[draw, int(k > 0)], 0.5 * (z * z - EDGE * EDGE)
    length = math.expm1(min(index * spent, 600.0)) / index if abs(index) > 1e-12 else spent
    return cell[START] + math.copysign(cell[SLOPE] * length / EDGE, z), cell[SLOPE]


@in_place_inline
def find_cell(
    functions: QuantileFunctions, row: int, draw: int, y: float, k: int, cell: Floats
) -> tuple[int, float]:
    """Walk from cell k to the one round y, and fill it in; return it and the score at its start.

    Beyond the grid it is a cell of no width at y.
    """
    direction = 0
    while True:
        _read_cell(functions, row, draw, k, cell)
        step = 1 if y > cell[END] and k < NODES - 1 else 0
        if not y > cell[START]:
            step = -1
        # Rounding could make a flat function fall, and the walk must not turn back for that.
        if step == 0 or step == -direction or k + step < 0:
            break
        k, direction = k + step, step
    if k < NODES - 1 and (k > 0 or y > cell[START]):
        return k, SCORES[np.uint64(k)]
    side = int(k > 0)
    score, slope = tail_score(abs(y - cell[START]), cell[SLOPE], functions.tails[draw, side])
    # Also below the end of a positive law.
    if not score < FARTHEST and not (side and slope < np.inf):
        score, slope = FARTHEST, np.inf
    cell[START], cell[SLOPE], cell[BEND], cell[END] = y, slope, 0.0, y
    return k, score * (2 * side - 1)


@in_place_jit
def invert(functions: QuantileFunctions, y: Floats, cell: Floats, found: Floats) -> None:
    """Fill z and Q'(z) where Q(z) = y."""
    last_read = functions.last_read
    for row in range(found.shape[1]):
        for draw in range(found.shape[2]):
            last_read[row, draw], score = find_cell(
                functions, row, draw, y[row], last_read[row, draw], cell
            )
            excess = y[row] - cell[START] if y[row] > cell[START] else 0.0
            slope = math.sqrt(abs(cell[SLOPE] ** 2 + 2 * excess * cell[BEND]))
            found[0, row, draw] = score + 2 * excess / (cell[SLOPE] + slope)
            found[1, row, draw] = slope


@in_place_jit
def evaluate(functions: QuantileFunctions, cell: Floats, scores: Floats) -> None:
    """Replace each z by Q(z)."""
    for row in range(scores.shape[0]):
        for draw in range(scores.shape[1]):
            scores[row, draw] = value_at(functions, row, draw, scores[row, draw], cell)[0]
