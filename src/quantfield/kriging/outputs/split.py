"""A distribution with a scale of its own on each side of its median."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.data.rows import Rows
from quantfield.kriging.distributions import RowDistributions
from quantfield.kriging.outputs.component import Component
from quantfield.kriging.outputs.transformed import Transformed
from quantfield.transforms import Transform


def in_response_units(distributions: RowDistributions, transform: Transform) -> Component:
    """T⁻¹ of some rows' distributions, whether or not they lean."""
    if distributions.sides is None:
        return Transformed(distributions, transform)
    lower, upper = (
        Transformed(
            distributions._replace(stretch=distributions.stretch * side, sides=None), transform
        )
        for side in distributions.sides.T
    )
    return Split(lower, upper)


def quantile_table(distributions: RowDistributions, transform: Transform, levels: Floats) -> Floats:
    """Its quantiles at many levels, in one step: shape (rows, levels)."""
    location, scale = distributions.location[:, None], distributions.scale * distributions.stretch
    x = distributions.leaning(distributions.law().quantile(levels[None]))
    return transform.inverse(location + scale[:, None] * x)


class Split(Component):
    """The lower half of one distribution, and the upper half of another with the same median."""

    def __init__(self, lower: Transformed, upper: Transformed) -> None:
        super().__init__(Rows.complete(len(lower)))
        self._lower, self._upper, self.transform = lower, upper, lower.transform

    @property
    def _median(self) -> Floats:
        return self._lower.median

    def take(self, rows: Integers | slice) -> "Split":
        return Split(self._lower.take(rows), self._upper.take(rows))

    def _by_side(self, is_upper: np.ndarray, function: Callable[[Transformed], Floats]) -> Floats:
        if is_upper.all() or not is_upper.any():
            return function(self._upper if is_upper.all() else self._lower)
        return np.where(is_upper, function(self._upper), function(self._lower))

    def _quantile(self, levels: Floats) -> Floats:
        return self._by_side(levels > 0.5, lambda side: side._quantile(levels))

    def _cdf(self, y: Floats) -> Floats:
        return self._by_side(y >= self._median, lambda side: side._cdf(y))

    def _survival(self, y: Floats) -> Floats:
        return self._by_side(y >= self._median, lambda side: side._survival(y))

    def tail(self, y: Floats, upper: bool) -> Floats:
        return self._by_side(y >= self._median, lambda side: side.tail(y, upper))

    def _logpdf(self, y: Floats) -> Floats:
        return self._by_side(y >= self._median, lambda side: side._logpdf(y))

    @cached_property
    def _mean_less_median(self) -> Floats:
        return self._upper._excess(self._median, True) - self._lower._excess(self._median, False)

    def _mean(self) -> Floats:
        return self._median + self._mean_less_median

    def _excess(self, y: Floats, upper: bool) -> Floats:
        own, other = (self._upper, self._lower) if upper else (self._lower, self._upper)
        sign = 1 if upper else -1
        is_own = sign * (y - self._median) >= 0
        excess = own._excess(np.where(is_own, y, self._median), upper)
        if is_own.all():
            return excess
        opposite = other._excess(np.where(is_own, self._median, y), not upper)
        return np.where(
            is_own, excess, sign * (self._median - y + self._mean_less_median) + opposite
        )
