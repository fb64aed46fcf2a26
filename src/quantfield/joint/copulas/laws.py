"""Conditional laws of a latent normal score z.

Each is given by its innovation: the increasing function w(z) that is standard normal. Quantiles,
probabilities, densities and residuals all follow from it. Parameters broadcast, usually over
(rows, draws).
"""

from typing import Any, NamedTuple

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.joint.copulas.pairs import Pair, depth_of, score_of
from quantfield.joint.copulas.student import convert_scores

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class EllipticalLaw(NamedTuple):
    """The copula's own score, normal or t with ``df``, is ``mean + scale * noise``.

    Under the t copula the noise is t too, with one more degree of freedom for each row given.
    """

    mean: Floats
    scale: Floats
    df: Floats | None = None
    given: Floats | float = 0.0

    def innovation(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return w and dw/dz."""
        if self.df is None:
            return (scores - self.mean) / self.scale, 1 / self.scale
        values, outer = convert_scores(scores, self.df, to_t=True)
        noise = (values - self.mean) / self.scale
        innovations, inner = convert_scores(noise, self.df + self.given, to_t=False)
        return innovations, outer / (inner * self.scale)

    def score(self, innovations: Floats) -> Floats:
        """Return z."""
        if self.df is None:
            return self.mean + self.scale * innovations
        noise = convert_scores(innovations, self.df + self.given, to_t=True)[0]
        return convert_scores(self.mean + self.scale * noise, self.df, to_t=False)[0]


def standard_law(rows: int) -> EllipticalLaw:
    """Return the law of scores about which nothing is known."""
    return EllipticalLaw(np.zeros((rows, 1)), np.ones((rows, 1)))


def elliptical_law(
    mean: Floats, variance: Floats, df: Floats | None, given: Floats, quadratic: Floats | float
) -> EllipticalLaw:
    """Return the law that has Gaussian moments ``mean`` and ``variance`` given some rows.

    Under the t copula its scale grows with those rows' ``quadratic`` form x'R⁻¹x.
    """
    if df is not None:
        variance = variance * (df + quadratic) / (df + given)
    return EllipticalLaw(mean, np.sqrt(variance), df, given)


class PairLaw(NamedTuple):
    """One step of a chain from a level of known depth."""

    pair: Pair
    given: Floats
    theta: Floats

    def innovation(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return w and dw/dz."""
        depths = depth_of(scores)
        innovations = score_of(self.pair.conditional(depths, self.given, self.theta))
        log_copula = self.pair.log_density(depths, self.given, self.theta)
        return innovations, np.exp(log_copula + 0.5 * (innovations**2 - scores**2))

    def score(self, innovations: Floats) -> Floats:
        """Return z."""
        return score_of(self.pair.inverse(depth_of(innovations), self.given, self.theta))

    def after(self, skipped: Integers, shape: tuple[int, ...]) -> "PairLaw":
        """Return the law after each row (first axis) has taken ``skipped`` unseen steps.

        The steps are simulated, stratified along the last axis of ``shape``. Every row gets the
        same random numbers, so that its law does not depend on which others are asked for.
        """
        given, theta = (np.array(np.broadcast_to(a, shape)) for a in (self.given, self.theta))
        random = np.random.default_rng(0)
        for step in range(int(skipped.max(initial=0))):
            rows, depths = (
                skipped > step,
                -np.log((random.permutation(shape[-1]) + 0.5) / shape[-1]),
            )
            given[rows] = np.maximum(self.pair.inverse(depths, given[rows], theta[rows]), 1e-300)
        return PairLaw(self.pair, given, theta)


ScoreLaw = EllipticalLaw | PairLaw


def take_rows(law: ScoreLaw, rows: slice | Integers) -> ScoreLaw:
    """Return the law of some rows. Only parameters with two axes vary by row."""
    parts: list[Any] = list(law)
    return type(law)(*(part[rows] if getattr(part, "ndim", 0) == 2 else part for part in parts))


def log_density(law: ScoreLaw, scores: Floats) -> Floats:
    """Return the log density of z."""
    if isinstance(law, PairLaw):
        log_copula = law.pair.log_density(depth_of(scores), law.given, law.theta)
        return log_copula - 0.5 * scores**2 - LOG_ROOT_TWO_PI
    innovations, slopes = law.innovation(scores)
    return np.log(slopes) - 0.5 * innovations**2 - LOG_ROOT_TWO_PI
