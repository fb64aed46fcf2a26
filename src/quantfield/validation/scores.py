"""Proper scores and calibration of held-out predictions, row by row."""

from typing import NamedTuple

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.base.prediction import Prediction
from quantfield.data.table import LEFT, OBSERVED, RIGHT
from quantfield.errors import QuantfieldError

# CRPS = 2 ∫ pinball(p) dp, by the midpoint rule in θ for p = sin²θ, which resolves the tails.
_ANGLES = (np.arange(32) + 0.5) * np.pi / 64
CRPS_LEVELS = np.sin(_ANGLES) ** 2
CRPS_WEIGHTS = 2 * np.sin(2 * _ANGLES) / np.sin(2 * _ANGLES).sum()

_LEAST_ATOM = 1e-9


class Outcomes(NamedTuple):
    """Responses or their limits. Nothing is resolved outside `measurable`, the outermost limits."""

    y: Floats
    sides: Integers
    measurable: tuple[float, float]

    @classmethod
    def of(cls, y: Floats, sides: Integers) -> "Outcomes":
        """The outcomes of a whole sample."""
        low = y[sides == LEFT].min() if (sides == LEFT).any() else -np.inf
        high = y[sides == RIGHT].max() if (sides == RIGHT).any() else np.inf
        return cls(y, sides, (low, high) if low < high else (-np.inf, np.inf))

    def take(self, rows: Integers) -> "Outcomes":
        """Some of the rows."""
        return Outcomes(self.y[rows], self.sides[rows], self.measurable)

    def gaps(self, forecasts: Floats) -> Floats:
        """Outcome less forecast. A censored row counts as its nearest possible value."""
        gap = np.clip(self.y, *self.measurable)[:, None] - np.clip(forecasts, *self.measurable)
        return np.where(self.sides[:, None] * gap < 0, 0.0, gap)


class RowScores(NamedTuple):
    """Arrays with one row for each outcome; the first four have a column for each level.

    An outcome on an atom at the interval's end is wholly `inside`, but `covered` only by the share
    of the atom that the interval needs. So `covered` is right on average for a true model.
    """

    quantiles: Floats
    pinball: Floats
    expectile: Floats
    below: Floats
    crps: Floats
    covered: Floats
    width: Floats
    pit_low: Floats
    pit_high: Floats
    inside: Floats
    median: Floats
    mean: Floats


def pinball_loss(gaps: Floats, levels: Floats) -> Floats:
    """ρ(gap) = gap (level - 1(gap < 0))."""
    return gaps * (levels - (gaps < 0))


def score_rows(
    prediction: Prediction, outcomes: Outcomes, levels: Floats, interval: float
) -> RowScores:
    """Score each row. The expectile loss and the mean are NaN if the prediction has no mean."""
    y, sides = outcomes.y, outcomes.sides
    ends = np.array([(1 - interval) / 2, (1 + interval) / 2])
    quantiles, (lower, upper) = prediction.quantile(levels), prediction.quantile(ends).T
    curve = prediction.quantile(CRPS_LEVELS)
    try:
        gaps = outcomes.gaps(prediction.expectile(levels))
        expectile = np.abs(gaps) * pinball_loss(gaps, levels)
        mean = _measurable_mean(prediction, curve, outcomes.measurable)
    except QuantfieldError:
        expectile, mean = np.full(quantiles.shape, np.nan), np.full(len(y), np.nan)

    # An atom or a censored row fixes F(Y) only to within an interval.
    at, just_below = prediction.cdf(y), prediction.cdf(np.nextafter(y, -np.inf))
    # A row censored at a ceiling can only lie on it.
    beyond = (sides == RIGHT) & (at < 1)
    low = np.select([sides == LEFT, beyond], [0.0, at], np.minimum(just_below, at))
    high = np.where(sides == RIGHT, 1.0, at)
    within = _share_below(low, high, ends) @ np.array([-1.0, 1.0])
    inside = np.where(sides == OBSERVED, (lower <= y) & (y <= upper), within)
    return RowScores(
        quantiles,
        pinball_loss(outcomes.gaps(quantiles), levels),
        expectile,
        _share_below(low, high, levels),
        pinball_loss(outcomes.gaps(curve), CRPS_LEVELS) @ CRPS_WEIGHTS,
        np.where(high - low > _LEAST_ATOM, within, inside),
        upper - lower,
        low,
        high,
        inside,
        prediction.quantile(0.5),
        mean,
    )


def _measurable_mean(
    prediction: Prediction, curve: Floats, measurable: tuple[float, float]
) -> Floats:
    """The mean of what can be read, where a value past an outermost limit reads as that limit."""
    clipped = np.clip(curve, *measurable)
    if measurable[1] < np.inf:
        return clipped @ CRPS_WEIGHTS / 2
    # The rule is too coarse for a long upper tail, so it only corrects the exact mean.
    return prediction.mean() + (clipped - curve) @ CRPS_WEIGHTS / 2


def _share_below(low: Floats, high: Floats, levels: Floats) -> Floats:
    """The chance that a value uniform between low and high is at most each level."""
    return np.clip((levels - low[:, None]) / np.maximum(high - low, 1e-300)[:, None], 0, 1)
