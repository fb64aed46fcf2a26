"""Mixing laws with a density, integrated over t = log ε: Laplace, Slash and the user's own."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import special

from quantfield.arrays import Floats, Integers
from quantfield.families import quadrature
from quantfield.families.mixing import Mixing

#: First panel ends below t = 0. A power tail with a mean that barely exists needs them all.
LOWER_EDGES = -(8.0 ** np.arange(8, -1, -1))
#: First panel ends from t = 0 up.
UPPER_EDGES = np.array([0.0, 1.0, 8.0, 64.0, 300.0])

# Extra panel ends around the likelihood's peak, in units of its width.
_PEAK_EDGES = np.array([-9.0, -4.0, 0.0, 3.0, 8.0])
_CHUNK = 512
# If ε is unbounded, observations at q = 0 can collapse the law to a point; this gives that limit.
_SMALLEST_Q = 1e-100

LogFactor = Callable[[Floats], Floats]


class ContinuousMixing(Mixing):
    """A law of ε given by the log density of t = log ε, between the first and last of ``edges``."""

    is_closed_form = False
    edges: Floats

    @abstractmethod
    def log_prior(self, t: Floats) -> Floats:
        """Return the log density of t = log ε."""

    def log_generator(self, n: Floats, q: Floats) -> Floats:
        return self._integrate(n, q, np.zeros(()), None)

    def log_survival(self, n: Floats, q: Floats, x: Floats) -> Floats:
        return self._integrate(n, q, x, _log_normal_tail) - self.log_generator(n, q)

    def log_central(self, n: Floats, q: Floats, x: Floats) -> Floats:
        return self._integrate(n, q, x, _log_normal_centre) - self.log_generator(n, q)

    def sample(self, n: float, q: float, count: int, generator: np.random.Generator) -> Floats:
        sizes, distances, zero = np.array([n]), np.array([max(q, _SMALLEST_Q)]), np.zeros(1)
        integrand = self._integrand(sizes, distances, zero, None)
        with np.errstate(divide="ignore", over="ignore"):
            edges = self._first_edges(sizes, distances)
            return np.exp(quadrature.draw(integrand, edges, sizes, count, generator))

    def reduce(self, n: Floats, q: Floats) -> tuple[Floats, Floats, Floats]:
        return np.ones(()), n, np.maximum(q, _SMALLEST_Q)

    def _integrate(self, n: Floats, q: Floats, x: Floats, factor: LogFactor | None) -> Floats:
        """Return log E[εⁿ exp(-ε²q/2)·factor(εx)], in chunks that bound the memory."""
        shape = np.broadcast_shapes(np.shape(n), np.shape(q), np.shape(x))
        columns = [np.broadcast_to(column, shape).ravel() for column in (n, q, x)]
        result = np.empty(math.prod(shape))
        with np.errstate(divide="ignore", over="ignore"):
            for start in range(0, len(result), _CHUNK):
                n, q, x = (column[start : start + _CHUNK] for column in columns)
                result[start : start + _CHUNK] = quadrature.log_integrals(
                    self._integrand(n, q, x, factor), self._first_edges(n, q + x * x), np.abs(n)
                )
        return result.reshape(shape)

    def _integrand(
        self, n: Floats, q: Floats, x: Floats, factor: LogFactor | None
    ) -> quadrature.LogIntegrand:
        def integrand(row: Integers, t: Floats) -> Floats:
            epsilon = np.exp(t)
            value = self.log_prior(t) + n[row, None] * t - q[row, None] / 2 * epsilon**2
            return value if factor is None else value + factor(epsilon * x[row, None])

        return integrand

    def _first_edges(self, n: Floats, q: Floats) -> Floats:
        count = np.maximum(n, 0)[:, None] + 1
        around_peak = np.log(count / q[:, None]) / 2 + _PEAK_EDGES / np.sqrt(2 * count)
        fixed = np.broadcast_to(self.edges, (len(n), len(self.edges)))
        return np.sort(np.hstack([fixed, around_peak.clip(self.edges[0], self.edges[-1])]))


class BetaMixing(ContinuousMixing):
    """ε has the density a·εᵃ⁻¹ on (0, 1): the Slash family."""

    has_power_tail = True
    edges = np.append(LOWER_EDGES, 0.0)

    def __init__(self, shape: float) -> None:
        self.shape = shape
        self.tail_index = shape

    def log_prior(self, t: Floats) -> Floats:
        return math.log(self.shape) + self.shape * t

    def log_generator(self, n: Floats, q: Floats) -> Floats:
        """Use G = (a/2)·Γ(s)·P(s, h)/hˢ with s = (a + n)/2 and h = q/2.

        The incomplete gamma function P underflows for h < s, where Kummer's function replaces it.
        """
        s, h = np.broadcast_arrays((self.shape + n) / 2, q / 2)
        result = np.empty(s.shape)
        near = h < s
        result[near] = np.log(special.hyp1f1(1, s[near] + 1, h[near]) / s[near]) - h[near]
        s, h = s[~near], h[~near]
        result[~near] = special.gammaln(s) + np.log(special.gammainc(s, h)) - s * np.log(h)
        return result + math.log(self.shape / 2)


class ExponentialMixing(ContinuousMixing):
    """1/ε² is exponential with mean ``variance``: the Laplace family."""

    def __init__(self, variance: float) -> None:
        self.variance = variance
        self.edges = np.append(-UPPER_EDGES[:0:-1], UPPER_EDGES) - math.log(variance) / 2

    def log_prior(self, t: Floats) -> Floats:
        return math.log(2 / self.variance) - 2 * t - np.exp(-2 * t) / self.variance

    def log_generator(self, n: Floats, q: Floats) -> Floats:
        """Use G = (2/λ)·(λq/2)^(-m/2)·Kₘ(√(2q/λ)) with m = n/2 - 1, or integrate if K overflows."""
        n, q = np.broadcast_arrays(n, np.maximum(q, _SMALLEST_Q))
        order, argument = n / 2 - 1, np.sqrt(2 * q / self.variance)
        with np.errstate(divide="ignore"):
            bessel = np.log(special.kve(order, argument)) - argument
        power = order / 2 * (np.log(q) + math.log(self.variance / 2))
        result = np.asarray(math.log(2 / self.variance) - power + bessel)
        failed = ~np.isfinite(result)
        if failed.any():
            result[failed] = super().log_generator(n[failed], q[failed])
        return result


def _log_normal_tail(z: Floats) -> Floats:
    return special.log_ndtr(-z)


def _log_normal_centre(z: Floats) -> Floats:
    return np.log(special.erf(z / math.sqrt(2)))
