"""The marginal model of one data set: its standardisation, starting points and planes."""

from typing import NamedTuple

import numpy as np

from quantfield.arrays import Booleans, Floats
from quantfield.compiled import aligned_zeros, padded
from quantfield.joint.marginal.bases import Base
from quantfield.joint.marginal.grid import EDGE, NODES, plane_weights, tail_length
from quantfield.joint.marginal.planes import SLOPES, VALUES, Margin, build_planes, empty_planes
from quantfield.joint.marginal.priors import TERMS, build_prior
from quantfield.joint.marginal.rows import StandardRows
from quantfield.joint.marginal.shape import Shape
from quantfield.joint.marginal.standardisation import CentralFit, Standardisation
from quantfield.parallel import spans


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
    """Quantile planes for a design matrix whose first column is the intercept."""

    def __init__(
        self,
        matrix: Floats,
        response: Floats,
        weights: Floats,
        base: Base,
        prior: str,
        standardisation: Standardisation,
        shape: Shape,
    ) -> None:
        self.base, self.standardisation = base, standardisation
        self.offset, self.scale = standardisation.offset, standardisation.scale
        columns, counted = matrix.shape[1], weights > 0
        x = aligned_zeros(len(matrix), padded(columns))
        x[:, :columns] = self.standardise(matrix)
        y = (response - self.offset) / self.scale
        self.rows = StandardRows(x, y, np.array(weights, np.float64))
        self._central = CentralFit.of(x[counted, :columns], y[counted])

        after_plane = 1 if self.base.positive else 1 + columns
        shaped = self.base.parameter is not None
        scales_at = after_plane + (1 if shaped else shape.basis.shape[1])
        curves = columns - 1 if self.base.flexible else columns
        self.margin = Margin(
            columns=columns,
            positive=self.base.positive,
            flexible=self.base.flexible,
            shape_at=after_plane if shaped else -1,
            scales_at=scales_at,
            terms_at=scales_at + (min(curves, 1) if prior == "default" else curves),
            residuals=standardisation.residuals,
            base=self.base.table,
            shape=shape,
            corners=_corners(x, standardisation.widening),
            prior=build_prior(prior),
        )
        self.dimension = self.margin.terms_at + curves * TERMS

    def standardise(self, matrix: Floats) -> Floats:
        """Return design rows in the coordinates of the planes."""
        return (matrix - self.standardisation.centre) @ self.standardisation.whitening

    def start(self, random: np.random.Generator) -> Floats:
        """Return a starting point scattered about the least-squares fit."""
        theta = random.normal(0, 0.3, self.dimension)
        if self.base.positive:
            theta[0] += np.log(np.quantile(self.rows.y, 0.9) * 0.5)
        else:
            plane = slice(1, 1 + self.margin.columns)
            theta[0] += np.log(1.5 * self._central.deviation)
            theta[plane] = self._central.plane + 0.5 * self._central.deviation * theta[plane]
        return theta

    def guess(self) -> Floats:
        """Return the least-squares fit with flat curves, for a base that is not positive."""
        theta = np.zeros(self.dimension)
        theta[: 1 + self.margin.columns] = (
            np.log(1.5 * self._central.deviation),
            *self._central.plane,
        )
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
        coefficients = planes @ self.standardisation.whitening.T
        coefficients[..., 0] -= coefficients @ self.standardisation.centre
        return coefficients

    def outside(self, x: Floats) -> Booleans:
        """Return which standardised rows lie beyond every training row in their own direction."""
        covariates, corners = x[:, 1:], self.margin.corners[:, 1 : x.shape[1]]
        reach = np.zeros(len(x))
        for span in spans(len(x), 2**18 // len(corners) + 1):
            reach[span] = (covariates[span] @ corners.T).max(axis=1)
        return (covariates**2).sum(axis=1) > reach


def _corners(x: Floats, widening: float) -> Floats:
    """Return the distinct rows, longest first, with their length in place of the intercept."""
    points = np.unique(x, axis=0) * widening
    points[:, 0] = np.linalg.norm(points[:, 1:], axis=1)
    corners = aligned_zeros(*points.shape)
    corners[:] = points[np.argsort(-points[:, 0], kind="stable")]
    return corners
