"""A distribution made from quantiles fitted on a fixed grid of levels."""

from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid

from quantfield.arrays import Floats, Integers
from quantfield.base.prediction import Prediction
from quantfield.data.rows import Rows

GRID = np.concatenate([[0.01], np.arange(1, 40) / 40, [0.99]])
TAIL = float(GRID[0])
# Each tail's scale comes from the gap between the outermost level and 0.1 or 0.9.
_ANCHOR = 4
_TAIL_LOGS = np.log(GRID[_ANCHOR] / TAIL)


def extend_tails(quantiles: Floats, rows_per_term: Floats) -> None:
    """Push out, in place, the sorted quantiles at levels that a fit has too few rows to reach.

    With under one row a term expected beyond it, a fit only traces the rows' outline. Such
    levels follow an exponential tail from the last level in reach, if that lies further out.
    """
    middle = len(GRID) // 2
    reached = np.minimum(np.searchsorted(GRID, 1 / rows_per_term), middle // 2)
    reached = np.broadcast_to(reached, len(quantiles))
    for last in np.unique(reached[reached > 0]):
        rows = np.flatnonzero(reached == last)
        inner = min(np.searchsorted(GRID, 4 * GRID[last]), middle)
        steps = np.log(GRID[last] / GRID[:last]) / np.log(GRID[inner] / GRID[last])
        for side, further in ((quantiles, np.minimum), (quantiles[:, ::-1], np.maximum)):
            edge = side[rows, last, None]
            tail = edge + (edge - side[rows, inner, None]) * steps
            side[rows, :last] = further(side[rows, :last], tail)


def merge_ties(quantiles: Floats, observed: Floats, lowest: float) -> Floats:
    """Make sorted values that differ only by rounding equal, in place.

    With tied responses a quantile of 3 - 1e-16 in place of 3 would move a whole atom across the
    threshold 3, so such values become the `observed` (sorted) response that they stand for.
    """
    np.maximum(quantiles, lowest, out=quantiles)
    gaps = np.diff(observed)
    rounding = 1e-10 * np.median(gaps) if len(gaps) else 0.0
    rounding += 1e-13 * np.abs(np.median(observed))
    # Without ties, a chance meeting with an observed value does not matter.
    atoms = observed if len(observed) <= 2000 else observed[np.argmin(np.abs(observed))][None]
    borders = (atoms[1:] + atoms[:-1]) / 2
    for position, column in enumerate(quantiles.T):
        tolerance = rounding + 1e-13 * np.abs(column)
        nearest = atoms[np.searchsorted(borders, column)]
        np.copyto(column, nearest, where=np.abs(column - nearest) <= tolerance)
        if position:
            before = quantiles[:, position - 1]
            np.copyto(column, before, where=column - before <= tolerance)
    return quantiles


class GridPrediction(Prediction):
    """Linear between the quantiles at GRID, with exponential tails beyond 0.01 and 0.99.

    Above a finite `lowest` value the lower tail is instead the power law
    lowest + (q - lowest)(p / 0.01)^a with the same slope at 0.01, which never passes it.
    """

    def __init__(self, rows: Rows, knots: Floats, lowest: float) -> None:
        super().__init__(rows)
        self._knots, self._lowest = knots, lowest
        self._first, self._last = knots[:, :1], knots[:, -1:]
        self._room = self._first - lowest
        lower = (knots[:, [_ANCHOR]] - self._first) / _TAIL_LOGS
        self._lower = np.where(self._room > 0, lower, 0.0)
        self._upper = (self._last - knots[:, [-1 - _ANCHOR]]) / _TAIL_LOGS
        self._power = _ratio(self._lower, self._room, 0.0)

    def _knot(self, index: Integers) -> Floats:
        return np.take_along_axis(self._knots, index, axis=1)

    def _quantile(self, levels: Floats) -> Floats:
        index = _interval_of(levels)
        part = np.clip((levels - GRID[index]) / np.diff(GRID)[index], 0, 1)
        left, right = self._knot(index), self._knot(index + 1)
        inner = np.minimum(left + part * (right - left), right)
        below = np.log(np.minimum(levels / TAIL, 1))
        above = np.log(np.minimum((1 - levels) / (1 - GRID[-1]), 1))
        if np.isfinite(self._lowest):
            low = self._lowest + self._room * np.exp(self._power * below)
            return np.where(below < 0, np.minimum(low, inner), inner - self._upper * above)
        return inner + self._lower * below - self._upper * above

    def _lower_logs(self, y: Floats) -> Floats:
        """log(F(y) / 0.01) for y below the first knot."""
        y = np.minimum(y, self._first)
        if np.isinf(self._lowest):
            return _ratio(y - self._first, self._lower, -np.inf)
        with np.errstate(divide="ignore"):
            logs = np.log(_ratio(np.maximum(y - self._lowest, 0), self._room, 0.0))
        return _ratio(logs, self._power, -np.inf)

    def _upper_logs(self, y: Floats) -> Floats:
        """log((1 - F(y)) / 0.01) for y from the last knot on."""
        return _ratio(np.minimum(self._last - y, 0), self._upper, -np.inf)

    def _segment(self, y: Floats, *, strictly: bool = False) -> tuple[Integers, Floats]:
        """The knot interval that holds y, and the level that is interpolated in it."""
        compare = np.less if strictly else np.less_equal
        passed = np.count_nonzero(compare(self._knots[:, None, :], y[:, :, None]), axis=2)
        index = np.clip(passed - 1, 0, len(GRID) - 2)
        left, right = self._knot(index), self._knot(index + 1)
        part = _ratio(np.clip(y, left, right) - left, right - left, 0.0)
        return index, GRID[index] + part * np.diff(GRID)[index]

    def _cdf(self, y: Floats) -> Floats:
        tails = [TAIL * np.exp(self._lower_logs(y)), 1 - TAIL * np.exp(self._upper_logs(y))]
        return np.select([y < self._first, y >= self._last], tails, self._segment(y)[1])

    def _survival(self, y: Floats) -> Floats:
        return np.where(y >= self._last, TAIL * np.exp(self._upper_logs(y)), 1 - self._cdf(y))

    def _logpdf(self, y: Floats) -> Floats:
        index, _ = self._segment(y)
        inner = _ratio(np.diff(GRID)[index], self._knot(index + 1) - self._knot(index), 0.0)
        slope = self._power * (y - self._lowest) if np.isfinite(self._lowest) else self._lower
        before = np.where(
            (y == self._first) & (self._lower == 0), 0, self._segment(y, strictly=True)[1]
        )
        atom = np.where((y < self._first) | (y > self._last), 0, self._cdf(y) - before)
        with np.errstate(divide="ignore"):
            tails = [
                np.log(np.maximum(atom, 0)),
                self._lower_logs(y) + np.log(_ratio(TAIL, slope, 0.0)),
                self._upper_logs(y) + np.log(_ratio(TAIL, self._upper, 0.0)),
            ]
            cases = [atom > TAIL / 2, y < self._first, y >= self._last]
            return np.select(cases, tails, np.log(inner))

    @cached_property
    def _areas(self) -> Floats:
        """The area between the quantile function and the first knot, up to each knot."""
        return cumulative_trapezoid(self._knots - self._first, GRID, initial=0)

    def _excess(self, y: Floats, upper: bool) -> Floats:
        """The area between the quantile function and y: over the grid, then in each tail."""
        index, level = self._segment(y)
        level, height = np.where(y >= self._last, GRID[-1], level), y - self._first
        partial = (self._knot(index) + np.clip(y, self._first, self._last)) / 2 - self._first
        area = np.take_along_axis(self._areas, index, axis=1) + (level - GRID[index]) * partial
        if upper:
            area, level = self._areas[:, -1:] - area, GRID[-1] - level
        inner = np.maximum(area - height * level if upper else height * (level - TAIL) - area, 0)
        beyond = TAIL * np.exp(self._upper_logs(y)) * self._upper
        bounded = np.isfinite(self._lowest)
        slope = (
            self._power * (np.minimum(y, self._first) - self._lowest) if bounded else self._lower
        )
        under = TAIL * np.exp(self._lower_logs(y)) * slope / (1 + self._power)
        if upper:
            mean = self._first - self._lower / (1 + self._power)
            far = np.where(y < self._first, TAIL * (mean - y) + under, 0)
            return inner + far + beyond + TAIL * np.maximum(self._last - y, 0)
        far = np.where(y > self._last, TAIL * (y - self._last - self._upper) + beyond, 0)
        return inner + far + under + TAIL * np.maximum(y - self._first, 0)


def _interval_of(levels: Floats) -> Integers:
    return np.clip(np.searchsorted(GRID, levels, side="right") - 1, 0, len(GRID) - 2)


def _ratio(top: Floats | float, bottom: Floats, otherwise: float) -> Floats:
    """top / bottom where the bottom is positive."""
    out = np.full(np.broadcast_shapes(np.shape(top), bottom.shape), otherwise)
    with np.errstate(over="ignore"):
        return np.divide(top, bottom, out=out, where=bottom > 0)
