"""Bayesian regression under a field's sparse precision, with each site left out in turn."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from quantfield.arrays import Floats, Integers
from quantfield.compiled.blas import triangular_multiply_rows
from quantfield.kriging.fitting.flexible.triangles import inverse_root
from quantfield.parallel import map_tasks, spans

# Numbers of the basis in one task.
_LEAST_CHUNK, _MOST_CHUNK = 2**18, 2**21


class Regression(NamedTuple):
    """The posterior of weights that were standard normal, and what it leaves out.

    Attributes:
        weights: Their mean.
        root: A square root of their covariance.
        trend: Each row's trend, as learnt without its site.
        errors: Each row's value less its whole prediction from the other sites.
        variances: The variance of those errors.
    """

    weights: Floats
    root: Floats
    trend: Floats
    errors: Floats
    variances: Floats


def regress(
    basis: np.ndarray, z: Floats, whitener: sparse.csr_array, sites: Integers
) -> Regression:
    """Fit z = basis @ weights + field, where `whitener` @ field is standard normal.

    The posterior mean is linear in z, so leaving a site out is the same as putting its own
    prediction in its place. That needs no refit.

    The large products have the precision of the `basis`, and overwrite it.
    """
    kind, basis = basis.dtype, np.ascontiguousarray(basis)
    chunks, precision = _row_chunks(*basis.shape), (whitener.T @ whitener).tocsr()
    inverse, weights = _posterior(basis, (whitener @ z).astype(kind), whitener.astype(kind))
    trend = (basis @ weights.astype(kind)).astype(float)
    pulls = precision @ (z - trend)
    # Each row becomes its trend's error, as loadings on standard normal values.
    lower, rounded = inverse.astype(kind, copy=False), precision.astype(kind)
    list(map_tasks(lambda rows: triangular_multiply_rows(lower, basis[rows]), chunks))
    errors, variances = np.empty((2, len(z)))

    def leave_out(rows: Integers) -> None:
        count, size = rows.shape
        loads = (rounded[rows.ravel()] @ basis).reshape(count, size, -1)
        own = precision[np.repeat(rows, size, axis=1).ravel(), np.tile(rows, size).ravel()]
        among = np.linalg.inv(own.reshape(count, size, size) - loads @ loads.mT)
        missed = among @ pulls[rows][..., None]
        errors[rows], variances[rows] = missed[..., 0], np.einsum("ijj->ij", among)
        trend[rows] -= (basis[rows] @ loads.mT @ missed)[..., 0]

    list(map_tasks(leave_out, _rows_by_site(sites, max(_LEAST_CHUNK // basis.shape[1], 1))))
    return Regression(weights, inverse.T, trend, errors, variances)


def _posterior(
    basis: np.ndarray, white: np.ndarray, whitener: sparse.csr_array
) -> tuple[Floats, Floats]:
    """The inverse root of the weights' information, and their mean."""

    def sums(rows: slice) -> tuple[np.ndarray, np.ndarray]:
        whitened = whitener[rows] @ basis
        return whitened.T @ whitened, white[rows] @ whitened

    information, score = np.eye(basis.shape[1]), np.zeros(basis.shape[1])
    for products, of_z in map_tasks(sums, _row_chunks(*basis.shape)):
        information += products
        score += of_z
    inverse = inverse_root(information.T)
    return inverse, (inverse @ score) @ inverse


def _row_chunks(rows: int, width: int) -> list[slice]:
    """Equal runs of a basis's rows. Unless it is small, they are even in number, for threads."""
    count = 2 * -(-rows * width // (2 * _MOST_CHUNK)) if rows * width > 2 * _LEAST_CHUNK else 1
    return spans(rows, -(-rows // count))


def _rows_by_site(sites: Integers, most_rows: int) -> list[Integers]:
    """Arrays with a line for each of some sites that have equally many rows."""
    order, sizes = np.argsort(sites, kind="stable"), np.bincount(sites)
    found = []
    for size in np.unique(sizes[sizes > 0]):
        rows = order[sizes[sites[order]] == size].reshape(-1, size)
        found += [rows[part] for part in spans(len(rows), max(most_rows // size, 1))]
    return found
