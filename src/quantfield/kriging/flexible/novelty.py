"""Which targets have a combination of covariates unlike any sample's.

It is the area of applicability of Meyer and Pebesma (2021), with Mahalanobis distances, so that a
broken link between two covariates counts even among many others.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from quantfield.arrays import Booleans, Floats
from quantfield.data.sample import Sample, Targets
from quantfield.errors import notify
from quantfield.kriging.flexible.features import Columns, Scales, are_two_valued
from quantfield.kriging.flexible.matern import squared_distances
from quantfield.parallel import spans

_MOST_ROWS, _ROWS_AT_ONCE, _TARGETS_AT_ONCE = 20_000, 128, 4096
_MOST_PROBES = 500
# Added to each correlation's diagonal, so that a near copy's rounding does not count.
_RIDGE = 0.02
# Unlike is this many times further than nearly all samples are from another, and in deviations.
_FACTOR, _LEVEL, _LEAST_REACH = 1.25, 0.98, 0.75


@dataclass(frozen=True, eq=False)
class Novelty:
    """The `samples`, on `axes` of the `scales`, and the `reach` within which a target is alike."""

    scales: Scales
    axes: Floats
    samples: Floats
    reach: float

    @classmethod
    def of(cls, sample: Sample) -> Self:
        """From the training rows."""
        values = Columns.of(sample.design, sample.matrix, _no_gaps(len(sample))).values
        scales = Scales.learn(values)
        chosen = np.random.default_rng(0).permutation(len(values))[:_MOST_ROWS]
        warped = scales.apply(values[chosen]).warped
        # Whitening would put a rare class far from everything.
        numbers = np.flatnonzero(~are_two_valued(values))
        centred = warped[:, numbers] - warped[:, numbers].mean(axis=0)
        variances, vectors = np.linalg.eigh(centred.T @ centred / len(centred))
        axes = np.eye(values.shape[1]) / 4
        axes[np.ix_(numbers, numbers)] = vectors / np.sqrt(variances + _RIDGE)
        samples = warped @ axes
        apart = squared_distances(samples[:_MOST_PROBES], samples)
        np.fill_diagonal(apart, np.inf)
        usual = np.quantile(np.sqrt(np.abs(apart.min(axis=1))), _LEVEL)
        return cls(scales, axes, samples, max(_FACTOR * float(usual), _LEAST_REACH))

    def flag(self, sample: Sample, targets: Targets) -> Targets:
        """The targets, with those that are unlike the samples marked as extrapolated too."""
        rows, unlike = targets.rows, self._are_unlike(sample, targets)
        if (unlike & ~rows.extrapolated).any():
            notify(
                "Some targets have a combination of covariates unlike any sample's, so their "
                "results are extrapolated."
            )
        return targets._replace(rows=rows._replace(extrapolated=rows.extrapolated | unlike))

    def _are_unlike(self, sample: Sample, targets: Targets) -> Booleans:
        """Whether each target is beyond the reach of every sample."""
        unlike = np.zeros(len(targets.matrix), dtype=bool)
        for chunk in spans(len(unlike), _TARGETS_AT_ONCE):
            matrix = targets.matrix[chunk]
            values = Columns.of(sample.design, matrix, _no_gaps(len(matrix))).values
            points, alone = self.scales.apply(values).warped @ self.axes, np.arange(len(values))
            # Most targets find a sample within reach at once, and need no search for the nearest.
            for some in spans(len(self.samples), _ROWS_AT_ONCE):
                if not len(alone):
                    break
                apart = squared_distances(points[alone], self.samples[some])
                alone = alone[apart.min(axis=1) > self.reach**2]
            unlike[chunk.start + alone] = True
        return unlike


def _no_gaps(count: int) -> Booleans:
    return np.empty((count, 0), dtype=bool)
