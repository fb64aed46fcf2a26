"""Minus the log density of innovations, under each kind of family, with its derivatives."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln

from quantfield.arrays import Booleans, Floats, Integers
from quantfield.covariance import Innovations, Sensitivities
from quantfield.families import Family, LocalStudent, Student


@dataclass(frozen=True, eq=False)
class GaussianLoss:
    """log(2π variance)/2 + precision error² / (2 variance), with a precision for each row.

    With E[ε² | data] as the precision, its gradient is that of any elliptical family.
    """

    precisions: Floats | None = None
    local = 0

    def __call__(self, rows: Integers, innovations: Innovations) -> tuple[Floats, Sensitivities]:
        weights = 1.0 if self.precisions is None else self.precisions[rows]
        terms, derivatives = _gaussian_terms(innovations, weights)
        return np.array([terms.sum()]), derivatives


def _gaussian_terms(
    innovations: Innovations, weights: Floats | float
) -> tuple[Floats, Sensitivities]:
    error, variance = innovations.error, innovations.variance
    by_error = weights * error / variance
    terms = (np.log(2 * np.pi * variance) + by_error * error) / 2
    return terms, Sensitivities(by_error, (1 - by_error * error) / (2 * variance), 0 * error)


def precisions_of(family: Family, n: Floats, q: Floats) -> Floats:
    """E[ε²] of each replicate; one where it has no rows to tell, as the mean may not exist."""
    return np.where(n > 0, family.precision(np.maximum(n, 1), np.maximum(q, 1e-10)), 1.0)


def _fading(family: LocalStudent, gap: Floats) -> Floats:
    return np.exp(-gap / (family.reach or np.inf))


@dataclass(frozen=True, eq=False)
class LocalStudentLoss:
    """A Student density of squared scale variance (df + w q) / (df + w n), w = exp(-gap / reach).

    Its sums are the loss, then its derivatives by the logs of df, tail and reach. The surrogate of
    a censored row is Gaussian, as its noise says nothing of how rough the place is.
    """

    family: LocalStudent
    censored: Booleans | None

    @property
    def local(self) -> int:
        assert self.family.neighbors is not None
        return self.family.neighbors

    def __call__(self, rows: Integers, innovations: Innovations) -> tuple[Floats, Sensitivities]:
        error, variance, q, n, gap = innovations
        df, tail, reach = self.family.df, self.family.tail, self.family.reach
        assert df is not None
        weight = _fading(self.family, gap)
        freedom = df + n if tail is None else tail
        above, below = df + weight * q, df + weight * n
        spread = freedom * variance * above / below
        total = spread + error**2
        stretch = np.log1p(error**2 / spread)
        terms = gammaln(freedom / 2) - gammaln((freedom + 1) / 2)
        terms = terms + (np.log(np.pi * spread) + (freedom + 1) * stretch) / 2
        by_log_spread = (1 - (freedom + 1) * error**2 / total) / 2
        by_freedom = (digamma(freedom / 2) - digamma((freedom + 1) / 2) + stretch) / 2
        by_freedom += by_log_spread / freedom
        sums = np.array(
            [
                terms,
                df * (by_log_spread * (1 / above - 1 / below) + (tail is None) * by_freedom),
                freedom * by_freedom,
                by_log_spread * (q / above - n / below) * weight * gap / (reach or np.inf),
            ]
        )
        derivatives = np.array(
            [
                (freedom + 1) * error / total,
                by_log_spread / variance,
                by_log_spread * weight / above,
            ]
        )
        if self.censored is not None:
            pseudo = self.censored[rows]
            gaussian, by_gaussian = _gaussian_terms(innovations, 1.0)
            sums[:, pseudo] = 0
            sums[0, pseudo] = gaussian[pseudo]
            derivatives[:, pseudo] = np.array(by_gaussian)[:, pseudo]
        return sums.sum(axis=1), Sensitivities(*derivatives)


def local_law(
    family: LocalStudent, n: int, q: Floats, gap: Floats, horizon: float
) -> tuple[Family, Floats, Floats, Floats]:
    """The law at targets, as a family, its n and q, and a factor on the kriging scale.

    Beyond the `horizon`, the nearest sites say nothing about a target's roughness.
    """
    assert family.df is not None
    weight = _fading(family, gap) * (gap <= horizon)
    if family.tail is None:
        return Student(family.df), weight * n, weight * q, np.ones(len(q))
    factor = np.sqrt((family.df + weight * q) / (family.df + weight * n))
    return Student(family.tail), np.zeros(()), np.zeros(()), factor
