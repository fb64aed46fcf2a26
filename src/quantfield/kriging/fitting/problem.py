"""Ordered rows with the solver for them, and cheaper stand-ins for both."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantfield.arrays import Integers
from quantfield.covariance import Solver, make_solver
from quantfield.covariance.nearby import nearest_others
from quantfield.covariance.small_replicates import are_small, runs
from quantfield.covariance.vecchia import NeighborSolver
from quantfield.geometry.neighbors import ABSENT
from quantfield.geometry.tree import build_tree
from quantfield.kriging.layout import Layout
from quantfield.kriging.neighborhood import NEIGHBORS
from quantfield.kriging.ordered import OrderedRows, PseudoObservations

_DENSE_SEARCH_SITES = 250
_SEARCH_ROWS = 6000
# Choices made on so little would cost accuracy, above all where sites lie on lines.
_SKETCH_ROWS, _SKETCH_NEIGHBORS = 1200, 15
_FEWEST_ROWS_PER_TERM = 15
# Rows that lie together share their pairs of neighbours, and so cost half as much.
_ROWS_IN_A_PATCH, _LEAST_STRIDE_OF_PATCHES = 64, 4


class Problem(NamedTuple):
    """The `rows`, the `solver` that conditions them, and their `positions` among all the rows."""

    rows: OrderedRows
    solver: Solver
    positions: Integers

    @classmethod
    def of(cls, rows: OrderedRows, layout: Layout, neighbors: int | None, local: int) -> "Problem":
        """All the rows, sorted in the layout's frame."""
        points = layout.place(layout.sites)
        rows = rows.sorted(points)
        others = rows.beside_positions
        points = np.hstack([points[rows.order], others])
        solver = make_solver(points, neighbors, rows.replicates.spans, local, others.shape[1])
        return cls(rows, solver, np.arange(len(rows)))

    def others_nearby(self, rows: Integers) -> Integers:
        """The nearest other rows in each row's own replicate; all of them, if it is small."""
        points, replicates = self.solver.positions, self.rows.replicates
        if are_small(replicates.spans):
            numbers = replicates.numbers[rows]
            starts = (np.cumsum(replicates.sizes) - replicates.sizes)[numbers]
            return runs(starts, replicates.sizes[numbers], rows - starts)
        found = np.empty((len(rows), NEIGHBORS), dtype=np.int32)
        for span in replicates.spans:
            inside = slice(*np.searchsorted(rows, [span.start, span.stop]))
            own = rows[inside] - span.start
            near = nearest_others(build_tree(points[span]), points[rows[inside]], NEIGHBORS, own)
            found[inside] = np.where(near == ABSENT, ABSENT, near + span.start)
        return found

    def with_pseudo(self, pseudo: PseudoObservations) -> "Problem":
        """The same with other pseudo-observations, which are given for all the rows."""
        return self._replace(rows=replace(self.rows, pseudo=pseudo.take(self.positions)))

    def stand_in(self, local: int, *, thin: bool) -> "Problem":
        """A cheaper problem on which to compare candidate models, or this one if it is cheap.

        It takes some of the replicates; or neighbours in place of the dense solver and, if
        `thin`, an even share of the conditionals.
        """
        count, solver = len(self.rows), self.solver
        stride = max(round(count / _SEARCH_ROWS), 1) if thin else 1
        share = self.rows.replicates.share(stride)
        if share is not None:
            return self if len(share) == count else self._of_replicates(share, local)
        if not isinstance(solver, NeighborSolver):
            # Only the dense likelihood allows for the rows that a wide trend uses up.
            if count <= max(_DENSE_SEARCH_SITES, _FEWEST_ROWS_PER_TERM * self.rows.matrix.shape[1]):
                return self
            spans, axes = self.rows.replicates.spans, solver.positions.shape[1]
            solver = NeighborSolver.search(solver.points, spans, max(NEIGHBORS, local), axes)
        if stride == 1:
            return self if solver is self.solver else self._replace(solver=solver)
        solver, sites = solver.thinned(np.arange(0, count, stride))
        return Problem(self.rows.take(sites), solver, sites)

    def sketch(self, local: int) -> "Problem | None":
        """A far cheaper problem still, which only shows a search the way. None if this is cheap."""
        solver, stride = self.solver, round(len(self.solver.rows) / _SKETCH_ROWS)
        if stride < 2 or self.rows.replicates.count > 1 or not isinstance(solver, NeighborSolver):
            return None
        narrow = solver.narrowed(max(_SKETCH_NEIGHBORS, local))
        solver, sites = narrow.thinned(np.arange(0, len(solver.rows), stride))
        return Problem(self.rows.take(sites), solver, self.positions[sites])

    def patches(self) -> "Problem | None":
        """A step between the stand-in and very many rows: small patches from all over the map."""
        solver, stride = self.solver, round((len(self.rows) / _SEARCH_ROWS) ** 0.5)
        if stride < _LEAST_STRIDE_OF_PATCHES or self.rows.replicates.count > 1:
            return None
        if not isinstance(solver, NeighborSolver):
            return None
        is_chosen = np.arange(len(solver.rows)) // _ROWS_IN_A_PATCH % stride == 0
        solver, sites = solver.thinned(np.sort(solver.graph.order[is_chosen]))
        return Problem(self.rows.take(sites), solver, self.positions[sites])

    def _of_replicates(self, share: Integers, local: int) -> "Problem":
        rows, whole = self.rows.take(share), self.solver
        neighbors = whole.neighbors.shape[1] if isinstance(whole, NeighborSolver) else None
        others = whole.points.shape[1] - whole.positions.shape[1]
        solver = make_solver(whole.points[share], neighbors, rows.replicates.spans, local, others)
        return Problem(rows, solver, share)
