"""Folds whose distances to the fitted sites are like those from a map's targets to the sites.

The idea is that of kNNDM (Linnenbrink, Milà, Ludwig and Meyer, 2024). Patches of sites, from single
ones to a few large ones, are dealt to the folds. The deal is kept whose distances are nearest the
map's, by the area between the two distribution functions.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from quantfield.arrays import Floats, Integers
from quantfield.errors import InputError
from quantfield.geometry.blocks import deal_folds
from quantfield.geometry.ordering import maxmin_order
from quantfield.geometry.repeats import first_rows, site_numbers

_MOST_PROBES = 3000
_LEVELS = (np.arange(200) + 0.5) / 200
_MOST_PATCH_COUNTS, _FEWEST_PATCH_COUNTS = 60, 12
# Fewer patch counts are tried on many sites, to hold the sites searched to about this.
_SITES_SEARCHED = 1_000_000
# Kolmogorov and Smirnov's one-sided 5% point.
_CHANCE_GAP = 1.22


class Match(NamedTuple):
    """Each row's fold, and the mean distance to a fitted site from held-out rows and targets."""

    fold: Integers
    held: float
    mapped: float


def matching_folds(
    points: Floats, targets: Floats, count: int, generator: np.random.Generator
) -> Match:
    """Deal the rows at `points` to `count` folds that are like a map of `targets`."""
    site = site_numbers(points)
    firsts = first_rows(site)
    sites = points[firsts]
    if len(sites) < count:
        raise InputError(f"There are {len(sites)} site(s), too few for {count} folds like the map.")
    mapped = KDTree(sites).query(targets)[0]
    # Drawn by row, since the scores are means over rows.
    probes = generator.permutation(site)[:_MOST_PROBES]

    best = deal_folds(site, count, generator)
    held = _held_distances(sites, best[firsts], probes)
    if _shorter(held, mapped, min(len(sites), len(probes))):
        for patch in _patches(sites, count):
            fold = deal_folds(patch[site], count, generator)
            # Holding out most of the rows at once would score a much poorer fit than the real one.
            if np.bincount(fold).max() > max(0.5, 1.5 / count) * len(fold):
                continue
            distances = _held_distances(sites, fold[firsts], probes)
            if _mismatch(distances, mapped) < _mismatch(held, mapped):
                best, held = fold, distances
    return Match(best, float(held.mean()), float(mapped.mean()))


def _patches(sites: Floats, count: int) -> Iterator[Integers]:
    """Each site's patch, for ever more patches: the nearest of some evenly spread centres."""
    centres = sites[maxmin_order(sites)]
    tries = int(np.clip(_SITES_SEARCHED // len(sites), _FEWEST_PATCH_COUNTS, _MOST_PATCH_COUNTS))
    for patches in np.geomspace(count, len(sites), tries, endpoint=False).round().astype(int):
        yield KDTree(centres[:patches]).query(sites)[1]


def _held_distances(sites: Floats, fold: Integers, probes: Integers) -> Floats:
    """From each of the sites `probes` to the nearest site in another fold."""
    distances = np.empty(len(probes))
    for position in np.unique(fold[probes]):
        held = fold[probes] == position
        tree = KDTree(sites[fold != position], balanced_tree=False)
        distances[held] = tree.query(sites[probes[held]])[0]
    return distances


def _shorter(held: Floats, mapped: Floats, sites: int) -> bool:
    """Whether the held-out distances are shorter than the map's by more than chance."""
    shares = np.searchsorted(np.sort(held), np.quantile(mapped, _LEVELS)) / len(held)
    return bool((shares - _LEVELS).max() > _CHANCE_GAP / np.sqrt(sites))


def _mismatch(held: Floats, mapped: Floats) -> float:
    """Wasserstein's distance between the two samples."""
    return float(np.abs(np.quantile(held, _LEVELS) - np.quantile(mapped, _LEVELS)).mean())
