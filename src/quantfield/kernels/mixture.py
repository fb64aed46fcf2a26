"""The Matérn correlation as a mixture of squared exponentials (Schoenberg 1938).

It is E[exp(-h² / 2G)], where G is gamma with mean one and the smoothness for its shape. By the
trapezoidal rule in log G, only the weights depend on the smoothness. So at distances that recur, a
new smoothness costs one matrix product, and no Bessel function.
"""

import math
from functools import lru_cache

import numpy as np

from quantfield.arrays import Floats

#: The smoothness for which the rule is good to 1e-14.
LOWEST, HIGHEST = 0.09, 6.1
_STEP, _LARGEST_LOG = 0.1875, 6.375
_VANISHED = 40.0


def matern(distance: Floats, smoothness: float) -> Floats:
    """At a flat array of distances in ranges."""
    exponents, gaussians = _gaussians(distance.tobytes())
    weights = np.exp(smoothness * exponents) * _normaliser(smoothness)
    return np.where(distance > 0, gaussians @ weights, 1.0)


def _normaliser(smoothness: float) -> float:
    return _STEP * math.exp(smoothness * (math.log(smoothness) - 1) - math.lgamma(smoothness))


@lru_cache(maxsize=8)
def _gaussians(distances: bytes) -> tuple[Floats, Floats]:
    """1 + log G - G at each node, and its squared exponential at each distance."""
    halves = np.frombuffer(distances) ** 2 / 2
    least = np.log(halves[halves > 0].min(initial=1.0) / _VANISHED)
    logs = np.arange(_LARGEST_LOG, least - _STEP, -_STEP)
    # Values that would be subnormal are slow to multiply.
    return logs - np.expm1(logs), np.exp(-np.minimum(np.outer(halves, np.exp(-logs)), 300))
