"""A sample as arrays in conditioning order, with the solver for them."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from quantfield.arrays import Booleans, Floats, Integers
from quantfield.covariance import Solver, make_solver
from quantfield.covariance.vecchia import NeighborSolver
from quantfield.data.sample import Sample
from quantfield.data.table import LEFT, OBSERVED
from quantfield.errors import InputError
from quantfield.geometry.neighbors import previous_neighbors
from quantfield.geometry.ordering import curve_order, maxmin_order
from quantfield.kernels import Kernel

NEIGHBORS = 30
_DENSE_SEARCH_SITES = 250
_SEARCH_ROWS = 6000


@dataclass(frozen=True, eq=False)
class Geometry:
    """The sites' layout, and the `frame` that turns them into points for the neighbour search.

    The frame undoes strong anisotropy, so that the nearest sites are the most correlated ones.
    """

    sites: Floats
    geographic: bool
    is_global: bool
    frame: Floats

    @classmethod
    def of(cls, sample: Sample, kernel: Kernel) -> Self:
        """Frame the sites by a given kernel's anisotropy, or else by their own extents."""
        space, sites = sample.space, sample.points
        assert space is not None
        spread_out = space.geographic and space.origin[:2] == (0, 0)
        geometry = cls(sites, space.geographic, spread_out, np.eye(sites.shape[1]))
        if not np.ptp(sites, axis=0).any() and kernel.range is None:
            raise InputError("All the rows are at one site, so there is nothing to map.")
        guess = kernel.replace(range=1, ratio=kernel.ratio if kernel.angle is not None else None)
        if geometry.has_depth and kernel.range is None and kernel.vertical is None:
            guess = guess.replace(vertical=geometry.depth_ratio)
        return geometry.framed_by(guess)

    def framed_by(self, kernel: Kernel) -> Self:
        """The same sites in the frame in which that kernel is isotropic."""
        return replace(self, frame=kernel.metric(len(self.frame)) * kernel.known("range"))

    def place(self, sites: Floats) -> Floats:
        """Sites as points in the frame."""
        return np.einsum("ij,kj->ik", sites, self.frame)

    def metric(self, kernel: Kernel) -> Floats:
        """A kernel's metric for points in the frame."""
        return kernel.metric(len(self.frame)) @ np.linalg.inv(self.frame)

    @property
    def has_only_curvature(self) -> bool:
        """Whether the third axis is just the globe's bulge."""
        return self.geographic and len(self.frame) == 3

    @cached_property
    def has_depth(self) -> bool:
        """Whether there is a third coordinate that varies, beside two that do."""
        return len(self.frame) - self.geographic == 3 and 0 < self.depth_ratio < np.inf

    @cached_property
    def depth_ratio(self) -> float:
        """The spread of the third coordinate over that of the first two."""
        across = np.sqrt(self.sites[:, :2].var(axis=0).mean())
        return float(self.sites[:, 2].std() / across) if across else np.inf

    @cached_property
    def is_planar(self) -> bool:
        """Whether the first two coordinates span an area, so that anisotropy can be seen."""
        if len(self.frame) < 2:
            return False
        least, most = np.linalg.eigvalsh(np.cov(self.sites[:, :2].T))
        return bool(least > 1e-8 * most)

    @cached_property
    def extent(self) -> float:
        """The root mean square distance of the points from their centre."""
        return float(np.sqrt(self.place(self.sites).var(axis=0).sum())) or 1.0

    @cached_property
    def closest(self) -> float:
        """The least distance between distinct points."""
        points = self.place(self.sites)
        # Of two distinct sites, the later one's first row has the other among those before it.
        points = points[curve_order(points)]
        gaps = np.linalg.norm(points - points[previous_neighbors(points, 1)[:, 0]], axis=1)[1:]
        return float(gaps[gaps > 0].min(initial=self.diameter))

    @cached_property
    def diameter(self) -> float:
        """The diagonal of the box round the points."""
        return float(np.linalg.norm(np.ptp(self.place(self.sites), axis=0))) or 1.0


def blocks_of(codes: Integers) -> list[slice]:
    """The runs of sorted replicate numbers."""
    return [slice(*ends) for ends in pairwise(np.r_[0, np.cumsum(np.bincount(codes))].tolist())]


def block_sums(blocks: Integers, values: Floats) -> Floats:
    """The sum of the values in each numbered block."""
    return np.asarray(np.bincount(blocks, values), dtype=np.float64)


