"""What each row says on the transformed scale, given its rounding and its known error.

A whole number y stands for the interval from y - 1/2 to y + 1/2. It is replaced by the Gaussian
measurement with the mean and variance of that interval's image.

A known error is multiplied by dz/dy. No transform is fitted beside one: see `fitting/pilot.py`.
"""

from typing import NamedTuple

import numpy as np

from quantfield.arrays import Booleans, Floats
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
    y, variance = rows.response, np.zeros(len(rows))
    z, log_slope = transform.forward_with_log_slope(y)
    if rows.is_rounded:
        seen = rows.observed
        low, high = transform.forward(y[seen] - 0.5), transform.forward(y[seen] + 0.5)
        z = z.copy()
        z[seen], log_slope[seen] = (low + high) / 2, np.log(high - low)
        variance[seen] = (high - low) ** 2 / 12
    if rows.errors.any():
        # A root is infinitely steep at zero, where rows are censored.
        variance += rows.errors**2 * np.exp(
            2 * np.where(np.isfinite(log_slope), log_slope, -np.inf)
        )
    return Measurements(z, log_slope, variance)


def are_swamped(y: Floats, errors: Floats) -> Booleans:
    """The rows whose error is far above the data's spread, and explains how far out they lie."""
    low, median, high = np.quantile(y, [0.25, 0.5, 0.75])
    return np.asarray(errors > np.maximum(2 * (high - low), np.abs(y - median) / 2))


def pull_back(rows: OrderedRows, at: Measurements, by: Measurements) -> list[TransformedAt]:
    """From a loss's derivatives `by` the measurements, those by the transform."""
    y, seen = rows.response, rows.observed
    if not rows.is_rounded:
        return [TransformedAt(y, by.z, by.log_slope)]
    width, zeros = np.exp(at.log_slope[seen]), np.zeros(seen.sum())
    by_width = by.log_slope[seen] / width + by.variance[seen] * width / 6
    return [
        TransformedAt(y[~seen], by.z[~seen], by.log_slope[~seen]),
        TransformedAt(y[seen] - 0.5, by.z[seen] / 2 - by_width, zeros),
        TransformedAt(y[seen] + 0.5, by.z[seen] / 2 + by_width, zeros),
    ]
