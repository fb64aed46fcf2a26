"""Each row is conditioned on its nearest earlier rows only (Vecchia 1988; Guinness 2018)."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.compiled.simd import WIDTH, slots
from quantfield.covariance import batches
from quantfield.covariance.batches import Adjoints, Sensitivities, Sites, Solutions
from quantfield.covariance.interface import (
    SINGULAR,
    Innovations,
    Loss,
    Moments,
    Predictor,
    SingularError,
    Solver,
)
from quantfield.covariance.table import Covariance
from quantfield.geometry.neighbors import ABSENT, nearest, previous_neighbors, without_repeats
from quantfield.geometry.tree import build_tree
from quantfield.parallel import map_tasks, share, spans

# Rows solved at once: enough to hide the interpreter, few enough to stay in the cache.
_CHUNK = 2048
_MOST_TASKS = 16


def _solve(
    covariance: Covariance,
    sites: Sites,
    targets: Sites,
    neighbors: Integers,
    local: int = 0,
    *,
    gradient: bool = False,
) -> tuple[Solutions, batches.Scratch]:
    solutions, scratch = batches.allocate(*neighbors.shape, gradient=gradient)
    local = min(local, neighbors.shape[1])
    batches.solve(covariance, sites, targets, neighbors, local, solutions, scratch)
    return solutions, scratch


def _kriged_columns(solutions: Solutions, neighbors: Integers, columns: Floats) -> Floats:
    result = np.empty((len(neighbors), columns.shape[1]))
    batches.weighted_sums(solutions.b, neighbors, columns, result)
    return result


def _noiseless(points: Floats) -> Sites:
    zeros = np.zeros(len(points))
    return Sites(np.array(points, dtype=np.float64, order="C"), zeros, zeros)


def _gaps(sites: Floats, targets: Floats, neighbors: Integers) -> Floats:
    gaps = np.linalg.norm(sites[neighbors[:, 0]] - targets, axis=1)
    return np.where(neighbors[:, 0] == ABSENT, 0, gaps)


def kriging_weights(
    covariance: Covariance, points: Floats, noise: Floats, targets: Floats, neighbors: Integers
) -> tuple[Floats, Floats]:
    """Each target's weights on its neighbours, and its conditional variance without a nugget."""
    sites = _noiseless(points)._replace(noise=np.array(noise, dtype=np.float64))
    weights, variance = np.empty(neighbors.shape), np.empty(len(targets))

    def fill(span: slice) -> None:
        near = np.array(neighbors[span], dtype=np.int32, order="C")
        solutions, _ = _solve(covariance, sites, _noiseless(targets[span]), near)
        b = solutions.b.reshape(-1, near.shape[1] + 1, WIDTH)[:, :-1]
        weights[span] = -b.transpose(0, 2, 1).reshape(-1, near.shape[1])[: len(near)]
        variance[span] = np.maximum(solutions.variance[: len(near)], 0)

    list(map_tasks(fill, spans(len(targets), _CHUNK)))
    return weights, variance


class _Graph(NamedTuple):
    """The part of the problem that no parameter changes, which workers keep."""

    points: Floats
    rows: Integers
    neighbors: Integers
    gaps: Floats


