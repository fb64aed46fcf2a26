"""What every family must know about its mixing variable ε.

A target given ``n`` observations at squared Mahalanobis distance ``q`` is X = Z/ε, with Z standard
normal and ε weighted by p(ε)·εⁿ·exp(-ε²q/2). With the generator G(n, q) = E[εⁿ exp(-ε²q/2)],

    density(x)      = G(n + 1, q + x²) / (√(2π) G(n, q))
    E[X; X > x]     = G(n - 1, q + x²) / (√(2π) G(n, q))
    P(X > x)        = E[εⁿ exp(-ε²q/2) Φ(-εx)] / G(n, q)

Everything is held in logs. Methods take float arrays that broadcast together, with x ≥ 0.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from quantfield.arrays import Floats

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Mixing(ABC):
    """The law of ε, seen through the integrals that the conditional laws need."""

    #: The a of P(|X| > x) ≈ x⁻ᵃ for the marginal law; infinite for lighter tails.
    tail_index: float = math.inf
    #: Whether the density of ε is exactly a power near zero, as the tail constants assume.
    has_power_tail: bool = False
    #: The smallest value of ε.
    floor: float = 0.0
    #: Whether probabilities cost so little that tabulating them would gain nothing.
    is_closed_form: bool = True

    @abstractmethod
    def log_generator(self, n: Floats, q: Floats) -> Floats:
        """Return log E[εⁿ exp(-ε²q/2)]."""

    @abstractmethod
    def log_survival(self, n: Floats, q: Floats, x: Floats) -> Floats:
        """Return log P(X > x)."""

    @abstractmethod
    def log_central(self, n: Floats, q: Floats, x: Floats) -> Floats:
        """Return log P(|X| < x), which the survival function cannot give accurately near zero."""

    @abstractmethod
    def sample(self, n: float, q: float, count: int, generator: np.random.Generator) -> Floats:
        """Draw ε given the observations."""

    def log_density(self, n: Floats, q: Floats, x: Floats) -> Floats:
        """Return the log density of X."""
        return self.log_generator(n + 1, q + x * x) - self.log_generator(n, q) - LOG_ROOT_TWO_PI

    def log_partial_mean(self, n: Floats, q: Floats, x: Floats) -> Floats:
        """Return log E[X; X > x], which needs ``tail_index + n > 1``."""
        return self.log_generator(n - 1, q + x * x) - self.log_generator(n, q) - LOG_ROOT_TWO_PI

    def log_excess(self, n: Floats, q: Floats, x: Floats) -> Floats:
        """Return log E[(X - x)₊]."""
        return log_excess(np.log(x), self.log_survival(n, q, x), self.log_partial_mean(n, q, x))

    def moment(self, power: int, n: Floats, q: Floats) -> Floats:
        """Return E[ε^power] given the observations."""
        return np.exp(self.log_generator(n + power, q) - self.log_generator(n, q))

    def reduce(self, n: Floats, q: Floats) -> tuple[Floats, Floats, Floats]:
        """Return (scale, n', q') such that the law at (n, q) is scale times the law at (n', q').

        A family whose shape does not depend on q returns a constant q', and is then solved once
        for all rows.
        """
        return np.ones(()), n, q


def log_excess(log_x: Floats, log_survival: Floats, log_partial_mean: Floats) -> Floats:
    """Return log(E[X; X > x] - x·P(X > x)), staying finite when rounding hides the difference."""
    with np.errstate(invalid="ignore"):
        share = np.fmin(log_x + log_survival - log_partial_mean, -1e-16)
    return log_partial_mean + np.log(-np.expm1(share))
