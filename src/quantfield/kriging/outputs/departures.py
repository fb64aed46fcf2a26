"""The distribution of an extreme value."""

import numpy as np
from scipy.special import ndtr, ndtri

from quantfield.arrays import Booleans, Floats, Integers
from quantfield.data.rows import Rows
from quantfield.kriging.outputs.component import Component


class Departures(Component):
    """centre + sign * exp(N(log_mean, log_deviation²)), for each row.

    A row that `is_near` a measured extreme would share its feature.
    """

    def __init__(
        self, centre: float, sign: float, log_mean: Floats, log_deviation: Floats, is_near: Booleans
    ) -> None:
        super().__init__(Rows.complete(len(log_mean)))
        self._centre, self._sign, self.is_near = centre, sign, is_near
        self._log_mean, self._log_deviation = log_mean.reshape(-1, 1), log_deviation.reshape(-1, 1)

    def take(self, rows: Integers | slice) -> "Departures":
        return Departures(
            self._centre,
            self._sign,
            self._log_mean[rows],
            self._log_deviation[rows],
            self.is_near[rows],
        )

    def at_scores(self, scores: Floats) -> Floats:
        """The quantiles at these normal scores."""
        size = np.exp(self._log_mean + self._sign * self._log_deviation * scores)
        return self._centre + self._sign * size

    def _size(self, y: Floats) -> Floats:
        return np.maximum(self._sign * (y - self._centre), 1e-300)

    def _outward_score(self, y: Floats) -> Floats:
        return np.asarray((np.log(self._size(y)) - self._log_mean) / self._log_deviation)

    def _quantile(self, levels: Floats) -> Floats:
        return self.at_scores(ndtri(levels))

    def _cdf(self, y: Floats) -> Floats:
        return np.asarray(ndtr(self._sign * self._outward_score(y)))

    def _survival(self, y: Floats) -> Floats:
        return np.asarray(ndtr(-self._sign * self._outward_score(y)))

    def _logpdf(self, y: Floats) -> Floats:
        constant = np.log(self._size(y)) + np.log(self._log_deviation * np.sqrt(2 * np.pi))
        return np.asarray(-(self._outward_score(y) ** 2) / 2 - constant)

    def _mean_size(self) -> Floats:
        return np.exp(self._log_mean + self._log_deviation**2 / 2)

    def _mean(self) -> Floats:
        return self._centre + self._sign * self._mean_size()

    def _excess(self, y: Floats, upper: bool) -> Floats:
        score, size = self._outward_score(y), self._sign * (y - self._centre)
        outward = 1 if upper == (self._sign > 0) else -1
        beyond = self._mean_size() * ndtr(outward * (self._log_deviation - score))
        return np.asarray(outward * (beyond - size * ndtr(-outward * score)))
