"""A distribution made from quantiles fitted on a fixed grid of levels."""

from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid

from quantfield.arrays import Floats, Integers
from quantfield.base.prediction import Prediction
from quantfield.data.rows import Rows
from quantfield.regression.levels import LevelGrid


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
    """Linear between the quantiles at a grid's levels, with exponential tails beyond them.

    Above a finite `lowest` value the lower tail is instead the power law
    lowest + (q - lowest)(p / p₀)^a with the same slope at the first level p₀, and never passes it.
    """

    def __init__(self, rows: Rows, knots: Floats, lowest: float, grid: LevelGrid) -> None:
        super().__init__(rows)
        self._levels, self._tail = grid.levels, float(grid.levels[0])
        tail_logs = np.log(grid.levels[grid.anchor] / self._tail)
        self._knots, self._lowest = knots, lowest
        self._first, self._last = knots[:, :1], knots[:, -1:]
        self._room = self._first - lowest
        lower = (knots[:, [grid.anchor]] - self._first) / tail_logs
        self._lower = np.where(self._room > 0, lower, 0.0)
        self._upper = (self._last - knots[:, [-1 - grid.anchor]]) / tail_logs
        self._power = _ratio(self._lower, self._room, 0.0)

    def _knot(self, index: Integers) -> Floats:
        return np.take_along_axis(self._knots, index, axis=1)

    def _quantile(self, levels: Floats) -> Floats:
        index = np.clip(
            np.searchsorted(self._levels, levels, side="right") - 1, 0, len(self._levels) - 2
        )
        part = np.clip((levels - self._levels[index]) / np.diff(self._levels)[index], 0, 1)
        left, right = self._knot(index), self._knot(index + 1)
        inner = np.minimum(left + part * (right - left), right)
        below = np.log(np.minimum(levels / self._tail, 1))
        above = np.log(np.minimum((1 - levels) / (1 - self._levels[-1]), 1))
        if np.isfinite(self._lowest):
            low = self._lowest + self._room * np.exp(self._power * below)
            return np.where(below < 0, np.minimum(low, inner), inner - self._upper * above)
        return inner + self._lower * below - self._upper * above

    def _lower_logs(self, y: Floats) -> Floats:
        """log(F(y) / p₀) for y below the first knot."""
        y = np.minimum(y, self._first)
        if np.isinf(self._lowest):
            return _ratio(y - self._first, self._lower, -np.inf)
        with np.errstate(divide="ignore"):
            logs = np.log(_ratio(np.maximum(y - self._lowest, 0), self._room, 0.0))
        return _ratio(logs, self._power, -np.inf)

    def _upper_logs(self, y: Floats) -> Floats:
        """log((1 - F(y)) / p₀) for y from the last knot on."""
        return _ratio(np.minimum(self._last - y, 0), self._upper, -np.inf)

    def _segment(self, y: Floats, *, strictly: bool = False) -> tuple[Integers, Floats]:
        """The knot interval that holds y, and the level that is interpolated in it."""
        compare = np.less if strictly else np.less_equal
        passed = np.count_nonzero(compare(self._knots[:, None, :], y[:, :, None]), axis=2)
        index = np.clip(passed - 1, 0, len(self._levels) - 2)
        left, right = self._knot(index), self._knot(index + 1)
        part = _ratio(np.clip(y, left, right) - left, right - left, 0.0)
        return index, self._levels[index] + part * np.diff(self._levels)[index]

    def _cdf(self, y: Floats) -> Floats:
        tails = [
            self._tail * np.exp(self._lower_logs(y)),
            1 - self._tail * np.exp(self._upper_logs(y)),
        ]
        return np.select([y < self._first, y >= self._last], tails, self._segment(y)[1])

    def _survival(self, y: Floats) -> Floats:
        return np.where(y >= self._last, self._tail * np.exp(self._upper_logs(y)), 1 - self._cdf(y))

    def _logpdf(self, y: Floats) -> Floats:
        index, _ = self._segment(y)
        inner = _ratio(np.diff(self._levels)[index], self._knot(index + 1) - self._knot(index), 0.0)
        slope = self._power * (y - self._lowest) if np.isfinite(self._lowest) else self._lower
        before = np.where(
            (y == self._first) & (self._lower == 0), 0, self._segment(y, strictly=True)[1]
        )
        atom = np.where((y < self._first) | (y > self._last), 0, self._cdf(y) - before)
        with np.errstate(divide="ignore"):
            tails = [
                np.log(np.maximum(atom, 0)),
                self._lower_logs(y) + np.log(_ratio(self._tail, slope, 0.0)),
                self._upper_logs(y) + np.log(_ratio(self._tail, self._upper, 0.0)),
            ]
            cases = [atom > self._tail / 2, y < self._first, y >= self._last]
            return np.select(cases, tails, np.log(inner))

    @cached_property
    def _areas(self) -> Floats:
        """The area between the quantile function and the first knot, up to each knot."""
        return cumulative_trapezoid(self._knots - self._first, self._levels, initial=0)

    def _excess(self, y: Floats, upper: bool) -> Floats:
        """The area between the quantile function and y: over the grid, then in each tail."""
        index, level = self._segment(y)
        level, height = np.where(y >= self._last, self._levels[-1], level), y - self._first
        partial = (self._knot(index) + np.clip(y, self._first, self._last)) / 2 - self._first
        area = (
            np.take_along_axis(self._areas, index, axis=1) + (level - self._levels[index]) * partial
        )
        if upper:
            area, level = self._areas[:, -1:] - area, self._levels[-1] - level
        inner = np.maximum(
            area - height * level if upper else height * (level - self._tail) - area, 0
        )
        beyond = self._tail * np.exp(self._upper_logs(y)) * self._upper
        bounded = np.isfinite(self._lowest)
        slope = (
            self._power * (np.minimum(y, self._first) - self._lowest) if bounded else self._lower
        )
        under = self._tail * np.exp(self._lower_logs(y)) * slope / (1 + self._power)
        if upper:
            mean = self._first - self._lower / (1 + self._power)
            far = np.where(y < self._first, self._tail * (mean - y) + under, 0)
            return inner + far + beyond + self._tail * np.maximum(self._last - y, 0)
        far = np.where(y > self._last, self._tail * (y - self._last - self._upper) + beyond, 0)
        return inner + far + under + self._tail * np.maximum(y - self._first, 0)


def _ratio(top: Floats | float, bottom: Floats, otherwise: float) -> Floats:
    """top / bottom where the bottom is positive."""
    out = np.full(np.broadcast_shapes(np.shape(top), bottom.shape), otherwise)
    with np.errstate(over="ignore"):
        return np.divide(top, bottom, out=out, where=bottom > 0)
