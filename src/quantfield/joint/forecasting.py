"""From new rows to their predictive laws, given the draws."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from quantfield.arrays import Floats
from quantfield.checks import check_count
from quantfield.data.sample import Targets
from quantfield.errors import notify
from quantfield.joint.copulas.laws import ScoreLaw, standard_law
from quantfield.joint.draws import JointDraws
from quantfield.joint.limits import ResponseScale
from quantfield.joint.prediction import Chunk, JointPrediction
from quantfield.joint.tables import describe, tidy
from quantfield.progress import Progress

Forecast = Callable[[Floats], ScoreLaw]


@dataclass(frozen=True)
class _LawsAt:
    """The laws of the scores at some of the places. Unlike a closure, it can be pickled."""

    forecast: Forecast | None
    places: Floats

    def __call__(self, span: slice) -> ScoreLaw:
        places = self.places[span]
        return standard_law(len(places)) if self.forecast is None else self.forecast(places)


class _Conditioned:
    """The forecast from some draws, given the training rows. Unpickling conditions again."""

    def __init__(self, draws: JointDraws, chosen: Floats) -> None:
        self._draws, self._chosen = draws, chosen
        posterior, latents = draws.posterior, draws.posterior.latents(chosen)
        self._forecast = posterior.structure.forecaster(latents, lambda: posterior.solve(latents))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._draws, self._chosen)

    def __call__(self, places: Floats) -> ScoreLaw:
        return self._forecast(places)


def targets_of(draws: JointDraws, new: pd.DataFrame, *, fresh: bool) -> Targets:
    """Validate rows to predict. `fresh` ones need no position, cluster or time."""
    dependence = draws.model.dependence
    if fresh or dependence is None:
        return draws.sample.unplaced_targets(new)
    return draws.sample.targets(new, keep=dependence.columns)


def mixture(
    draws: JointDraws,
    targets: Targets,
    chosen: Floats,
    forecast: Forecast | None,
    progress: Progress = False,
) -> JointPrediction:
    """Mix the `chosen` draws' laws at the targets. With no `forecast` the scores are standard."""
    marginal, tuning = draws.posterior.marginal, draws.posterior.tuning
    x = marginal.standardise(targets.matrix)
    places = x if forecast is None else draws.structure.places(targets.frame, targets.points)
    order = np.arange(len(x)) if forecast is None else draws.structure.visiting_order(places)
    return JointPrediction(
        targets.rows,
        x,
        order,
        _LawsAt(forecast, places[order]),
        marginal.curves(chosen),
        marginal.base,
        tuning,
        ResponseScale(draws.sample.design.transform, tuning.support),
        progress,
    )


class Forecaster:
    """Predicts new rows. It keeps its last conditioning, since a map asks tile after tile."""

    def __init__(self, draws: JointDraws) -> None:
        self._draws = draws
        self._by_count: dict[int, Forecast] = {}

    def predict(
        self, new: pd.DataFrame, *, fresh: bool, count: int | None, progress: Progress
    ) -> JointPrediction:
        """Return the mixture of `count` draws' laws, or of the fit's usual number."""
        draws = self._draws
        targets = self._mark_outside(targets_of(draws, new, fresh=fresh))
        if count is None:
            count = draws.posterior.tuning.prediction_draws
        chosen = draws.thinned(check_count(count, "draws", 2))
        forecast = None if fresh or not draws.structure.dependent else self._forecast(chosen)
        return mixture(draws, targets, chosen, forecast, progress)

    def _mark_outside(self, targets: Targets) -> Targets:
        marginal, rows = self._draws.posterior.marginal, targets.rows
        outside = marginal.outside(marginal.standardise(targets.matrix))
        if (outside & ~rows.extrapolated).any():
            notify(
                "Some targets combine their covariates unlike any training row, so their "
                "results are extrapolated. Their quantiles are kept in order."
            )
        return targets._replace(rows=rows._replace(extrapolated=rows.extrapolated | outside))

    def _forecast(self, chosen: Floats) -> Forecast:
        if (forecast := self._by_count.get(len(chosen))) is None:
            forecast = _Conditioned(self._draws, chosen)
            self._by_count = {len(chosen): forecast}
        return forecast


def quantile_table(prediction: JointPrediction, at: Floats, interval: float) -> pd.DataFrame:
    """Tabulate how each row's conditional quantiles vary from draw to draw."""

    def summarise(chunk: Chunk, scores: Floats) -> Floats:
        each = [prediction._scale.inverse(chunk.quantiles(w[:, None])) for w in scores.T]
        return describe(np.stack(each, axis=1), interval)

    described = np.full((len(prediction), len(at), 4), np.nan)
    if (present := prediction._rows.present).any():
        described[present] = prediction._map(summarise, special.ndtri(at)[None])
    return tidy(described, row=np.arange(len(prediction)), level=at)
