"""Exact nearest neighbours, nearest first, with ties broken by position.

A candidate's key is its rounded squared distance with its position in the low bits. Keys are then
distinct integers, and counting the smaller ones sorts them without a branch. On the queries that
kriging makes, this is several times as fast as SciPy's tree, which cannot restrict a search to
earlier points either.
"""

from typing import NamedTuple

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.compiled import float_bits, float_from_bits, in_place_inline, in_place_jit, padded
from quantfield.compiled.simd import WIDTH, store_ranks
from quantfield.geometry.ordering import curve_order
from quantfield.geometry.pool import Pool, fill_pool, pool_distances
from quantfield.geometry.tree import (
    LEAF_SIZE,
    Tree,
    box_distance,
    build_tree,
    check_measurable,
    leaf_distances,
)
from quantfield.parallel import map_tasks, spans

ABSENT = -1
_CHUNK = 16_384
# Squared radii, as multiples of the last target's: the first to try, and that of a pool.
_GUESS, _POOL_REACH = 1.3, 2.0


class _Scratch(NamedTuple):
    keys: Integers
    best: Integers
    ranks: Integers
    stack: Integers
    reaches: Floats
    squares: Floats
    pool: Pool


def nearest(tree: Tree, targets: Floats, count: int, before: Integers | None = None) -> Integers:
    """Each target's nearest sites, shape (targets, count), padded with `ABSENT`.

    `before` gives each target the position that its sites must precede. The search is fastest
    when successive targets are close.
    """
    check_measurable(targets)
    sites = len(tree.positions)
    limits = np.full(len(targets), sites) if before is None else np.minimum(before, sites)
    found = np.empty((len(targets), count), dtype=np.int32)
    room = padded(8 * count + 4 * LEAF_SIZE)
    keys, best, ranks = np.zeros((3, room + WIDTH), dtype=np.int64)
    scratch = _Scratch(
        keys,
        best,
        ranks,
        np.empty(128, dtype=np.int64),
        np.empty(128),
        np.empty(room),
        Pool.empty(targets.shape[1], room),
    )
    position_mask = (1 << max(sites.bit_length(), 22)) - 1
    _search(tree, np.array(targets, dtype=float, order="C"), limits, position_mask, scratch, found)
    return found


def previous_neighbors(points: Floats, count: int) -> Integers:
    """For each point, its nearest among those before it."""
    found = np.empty((len(points), count), dtype=np.int32)
    stop = len(points)
    while stop:
        # A tree of just the first points keeps at least half of the candidates eligible.
        start = stop // 2 if stop > 512 else 0
        rows = start + curve_order(points[start:stop])
        chunks = [rows[span] for span in spans(len(rows), _CHUNK)]
        job = (build_tree(points[:stop]), points, count)
        for chunk, result in zip(chunks, map_tasks(_earlier, chunks, job), strict=True):
            found[chunk] = result
        stop = start
    return found


def without_repeats(neighbors: Integers, distinct: int) -> Integers:
    """Drop repeats within each row, whose first `distinct` entries are known to have none."""
    result = neighbors.copy()
    return np.ascontiguousarray(result[:, : _compact(result, distinct)])


@in_place_jit
def _compact(neighbors: Integers, distinct: int) -> int:
    widest = distinct
    for row in range(len(neighbors)):
        kept = distinct
        for i in range(distinct, neighbors.shape[1]):
            site, repeats = neighbors[row, i], 0
            for j in range(kept):
                repeats += neighbors[row, j] == site
            neighbors[row, i] = ABSENT
            if not repeats:
                neighbors[row, kept] = site
                kept += 1
        widest = max(widest, kept)
    return widest


def _earlier(job: tuple[Tree, Floats, int], rows: Integers) -> Integers:
    tree, points, count = job
    return nearest(tree, points[rows], count, before=rows)


