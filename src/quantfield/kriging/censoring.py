"""Censored rows as Gaussian pseudo-observations, by expectation propagation.

A censored row's law given its neighbours is cut at its limit. Its pseudo-observation is the noisy
measurement that would give the same mean and variance. At the fixed point, the Gaussian
likelihood of all rows has the gradient of the approximate censored likelihood.
"""

import numpy as np
from scipy.special import erfcx

from quantfield.arrays import Floats, Integers
from quantfield.covariance import Covariance, Sites, kriging_weights
from quantfield.geometry.neighbors import ABSENT, nearest
from quantfield.geometry.tree import build_tree
from quantfield.kriging.estimate import Surrogates
from quantfield.kriging.problem import NEIGHBORS, Problem

_DAMPING = 0.5
_SWEEPS = 25


def _others_nearby(problem: Problem, rows: Integers) -> Integers:
    """The nearest other rows in each row's own replicate."""
    points = problem.solver.points
    found = np.empty((len(rows), NEIGHBORS), dtype=np.int32)
    for block in problem.blocks:
        inside = slice(*np.searchsorted(rows, [block.start, block.stop]))
        near = nearest(build_tree(points[block]), points[rows[inside]], NEIGHBORS + 1)
        near = np.where(near == ABSENT, ABSENT, near + block.start)
        itself_last = np.argsort(near == rows[inside, None], axis=1, kind="stable")
        found[inside] = np.take_along_axis(near, itself_last, axis=1)[:, :-1]
    return found


def _matching_measurement(inside: Floats) -> tuple[Floats, Floats, Floats]:
    """For N(inside, 1) cut to positive values: the measurement's precision, value and count.

    The count gives a scale's likelihood the slope that the censored row gives it.
    """
    hazard = np.sqrt(2 / np.pi) / erfcx(-inside / np.sqrt(2))
    lost = hazard * (inside + hazard)
    return lost / (1 - lost), inside + hazard / lost, hazard * (hazard / lost + inside)


class Propagation:
    """Updates the surrogates of a problem's censored rows."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.rows = np.flatnonzero(~problem.observed)
        self.neighbors = _others_nearby(problem, self.rows)
        # How many deviations past its limit a row may be taken to lie. Nothing else would keep
        # the mean of a wholly censored replicate, such as a dry day, from sinking for ever.
        anchored = np.bincount(problem.block_numbers, problem.observed) > 0
        self._deepest = np.where(anchored[problem.block_numbers[self.rows]], 6, 2.5)

    def update(
        self,
        covariance: Covariance,
        sites: Sites,
        scale: Floats,
        precisions: Floats,
        surrogates: Surrogates,
    ) -> Surrogates:
        """Iterate to the fixed point.

        `sites` holds the field with the present surrogates, and `precisions` each block's E[ε²].
        """
        rows, sample_rows = self.rows, self.problem.order[self.rows]
        side = self.problem.censoring[rows]
        points, noise, values = (part.copy() for part in sites)
        shift, extra = surrogates.shifts[sample_rows] / scale[rows], surrogates.noise[sample_rows]
        limit = values[rows] - shift
        nugget = max(noise[self.problem.observed][0], 1e-8 * covariance.sill)
        precision, weighted = 1 / extra, shift / extra
        for _ in range(_SWEEPS):
            weights, variance = kriging_weights(
                covariance, points, noise, points[rows], self.neighbors
            )
            mean = np.einsum("ij,ij->i", weights, values[self.neighbors]) - limit
            variance += nugget
            deviation = np.sqrt(variance / precisions[self.problem.block_numbers[rows]])
            inside = np.clip(side * mean / deviation, -30, self._deepest)
            gain, value, counts = _matching_measurement(inside)
            new_precision, new_weighted = (
                gain / variance,
                gain / variance * side * deviation * value,
            )
            pull = (new_weighted - weighted - (new_precision - precision) * mean) * variance
            change = np.abs(pull) / (1 + gain) / deviation
            precision += _DAMPING * (new_precision - precision)
            weighted += _DAMPING * (new_weighted - weighted)
            noise[rows], values[rows] = nugget + 1 / precision, limit + weighted / precision
            if change.mean() < 1e-3:
                break
        result = Surrogates(*(part.copy() for part in surrogates))
        result.shifts[sample_rows] = weighted / precision * scale[rows]
        result.noise[sample_rows] = 1 / precision
        result.counts[sample_rows] = counts
        return result
