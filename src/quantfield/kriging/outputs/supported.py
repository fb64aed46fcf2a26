"""A distribution held to the values that the response can take."""

from functools import cached_property

import numpy as np

from quantfield.arrays import Floats
from quantfield.base.prediction import Prediction
from quantfield.data.support import Support

# Whole numbers are summed one by one this far on either side of the median. Beyond, the
# distribution is smooth on the scale of a step, and the sum is an integral.
_EXACT_STEPS = 10


class Supported(Prediction):
    """The possible value nearest to a `latent` one. What lies beyond a limit is an atom there."""

    def __init__(self, latent: Prediction, support: Support) -> None:
        super().__init__(latent._rows)
        self._latent, self._support = latent, support

    def _quantile(self, levels: Floats) -> Floats:
        return self._support.nearest(self._latent._quantile(levels))

    def _edge(self, y: Floats) -> Floats:
        """The latent value up to which the response is at most y."""
        return np.floor(y) + 0.5 if self._support.whole else y

    def _cdf(self, y: Floats) -> Floats:
        floor, ceiling, _ = self._support
        return np.select([y < floor, y >= ceiling], [0.0, 1.0], self._latent._cdf(self._edge(y)))

    def _survival(self, y: Floats) -> Floats:
        floor, ceiling, _ = self._support
        return np.select(
            [y < floor, y >= ceiling], [1.0, 0.0], self._latent._survival(self._edge(y))
        )

    def _logpdf(self, y: Floats) -> Floats:
        floor, ceiling, whole = self._support
        below, above = self._cdf(y), self._survival(y)
        with np.errstate(divide="ignore"):
            if whole:
                mass = np.where(
                    below < above, below - self._cdf(y - 1), self._survival(y - 1) - above
                )
                return np.log(np.maximum(mass, 0) * (y % 1 == 0))
            return np.select(
                [(y < floor) | (y > ceiling), y == floor, y == ceiling],
                [-np.inf, np.log(below), np.log(self._latent._survival(y))],
                self._latent._logpdf(y),
            )

    def _excess(self, y: Floats, upper: bool) -> Floats:
        """The integral of the tail's chance, with the axis reversed for the lower tail."""
        sign = 1 if upper else -1
        near, far = sorted((sign * self._support.floor, sign * self._support.ceiling))
        start = np.clip(sign * y, near, far) + np.zeros((self._count, 1))
        certain = np.maximum(near - sign * y, 0)
        if near == far:
            return np.asarray(certain + np.zeros(start.shape))

        def beyond(x: Floats) -> Floats:
            return self._latent._excess(sign * x, upper)

        def chance(x: Floats) -> Floats:
            return self._latent._survival(x) if upper else self._latent._cdf(-x)

        cut_off = beyond(np.full(start.shape, far)) if far < np.inf else 0.0
        if not self._support.whole:
            return np.asarray(certain + np.maximum(beyond(start) - cut_off, 0))
        first = np.ceil(start)
        low = np.maximum(first, sign * self._median - _EXACT_STEPS)
        high = np.minimum(low + 2 * _EXACT_STEPS, far)
        total = (first - start) * chance(first - 0.5) + beyond(first) - beyond(low)
        for step in range(int((high - low).max())):
            total += (low + step < high) * chance(low + step + 0.5)
        return np.asarray(certain + np.maximum(total + beyond(high) - cut_off, 0))

    @cached_property
    def _median(self) -> Floats:
        return self._quantile(np.array([[0.5]]))
