"""Exact conditioning on every site, through one Cholesky factor."""

from typing import Any

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from quantfield.arrays import Floats, Integers
from quantfield.compiled import in_place_inline, in_place_jit
from quantfield.compiled.simd import WIDTH, Lanes, broadcast, load, slots, store
from quantfield.covariance.batches import Adjoints, Sensitivities, Sites
from quantfield.covariance.groups import own_variance, together
from quantfield.covariance.interface import (
    SINGULAR,
    Innovations,
    Loss,
    SingularError,
    Solver,
)
from quantfield.covariance.table import Covariance, Table, pull_back, value_at
from quantfield.covariance.vecchia import NeighborSolver
from quantfield.memory import check_memory
from quantfield.wording import option


def check_matrices_fit(sites: int, matrices: int) -> None:
    """Refuse so many matrices of all the sites, if memory cannot hold them."""
    remedy = f"Use nearest neighbours, such as {option('neighbors', 30)}."
    check_memory(8 * matrices * sites**2, f"Using all of {sites:,} sites at once", remedy)


def _in_slots(scaled: Floats) -> Floats:
    """Points laid out one axis after another, each padded to whole slots."""
    return scaled.T.take(np.arange(-(-len(scaled) // WIDTH) * WIDTH), axis=1, mode="clip").ravel()


def _scaled(covariance: Covariance, points: Floats) -> Floats:
    """Points in ranges. A BLAS product could round a repeated site in two ways."""
    return np.ascontiguousarray(
        np.einsum("ij,kj->ik", covariance.positions(points), covariance.metric)
    )


def covariance_matrix(covariance: Covariance, first: Floats, second: Floats) -> Floats:
    """The covariance of each of the first points with each of the second."""
    width = -(-len(second) // WIDTH)
    matrix = np.empty(len(first) * width * WIDTH)
    others = _in_slots(_scaled(covariance, second))
    _fill(covariance.table, _scaled(covariance, first), others, width, matrix)
    matrix = matrix.reshape(len(first), -1)[:, : len(second)]
    for grouping, variance in enumerate(covariance.group_variances):
        matrix += variance * together(covariance, first, second, grouping)
    return matrix


@in_place_inline
def _square(points: Floats, i: int, others: Floats, slot: int, width: int) -> Lanes:
    total = broadcast(0.0)
    for axis in range(points.shape[1]):
        difference = points[i, axis] - load(others, axis * width + slot)
        total += difference * difference
    return total


@in_place_jit
def _fill(table: Table, points: Floats, others: Floats, width: int, matrix: Floats) -> None:
    for i in range(len(points)):
        for slot in range(width):
            store(
                matrix, i * width + slot, value_at(table, _square(points, i, others, slot, width))
            )


@in_place_jit
def _pull_back(
    table: Table, points: Floats, others: Floats, adjoint: Floats, out: Floats, stretch: Floats
) -> None:
    """Add up the derivatives by the table and the geometry from a strictly lower `adjoint`."""
    dimension = points.shape[1]
    width = len(others) // (WIDTH * dimension)
    for i in range(len(points)):
        for slot in range(i // WIDTH + 1):
            square = _square(points, i, others, slot, width)
            slope = pull_back(table, square, load(adjoint, i * width + slot), out)
            for a in range(dimension):
                moment = slope * (points[i, a] - load(others, a * width + slot))
                for b in range(dimension):
                    term = moment * (points[i, b] - load(others, b * width + slot))
                    store(stretch, a * dimension + b, load(stretch, a * dimension + b) + term)


def cholesky(covariance: Covariance, points: Floats, noise: Floats) -> Floats:
    """The lower Cholesky factor of the sites' covariance, with their noise."""
    matrix = np.asfortranarray(covariance_matrix(covariance, points, points).T)
    matrix[np.diag_indices(len(points))] = own_variance(covariance, points) + noise
    factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    if failed or not np.diag(factor).min() ** 2 > SINGULAR * covariance.sill:
        raise SingularError
    return np.asarray(factor)


def solve_lower(factor: Floats, columns: Floats) -> Floats:
    return np.asarray(solve_triangular(factor, columns, lower=True, check_finite=False))


class DenseSolver(Solver):
    """Costs O(n³) for each replicate of n rows."""

    def __init__(self, points: Floats, replicates: list[slice], local: int, axes: int) -> None:
        check_matrices_fit(max(replicate.stop - replicate.start for replicate in replicates), 6)
        self.points = np.array(points, dtype=np.float64, order="C")
        self.positions = self.points[:, :axes]
        self.rows = np.arange(len(points))
        self.replicates = replicates
        self._near = NeighborSolver.search(points, replicates, local, axes) if local else None

    def whiten(
        self, covariance: Covariance, noise: Floats, columns: Floats, client: Any = None
    ) -> tuple[Floats, Floats]:
        whitened, variance = np.empty(columns.shape), np.empty(len(noise))
        for replicate in self.replicates:
            factor = cholesky(covariance, self.points[replicate], noise[replicate])
            whitened[replicate], variance[replicate] = (
                solve_lower(factor, columns[replicate]),
                np.diag(factor) ** 2,
            )
        return whitened, variance

    def gradient(
        self,
        covariance: Covariance,
        sites: Sites,
        loss: Loss,
        integrated: Floats | None = None,
        client: Any = None,
    ) -> tuple[Floats, Adjoints]:
        count, dimension = self.positions.shape
        table, stretch = slots(covariance.table.last + 1), slots(dimension**2)
        by_noise, by_values, leverage = np.zeros((3, count))
        by_groups = np.zeros(len(covariance.group_variances))
        adjoints = Adjoints(table, stretch, by_noise, by_values, by_groups, leverage)
        factors = [cholesky(covariance, self.points[b], sites.noise[b]) for b in self.replicates]
        pivots = np.concatenate([np.diag(factor) for factor in factors])
        white = np.concatenate(
            [solve_lower(f, sites.values[b]) for f, b in zip(factors, self.replicates, strict=True)]
        )
        zeros = np.zeros(count)
        exact = Innovations(white * pivots, pivots**2, zeros, zeros.astype(int), zeros)
        sums, derivatives, through_q = self._evaluate(covariance, sites, loss, exact)
        # As a function of the standardised innovations and the logs of the pivots instead:
        by_white = derivatives.error * pivots
        by_log_pivot = by_white * white + 2 * derivatives.variance * exact.variance
        for replicate, factor in zip(self.replicates, factors, strict=True):
            inner = np.tril(np.outer(-by_white[replicate], white[replicate]))
            inner[np.diag_indices(len(inner))] += by_log_pivot[replicate]
            inner += np.tril(inner, -1).T
            if integrated is not None and integrated.shape[1]:
                basis, triangle = np.linalg.qr(solve_lower(factor, integrated[replicate]))
                sums[0] += np.log(np.abs(np.diag(triangle))).sum()
                inner -= basis @ basis.T
                back = solve_triangular(factor, basis, lower=True, trans="T", check_finite=False)
                leverage[replicate] = -np.einsum("ij,ij->i", back, factor @ basis)
            self._add_replicate(covariance, replicate, factor, inner, by_white[replicate], adjoints)
        adjoints = adjoints._replace(
            stretch=stretch.reshape(dimension, dimension, WIDTH).sum(axis=2)
        )
        return sums, Adjoints(*map(np.add, adjoints, through_q)) if through_q else adjoints

    def _evaluate(
        self, covariance: Covariance, sites: Sites, loss: Loss, exact: Innovations
    ) -> tuple[Floats, Sensitivities, Adjoints | None]:
        """The loss, with q and its derivatives from the neighbour solver."""
        if not loss.local or self._near is None:
            return *loss(self.rows, exact), None
        mixed = _ExactButForQ(loss, exact)
        sums, through_q = self._near.gradient(covariance, sites, mixed)
        return sums, mixed.derivatives, through_q

    def _add_replicate(
        self,
        covariance: Covariance,
        replicate: slice,
        factor: Floats,
        inner: Floats,
        by_white: Floats,
        adjoints: Adjoints,
    ) -> None:
        """Reverse the Cholesky factorisation: ∂loss/∂K = L⁻ᵀ inner L⁻¹ / 2."""
        inverse = lapack.dtrtri(factor, lower=True)[0]
        right = blas.dtrmm(1.0, inverse, inner.T, side=1, lower=1, overwrite_b=1)
        doubled = blas.dtrmm(1.0, inverse, right, lower=1, trans_a=1, overwrite_b=1).T
        adjoints.noise[replicate] = np.diag(doubled) / 2
        adjoints.values[replicate] = by_white @ inverse
        points = self.points[replicate]
        for grouping in range(len(adjoints.groups)):
            adjoints.groups[grouping] += (
                doubled[together(covariance, points, points, grouping)].sum() / 2
            )
        pairs = np.zeros((len(inner), -(-len(inner) // WIDTH) * WIDTH))
        pairs[:, : len(inner)] = np.tril(doubled, -1)
        scaled = _scaled(covariance, points)
        _pull_back(
            covariance.table,
            scaled,
            _in_slots(scaled),
            pairs.ravel(),
            adjoints.table,
            adjoints.stretch,
        )


class _ExactButForQ:
    """Evaluates a loss on exact errors and variances, and keeps back its derivatives by them."""

    def __init__(self, loss: Loss, exact: Innovations) -> None:
        self.loss, self.exact, self.local = loss, exact, loss.local
        self.derivatives = Sensitivities(*np.zeros((3, len(exact.error))))

    def __call__(self, rows: Integers, innovations: Innovations) -> tuple[Floats, Sensitivities]:
        mixed = innovations._replace(
            error=self.exact.error[rows], variance=self.exact.variance[rows]
        )
        sums, derivatives = self.loss(rows, mixed)
        self.derivatives.error[rows], self.derivatives.variance[rows] = derivatives[:2]
        zeros = np.zeros(len(rows))
        return sums, Sensitivities(zeros, zeros, derivatives.q)
