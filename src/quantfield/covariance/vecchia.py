"""Each row is conditioned on its nearest earlier rows only (Vecchia 1988; Guinness 2018)."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.compiled.simd import WIDTH
from quantfield.covariance import batches
from quantfield.covariance.batches import Adjoints, Sensitivities, Sites, Solutions
from quantfield.covariance.groups import own_variance
from quantfield.covariance.interface import (
    SINGULAR,
    Innovations,
    Loss,
    SingularError,
    Solver,
)
from quantfield.covariance.nearby import UNWEIGHTED
from quantfield.covariance.pairs import Pairs
from quantfield.covariance.table import Covariance
from quantfield.geometry.neighbors import ABSENT, previous_neighbors
from quantfield.geometry.ordering import curve_order
from quantfield.parallel import map_tasks, share, spans

# Rows solved at once: enough to hide the interpreter, few enough to stay in the cache.
CHUNK = 2048
_MOST_TASKS = 16
# The pairs are kept from one evaluation to the next if they need at most about 100 MB.
_MOST_ENTRIES_KEPT = 2 * 10**7


def solve_nearby(
    covariance: Covariance,
    sites: Sites,
    targets: Sites,
    neighbors: Integers,
    local: int = 0,
    *,
    weights: Floats = UNWEIGHTED,
) -> tuple[Solutions, batches.Scratch]:
    """Krige each target from its own neighbours."""
    solutions, scratch = batches.allocate(covariance, *neighbors.shape, gradient=False)
    local = min(local, neighbors.shape[1])
    batches.solve(covariance, sites, targets, neighbors, weights, local, solutions, scratch)
    return solutions, scratch


def kriged_columns(solutions: Solutions, neighbors: Integers, columns: Floats) -> Floats:
    """The kriging mean of each column at each target."""
    result = np.empty((len(neighbors), columns.shape[1]))
    batches.weighted_sums(solutions.b, neighbors, columns, result)
    return result


def noiseless(points: Floats) -> Sites:
    """Points as sites with no noise and no value."""
    zeros = np.zeros(len(points))
    return Sites(np.array(points, dtype=np.float64, order="C"), zeros, zeros)


def first_gaps(sites: Floats, targets: Floats, neighbors: Integers) -> Floats:
    """Each target's distance from its first neighbour."""
    gaps = np.linalg.norm(sites[neighbors[:, 0]] - targets, axis=1)
    return np.where(neighbors[:, 0] == ABSENT, 0, gaps)


def _by_target(vectors: Floats, neighbors: Integers) -> Floats:
    """One of the solutions' vectors, with a row for each target."""
    size = neighbors.shape[1] + 1
    return vectors.reshape(-1, size, WIDTH).transpose(0, 2, 1).reshape(-1, size)[: len(neighbors)]


def kriging_weights(
    covariance: Covariance, points: Floats, noise: Floats, targets: Floats, neighbors: Integers
) -> tuple[Floats, Floats]:
    """Each target's weights on its neighbours, and its conditional variance without a nugget."""
    sites = noiseless(points)._replace(noise=np.array(noise, dtype=np.float64))
    weights, variance = np.empty(neighbors.shape), np.empty(len(targets))

    def fill(span: slice) -> None:
        near = np.array(neighbors[span], dtype=np.int32, order="C")
        solutions, _ = solve_nearby(covariance, sites, noiseless(targets[span]), near)
        weights[span] = -_by_target(solutions.b, near)[:, :-1]
        variance[span] = np.maximum(solutions.variance[: len(near)], 0)

    list(map_tasks(fill, spans(len(targets), CHUNK)))
    return weights, variance


class _Systems(NamedTuple):
    """Some of a solver's conditionals: their `places` in it, their sites, and their pairs."""

    places: Integers
    members: Integers
    pairs: Pairs

    def solve(
        self, covariance: Covariance, variances: Floats, values: Floats, local: int | None
    ) -> tuple[Solutions, batches.Scratch]:
        """With q and the gradient's vectors, unless `local` is None."""
        count, neighbors = len(self.places), self.members.shape[1] - 1
        found, scratch = batches.allocate(covariance, count, neighbors, gradient=local is not None)
        batches.solve_paired(
            self.pairs.covariances(covariance),
            self.pairs.numbers,
            variances,
            values,
            self.members,
            covariance.sill,
            UNWEIGHTED,
            min(local or 0, neighbors),
            found,
            scratch,
        )
        if not found.variance[:count].min() > SINGULAR * covariance.sill:
            raise SingularError
        return found, scratch


