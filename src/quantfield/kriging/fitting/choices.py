"""The "auto" choices: each part names its rivals, and the data say which stay."""

from typing import NamedTuple

import numpy as np

from quantfield.kriging.fitting.candidate import Candidate, Position
from quantfield.kriging.fitting.least_squares import condition
from quantfield.kriging.fitting.mode import Mode
from quantfield.kriging.fitting.self_check import left_out_loss
from quantfield.kriging.fitting.stages import Stages
from quantfield.kriging.neighborhood import NEIGHBORS, Neighborhood
from quantfield.kriging.parts.base import Rival

# The order in which parts are offered something richer, and then something simpler.
_ENRICHED = ("noise", "spread", "kernel", "terms", "family")
_SIMPLIFIED = ("family", "transform", "kernel", "terms")
# A loser this far behind has too little weight to be worth finishing.
_HOPELESS = 2.0
_MOST_HARM = 1.02


class Tried(NamedTuple):
    """A candidate at its mode. Its `score` is its loss there, plus the margins it had to pay."""

    candidate: Candidate
    position: Position
    score: float


def choose(stages: Stages, first: Candidate, mode: Mode) -> list[Tried]:
    """Every candidate that was tried on the stand-in, the winner first, given the first's mode."""
    contest = _Contest(stages, first, mode)
    setting = stages.likelihood(stages.stand_in, first).setting
    for name in _ENRICHED:
        for rival in getattr(contest.best.candidate, name).richer(
            contest.best.position[name], setting
        ):
            contest.challenge(rival)
    for name in _SIMPLIFIED:
        for rival in getattr(contest.best.candidate, name).simpler(
            contest.best.position[name], setting
        ):
            contest.challenge(rival)
    if contest.best.candidate.family.compares_maps:
        return [_compare_maps(stages, contest.best)]
    return [contest.best, *contest.losers]


class _Contest:
    def __init__(self, stages: Stages, first: Candidate, mode: Mode) -> None:
        self.stages, self.margins = stages, 0.0
        self.best = Tried(first, mode.position, mode.loss)
        self.losers: list[Tried] = []

    def challenge(self, rival: Rival) -> None:
        """Adopt the rival part if it gains more than its margin."""
        candidate, start = self.best.candidate.with_part(rival.part), dict(self.best.position)
        if rival.afresh:
            start = {part.name: part.afresh(start[part.name]) for part in candidate}
        start[rival.part.name] = start[rival.part.name] | (rival.start or {})
        if rival.is_far:
            found = self.stages.audition(*self.best[:2], candidate, start, -2 * rival.margin)
            if found is None:
                return
            start = found
        margins = self.margins + rival.margin
        # A simpler model starts near its own mode, so one that falls far behind is soon dropped.
        to_beat = self.best.score - margins + _HOPELESS if rival.margin <= 0 else np.inf
        mode = self.stages.explore(candidate, start, to_beat)
        loser = Tried(candidate, mode.position, mode.loss + margins)
        if loser.score < self.best.score:
            if rival.must_predict and self._loss(loser) > _MOST_HARM * self._loss(self.best):
                return
            self.best, loser, self.margins = loser, self.best, margins
        self.losers.append(loser)

    def _loss(self, entry: Tried) -> float:
        nearest = Neighborhood(NEIGHBORS, NEIGHBORS)
        return left_out_loss(
            condition(self.stages, entry.candidate, entry.position, nearest, widens=True)
        )


def _compare_maps(stages: Stages, best: Tried) -> Tried:
    candidate, position, score = best
    evidence = stages.evaluate(candidate, position).evidence
    rescale = candidate.kernel.template.variance is None and candidate.terms.follows_variance
    family, values, log_factor = candidate.family.best_for(evidence, rescale)
    kernel = candidate.kernel.rescaled(position["kernel"], log_factor)
    candidate = candidate.with_part(family)
    mode = stages.explore(candidate, position | {"family": values, "kernel": kernel})
    return Tried(candidate, mode.position, score)
