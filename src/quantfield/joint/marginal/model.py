"""The marginal model of one data set: its standardisation, starting points and planes."""

from typing import NamedTuple

import numpy as np

from quantfield.arrays import Booleans, Floats
from quantfield.compiled import aligned_zeros, padded
from quantfield.joint.marginal.bases import BASES
from quantfield.joint.marginal.grid import EDGE, NODES, plane_weights, tail_length
from quantfield.joint.marginal.planes import SLOPES, VALUES, Margin, build_planes, empty_planes
from quantfield.joint.marginal.priors import TERMS, build_prior
from quantfield.joint.marginal.rows import Rows
from quantfield.parallel import spans

# The default prior keeps the planes apart on the covariates' hull widened by this factor. Planes
# that may touch at a data row give it an unbounded density, and the sampler a spike. Ties at the
# hull's edge reward such spikes, so a coarsely rounded response widens it further.
WIDENING = 1.02


class Curves(NamedTuple):
    """Draws of the planes: their values and derivatives on the grid, and their tail indices."""

    values: Floats  # (draws, NODES, columns)
    slopes: Floats
    tails: Floats  # (draws, 2)

    def at(self, scores: Floats) -> Floats:
        """Return the planes, (draws, k, columns), at normal scores shaped (k,) or (draws, k)."""
        draw = np.arange(len(self.values))[:, None]
        cell, left, right = plane_weights(np.clip(scores, -EDGE, EDGE))
        index = np.where(scores < 0, self.tails[:, :1], self.tails[:, 1:])
        beyond = tail_length(scores, index)
        return (
            self.values[draw, cell]
            + (left - beyond * (scores < 0))[..., None] * self.slopes[draw, cell]
            + (right + beyond * (scores > 0))[..., None] * self.slopes[draw, cell + 1]
        )