@dataclass(frozen=True, eq=False)
class _Graph:
    """The part of the problem that no parameter changes, which workers keep.

    The conditionals are worked through in an `order` in which successive ones are close.
    """

    points: Floats
    rows: Integers
    neighbors: Integers
    gaps: Floats
    order: Integers
    _kept: dict[tuple[int, int], _Systems] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return _Graph, (self.points, self.rows, self.neighbors, self.gaps, self.order)

    @cached_property
    def counts(self) -> Integers:
        """How many neighbours each row has."""
        return np.count_nonzero(self.neighbors != ABSENT, axis=1)

    def systems(self, span: slice, covariance: Covariance) -> Iterator[_Systems]:
        """Those of a span of the order, a chunk at a time."""
        axes, groupings = len(covariance.metric), len(covariance.group_variances)
        for start in range(span.start, span.stop, CHUNK):
            if (systems := self._kept.get((start, groupings))) is None:
                places = self.order[start : min(start + CHUNK, span.stop)]
                members = np.column_stack([self.neighbors[places], self.rows[places]])
                members = members.astype(np.int32, order="C")
                pairs = Pairs.of(self.points, members, range(axes, axes + groupings))
                systems = _Systems(places, members, pairs)
                if len(self.rows) * members.shape[1] ** 2 <= _MOST_ENTRIES_KEPT:
                    self._kept[start, groupings] = systems
            yield systems