class NeighborSolver(Solver):
    """Costs O(m³) for each row and its m neighbours."""

    def __init__(self, points: Floats, rows: Integers, neighbors: Integers) -> None:
        self.points = np.array(points, dtype=np.float64, order="C")
        self.rows = rows
        self.neighbors = np.ascontiguousarray(neighbors, dtype=np.int32)
        gaps = _gaps(self.points, self.points[rows], neighbors)
        self.graph = _Graph(self.points, rows, self.neighbors, gaps)
        self._shared: dict[Any, Any] = {}

    @classmethod
    def search(cls, points: Floats, replicates: list[slice], count: int) -> Self:
        """Find each row's neighbours within its replicate."""
        count = max(
            min(count, max(replicate.stop - replicate.start for replicate in replicates) - 1), 1
        )
        neighbors = np.empty((len(points), count), dtype=np.int32)
        for replicate in replicates:
            found = neighbors[replicate]
            found[:] = previous_neighbors(points[replicate], count)
            np.add(found, replicate.start, out=found, where=found != ABSENT)
        return cls(points, np.arange(len(points)), neighbors)

    def thinned(self, chosen: Integers) -> tuple["NeighborSolver", Integers]:
        """A solver for the chosen rows' conditionals only, and the sites that it is left with."""
        neighbors = self.neighbors[chosen]
        sites = np.union1d(self.rows[chosen], neighbors[neighbors != ABSENT])
        renumbered = np.where(neighbors == ABSENT, ABSENT, np.searchsorted(sites, neighbors))
        rows = np.searchsorted(sites, self.rows[chosen])
        return NeighborSolver(self.points[sites], rows, renumbered), sites

    def _in_tasks(self, function: Any, arguments: tuple[Any, ...], client: Any) -> Any:
        if client is not None and client not in self._shared:
            self._shared[client] = share(self.graph, client)
        size = max(-(-len(self.rows) // _MOST_TASKS), _CHUNK // 2)
        tasks = [(span, *arguments) for span in spans(len(self.rows), size)]
        return map_tasks(function, tasks, self._shared.get(client, self.graph), client)

    def whiten(
        self, covariance: Covariance, noise: Floats, columns: Floats, client: Any = None
    ) -> tuple[Floats, Floats]:
        arguments = (covariance, noise, np.array(columns, dtype=np.float64, order="C"))
        whitened, variance = zip(*self._in_tasks(_whiten_part, arguments, client), strict=True)
        return np.concatenate(whitened), np.concatenate(variance)

    def gradient(
        self,
        covariance: Covariance,
        sites: Sites,
        loss: Loss,
        integrated: Floats | None = None,
        client: Any = None,
    ) -> tuple[Floats, Adjoints]:
        parts = self._in_tasks(
            _gradient_part, (covariance, sites.noise, sites.values, loss), client
        )
        sums, adjoints = next(parts)
        adjoints = Adjoints(*map(np.array, adjoints))
        for more_sums, more in parts:
            sums = sums + more_sums
            for total, part in zip(adjoints, more, strict=True):
                total += part
        return sums, adjoints


def _chunks(graph: _Graph, span: slice, sites: Sites) -> Any:
    for chunk in spans(span.stop - span.start, _CHUNK):
        rows = graph.rows[span][chunk].copy()
        targets = Sites(*(part[rows] for part in sites))
        yield rows, targets, graph.neighbors[span][chunk].copy(), graph.gaps[span][chunk]


def _writable(sites: Sites) -> Sites:
    """Arrays that came over a network are read-only, which would compile the loop a second time."""
    return Sites(*(np.require(part, requirements=["C", "W"]) for part in sites))


def _checked_variance(solutions: Solutions, count: int, covariance: Covariance) -> Floats:
    variance = solutions.variance[:count]
    if not variance.min() > SINGULAR * covariance.sill:
        raise SingularError
    return variance


def _whiten_part(
    graph: _Graph, task: tuple[slice, Covariance, Floats, Floats]
) -> tuple[Floats, Floats]:
    span, covariance, noise, columns = task
    sites = _writable(Sites(graph.points, noise, noise))
    whitened, variances = [], []
    for rows, targets, neighbors, _ in _chunks(graph, span, sites):
        solutions, _ = _solve(covariance, sites, targets, neighbors)
        variances.append(_checked_variance(solutions, len(rows), covariance))
        errors = columns[rows] - _kriged_columns(solutions, neighbors, columns)
        whitened.append(errors / np.sqrt(variances[-1])[:, None])
    return np.concatenate(whitened), np.concatenate(variances)


def _gradient_part(
    graph: _Graph, task: tuple[slice, Covariance, Floats, Floats, Loss]
) -> tuple[Floats, Adjoints]:
    span, covariance, noise, values, loss = task
    sites = _writable(Sites(graph.points, noise, values))
    dimension = len(covariance.metric)
    table, stretch = slots(covariance.table.last + 1), slots(dimension**2)
    adjoints = Adjoints(table, stretch, np.zeros(len(noise)), np.zeros(len(noise)))
    totals = []
    for rows, targets, neighbors, gaps in _chunks(graph, span, sites):
        count = len(rows)
        solutions, scratch = _solve(
            covariance, sites, targets, neighbors, loss.local, gradient=True
        )
        innovations = Innovations(
            targets.values - solutions.mean[:count],
            _checked_variance(solutions, count, covariance),
            solutions.q[:count],
            np.count_nonzero(neighbors[:, : loss.local] != ABSENT, axis=1),
            gaps,
        )
        sums, derivatives = loss(rows, innovations)
        totals.append(sums)
        padded = np.zeros((3, len(solutions.mean)))
        padded[:, :count] = derivatives
        batches.differentiate(
            covariance,
            sites,
            targets,
            neighbors,
            rows,
            solutions,
            Sensitivities(*padded),
            adjoints,
            scratch,
        )
    lower = stretch.reshape(dimension, dimension, WIDTH).sum(axis=2)
    return np.sum(totals, axis=0), adjoints._replace(stretch=lower + np.tril(lower, -1).T)


class Subset(NamedTuple):
    """The first one in `thinning` of the sites, from which a target takes `neighbors`."""

    thinning: int
    neighbors: int


SPARSE_SUBSETS = (Subset(8, 12), Subset(64, 12))


class NeighborPredictor(Predictor):
    """Kriges each target from its nearest sites.

    With `subsets`, for sites in coarse-to-fine order, it adds the nearest from each of them.
    They carry the field across gaps in the data, where the nearest sites all lie on one edge.
    """

    chunk = _CHUNK

    def __init__(
        self,
        covariance: Covariance,
        sites: Sites,
        columns: Floats | None,
        count: int,
        subsets: Sequence[Subset] = (),
    ) -> None:
        super().__init__(covariance, sites, columns)
        points = self.sites.points
        self.count = min(count, len(points))
        self.tree = build_tree(points)
        self._sparse = [
            (build_tree(points[: len(points) // subset.thinning]), subset.neighbors)
            for subset in subsets
            if len(points) // subset.thinning >= subset.neighbors
        ]

    def _predict(self, targets: Floats, local: int) -> Moments:
        count = len(targets)
        neighbors = nearest(self.tree, targets, max(self.count, min(local, len(self.sites.points))))
        if self._sparse:
            further = [nearest(tree, targets, wanted) for tree, wanted in self._sparse]
            neighbors = without_repeats(np.hstack([neighbors, *further]), neighbors.shape[1])
        solutions, _ = _solve(self.covariance, self.sites, _noiseless(targets), neighbors, local)
        return Moments(
            solutions.mean[:count],
            solutions.variance[:count],
            _kriged_columns(solutions, neighbors, self.columns),
            solutions.q[:count],
            _gaps(self.sites.points, targets, neighbors) if local else np.zeros(count),
        )
