"""Choosing at the map's distances.

The likelihood is ruled by the nearest pairs of sites, and what it prefers can be poor in a wide
gap. So gaps of several sizes are cut from the data, and filled by the fitted model and by a plain
exponential one. The plain model's weight at each distance is the one with the least ranked
probability score there: stacking, in the sense of Yao et al. (2018). That weight is uncertain. The
benefit of the doubt goes to the fitted model at the sites' own spacing, and to the plain one in
gaps of several times that.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from quantfield.arrays import Booleans, Floats, Integers
from quantfield.covariance import Sites
from quantfield.geometry.blocks import block_labels
from quantfield.kriging.conditioned import Conditioned
from quantfield.kriging.kriged import KrigedMap
from quantfield.kriging.outputs.split import quantile_table
from quantfield.parallel import map_tasks

_FOLDS, _TARGETS_IN_A_FOLD = 4, 400
# The sides of the squares that are cut out, as shares of the sites' radius. Zero is one row.
_SIDES = (0, 1 / 16, 1 / 5, 2 / 3)
_MOST_SITES = 100_000
# The quantiles of the gaps at which bins end. The widest gaps are the rarest, and differ most.
_EDGES = (0.25, 0.55, 0.75, 0.87, 0.94)
# Standard errors added to the plain model's weight, at multiples of the sites' spacing.
_SPACINGS, _STANDARD_ERRORS = (1.0, 2.0, 6.0), (-2.0, 0.0, 3.0)
_LEVELS = (np.arange(24) + 0.5) / 24


class _Trial(NamedTuple):
    """For some rows that were cut out: their blocks, their gaps, and the parts of each one's score.

    With weight w on the plain model, the score is (1 - w) fitted + w plain - w (1 - w) distance.
    """

    blocks: Integers
    gaps: Floats
    fitted: Floats
    plain: Floats
    distance: Floats


def plain_weights(fitted: Conditioned, plain: Conditioned) -> tuple[Floats, Floats]:
    """Some distances from the nearest site, and the weight of the plain model at each."""
    rows, layout = fitted.rows, fitted.layout
    count = min(len(rows), _MOST_SITES)  # The first rows are spread evenly.
    points = layout.place(layout.sites[rows.order[:count]])
    points = points[:, : 3 if layout.has_only_curvature else 2]
    generator, splits = np.random.default_rng(0), []
    for number, side in enumerate(_SIDES):
        blocks = block_labels(points, side * layout.extent) if side else np.arange(count)
        folds = (generator.permutation(blocks.max() + 1) % _FOLDS)[blocks]
        for fold in range(_FOLDS):
            kept, cut = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
            if len(kept) > count / 4 and len(cut):
                cut = generator.choice(cut, min(len(cut), _TARGETS_IN_A_FOLD), replace=False)
                splits.append((kept, cut, blocks[cut] * len(_SIDES) + number))
    if not splits:
        return np.zeros(1), np.zeros(1)
    trials = map_tasks(_try, splits, {model: model.unfactorised(0) for model in (fitted, plain)})
    return _best_weights(_Trial(*map(np.concatenate, zip(*trials, strict=True))))


def _try(maps: dict[Conditioned, KrigedMap], split: tuple[Integers, Integers, Integers]) -> _Trial:
    fitted, (kept, cut, blocks) = next(iter(maps)), split
    targets, quantiles = fitted.own_targets(cut)._replace(without=None), []
    for model, whole in maps.items():
        sites = Sites(*(part[kept] for part in whole.sites))
        kriged = replace(whole, sites=sites, loadings=whole.loadings[kept])
        found = model.krige(kriged, targets, 0)[1]
        quantiles.append(quantile_table(found, model.parameters.transform, _LEVELS))
    gaps = kriged.predictor.gaps(fitted.layout.place(targets.points))
    # A value beyond its limit is scored as if it and every prediction were cut off there.
    y, side = fitted.rows.response[cut, None], fitted.rows.censoring[cut, None]
    first, second = (np.where(side * (values - y) > 0, y, values) for values in quantiles)
    within = _mean_difference(first), _mean_difference(second)
    return _Trial(
        blocks=blocks,
        gaps=gaps,
        fitted=np.abs(first - y).mean(axis=1) - within[0] / 2,
        plain=np.abs(second - y).mean(axis=1) - within[1] / 2,
        distance=2 * _mean_difference(np.hstack([first, second])) - sum(within),
    )


def _mean_difference(values: Floats) -> Floats:
    """Gini's: the mean distance between two of a row's values."""
    count, ordered = values.shape[1], np.sort(values)
    return np.asarray(
        (ordered - ordered[:, :1]) @ (4 * np.arange(count) + 2 - 2 * count) / count**2
    )


def _cautious_weight(trial: _Trial, rows: Booleans, errors: float) -> float:
    """The best weight for some rows, plus so many standard `errors` if each block is one draw."""
    gains, distances = (trial.fitted - trial.plain)[rows], 2 * trial.distance[rows]
    total = distances.sum() + 1e-300
    ratio = gains.sum() / total
    error = np.linalg.norm(np.bincount(trial.blocks[rows], gains - ratio * distances)) / total
    return float(0.5 + ratio + errors * error)


def _best_weights(trial: _Trial) -> tuple[Floats, Floats]:
    """The gap and the weight in each bin."""
    edges = np.unique(np.quantile(trial.gaps, _EDGES))
    bins = np.searchsorted(edges, trial.gaps)
    gaps, weights, masses = [0.0], [], []
    for number in np.unique(bins):
        inside = bins == number
        gaps.append(trial.gaps[inside].mean())
        errors = np.interp(gaps[-1], gaps[1] * np.array(_SPACINGS), _STANDARD_ERRORS)
        weights.append(_cautious_weight(trial, inside, float(errors)))
        masses.append(np.count_nonzero(inside))
    # The likelihood is right at the sites, and only loses its say as the gap grows.
    rising = isotonic_regression(np.clip(weights, -1, 2), weights=masses).x
    distinct, first = np.unique(gaps, return_index=True)
    return distinct, np.clip(np.r_[0, rising], 0, 1)[first]