class Marginal:
    """Quantile planes for a design matrix whose first column is the intercept.

    Covariates are centred and mapped so that their hull is about round. The default prior then
    does not depend on their units or on how a set of them is coded. The published prior scales
    each column by itself.
    """

    def __init__(
        self, matrix: Floats, response: Floats, weights: Floats, base: str, prior: str
    ) -> None:
        self.base = BASES[base]
        columns, counted = matrix.shape[1], weights > 0
        self.centre = np.r_[0.0, np.average(matrix[:, 1:], axis=0, weights=weights)]
        self.whitening = np.eye(columns)
        if columns > 1:
            self.whitening[1:, 1:] = _whitening((matrix - self.centre)[counted, 1:], prior)
        middle = float(_trimmed(response[counted]).mean())
        self.offset = 0.0 if self.base.positive else middle
        self.scale = float(np.mean(np.abs(response[counted] - self.offset)))

        x = aligned_zeros(len(matrix), padded(columns))
        x[:, :columns] = self.standardise(matrix)
        self.rows = Rows(x, (response - self.offset) / self.scale, np.array(weights, np.float64))
        design, y = x[counted, :columns], self.rows.y[counted]
        self._plane = np.linalg.lstsq(design, _trimmed(y), rcond=None)[0]
        residuals = y - design[:, 1:] @ self._plane[1:]
        low, median, high = np.quantile(residuals, [0.1, 0.5, 0.9])
        # The floor guards against ties, which can leave a side with no spread.
        self._spread = max(np.mean(np.abs(_trimmed(residuals) - median)), 1e-6)
        sides = np.maximum([median - low, high - median], 0.3 * self._spread) / np.log(9)
        # The grain is the step to which the response is rounded, in residual standard deviations.
        distinct = np.unique(y)
        rounded = 1 < distinct.size < 0.9 * y.size
        self.grain = float(0.8 * np.median(np.diff(distinct)) / self._spread) if rounded else 0.0
        widening = np.clip(1 + 2 * self.grain, WIDENING, 1.5)
        after_plane = 1 if self.base.positive else 1 + columns
        shaped = self.base.parameter is not None
        self.margin = Margin(
            columns,
            self.base.positive,
            after_plane if shaped else -1,
            after_plane + shaped,
            after_plane + shaped + (columns if prior == "published" else 1),
            np.zeros(0) if self.base.positive or prior == "published" else np.r_[median, sides],
            self.base.table,
            _corners(x, 1 + 1e-9 if prior == "published" else widening),
            build_prior(prior),
        )
        self.dimension = self.margin.terms_at + columns * TERMS

    def standardise(self, matrix: Floats) -> Floats:
        """Return design rows in the coordinates of the planes."""
        return (matrix - self.centre) @ self.whitening

    def start(self, random: np.random.Generator) -> Floats:
        """Return a starting point scattered about the least-squares fit."""
        theta = random.normal(0, 0.3, self.dimension)
        if self.base.positive:
            theta[0] += np.log(np.quantile(self.rows.y, 0.9) * 0.5)
        else:
            plane = slice(1, 1 + self.margin.columns)
            theta[0] += np.log(1.5 * self._spread)
            theta[plane] = self._plane + 0.5 * self._spread * theta[plane]
        return theta

    def curves(self, draws: Floats) -> Curves:
        """Return each draw's planes, for standardised covariates and in the response's units."""
        planes, columns = empty_planes(self.margin), self.margin.columns
        sheets, tails = np.empty((2, len(draws), NODES, columns)), np.empty((len(draws), 2))
        for i, theta in enumerate(np.array(draws[:, : self.dimension], order="C")):
            build_planes(self.margin, planes, theta)
            sheets[:, i] = planes.sheets[[VALUES, SLOPES], :, :columns]
            tails[i] = planes.base[0, -2:]
        sheets *= self.scale
        sheets[0, :, :, 0] += self.offset
        return Curves(sheets[0], sheets[1], tails)

    def in_terms(self, planes: Floats) -> Floats:
        """Turn planes for standardised covariates into coefficients of the formula's terms."""
        coefficients = planes @ self.whitening.T
        coefficients[..., 0] -= coefficients @ self.centre
        return coefficients

    def outside(self, x: Floats) -> Booleans:
        """Return which standardised rows lie beyond every training row in their own direction."""
        covariates, corners = x[:, 1:], self.margin.corners[:, 1 : x.shape[1]]
        reach = np.zeros(len(x))
        for span in spans(len(x), 2**18 // len(corners) + 1):
            reach[span] = (covariates[span] @ corners.T).max(axis=1)
        return (covariates**2).sum(axis=1) > reach


def _trimmed(values: Floats) -> Floats:
    """Return the values with their extremes pulled in, so that a heavy tail drags nothing away."""
    return np.clip(values, *np.quantile(values, [0.02, 0.98]))


def _whitening(centred: Floats, prior: str) -> Floats:
    if prior == "published":
        return np.diag(1 / np.abs(centred).max(axis=0))
    spread = centred.std(axis=0)
    scaled, weights = centred / spread, np.full(len(centred), 1 / len(centred))
    # Titterington's iteration moves the weight to the rows that bound the cloud.
    for _ in range(10):
        _, singular, axes = np.linalg.svd(scaled * np.sqrt(weights)[:, None], full_matrices=False)
        root = (axes.T / singular) @ axes
        squares = ((scaled @ root) ** 2).sum(axis=1)
        weights = weights * squares / (weights @ squares)
    return root / spread[:, None] / np.sqrt(squares.max() * len(root))


def _corners(x: Floats, widening: float) -> Floats:
    """Return the distinct rows, longest first, with their length in place of the intercept."""
    points = np.unique(x, axis=0) * widening
    points[:, 0] = np.linalg.norm(points[:, 1:], axis=1)
    corners = aligned_zeros(*points.shape)
    corners[:] = points[np.argsort(-points[:, 0], kind="stable")]
    return corners
