"""The "auto" choices: each part names its rivals, and the data say which stay."""

import numpy as np

from quantfield.kriging.fitting.candidate import Candidate
from quantfield.kriging.fitting.mode import Mode
from quantfield.kriging.fitting.stages import Stages
from quantfield.kriging.parts.base import Rival

# The order in which parts are offered something richer, and then something simpler.
_ENRICHED = ("noise", "spread", "kernel", "family")
_SIMPLIFIED = ("family", "transform", "kernel")


def choose(stages: Stages, first: Candidate) -> tuple[Candidate, Mode]:
    """The candidate that the data support, fitted on the stand-in."""
    candidate, mode = first, stages.settle(first, stages.start.position)
    setting = stages.likelihood(stages.stand_in, first).setting
    for name in _ENRICHED:
        for rival in getattr(candidate, name).richer(mode.position[name], setting):
            candidate, mode = _challenge(stages, candidate, mode, rival)
    for name in _SIMPLIFIED:
        for rival in getattr(candidate, name).simpler(mode.position[name], setting):
            candidate, mode = _challenge(stages, candidate, mode, rival)
    if candidate.family.compares_maps:
        return _compare_maps(stages, candidate, mode)
    return candidate, mode


def _challenge(
    stages: Stages, holder: Candidate, mode: Mode, rival: Rival
) -> tuple[Candidate, Mode]:
    """The holder, or the same with the rival part if that gains more than its margin."""
    candidate, start = holder.with_part(rival.part), dict(mode.position)
    if rival.afresh:
        start = {part.name: part.afresh(start[part.name]) for part in candidate}
    start[rival.part.name] = start[rival.part.name] | (rival.start or {})
    # A simpler model starts near its own mode, so one that falls far behind is soon dropped.
    to_beat = mode.loss - rival.margin if rival.margin <= 0 else np.inf
    found = stages.explore(candidate, start, to_beat)
    return (candidate, found) if mode.loss - found.loss > rival.margin else (holder, mode)


def _compare_maps(stages: Stages, candidate: Candidate, mode: Mode) -> tuple[Candidate, Mode]:
    evidence = stages.evaluate(candidate, mode.position).evidence
    rescale = candidate.kernel.template.variance is None
    family, values, log_factor = candidate.family.best_for(evidence, rescale)
    kernel = candidate.kernel.rescaled(mode.position["kernel"], log_factor)
    candidate = candidate.with_part(family)
    return candidate, stages.explore(
        candidate, mode.position | {"family": values, "kernel": kernel}
    )
