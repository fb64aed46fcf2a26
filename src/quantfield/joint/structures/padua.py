"""Polynomial interpolation on the square from -1 to 1, at the Padua points.

They are as few as the polynomials of a total degree, and interpolation from them is stable.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import sparse

from quantfield.arrays import Floats, Integers


class Interpolation(NamedTuple):
    """Values at `points`, times one of these matrices, give a polynomial or its errors."""

    points: Floats  # the nodes, and after them some checkpoints
    powers: Integers  # (nodes, 2): each term's Chebyshev polynomials along the two axes
    to_terms: Floats  # (nodes, nodes)
    to_misses: Floats  # (points, checkpoints)
    to_products: sparse.csr_array  # for `squared`

    def misses(self, values: Floats) -> Floats:
        """Return the worst error at a checkpoint, for values along the last axis."""
        errors = self.to_misses.T @ values.reshape(-1, len(self.points)).T
        return np.asarray(np.abs(errors).max(axis=0).reshape(values.shape[:-1]))

    def squared(self, gram: Floats) -> Floats:
        """Return a quadratic form in the terms as a polynomial's table of coefficients."""
        side = 2 * int(self.powers.max()) + 1
        return np.asarray(self.to_products @ gram.ravel()).reshape(side, side)


def _to_products(powers: Integers) -> sparse.csr_array:
    """Chebyshev polynomials multiply to the mean of those at the powers' sum and difference."""
    side, count = 2 * int(powers.max()) + 1, len(powers) ** 2
    both = powers[:, None] + powers, np.abs(powers[:, None] - powers)
    rows = np.ravel([across[..., 0] * side + up[..., 1] for across in both for up in both])
    entries = np.full(4 * count, 0.25), (rows, np.tile(np.arange(count), 4))
    return sparse.csr_array(entries, shape=(side**2, count))


@cache
def interpolation(degree: int) -> Interpolation:
    """Return that of a total degree. The points fill whole slots of eight."""
    steps = np.indices((degree + 1, degree + 2)).reshape(2, -1).T
    is_node = steps.sum(axis=1) % 2 == 0
    # The nodes are one colour of a chessboard. Errors peak on the rim, at the other colour.
    rim = steps[~is_node & (steps % (degree, degree + 1) == 0).any(axis=1)]
    rim = rim[np.argsort(np.arctan2(*(rim - (degree / 2, (degree + 1) / 2)).T))]
    nodes = int(is_node.sum())
    checks = 12 + -(nodes + 12) % 8
    steps = np.vstack([steps[is_node], rim[np.arange(checks) * len(rim) // checks]])
    points = np.cos(np.pi * steps / (degree, degree + 1))
    powers = np.array([(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)])
    across, up = (chebvander(points[:, axis], degree)[:, powers[:, axis]] for axis in range(2))
    basis = (across * up).T
    to_terms = np.asarray(np.linalg.inv(basis[:, :nodes]), np.float64)
    to_misses = np.vstack([to_terms @ basis[:, nodes:], -np.eye(checks)])
    return Interpolation(points, powers, to_terms, to_misses, _to_products(powers))
