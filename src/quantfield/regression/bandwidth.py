"""Choosing the half-widths of a local fit by cross-validated check loss."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.errors import notify
from quantfield.geometry.blocks import deal_folds
from quantfield.parallel import map_tasks, share
from quantfield.progress import Progress, track
from quantfield.regression.smoother import Smoother
from quantfield.regression.tree import BoxTree

FOLDS = 5
LEVELS = np.array([0.1, 0.5, 0.9])
# The outer levels have about half the loss of the median, and should count as much.
LEVEL_WEIGHTS = np.array([2.0, 1.0, 2.0])
MOST_ROWS, MOST_HELD_OUT = 20_000, 2_000
WIDEST, STEP = 16.0, 1.4
# The loss is flat near its minimum, so narrower windows cost about 1% of it, while they halve
# the smoothing bias that confidence bands cannot see. Small windows cannot spare the rows.
UNDERSMOOTHING, AMPLE_ROWS_PER_TERM = 0.7, 30


class Fold(NamedTuple):
    """The rows to fit, and the held-out rows to score."""

    tree: BoxTree
    x: Floats
    y: Floats
    weight: Floats


class Trial(NamedTuple):
    """Each held-out row's loss at a bandwidth, the share of windows widened, and their rows."""

    bandwidth: Floats
    losses: Floats
    widened: np.floating
    rows: np.floating


def choose_bandwidth(
    x: Floats,
    y: Floats,
    weight: Floats,
    labels: Integers,
    *,
    shape: int,
    seed: int,
    progress: Progress,
    client: Any,
) -> Floats:
    """One half-width for each column of `x`; rows with one label are held out together.

    A common multiple of the covariates' scales is found first, and then each is varied alone.
    The result is carried from the folds' size to the data's at the rate n^(-1/(d + 4)), and
    undersmoothed.
    """
    lower, upper = np.quantile(x, [0.25, 0.75], axis=0)
    scale = np.where(upper > lower, np.minimum(x.std(axis=0), (upper - lower) / 1.35), x.std(0))
    # A window must reach past the next value of a discrete covariate.
    least = np.array([1.5 * np.median(np.diff(np.unique(column))) for column in x.T])
    folds = _make_folds(x, y, weight, labels, np.random.default_rng(seed))
    if not folds:
        notify("There are too few rows to cross-validate a bandwidth, so a wide one is used.")
        return np.maximum(WIDEST * scale, least)
    shared = share(folds, client)

    with track(progress, "Choosing the bandwidth") as advance:

        def attempt(bandwidth: Floats) -> Trial:
            bandwidth = np.maximum(bandwidth, least)
            tasks = [(position, shape, bandwidth) for position in range(len(folds))]
            losses, widened, rows = zip(*map_tasks(_score, tasks, shared, client), strict=True)
            advance()
            return Trial(bandwidth, np.concatenate(losses), np.mean(widened), np.mean(rows))

        best = _vary_each(attempt, _vary_together(attempt, scale, least), scale)
    fitted = min(len(y), MOST_ROWS) * (1 - 1 / FOLDS)
    covariates = x.shape[1]
    affordable = (AMPLE_ROWS_PER_TERM * (covariates + 1) / best.rows) ** (1 / covariates)
    factor = np.clip(affordable, UNDERSMOOTHING, 1) * (fitted / len(y)) ** (1 / (covariates + 4))
    return np.maximum(factor * best.bandwidth, least)


def _make_folds(
    x: Floats, y: Floats, weight: Floats, labels: Integers, generator: np.random.Generator
) -> list[Fold]:
    used = generator.permutation(len(y))[:MOST_ROWS]
    fold_of = deal_folds(labels[used], FOLDS, generator)
    folds = []
    for fold in range(FOLDS):
        kept, held = used[fold_of != fold], used[fold_of == fold][: MOST_HELD_OUT // FOLDS]
        if len(held) and len(kept) > x.shape[1] + 1:
            centred = (x[kept] - x[kept].mean(axis=0)) / x.std(axis=0)
            if np.linalg.matrix_rank(centred, tol=1e-6) == x.shape[1]:
                tree = BoxTree.build(x[kept], y[kept], weight[kept])
                folds.append(Fold(tree, x[held], y[held], weight[held]))
    return folds


def _score(
    folds: list[Fold], task: tuple[int, int, Floats]
) -> tuple[Floats, np.floating, np.floating]:
    position, shape, bandwidth = task
    fold = folds[position]
    fits = Smoother.linear(fold.tree, shape, bandwidth).at(fold.x, LEVELS)
    gap = fold.y[:, None] - fits.values[:, :, 0]
    losses = (gap * (LEVELS - (gap < 0))) @ LEVEL_WEIGHTS
    return fold.weight * losses, np.mean(fits.widening > 1), np.median(fits.rows)


def _vary_together(attempt: Callable[[Floats], Trial], scale: Floats, least: Floats) -> Trial:
    """Narrow the windows until they run out of rows: a fine pattern shows only near the end."""
    trials = [attempt(WIDEST * scale)]
    while trials[-1].widened < 0.3 and (trials[-1].bandwidth > least).any():
        # Windows wider than the data are all alike, and the dearest to try.
        trials.append(attempt(trials[-1].bandwidth / (STEP if len(trials) > 1 else 3.5)))
    means = np.pad([trial.losses.mean() for trial in trials], 1, mode="edge")
    return trials[int(np.argmin(np.convolve(means, [1, 6, 1], mode="valid")))]


def _vary_each(attempt: Callable[[Floats], Trial], best: Trial, scale: Floats) -> Trial:
    """Accept a move only if it gains a standard error, since each is a chance to fit noise."""
    moves = np.eye(len(scale)) if len(scale) > 1 else np.empty((0, 1))
    for _ in range(3):
        start = best
        for move in moves:
            for factor in (2.0, 0.5):
                moved_from = best
                while (best.bandwidth * factor <= 2 * WIDEST * scale)[move > 0]:
                    trial = attempt(best.bandwidth * factor**move)
                    gains = best.losses - trial.losses
                    if gains.mean() <= gains.std() / np.sqrt(len(gains)) + 1e-12:
                        break
                    best = trial
                if best is not moved_from:
                    break
        if best is start:
            break
    return best
