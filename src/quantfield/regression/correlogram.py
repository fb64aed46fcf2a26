"""The spatial correlation of a regression's errors, learnt from patches of its rows."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, special, stats
from scipy.spatial.distance import cdist

from quantfield.arrays import Floats, Integers
from quantfield.parallel import serial_blas
from quantfield.regression.rows import WeightedRows, fill_residuals
from quantfield.regression.solver import solve

#: The cost is cubic in the rows of a patch, so the correlation is learnt from a few small ones.
PATCHES, LEARNING_ROWS = 8, 200
# The candidates: the field's share of the variance, and its range over the patches' extent.
_SHARES = np.array([0.25, 0.55, 0.8, 0.97])
_RANGES = np.geomspace(1 / 80, 1 / 2, 8)
_FEWEST_SPARE_ROWS = 10
# A candidate whose log likelihood falls this far behind is spared the remaining patches.
_HOPELESS = 8.0


class Patch(NamedTuple):
    """Some rows in which the regression's `terms` describe the quantiles, with their blocks."""

    points: Floats
    terms: Floats
    y: Floats
    weight: Floats
    blocks: Integers

    def take(self, rows: slice | Integers) -> "Patch":
        """Some of the rows."""
        return Patch(
            self.points[rows], self.terms[rows], self.y[rows], self.weight[rows], self.blocks[rows]
        )


class Correlogram(NamedTuple):
    """Two rows at distance d have correlation Σ share · exp(-d / range)."""

    ranges: Floats
    shares: Floats

    @classmethod
    def learn(cls, patches: Sequence[Patch]) -> Self:
        """Average exponential fields with a nugget, and independence, by restricted likelihood.

        Restricted likelihood allows for the part of a field that each patch's own fit absorbs.
        """
        extent = np.median([np.ptp(patch.points, axis=0).max() for patch in patches])
        ranges = _RANGES * (extent or 1.0)
        gains = np.zeros((len(ranges), len(_SHARES)))
        with serial_blas():
            for patch in patches:
                gains[gains < max(gains.max(), 0.0) - _HOPELESS] = -np.inf
                _add_gains(patch, ranges, gains)
        # Independence has a gain of zero, and half of the prior.
        chances = special.softmax(np.append(gains - np.log(gains.size), 0.0))[:-1]
        return cls(ranges, chances.reshape(gains.shape) @ _SHARES)

    @property
    def negligible(self) -> bool:
        """Whether the rows are as good as independent."""
        return bool(self.shares.sum() < 0.005)

    def matrix(self, points: Floats) -> Floats:
        """The correlations between rows at these points."""
        lags = np.append(0.0, np.geomspace(self.ranges[0] / 10, 10 * self.ranges[-1], 63))
        result = np.interp(
            cdist(points, points), lags, np.exp(-lags[:, None] / self.ranges) @ self.shares
        )
        np.fill_diagonal(result, 1.0)
        return result


def _add_gains(patch: Patch, ranges: Floats, gains: Floats) -> None:
    """Add to each finite gain (ranges, shares) its log likelihood less that of independence."""
    if np.isinf(gains).all():
        return
    basis = linalg.orth(patch.terms, rcond=1e-8)
    spare = len(basis) - basis.shape[1]
    if spare < _FEWEST_SPARE_ROWS or not (scores := _normal_scores(basis, patch.y)).any():
        return
    columns, distances = np.column_stack([basis, scores]), cdist(patch.points, patch.points)

    def log_likelihood(whitened: Floats) -> float:
        pivots = np.log(np.abs(np.diag(linalg.lapack.dgeqrf(whitened)[0])) + 1e-300)
        return -pivots[:-1].sum() - spare * pivots[-1]

    independent = log_likelihood(columns)
    for i in np.flatnonzero(np.isfinite(gains).any(axis=1)):
        field = np.exp(-distances / ranges[i])
        for j in np.flatnonzero(np.isfinite(gains[i])):
            matrix = _SHARES[j] * field
            np.fill_diagonal(matrix, 1.0)
            root = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
            whitened = linalg.solve_triangular(root, columns, lower=True, check_finite=False)
            gains[i, j] += log_likelihood(whitened) - np.log(np.diag(root)).sum() - independent


def _normal_scores(basis: Floats, y: Floats) -> Floats:
    """The normal scores of the residuals from the median, on which outliers have no hold."""
    x, count = np.ascontiguousarray(basis.T * np.sqrt(len(y))), len(y)
    rows = WeightedRows(x, np.array(y), np.ones(count), np.linalg.norm(x, axis=0))
    residuals = np.empty(count)
    fill_residuals(rows, count, 0.5, solve(rows, 0.5), residuals)
    return special.ndtri(stats.rankdata(residuals.round(9)) / (count + 1))
