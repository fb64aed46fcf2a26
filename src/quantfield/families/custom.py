"""A mixing law supplied by the user as a log density, with its support and tail found by a scan."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from quantfield.arrays import Floats
from quantfield.errors import InputError
from quantfield.families.continuous import LOWER_EDGES, UPPER_EDGES, ContinuousMixing

# Values of t = log ε: fine near zero and coarser towards ±100.
_SCAN = np.sinh(np.linspace(-1, 1, 6001) * math.asinh(100))
# A log density below this is about to underflow in code that computes log(pdf).
_UNDERFLOW = -600.0
_MOST_MODES = 64


class CustomMixing(ContinuousMixing):
    """The law of ε with the given log density."""

    def __init__(self, logpdf: Callable[[Floats], Floats]) -> None:
        self._logpdf = logpdf
        self._power_below = -math.inf
        self._power_constant = 0.0
        scan = self._evaluate(_SCAN)
        if not np.isfinite(scan).any():
            raise InputError(
                "The mixing law has no density at positive values. Give the law of a positive "
                "continuous variable, or use Mixture(weights, scales) for a discrete one."
            )
        ends = self._support_ends(scan)
        self._find_tail(scan, ends)
        self.edges = np.unique(np.concatenate([LOWER_EDGES, UPPER_EDGES, ends, _modes(scan)]))
        mass = math.exp(self.log_generator(np.zeros(()), np.zeros(())))
        if abs(mass - 1) > 1e-4:
            raise InputError(
                f"The mixing density integrates to {mass:.6g} over the positive numbers, not to 1. "
                "Give the normalised log density of a variable that is always positive."
            )

    def log_prior(self, t: Floats) -> Floats:
        value = self._evaluate(t)
        if math.isfinite(self.tail_index):
            below = t < self._power_below
            value[below] = self._power_constant + self.tail_index * t[below]
        return value

    def _evaluate(self, t: Floats) -> Floats:
        with np.errstate(all="ignore"):
            epsilon = np.exp(np.maximum(t, -700)).ravel()
            value = np.asarray(self._logpdf(epsilon), dtype=float)
        if value.shape != epsilon.shape:
            raise InputError(
                "The mixing log density must take an array and return one value for each element."
            )
        value = value.reshape(t.shape)
        return np.where(np.isfinite(value) & (t > -700), value + t, -np.inf)

    def _support_ends(self, scan: Floats) -> Floats:
        """Locate by bisection each t at which the density starts or stops."""
        inside = np.isfinite(scan)
        change = np.flatnonzero(inside[1:] != inside[:-1])
        low, high = _SCAN[change], _SCAN[change + 1]
        for _ in range(60 if len(change) else 0):
            middle = (low + high) / 2
            like_low = np.isfinite(self._evaluate(middle)) == inside[change]
            low, high = np.where(like_low, middle, low), np.where(like_low, high, middle)
        return np.where(inside[change], low, high)

    def _find_tail(self, scan: Floats, ends: Floats) -> None:
        """Classify the density near ε = 0, which decides the tail of the family."""
        first = int(np.isfinite(scan).argmax())
        if first > 0 and scan[first] - _SCAN[first] > _UNDERFLOW / 2:
            self.floor = math.exp(ends[0])
            return
        deepest = _SCAN[first] if first == 0 else _SCAN[(scan - _SCAN > _UNDERFLOW).argmax()]
        t = deepest * np.array([1.0, 0.8, 0.6])
        value = self._evaluate(t)
        if deepest > -5 or not np.isfinite(value).all():
            return
        deep, shallow = np.diff(value) / np.diff(t)
        if deep > 0 and abs(deep - shallow) < 0.02 * deep:
            # Rounded, so that a law on the edge of having a mean is not granted one by noise.
            self.tail_index = round(float(deep), 10)
            self.has_power_tail = abs(deep - shallow) < 1e-6 * deep
            self._power_below = deepest
            self._power_constant = value[0] - self.tail_index * deepest


def _modes(scan: Floats) -> Floats:
    """Return panel ends at the highest local maxima, so that no narrow mode is overlooked."""
    peaks = np.flatnonzero((scan[1:-1] > scan[:-2]) & (scan[1:-1] >= scan[2:])) + 1
    peaks = peaks[np.argsort(-scan[peaks])[:_MOST_MODES]]
    return _SCAN[np.concatenate([peaks - 1, peaks + 1])]
