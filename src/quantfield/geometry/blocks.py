"""Square blocks of space, and folds that keep blocks or groups whole."""

import numpy as np
import pandas as pd

from quantfield.arrays import Floats, Integers


def block_labels(points: Floats, size: float) -> Integers:
    """Number the occupied cells of a grid of side `size`, whatever the order of the rows."""
    labels = np.zeros(len(points), np.int64)
    for values in points.T:
        # The nudge keeps a lattice line that falls on a cell's edge to one side of it.
        cells, distinct = pd.factorize(np.floor((values - values.min()) / size + 1e-9), sort=True)
        labels = pd.factorize(labels * len(distinct) + cells, sort=True)[0]
    return labels.astype(np.int64)


def block_size_for(points: Floats, count: float) -> float:
    """The side of a grid whose cells hold the points as evenly as `count` equal ones would.

    Sides that divide the longest extent are tried, so that no sliver is left along that edge.
    """
    points = points[:: max(1, len(points) // 20_000)]
    extent = float(np.ptp(points, axis=0).max()) * (1 + 1e-6) or 1.0
    most = 0.9 * _even_count(block_labels(points, extent * 1e-9))
    divisions = 1
    while _even_count(block_labels(points, extent / divisions)) < min(count, most):
        divisions += max(1, divisions // 8)
    return extent / divisions


def _even_count(labels: Integers) -> float:
    return float(len(labels) ** 2 / np.sum(np.bincount(labels).astype(float) ** 2))


def deal_folds(labels: Integers, folds: int, generator: np.random.Generator) -> Integers:
    """Give each label (0, 1, ...) a fold at random, keeping the folds of about equal size."""
    sizes = np.bincount(labels)
    shuffled = generator.permutation(np.flatnonzero(sizes))
    shuffled = shuffled[np.argsort(-np.log2(sizes[shuffled]).astype(int), kind="stable")]
    fold_of, filled = np.zeros(len(sizes), np.int64), np.zeros(folds, np.int64)
    # From large labels to small, each hand of `folds` goes to the emptiest folds first.
    hands = np.array_split(shuffled, range(folds, min(len(shuffled), 1000 * folds), folds))
    for hand in hands:
        hand = hand[np.argsort(-sizes[hand], kind="stable")] if len(hand) <= folds else hand
        fold_of[hand] = np.resize(np.argsort(filled, kind="stable"), len(hand))
        np.add.at(filled, fold_of[hand], sizes[hand])
    return fold_of[labels]