@in_place_jit
def _search(
    tree: Tree, targets: Floats, limits: Integers, mask: int, scratch: _Scratch, found: Integers
) -> None:
    """Look within a radius guessed from the last target, and widen it until enough are inside.

    A run of close targets shares one walk of the tree, whose sites are pooled.
    """
    last, reach, pooled, run_ends = np.inf, 0.0, 0, 0
    for row in range(len(targets)):
        wanted, held = min(found.shape[1], limits[row]), 0
        if row >= run_ends:
            reach = _POOL_REACH * last
            run_ends, pooled = fill_pool(
                tree, targets, row, reach * 1.001, scratch.stack, scratch.pool
            )
        radius = min(_GUESS * last, reach)
        if pooled:
            pool_distances(scratch.pool, pooled, targets, row, scratch.squares)
            held = _within(pooled, limits[row], radius, mask, scratch)
            if held < wanted:
                radius = reach
                held = _within(pooled, limits[row], radius, mask, scratch)
        attempt = 0
        while held < wanted:
            radius = (2 if pooled or attempt else 1.2) * radius if attempt < 3 else np.inf
            held = _collect(tree, targets, row, limits[row], wanted, radius, mask, scratch)
            attempt += 1
        if wanted:
            _keep_smallest(scratch, held, wanted)
            last = float_from_bits(scratch.keys[wanted - 1] | mask)
        for i in range(found.shape[1]):
            found[row, i] = scratch.keys[i] & mask if i < wanted else ABSENT


@in_place_inline
def _key(square: float, position: int, mask: int) -> int:
    rounded: int = float_bits(min(square, 1e308)) + (mask >> 1)
    return (rounded & ~mask) | position


@in_place_inline
def _within(count: int, limit: int, radius: float, mask: int, scratch: _Scratch) -> int:
    """Gather the keys of those pooled sites that lie within a squared radius."""
    bound, held = float_bits(radius) | mask, 0
    for i in range(count):
        position = scratch.pool.positions[i]
        scratch.keys[np.uint64(held)] = key = _key(scratch.squares[i], position, mask)
        held += (key <= bound) & (position < limit)
    return held


@in_place_inline
def _collect(
    tree: Tree,
    targets: Floats,
    row: int,
    limit: int,
    wanted: int,
    radius: float,
    mask: int,
    scratch: _Scratch,
) -> int:
    """Gather keys within a squared radius, which shrinks whenever too many are held."""
    keys, stack, reaches, squares = scratch.keys, scratch.stack, scratch.reaches, scratch.squares
    bound = float_bits(min(radius, 1.7e308)) | mask
    held = 0
    stack[0], reaches[0], depth = 1, 0.0, 1
    while depth:
        depth -= 1
        node = stack[depth]
        if float_bits(reaches[depth]) > bound:
            continue
        if 2 * node < len(tree.extents):
            left = box_distance(tree, 2 * node, targets, row)
            right = box_distance(tree, 2 * node + 1, targets, row)
            stack[depth], reaches[depth] = 2 * node + (left <= right), max(left, right)
            stack[depth + 1], reaches[depth + 1] = 2 * node + (left > right), min(left, right)
            depth += 2
            continue
        leaf_distances(tree, node, targets, row, squares)
        start = np.uint64(tree.extents[node, 0])
        for i in range(np.uint64(tree.extents[node, 1]) - start):  # type: ignore[call-overload]
            position = tree.positions[start + i]
            keys[np.uint64(held)] = key = _key(squares[i], position, mask)
            held += (key <= bound) & (position < limit)
        if held >= 2 * wanted + 8:
            _keep_smallest(scratch, held, wanted)
            held, bound = wanted, keys[wanted - 1] | mask
    return held


@in_place_inline
def _keep_smallest(scratch: _Scratch, held: int, wanted: int) -> None:
    """Leave the `wanted` smallest keys at the front, in order."""
    keys, best, ranks = scratch.keys, scratch.best, scratch.ranks
    for slot in range((held + WIDTH - 1) // WIDTH):
        store_ranks(keys, held, slot, ranks)
    for i in range(held):
        best[np.uint64(ranks[i])] = keys[i]
    for i in range(wanted):
        keys[i] = best[i]
