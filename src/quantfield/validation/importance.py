"""How much each covariate helps: the rise in held-out loss when its value is not known."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from quantfield.arrays import Floats, Integers
from quantfield.base.model import Fit
from quantfield.checks import check_count
from quantfield.data.sample import Sample
from quantfield.errors import InputError, collect_notices
from quantfield.geometry.repeats import site_numbers
from quantfield.kriging.effects import quantiles_given
from quantfield.progress import Progress, track
from quantfield.validation.models import as_fitted
from quantfield.validation.scores import Outcomes, pinball_loss
from quantfield.wording import option

LEVELS = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95])
_FOLDS, _ENOUGH_ROWS, _MOST_ROWS_IN_A_FOLD = 5, 500, 1000
_SHUFFLES = 6


def importance_of(fit: Any, seed: int, progress: Progress) -> pd.DataFrame:
    """The work of `Fit.importance`."""
    if "importance" not in fit.offers:
        raise InputError(
            f"{type(fit).__name__} has no importance. Its coefficients show the effects."
        )
    names, sample = fit.design.covariates, fit.sample
    if not names:
        raise InputError("The formula has no covariate, so none has an importance.")
    generator = np.random.default_rng(check_count(seed, option("seed"), 0))
    model, frame = as_fitted(fit)
    # The choice of trend is not made again: it is this fit that is explained.
    model = replace(model, trend=fit.trend)  # type: ignore[type-var]
    losses, count, failure = np.zeros(len(names) + 1), 0, None
    with collect_notices(quiet=True), track(progress, "Measuring importance") as advance:
        for held in _folds(site_numbers(sample.points), generator):
            try:
                refit = model.fit(frame.drop(index=held))
                losses += _losses(refit, fit, held, generator)
            except InputError as error:  # A rare class may be all in one fold.
                failure = error
                continue
            advance()
            if (count := count + len(held)) >= _ENOUGH_ROWS:
                break
    if not count:
        raise InputError(f"Importance needs a fit to most of the rows, which failed. {failure}")
    rises = (losses[1:] - losses[0]) / (losses[0] or 1.0)
    table = pd.DataFrame({"term": names, "importance": rises})
    return table.sort_values("importance", ascending=False, kind="stable", ignore_index=True)


def _folds(sites: Integers, generator: np.random.Generator) -> list[Integers]:
    """The rows of each fold, which holds whole sites."""
    count = int(sites.max()) + 1
    folds = min(max(_FOLDS, len(sites) // _MOST_ROWS_IN_A_FOLD), count)
    numbers = generator.permutation(count)[sites] % folds
    return [np.flatnonzero(numbers == fold) for fold in range(min(folds, _FOLDS))]


def _losses(refit: Any, fit: Fit, held: Integers, generator: np.random.Generator) -> Floats:
    """The summed loss of some rows, and then the same without each covariate in turn."""
    sample = fit.sample
    held = generator.permutation(held)[:_MOST_ROWS_IN_A_FOLD]
    rows, points = sample.data.iloc[held], sample.points[held]
    outcomes = Outcomes(sample.response[held], sample.censoring[held], (-np.inf, np.inf))
    others = sample.data.iloc[generator.integers(len(sample), size=_SHUFFLES * len(held))]

    def quantiles(frame: pd.DataFrame, points: Floats) -> Floats:
        frame = _readable(frame.reset_index(drop=True), refit.sample, sample)
        return quantiles_given(refit.reader, refit.averaged.support, frame, points, LEVELS)

    def loss(quantiles: Floats) -> float:
        return float(pinball_loss(outcomes.gaps(quantiles), LEVELS).sum())

    repeated = pd.concat([rows] * _SHUFFLES, ignore_index=True)
    losses = [loss(quantiles(rows, points))]
    for name in fit.design.covariates:
        shuffled = repeated.assign(**{name: others[name].array})
        found = quantiles(shuffled, np.tile(points, (_SHUFFLES, 1))).reshape(
            _SHUFFLES, len(held), -1
        )
        losses.append(loss(_pooled(found)))
    return np.array(losses)


def _readable(frame: pd.DataFrame, part: Sample, whole: Sample) -> pd.DataFrame:
    """The rows, with the gaps that `part` of the sample lacks filled from the `whole`."""
    if not whole.fills.values:
        return frame
    names = whole.design.covariates
    left = whole.fills._replace(covers_blanks=True)
    lacks = left.gaps(part.fills.apply(frame, part.design.covariates)).any(axis=1)
    return pd.concat([frame[~lacks], left.apply(frame[lacks], names)]).sort_index()


def _pooled(quantiles: Floats) -> Floats:
    """The quantiles of a mixture, from its members': their mean, widened by their disagreement."""
    middle = len(LEVELS) // 2
    mean = quantiles.mean(axis=0)
    within, between = mean - mean[:, [middle]], quantiles[..., [middle]].std(axis=0, ddof=1)
    return np.asarray(
        mean[:, [middle]] + np.sign(LEVELS - 0.5) * np.hypot(within, between * ndtri(LEVELS))
    )