class NeighborSolver(Solver):
    """Costs O(m³) for each row and its m neighbours."""

    def __init__(
        self,
        points: Floats,
        rows: Integers,
        neighbors: Integers,
        axes: int,
        gaps: Floats | None = None,
        order: Integers | None = None,
    ) -> None:
        """`order` is one of the rows in which successive ones have much the same neighbours."""
        self.points = np.array(points, dtype=np.float64, order="C")
        self.positions = self.points[:, :axes]
        self.rows = rows
        self.neighbors = np.ascontiguousarray(neighbors, dtype=np.int32)
        if gaps is None:
            gaps = first_gaps(self.positions, self.positions[rows], neighbors)
        order = np.arange(len(rows)) if order is None else order
        self.graph = _Graph(self.points, rows, self.neighbors, gaps, order)
        self._shared: dict[Any, Any] = {}

    @classmethod
    def search(cls, points: Floats, replicates: list[slice], count: int, axes: int) -> Self:
        """Find each row's neighbours within its replicate, by the first `axes` of the points."""
        count = max(
            min(count, max(replicate.stop - replicate.start for replicate in replicates) - 1), 1
        )
        neighbors = np.empty((len(points), count), dtype=np.int32)
        for replicate in replicates:
            found = neighbors[replicate]
            found[:] = previous_neighbors(points[replicate, :axes], count)
            np.add(found, replicate.start, out=found, where=found != ABSENT)
        order = curve_order(points[:, :axes])
        starts = [replicate.start for replicate in replicates]
        order = order[np.argsort(np.searchsorted(starts, order, "right"), kind="stable")]
        return cls(points, np.arange(len(points)), neighbors, axes, order=order)

    def narrowed(self, count: int) -> "NeighborSolver":
        """A solver with at most that many of each row's nearest neighbours."""
        if count >= self.neighbors.shape[1]:
            return self
        axes, nearest = self.positions.shape[1], self.neighbors[:, :count]
        return NeighborSolver(self.points, self.rows, nearest, axes, order=self.graph.order)

    def thinned(self, chosen: Integers) -> tuple["NeighborSolver", Integers]:
        """A solver for the chosen rows' conditionals only, and the sites that it is left with."""
        neighbors = self.neighbors[chosen]
        sites = np.union1d(self.rows[chosen], neighbors[neighbors != ABSENT])
        renumbered = np.where(neighbors == ABSENT, ABSENT, np.searchsorted(sites, neighbors))
        rows = np.searchsorted(sites, self.rows[chosen])
        axes, gaps = self.positions.shape[1], self.graph.gaps[chosen]
        order = np.argsort(np.argsort(self.graph.order)[chosen])
        return NeighborSolver(self.points[sites], rows, renumbered, axes, gaps, order), sites

    def _in_tasks(self, function: Any, arguments: tuple[Any, ...], client: Any) -> Any:
        if client is not None and client not in self._shared:
            self._shared[client] = share(self.graph, client)
        count = len(self.rows)
        # An even number of equal tasks, so that two threads finish together.
        parts = min(2 * -(-count // (2 * CHUNK)), _MOST_TASKS) if count > CHUNK // 2 else 1
        size = -(-count // parts)
        tasks = [(span, *arguments) for span in spans(count, size)]
        return map_tasks(function, tasks, self._shared.get(client, self.graph), client)

    def whiten(
        self, covariance: Covariance, noise: Floats, columns: Floats, client: Any = None
    ) -> tuple[Floats, Floats]:
        variances = own_variance(covariance, self.points) + noise
        arguments = (covariance, variances, np.array(columns, dtype=np.float64, order="C"))
        whitened, variance = np.empty((len(self.rows), columns.shape[1])), np.empty(len(self.rows))
        for part in self._in_tasks(_whiten_part, arguments, client):
            for places, white, conditional in part:
                whitened[places], variance[places] = white, conditional
        return whitened, variance

    def gradient(
        self,
        covariance: Covariance,
        sites: Sites,
        loss: Loss,
        integrated: Floats | None = None,
        client: Any = None,
    ) -> tuple[Floats, Adjoints]:
        variances = own_variance(covariance, self.points) + sites.noise
        parts = self._in_tasks(_gradient_part, (covariance, variances, sites.values, loss), client)
        sums, adjoints = next(parts)
        adjoints = Adjoints(*map(np.array, adjoints))
        for more_sums, more in parts:
            sums = sums + more_sums
            for total, part in zip(adjoints, more, strict=True):
                total += part
        groups = self.points[:, len(covariance.metric) :][:, : len(adjoints.groups)]
        adjoints.groups[:] += adjoints.noise @ (groups >= 0)
        return sums, adjoints


def _writable(values: Floats) -> Floats:
    """Arrays that came over a network are read-only, which would compile the loop a second time."""
    return np.require(values, requirements=["C", "W"])


def _whiten_part(
    graph: _Graph, task: tuple[slice, Covariance, Floats, Floats]
) -> list[tuple[Integers, Floats, Floats]]:
    span, covariance, variances, columns = task
    variances, found = _writable(variances), []
    for systems in graph.systems(span, covariance):
        solutions, _ = systems.solve(covariance, variances, variances, None)
        variance = solutions.variance[: len(systems.places)]
        kriged = kriged_columns(solutions, systems.members[:, :-1].copy(), columns)
        errors = columns[systems.members[:, -1]] - kriged
        found.append((systems.places, errors / np.sqrt(variance)[:, None], variance))
    return found


def _gradient_part(
    graph: _Graph, task: tuple[slice, Covariance, Floats, Floats, Loss]
) -> tuple[Floats, Adjoints]:
    span, covariance, variances, values, loss = task
    variances, values = _writable(variances), _writable(values)
    adjoints, totals = Adjoints.zeros(covariance, len(values), 1), []
    for systems in graph.systems(span, covariance):
        places, members, pairs = systems
        solutions, scratch = systems.solve(covariance, variances, values, loss.local)
        count, rows = len(places), graph.rows[places]
        innovations = Innovations(
            values[rows] - solutions.mean[:count],
            solutions.variance[:count],
            solutions.q[:count],
            np.minimum(graph.counts[places], loss.local),
            graph.gaps[places],
        )
        sums, derivatives = loss(rows, innovations)
        totals.append(sums)
        padded, by_pairs = np.zeros((3, len(solutions.mean))), np.zeros(pairs.differences.shape[1])
        padded[:, :count] = derivatives
        batches.differentiate(
            pairs.numbers,
            members,
            solutions,
            Sensitivities(*padded),
            by_pairs,
            adjoints.noise,
            adjoints.values,
            scratch,
        )
        pairs.pull_back(covariance, by_pairs, adjoints)
    return np.sum(totals, axis=0), adjoints
