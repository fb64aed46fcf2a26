"""What each row says on the transformed scale, given its rounding and its known error.

A whole number y stands for the interval from y - 1/2 to y + 1/2. It is replaced by the Gaussian
measurement with the mean and variance of that interval's image.
"""

from typing import NamedTuple

import numpy as np

from quantfield.arrays import Floats
from quantfield.kriging.ordered import OrderedRows
from quantfield.kriging.parts.base import TransformedAt
from quantfield.transforms import Transform


class Measurements(NamedTuple):
    """Each row's `z`, its log dz/dy, and the `variance` of z about the value that was measured."""

    z: Floats
    log_slope: Floats
    variance: Floats


def measure(transform: Transform, rows: OrderedRows) -> Measurements:
    """The rows on a transform's scale."""
    y, variance = rows.response, rows.errors**2
    z, log_slope = transform.forward(y), transform.log_slope(y)
    if rows.is_rounded:
        seen = rows.observed
        low, high = transform.forward(y[seen] - 0.5), transform.forward(y[seen] + 0.5)
        z = z.copy()
        z[seen], log_slope[seen] = (low + high) / 2, np.log(high - low)
        variance = variance + seen / 12
    if variance.any():
        # A root is infinitely steep at zero, where rows are censored.
        variance = variance * np.exp(2 * np.where(np.isfinite(log_slope), log_slope, -np.inf))
    return Measurements(z, log_slope, variance)


def pull_back(rows: OrderedRows, at: Measurements, by: Measurements) -> list[TransformedAt]:
    """From a loss's derivatives `by` the measurements, those by the transform."""
    y, by_log_slope = rows.response, by.log_slope + 2 * at.variance * by.variance
    if not rows.is_rounded:
        return [TransformedAt(y, by.z, by_log_slope)]
    seen = rows.observed
    by_width, zeros = (by_log_slope * np.exp(-at.log_slope))[seen], np.zeros(seen.sum())
    return [
        TransformedAt(y[~seen], by.z[~seen], by_log_slope[~seen]),
        TransformedAt(y[seen] - 0.5, by.z[seen] / 2 - by_width, zeros),
        TransformedAt(y[seen] + 0.5, by.z[seen] / 2 + by_width, zeros),
    ]
