"""Exact conditioning on every site, through one Cholesky factor."""

from typing import Any

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from quantfield.arrays import Floats, Integers
from quantfield.compiled import in_place_inline, in_place_jit
from quantfield.compiled.cells import BLOCK, room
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
from quantfield.covariance.table import Covariance, Table, Terms, look_up, pull_back
from quantfield.covariance.terms import unpack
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


def _in_ranges(terms: Terms, term: int, points: Floats) -> Floats:
    """Points on the axes that a term uses, in its ranges."""
    metric, rates = terms.metrics[term], terms.rates[term]
    positions = np.einsum("ij,kj->ik", points[:, : len(metric)], metric)
    features = points[:, points.shape[1] - len(rates) :]
    return np.ascontiguousarray(np.hstack([positions, features[:, rates != 0] * rates[rates != 0]]))


def table_matrix(table: Table, first: Floats, second: Floats) -> Floats:
    """A table's values between two sets of points, which are in ranges."""
    width = -(-len(second) // WIDTH)
    matrix = np.empty(len(first) * width * WIDTH)
    _fill(table, first, _in_slots(second), width, matrix)
    return matrix.reshape(len(first), -1)[:, : len(second)]


def covariance_matrix(covariance: Covariance, first: Floats, second: Floats) -> Floats:
    """The covariance of each of the first points with each of the second."""
    matrix = table_matrix(covariance.table, _scaled(covariance, first), _scaled(covariance, second))
    if (terms := covariance.terms) is not None:
        for term in range(len(terms.sills)):
            ends = _in_ranges(terms, term, first), _in_ranges(terms, term, second)
            matrix += table_matrix(terms.table(term), *ends)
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
            store(matrix, i * width + slot, _square(points, i, others, slot, width))
        look_up(table, matrix, i * width, (i + 1) * width)


def in_pairs(doubled: Floats) -> Floats:
    """From 2 ∂loss/∂K, the derivatives by each pair's covariance, for `table_adjoints`."""
    pairs = np.zeros((len(doubled), -(-len(doubled) // WIDTH) * WIDTH))
    pairs[:, : len(doubled)] = np.tril(doubled, -1)
    return pairs.ravel()


def table_adjoints(
    table: Table, points: Floats, pairs: Floats, dimension: int
) -> tuple[Floats, Floats, Floats]:
    """The derivatives by a table, by the first `dimension` axes, and by the others' log scales.

    The first two are as in `Adjoints`.
    """
    by_table, moments = slots(table.last + 1), slots(dimension**2 + points.shape[1] - dimension)
    _pull_back(table, points, _in_slots(points), pairs, dimension, by_table, moments)
    sums = moments.reshape(-1, WIDTH).sum(axis=1)
    return by_table, sums[: dimension**2].reshape(dimension, dimension), 2 * sums[dimension**2 :]


@in_place_jit
def _pull_back(
    table: Table,
    points: Floats,
    others: Floats,
    adjoint: Floats,
    dimension: int,
    out: Floats,
    stretch: Floats,
) -> None:
    """Add up the derivatives by the table and the geometry from a strictly lower `adjoint`."""
    width, slopes = len(others) // (WIDTH * points.shape[1]), room()
    for i in range(len(points)):
        for start in range(0, i // WIDTH + 1, BLOCK):
            count = min(BLOCK, i // WIDTH + 1 - start)
            for k in range(count):
                store(slopes, k, _square(points, i, others, start + k, width))
            pull_back(table, slopes, count, adjoint, i * width + start, out)
            for slot in range(start, start + count):
                slope = load(slopes, slot - start)
                for a in range(dimension):
                    moment = slope * (points[i, a] - load(others, a * width + slot))
                    for b in range(dimension):
                        term = moment * (points[i, b] - load(others, b * width + slot))
                        store(stretch, a * dimension + b, load(stretch, a * dimension + b) + term)
                for a in range(dimension, points.shape[1]):
                    at = dimension * dimension + a - dimension
                    difference = points[i, a] - load(others, a * width + slot)
                    store(stretch, at, load(stretch, at) + slope * difference * difference)


def cholesky(covariance: Covariance, points: Floats, noise: Floats) -> Floats:
    """The lower Cholesky factor of the sites' covariance, with their noise."""
    matrix = np.asfortranarray(covariance_matrix(covariance, points, points).T)
    matrix[np.diag_indices(len(points))] = own_variance(covariance, points) + noise
    factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    if failed or not np.diag(factor).min() ** 2 > SINGULAR * covariance.sill:
        raise SingularError
    return np.asarray(factor)


def solve_lower(factor: Floats, columns: Floats) -> Floats:
    return (
        np.asarray(lapack.dtrtrs(factor, columns, lower=True)[0])
        if columns.size
        else columns.copy()
    )


class DenseSolver(Solver):
    """Costs O(n³) for each replicate of n rows."""

    def __init__(
        self,
        points: Floats,
        replicates: list[slice],
        local: int,
        axes: int,
        near: NeighborSolver | None = None,
    ) -> None:
        check_matrices_fit(max(replicate.stop - replicate.start for replicate in replicates), 6)
        self.points = np.array(points, dtype=np.float64, order="C")
        self.positions = self.points[:, :axes]
        self.rows = np.arange(len(points))
        self.replicates = replicates
        self._near = NeighborSolver.search(points, replicates, local, axes) if local else near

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
        count = len(self.points)
        adjoints = Adjoints.zeros(covariance, count, count)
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
                adjoints.leverage[replicate] = -np.einsum("ij,ij->i", back, factor @ basis)
            self._add_replicate(covariance, replicate, factor, inner, by_white[replicate], adjoints)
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
        pairs, dimension = in_pairs(doubled), len(covariance.metric)
        by_table, stretch, _ = table_adjoints(
            covariance.table, _scaled(covariance, points), pairs, dimension
        )
        adjoints.table[:] += by_table
        adjoints.stretch[:] += stretch
        if (terms := covariance.terms) is not None:
            for term in range(len(terms.sills)):
                out, scaled = unpack(terms, adjoints.terms, term), _in_ranges(terms, term, points)
                by_table, stretch, by_rates = table_adjoints(
                    terms.table(term), scaled, pairs, dimension
                )
                out.table[:] += by_table
                out.stretch[:] += stretch
                out.log_rates[terms.rates[term] != 0] += by_rates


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
