"""The distribution under one set of parameters: a law, located, scaled and transformed."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from quantfield.arrays import Floats, Integers
from quantfield.data.rows import Rows
from quantfield.families import Family, Law, Student
from quantfield.kriging.distributions import RowDistributions
from quantfield.kriging.outputs.component import Component
from quantfield.transforms import Transform
from quantfield.transforms.partial_means import PartialMeans

# The table runs over asinh(x), in which the log of a power tail is a straight line.
_TABLE_END, _TABLE_NODES = 60.0, 900


@lru_cache(maxsize=128)
def _log_survival_table(family: Family, n: float, q: float) -> CubicHermiteSpline:
    law, nodes = (
        family.conditional(n, q),
        np.expm1(np.linspace(0, np.log1p(_TABLE_END), _TABLE_NODES)),
    )
    logs = np.log(np.maximum(law.survival(np.sinh(nodes)), 1e-300))
    slopes = -np.exp(law.logpdf(np.sinh(nodes)) - logs) * np.cosh(nodes)
    return CubicHermiteSpline(nodes, logs, slopes)


class Transformed(Component):
    """T⁻¹ of some rows' `distributions`."""

    def __init__(self, distributions: RowDistributions, transform: Transform) -> None:
        super().__init__(Rows.complete(len(distributions.scale)))
        self.distributions, self.transform = distributions, transform
        self._location = distributions.location[:, None]
        self._scale = (distributions.scale * distributions.stretch)[:, None]
        self.is_curved = len(transform.bends) > 0

    def take(self, rows: Integers | slice) -> "Transformed":
        return Transformed(self.distributions.take(rows), self.transform)

    def affine(self) -> "Transformed":
        """The distributions that the regression predictor assumes."""
        return Transformed(self.distributions.affine(), self.transform)

    @cached_property
    def law(self) -> Law:
        """The standardised law."""
        return self.distributions.law()

    def response(self, x: Floats) -> Floats:
        """The response at standardised values."""
        # An infinite x times a scale of zero is still the datum.
        shift = np.multiply(self._scale, x, out=np.zeros(self._scale.shape), where=self._scale > 0)
        return self.transform.inverse(self._location + shift)

    def _standardised(self, y: Floats) -> Floats:
        """x for each y; minus infinity below the floor, and infinite where the scale is zero."""
        floor = self.transform.floor
        gap = self.transform.forward(np.maximum(y, floor)) - self._location
        if (self._scale > 0).all():
            x = gap / self._scale
        else:
            datum = self.transform.inverse(self._location)
            beyond = np.where(y >= datum - 1e-12 * np.abs(datum), np.inf, -np.inf)
            x = np.divide(gap, self._scale, out=beyond, where=self._scale > 0)
        return np.where(y < floor, -np.inf, x)

    def _quantile(self, levels: Floats) -> Floats:
        return self.response(self.law.quantile(levels))

    def _cdf(self, y: Floats) -> Floats:
        return self.law.cdf(self._standardised(y))

    def _survival(self, y: Floats) -> Floats:
        return self.law.survival(self._standardised(y))

    def quick_tail(self, y: Floats, upper: bool) -> Floats:
        family, n, q = self.distributions.family, self.distributions.n, self.distributions.q
        if isinstance(family, Student) and not n.ndim and not q.ndim:
            x = self._standardised(y) if upper else -self._standardised(y)
            table = _log_survival_table(family, float(n), float(q))
            beyond = np.exp(table(np.minimum(np.arcsinh(np.abs(x)), _TABLE_END)))
            return np.where(x > 0, beyond, 1 - beyond)
        return super().quick_tail(y, upper)

    def _logpdf(self, y: Floats) -> Floats:
        x, floor = self._standardised(y), self.transform.floor
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = self.transform.log_slope(np.maximum(y, floor))
            density = np.where(y > floor, self.law.logpdf(x) - np.log(self._scale) + slope, -np.inf)
            if (y == floor).any():
                density = np.where(y == floor, np.log(self.law.cdf(x)), density)
        is_datum = np.isclose(y, self.transform.inverse(self._location), rtol=1e-12, atol=0)
        return np.where(self._scale > 0, density, np.where(is_datum, 0.0, -np.inf))

    @cached_property
    def _partial_means(self) -> PartialMeans:
        return PartialMeans(self.law, self._location, self._scale, self.transform)

    def _mean(self) -> Floats:
        return self._partial_means.mean() if self.is_curved else self._location + self.law.mean()

    def _expectile(self, level: Floats) -> Floats:
        if self.is_curved:
            return super()._expectile(level)
        return self.response(self.law.expectile(level))

    def _shortfall(self, level: Floats, upper: bool) -> Floats:
        if self.is_curved:
            return super()._shortfall(level, upper)
        tail = 1 - level if upper else level
        x = -self.law.quantile(tail)
        return self.response((x + self.law.excess(x) / tail) * (1 if upper else -1))

    def _excess(self, y: Floats, upper: bool) -> Floats:
        sign, floor = 1 if upper else -1, self.transform.floor
        inside, median = np.maximum(y, floor), self.transform.inverse(self._location)
        x = np.where(self._scale > 0, self._standardised(inside), 0)
        if not self.is_curved:
            excess = self._scale * self.law.excess(sign * x)
        elif upper:
            excess = self._partial_means.above(x) - (inside - median) * self.law.survival(x)
            excess += inside - y
        else:
            excess = (y - median) * self.law.cdf(x) - self._partial_means.below(x)
            excess = np.where(y > floor, excess, 0)
        return np.maximum(np.where(self._scale > 0, excess, sign * (median - y)), 0)
