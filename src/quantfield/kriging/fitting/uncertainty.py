"""A few sets of parameters that stand for the whole posterior, over candidates too.

Each candidate gets points in opposite pairs round its mode. A pair's direction is drawn from the
normal approximation there, and each point then moves along it until the posterior has fallen as
that approximation says it should (Chorin and Tu 2009). So a skewed or flat posterior is followed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from quantfield.arrays import Floats
from quantfield.errors import ComputationError
from quantfield.kriging.fitting.candidate import Candidate, Position
from quantfield.kriging.fitting.choices import Tried
from quantfield.kriging.fitting.mode import Posterior
from quantfield.kriging.fitting.stages import Stages

# Pairs of points, for up to so many rows' worth of evidence. More rows leave too little unknown.
_PAIRS = ((60, 8), (150, 6), (400, 4), (1000, 2))
_SHORTEST, _LONGEST = 0.5, 1.4
_MOST_HALVINGS = 20


class Point(NamedTuple):
    """A candidate at one position."""

    candidate: Candidate
    position: Position


def plausible_points(stages: Stages, tried: Sequence[Tried]) -> list[Point]:
    """Points of equal weight, given the winner and then the other candidates that were tried."""
    evidence = stages.weight * (stages.whole.rows.pseudo.counts * _worth(stages)).sum()
    pairs = next((count for most, count in _PAIRS if evidence <= most), 0)
    shares = softmax([-entry.score for entry in tried])
    picks = np.searchsorted(np.cumsum(shares), (np.arange(pairs) + 0.5) / max(pairs, 1))
    # The directions are arbitrary but must not vary, so that a fit has no seed.
    generator, curvature, points = np.random.default_rng(0), _Curvature(), []
    trend = tried[0].position[tried[0].candidate.trend.name]
    for number, count in zip(*np.unique(picks, return_counts=True), strict=True):
        candidate, position, _ = tried[number]
        posterior = stages.posterior(stages.stand_in, candidate)
        centre = posterior.vector(position | {candidate.trend.name: trend})
        free = np.flatnonzero(posterior.information > 0)
        if not len(free):
            continue
        least, gradient = posterior(centre)
        root = curvature.root(posterior, centre, gradient, free)
        for direction in _directions(generator, count, len(free)):
            for sign in (1, -1):
                step = np.zeros(len(centre))
                step[free] = sign * root @ direction
                length = _length(posterior, centre, step, least, len(free) / 2)
                points.append(Point(candidate, posterior.position(centre + length * step)))
    return points


def _worth(stages: Stages) -> Floats:
    """A censored row says less than one that is seen, and the trend uses up some of each."""
    rows = stages.whole.rows
    return np.where(rows.observed, 1.0, 0.3) * max(1 - rows.matrix.shape[1] / len(rows), 0.1)


class _Curvature:
    """Second derivatives by pairs of parameters. Candidates share those they have in common."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, str], dict[tuple[str, str], float]] = {}

    def root(
        self, posterior: Posterior, centre: Floats, gradient: Floats, free: np.ndarray
    ) -> Floats:
        """A square root of the covariance of the `free` parameters."""
        scales, names = posterior.rough_scales(), [posterior.names[i] for i in free]
        for i, name in zip(free, names, strict=True):
            if name not in self._known:
                step = 0.1 * scales[i]
                moved = posterior(centre + step * (np.arange(len(centre)) == i))[1]
                self._known[name] = dict(
                    zip(posterior.names, (moved - gradient) / step, strict=True)
                )
        table = np.array([[self._known[a].get(b, np.nan) for b in names] for a in names])
        table = np.nan_to_num(np.where(np.isnan(table), table.T, table))
        # In units of the priors' scales, where no direction is much flatter than they are.
        prior = posterior.scale[free]
        curvatures, axes = np.linalg.eigh((table + table.T) / 2 * np.outer(prior, prior))
        return np.asarray(prior[:, None] * axes / np.sqrt(np.maximum(curvatures, 0.7)) @ axes.T)


def _directions(generator: np.random.Generator, count: int, dimension: int) -> Floats:
    """Vectors of squared length `dimension`, as nearly at right angles as their number allows."""
    left, _, right = np.linalg.svd(
        generator.standard_normal((count, dimension)), full_matrices=False
    )
    vectors = left @ right
    return np.asarray(vectors * np.sqrt(dimension) / np.linalg.norm(vectors, axis=1, keepdims=True))


def _length(posterior: Posterior, centre: Floats, step: Floats, least: float, rise: float) -> float:
    """The multiple of the step at which the loss has risen by about `rise`."""
    length = 1.0
    for _ in range(_MOST_HALVINGS):
        try:
            found = posterior(centre + length * step)[0] - least
        except ComputationError:
            found = np.inf
        ratio = np.sqrt(rise / max(found, 1e-9)) if np.isfinite(found) else 0
        length *= float(np.clip(ratio, _SHORTEST, _LONGEST))
        if ratio > _SHORTEST:
            break
    return length
