"""The sites that a target is kriged from, with weights that leave no seams in a map.

A site's weight falls smoothly to zero at the distance of the first site left out, and the sites
are sorted by falling weight. Two of them change places only when their weights are equal, and the
weighted sums of `batches.solve` then do not depend on their order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.compiled import either, in_place_inline, in_place_jit
from quantfield.geometry.neighbors import ABSENT, nearest, without_repeats
from quantfield.geometry.repeats import first_rows, site_numbers
from quantfield.geometry.tree import Tree, build_tree

UNWEIGHTED = np.empty((0, 0))
_STAMPS = 4096


class Subset(NamedTuple):
    """The first one in `thinning` of the sites, from which a target takes `neighbors`."""

    thinning: int
    neighbors: int


SPARSE_SUBSETS = (Subset(8, 12), Subset(64, 12))


class Nearby:
    """Finds neighbours among points in coarse-to-fine order.

    Args:
        points: The sites.
        subsets: Sparse subsets from which to add neighbours. They carry the field across gaps in
            the data, where the nearest sites all lie on one edge.
        fade: The outer share of the neighbours' distances over which weights fall; zero for none.
    """

    def __init__(self, points: Floats, subsets: Sequence[Subset] = (), fade: float = 0.0) -> None:
        self.fade = fade
        self.points = np.array(_with_repeats_apart(points) if fade else points, order="C")
        self.tree = build_tree(self.points)
        self._sparse = [
            (build_tree(self.points[: len(points) // subset.thinning]), subset.neighbors)
            for subset in subsets
            if len(points) // subset.thinning >= subset.neighbors
        ]

    def find(
        self,
        targets: Floats,
        count: int,
        without: Integers | None,
        sparse: bool,
        fade: float | None = None,
    ) -> tuple[Integers, Floats]:
        """Each target's neighbours, padded with `ABSENT`, and their weights if they fade.

        Args:
            targets: The positions.
            count: How many of the nearest sites to take.
            without: A site that each target must not use.
            sparse: Whether to add sites from the subsets.
            fade: A share to use in place of this finder's own.
        """
        fade = self.fade if fade is None else fade
        if targets.shape[1] < self.points.shape[1]:
            targets = np.column_stack([targets, np.zeros(len(targets))])
        targets = np.array(targets, order="C")
        sources = [(self.tree, min(count, len(self.points))), *(self._sparse if sparse else ())]
        spare = 1 if fade else 0
        found = [nearest_others(tree, targets, wanted + spare, without) for tree, wanted in sources]
        if not fade:
            merged = without_repeats(np.hstack(found), found[0].shape[1]) if found[1:] else found[0]
            return merged, UNWEIGHTED
        shape = len(targets), sum(wanted for _, wanted in sources)
        neighbors, weights = np.full(shape, ABSENT, dtype=np.int32), np.zeros(shape)
        for more in found:
            merge_fading(self.points, targets, more, fade, neighbors, weights)
        used = max(np.count_nonzero(weights.any(axis=0)), 1)
        return np.array(neighbors[:, :used], order="C"), np.array(weights[:, :used], order="C")


def nearest_others(tree: Tree, targets: Floats, count: int, without: Integers | None) -> Integers:
    """Each target's nearest sites, but for the one that `without` names."""
    if without is None:
        return nearest(tree, targets, count)
    found = nearest(tree, targets, count + 1)
    unwanted_last = np.argsort(found == without[:, None], axis=1, kind="stable")
    return np.array(np.take_along_axis(found, unwanted_last, axis=1)[:, :-1], order="C")


def _with_repeats_apart(points: Floats) -> Floats:
    """Stack a site's rows along one more axis, or they would all enter and leave at once."""
    sites = site_numbers(points)
    distinct = points[first_rows(sites)]
    if len(distinct) in (1, len(points)):
        return points
    some = distinct[:: max(len(distinct) // 1000, 1)]
    closest = distinct[nearest(build_tree(distinct), some, 2)[:, 1]]
    spacing = np.median(np.linalg.norm(closest - some, axis=1))
    order = np.argsort(sites, kind="stable")
    turn = np.empty(len(points))
    turn[order] = np.arange(len(points)) - np.searchsorted(sites[order], sites[order])
    return np.column_stack([points, turn * spacing / 2])


@in_place_inline
def _distance(points: Floats, site: int, targets: Floats, row: int) -> float:
    total = 0.0
    for axis in range(points.shape[1]):
        total += (points[site, axis] - targets[row, axis]) ** 2
    return total**0.5  # type: ignore[no-any-return]


def merge_fading(
    points: Floats,
    targets: Floats,
    more: Integers,
    fade: float,
    neighbors: Integers,
    weights: Floats,
) -> None:
    """Insert each row of `more` but its last site, which marks the edge. The larger weight stays.

    Distances count from the nearest site, since in a wide gap all are nearly as far as the edge.
    """
    faded = np.empty(more.shape)
    _fade(points, targets, more, fade, faded)
    _merge(more.copy(), faded, np.full(_STAMPS, -1, dtype=np.int32), neighbors, weights)


@in_place_jit
def _fade(points: Floats, targets: Floats, sites: Integers, fade: float, weights: Floats) -> None:
    last = sites.shape[1] - 1
    for row in range(len(targets)):
        for k in range(last + 1):
            weights[row, k] = _distance(points, sites[row, k], targets, row)
        edge = weights[row, last]
        width = fade * (edge - weights[row, 0])
        # Otherwise none is left out, or all are tied.
        fades = sites[row, last] != ABSENT and width > 1e-9 * edge
        for k in range(last):
            inside = min(max((edge - weights[row, k]) / width, 0.0), 1.0) if fades else 1.0
            weights[row, k] = inside * inside * (3 - 2 * inside) * (sites[row, k] != ABSENT)


@in_place_jit
def _merge(
    sites: Integers, faded: Floats, stamps: Integers, neighbors: Integers, weights: Floats
) -> None:
    """Merge two lists that fall in weight. A site is looked for only if its stamp is the row's."""
    for row in range(len(sites)):
        held = new = 0
        while neighbors[row, held] != ABSENT:
            stamps[neighbors[row, held] & (_STAMPS - 1)] = row
            held += 1
        for k in range(sites.shape[1] - 1):
            site, weight = sites[row, k], faded[row, k]
            if weight > 0 and stamps[site & (_STAMPS - 1)] == row:
                at = 0
                while at < held and neighbors[row, at] != site:
                    at += 1
                if at < held and weights[row, at] >= weight:
                    continue
                if at < held:
                    held -= 1
                    for i in range(at, held):
                        neighbors[row, i] = neighbors[row, i + 1]
                        weights[row, i] = weights[row, i + 1]
            sites[row, new], faded[row, new] = site, weight
            new += weight > 0
        while new:
            old, to = max(held - 1, 0), held + new - 1
            is_old = (held > 0) & (weights[row, old] < faded[row, new - 1])
            neighbors[row, to] = either(is_old, neighbors[row, old], sites[row, new - 1])
            weights[row, to] = either(is_old, weights[row, old], faded[row, new - 1])
            held, new = held - is_old, new - 1 + is_old
