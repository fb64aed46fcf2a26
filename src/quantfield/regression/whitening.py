"""A design preconditioned so that the solver's tolerances hold at any scale."""

from typing import NamedTuple

import numpy as np

from quantfield.arrays import Floats
from quantfield.parallel import spans
from quantfield.regression.rows import WeightedRows
from quantfield.regression.solver import solve


class Whitened(NamedTuple):
    """Rows with uncorrelated terms of unit size: x = (matrix - shift) @ rotation.

    `fragile` says that the rotation loses more than three digits.
    """

    matrix: Floats
    rows: WeightedRows
    shift: Floats
    rotation: Floats
    fragile: bool

    @classmethod
    def of(cls, matrix: Floats, y: Floats, weight: Floats, intercept: bool) -> "Whitened":
        """Whiten a matrix of full rank, whose first column is the intercept if there is one."""
        terms, chunks = matrix.shape[1], spans(len(matrix), 4096)
        shift = weight @ matrix / weight.sum() if intercept else np.zeros(terms)
        shift[0] = 0.0
        # A sample is enough to balance the columns, unless it misses a rare category.
        size = np.abs(matrix[:: max(1, len(matrix) // 20_000)] - shift).max(axis=0)
        if not size.all():
            size = np.abs(matrix - shift).max(axis=0)
        rotation, x = np.diag(1 / size), np.empty(matrix.shape[::-1])
        # Cross-products square the condition number, so a near-collinear design takes more passes.
        for _ in range(3):
            gram = np.zeros((terms, terms))
            for chunk in chunks:
                part = (matrix[chunk] - shift) @ rotation
                gram += (part.T * weight[chunk]) @ part
            values, vectors = np.linalg.eigh(gram / weight.sum())
            roots = np.sqrt(np.maximum(values, 1e-14 * values[-1]))
            rotation = rotation @ vectors / roots @ vectors.T
            if values[0] > 1e-10 * values[-1]:
                break
        for chunk in chunks:
            x[:, chunk] = rotation.T @ (matrix[chunk] - shift).T
        rows = WeightedRows(x, np.array(y), np.array(weight), np.sqrt(np.einsum("ji,ji->i", x, x)))
        return cls(matrix, rows, shift, rotation, np.linalg.cond(size[:, None] * rotation) > 1e3)

    def contrasts(self, matrix: Floats) -> Floats:
        """Rows of a design, in the whitened terms."""
        return np.ascontiguousarray((matrix - matrix[:, :1] * self.shift) @ self.rotation)

    def solve(self, level: float) -> tuple[Floats, Floats]:
        """The minimiser in the design's own terms, and in the whitened ones."""
        solution = solve(self.rows, level)
        coefficients = self.rotation @ solution
        if self.fragile:  # Fitting the residuals wins back the digits.
            rest = self.rows._replace(y=self.rows.y - (self.matrix - self.shift) @ coefficients)
            coefficients += self.rotation @ solve(rest, level, np.zeros(len(solution)))
        coefficients[0] -= self.shift @ coefficients
        return coefficients, solution