def conditioning_order(points: Floats, response: Floats, codes: Integers) -> Integers:
    """Rows by replicate, then coarse to fine. The order of the user's rows plays no part."""
    order = np.lexsort((response, *points.T, codes))
    for block in blocks_of(codes):
        order[block] = order[block][maxmin_order(points[order[block]])]
    return order


def atom_at_minimum(response: Floats, censoring: Integers) -> float | None:
    """The smallest value, if it is a floor that many rows rest on, as zero is for rainfall."""
    lowest = response.min()
    ties = np.count_nonzero((response == lowest) & (censoring == OBSERVED))
    is_atom = ties >= 2 if lowest == 0 else ties >= max(3, 0.05 * len(response))
    return float(lowest) if is_atom else None


@dataclass(frozen=True, eq=False)
class Problem:
    """Rows of a sample, numbered `order`, in which the `solver` conditions them.

    With replicates, `codes` numbers each row's, and `matrix` has no intercept: each has a mean.
    """

    order: Integers
    response: Floats
    censoring: Integers
    matrix: Floats
    codes: Integers | None
    solver: Solver

    @classmethod
    def of(
        cls,
        sample: Sample,
        response: Floats,
        geometry: Geometry,
        codes: Integers | None,
        atom: float | None,
        neighbors: int | None,
        local: int,
    ) -> Self:
        """The whole sample. Rows on an `atom` are taken as censored there."""
        points = geometry.place(sample.points)
        numbers = np.zeros(len(sample), dtype=int) if codes is None else codes
        order = conditioning_order(points, response, numbers)
        response = response[order]
        censoring = sample.censoring[order]
        if atom is not None:
            censoring = np.where((response == atom) & (censoring == OBSERVED), LEFT, censoring)
        matrix = trend_matrix(sample.matrix[order], sample, codes is not None)
        solver = make_solver(points[order], neighbors, blocks_of(numbers), local)
        return cls(
            order, response, censoring, matrix, None if codes is None else codes[order], solver
        )

    @cached_property
    def blocks(self) -> list[slice]:
        """The rows of each replicate, or of the one map."""
        return [slice(0, len(self.order))] if self.codes is None else blocks_of(self.codes)

    @cached_property
    def observed(self) -> Booleans:
        """Which rows are not censored."""
        return np.asarray(self.censoring == OBSERVED)

    @cached_property
    def block_numbers(self) -> Integers:
        """Each row's block."""
        return np.zeros(len(self.order), dtype=int) if self.codes is None else self.codes

    def centred(self, columns: Floats) -> Floats:
        """Columns less their mean in each replicate; unchanged for one map."""
        if self.codes is None:
            return columns
        means = np.add.reduceat(columns, [block.start for block in self.blocks], axis=0)
        return np.asarray(columns - (means.T / np.bincount(self.codes)).T[self.codes])

    def for_search(self, local: int, *, thin: bool) -> "Problem":
        """A cheaper stand-in on which to compare candidate models, or this if it is cheap.

        It takes some of the replicates; or neighbours in place of the dense solver and, if
        `thin`, an even share of the conditionals.
        """
        count, points = len(self.order), self.solver.points
        stride = round(count / _SEARCH_ROWS)
        neighbors = (
            self.solver.neighbors.shape[1] if isinstance(self.solver, NeighborSolver) else None
        )
        if self.codes is not None:
            stride = min(stride, len(self.blocks) // 20)
            if stride <= 1 or not thin:
                return self
            rows = np.flatnonzero(self.codes % stride == 0)
            codes = self.codes[rows] // stride
            return self._part(
                rows, codes, make_solver(points[rows], neighbors, blocks_of(codes), local)
            )
        if neighbors is None and count <= _DENSE_SEARCH_SITES:
            return self
        solver = self.solver
        if not isinstance(solver, NeighborSolver):
            solver = NeighborSolver.search(points, self.blocks, max(NEIGHBORS, local))
        if stride <= 1 or not thin:
            return self if solver is self.solver else replace(self, solver=solver)
        solver, sites = solver.thinned(np.arange(0, count, stride))
        return self._part(sites, None, solver)

    def _part(self, rows: Integers, codes: Integers | None, solver: Solver) -> "Problem":
        cells = self.response[rows], self.censoring[rows], self.matrix[rows]
        return Problem(self.order[rows], *cells, codes, solver)


def trend_matrix(matrix: Floats, sample: Sample, replicated: bool) -> Floats:
    """The columns with shared coefficients. Each replicate has an intercept of its own."""
    return matrix[:, 1:] if replicated and sample.design.has_intercept else matrix
