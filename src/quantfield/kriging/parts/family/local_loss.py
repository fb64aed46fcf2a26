"""Minus the log density of the local Student law, with its derivatives."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln

from quantfield.arrays import Booleans, Floats, Integers
from quantfield.covariance import Innovations, Sensitivities
from quantfield.families import LocalStudent
from quantfield.kriging.parts.family.base import gaussian_terms


def fading(family: LocalStudent, gap: Floats) -> Floats:
    """The weight of the nearest sites, when the nearest of them is `gap` away."""
    return np.exp(-gap / (family.reach or np.inf))


@dataclass(frozen=True, eq=False)
class LocalStudentLoss:
    """A Student density of squared scale variance (df + w q) / (df + w n), w = exp(-gap / reach).

    Its sums are the loss, then its derivatives by the logs of df, tail and reach. A censored row's
    pseudo-observation is Gaussian, as its noise says nothing of how rough the place is.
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
        weight = fading(self.family, gap)
        freedom = df + n if tail is None else tail
        above, below = df + weight * q, df + weight * n
        width = freedom * variance * above / below
        total = width + error**2
        stretch = np.log1p(error**2 / width)
        terms = gammaln(freedom / 2) - gammaln((freedom + 1) / 2)
        terms = terms + (np.log(np.pi * width) + (freedom + 1) * stretch) / 2
        by_log_width = (1 - (freedom + 1) * error**2 / total) / 2
        by_freedom = (digamma(freedom / 2) - digamma((freedom + 1) / 2) + stretch) / 2
        by_freedom += by_log_width / freedom
        sums = np.array(
            [
                terms,
                df * (by_log_width * (1 / above - 1 / below) + (tail is None) * by_freedom),
                freedom * by_freedom,
                by_log_width * (q / above - n / below) * weight * gap / (reach or np.inf),
            ]
        )
        derivatives = np.array(
            [
                (freedom + 1) * error / total,
                by_log_width / variance,
                by_log_width * weight / above,
            ]
        )
        if self.censored is not None:
            pseudo = self.censored[rows]
            gaussian, by_gaussian = gaussian_terms(innovations, 1.0)
            sums[:, pseudo] = 0
            sums[0, pseudo] = gaussian[pseudo]
            derivatives[:, pseudo] = np.array(by_gaussian)[:, pseudo]
        return sums.sum(axis=1), Sensitivities(*derivatives)
