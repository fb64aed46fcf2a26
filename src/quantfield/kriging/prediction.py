"""The prediction of an elliptical field: a standardised law, located, scaled and transformed."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from quantfield.arrays import Floats
from quantfield.base.prediction import Prediction
from quantfield.checks import check_choice, check_levels
from quantfield.data.rows import Rows
from quantfield.errors import InputError
from quantfield.families import Law
from quantfield.families.law import METHODS
from quantfield.kriging.distributions import RowDistributions
from quantfield.parallel import map_tasks, spans
from quantfield.transforms import Identity, Transform
from quantfield.transforms.partial_means import PartialMeans
from quantfield.wording import option

_ROWS_TO_INTEGRATE = 1024


class KrigingPrediction(Prediction):
    """A prediction whose quantiles and expectiles take a `method`.

    "exact" is the conditional law itself. "regression" is the best predictor that is affine in
    the observations, and "extremal" approaches the exact one in the far tails.
    """

    def __init__(
        self, rows: Rows, distributions: RowDistributions, transform: Transform | None = None
    ) -> None:
        super().__init__(rows)
        self._distributions, self._transform = distributions, transform or Identity()
        self._location = distributions.location[:, None]
        self._scale = (distributions.scale * distributions.stretch)[:, None]
        self._is_curved = len(self._transform.bends) > 0

    @property
    def location(self) -> Floats:
        """The kriging mean μ, on the transformed scale."""
        return self._in_place(self._location)[:, 0]

    @property
    def scale(self) -> Floats:
        """The kriging standard deviation σ on the transformed scale, with the nugget."""
        return self._in_place(self._distributions.scale[:, None])[:, 0]

    @cached_property
    def _law(self) -> Law:
        return self._distributions.law()

    def quantile(self, levels: ArrayLike, *, method: str = "exact") -> Floats:
        """Quantiles: shape (rows, levels), or (rows,) for one level. They never cross."""
        if check_choice(method, "method", METHODS) == "regression":
            return self._affine().quantile(levels)
        return self._columns(
            lambda level: self._response(self._law.quantile(level, method=method)),
            check_levels(levels),
        )

    def expectile(
        self, levels: ArrayLike, *, method: str = "exact", solver: str = "newton"
    ) -> Floats:
        """Expectiles. `solver` is as in `Law.expectile`, for a model with no transform."""
        check_choice(method, "method", METHODS)
        if method == "regression":
            return self._affine().expectile(levels, solver=solver)
        if self._is_curved:
            if method != "exact" or solver != "newton":
                raise InputError(
                    "Expectiles do not pass through a transform, so the extremal predictor and "
                    f"the other solvers need a model fitted with {option('transform', 'none')}."
                )
            return super().expectile(levels)
        return self._columns(
            lambda level: self._response(self._law.expectile(level, method=method, solver=solver)),
            check_levels(levels),
        )

    def _affine(self) -> "KrigingPrediction":
        return KrigingPrediction(self._rows, self._distributions.affine(), self._transform)

    def _response(self, x: Floats) -> Floats:
        # An infinite x times a scale of zero is still the datum.
        shift = np.multiply(self._scale, x, out=np.zeros(self._scale.shape), where=self._scale > 0)
        return self._transform.inverse(self._location + shift)

    def _standardised(self, y: Floats) -> Floats:
        """x for each y; minus infinity below the floor, and infinite where the scale is zero."""
        floor = self._transform.floor
        gap = self._transform.forward(np.maximum(y, floor)) - self._location
        if (self._scale > 0).all():
            x = gap / self._scale
        else:
            datum = self._transform.inverse(self._location)
            beyond = np.where(y >= datum - 1e-12 * np.abs(datum), np.inf, -np.inf)
            x = np.divide(gap, self._scale, out=beyond, where=self._scale > 0)
        return np.where(y < floor, -np.inf, x)

    def _quantile(self, levels: Floats) -> Floats:
        return self._response(self._law.quantile(levels))

    def _cdf(self, y: Floats) -> Floats:
        return self._law.cdf(self._standardised(y))

    def _survival(self, y: Floats) -> Floats:
        return self._law.survival(self._standardised(y))

    def _logpdf(self, y: Floats) -> Floats:
        x, floor = self._standardised(y), self._transform.floor
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = self._transform.log_slope(np.maximum(y, floor))
            density = np.where(
                y > floor, self._law.logpdf(x) - np.log(self._scale) + slope, -np.inf
            )
            if (y == floor).any():
                density = np.where(y == floor, np.log(self._law.cdf(x)), density)
        is_datum = np.isclose(y, self._transform.inverse(self._location), rtol=1e-12, atol=0)
        return np.where(self._scale > 0, density, np.where(is_datum, 0.0, -np.inf))

    def _mean(self) -> Floats:
        if self._is_curved:
            return self._by_quadrature(lambda part: part._mean())
        return self._location + self._law.mean()

    def _expectile(self, level: Floats) -> Floats:
        return self._by_quadrature(lambda part: Prediction._expectile(part, level))

    def _shortfall(self, level: Floats, upper: bool) -> Floats:
        if self._is_curved:
            return self._by_quadrature(lambda part: Prediction._shortfall(part, level, upper))
        tail = 1 - level if upper else level
        x = -self._law.quantile(tail)
        return self._response((x + self._law.excess(x) / tail) * (1 if upper else -1))

    def _by_quadrature(self, function: Callable[["_Integrated"], Floats]) -> Floats:
        def on_part(rows: slice) -> Floats:
            distributions = self._distributions.take(rows)
            return function(
                _Integrated(Rows.complete(len(distributions.scale)), distributions, self._transform)
            )

        return np.concatenate(list(map_tasks(on_part, spans(self._count, _ROWS_TO_INTEGRATE))))


class _Integrated(KrigingPrediction):
    """A few rows under a curved transform, with the quadrature that their means share."""

    @cached_property
    def _partial_means(self) -> PartialMeans:
        return PartialMeans(self._law, self._location, self._scale, self._transform)

    def _mean(self) -> Floats:
        return self._partial_means.mean()

    def _excess(self, y: Floats, upper: bool) -> Floats:
        means = self._partial_means
        x = self._standardised(np.maximum(y, self._transform.floor))
        x = np.where(self._scale > 0, x, 0)
        if upper:
            inside = np.maximum(y, self._transform.floor)
            excess = means.above(x) - (inside - means.median) * self._law.survival(x) + (inside - y)
        else:
            excess = (y - means.median) * self._law.cdf(x) - means.below(x)
            excess = np.where(y > self._transform.floor, excess, 0)
        exact = (means.median - y) * (1 if upper else -1)
        return np.maximum(np.where(self._scale > 0, excess, exact), 0)
