"""Running chains until they have converged, or until their budget is spent."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from quantfield.arrays import State
from quantfield.errors import ComputationError
from quantfield.joint.sampler import nuts
from quantfield.joint.sampler.chains import WARM_UP, Chains, Density, advance, warm_up
from quantfield.parallel import share
from quantfield.progress import Progress, track
from quantfield.state import check_keys
from quantfield.wording import option

_FIRST_ROUND, _LONGEST_ROUND = 50, 250
_MOST_DIVERGENCES, _LEAST_ACCEPTANCE = 0.02, 0.55
# The step shrinks by this factor if too many draws diverge, in all chains or lately in one.
_EASING, _MOST_IN_ONE_CHAIN = 0.6, 0.05
# A chain is stuck if it moves in a smaller share of its draws, or by a shorter step.
_LEAST_MOVES, _LEAST_STEP = 0.2, 1e-6
# A healthy draw takes 15 to 60 gradients. Laborious ones use the budget of draws up sooner.
_STEPS_PER_DRAW = 100


class Goal(NamedTuple):
    """When to stop. Draws are counted per chain."""

    ess: float
    least_draws: int
    max_draws: int
    max_seconds: float | None

    @property
    def rhat(self) -> float:
        """The greatest R-hat allowed. Well-mixed chains give about 1 + 4 / ESS."""
        return min(max(1 + 8 / self.ess, 1.01), 1.1)


class Verdict(NamedTuple):
    """The least ESS and the greatest R-hat of the coefficients, and of the other parameters."""

    ess: float
    rhat: float
    parameter_ess: float
    parameter_rhat: float

    def shortfall(self, goal: Goal) -> float:
        """Return the factor by which the draws must grow; at most one if they have converged."""
        rhat = (max(self.rhat, self.parameter_rhat) - 1) / (goal.rhat - 1)
        return max(goal.ess / self.ess, 0.5 * goal.ess / self.parameter_ess, rhat)

    def state(self) -> State:
        """What a model file holds."""
        return {
            "ess": self.ess,
            "rhat": self.rhat,
            "parameter_ess": self.parameter_ess,
            "parameter_rhat": self.parameter_rhat,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        check_keys(state, "ess", "rhat", "parameter_ess", "parameter_rhat")
        return cls(
            float(state["ess"]),
            float(state["rhat"]),
            float(state["parameter_ess"]),
            float(state["parameter_rhat"]),
        )


def sample(
    density: Density,
    chains: Chains,
    goal: Goal,
    judge: Callable[[Chains], Verdict],
    *,
    after_round: Callable[[Chains], object] | None = None,
    progress: Progress = False,
    client: Any = None,
) -> tuple[Chains, Verdict]:
    """Finish the warm-up, and draw until ``judge`` is content or the budget ends."""
    deadline = time.monotonic() + (goal.max_seconds or math.inf)
    placed = share(density, client)
    if (first := chains.draws.shape[1]) == 0:
        chains = _tune(placed, chains, goal, deadline, progress, client)
    count = len(chains.positions)

    def spent() -> bool:
        steps = chains.records[:, first:, nuts.LEAPFROGS].sum() / count
        held = chains.draws.shape[1]
        laboured = held >= goal.least_draws and steps >= _STEPS_PER_DRAW * (goal.max_draws - first)
        return held >= goal.max_draws or laboured or time.monotonic() >= deadline

    wanted = max(goal.least_draws, math.ceil(1.5 * goal.ess / count))
    longest = _FIRST_ROUND if goal.max_seconds else _LONGEST_ROUND
    with track(progress, "Sampling") as tick:
        while True:
            while (held := chains.draws.shape[1]) < wanted and not spent():
                added = min(wanted - held, goal.max_draws - held, longest)
                chains = _eased(advance(placed, chains, added, client))
                _check_moving(chains)
                tick(added * count)
                if after_round:
                    after_round(chains)
            verdict = judge(chains)
            if verdict.shortfall(goal) <= 1 or spent():
                return chains, verdict
            wanted = math.ceil(held * min(2.0, max(1.25, 1.1 * verdict.shortfall(goal))))


def _eased(chains: Chains) -> Chains:
    """Shorten the step if a chain has lately met a narrow region that the warm-up missed.

    This happens three times at most, so the chains still settle on the posterior.
    """
    lately = chains.records[:, -_FIRST_ROUND:]
    held_up = (
        lately[..., nuts.ACCEPTANCE].mean(axis=1).min() < _LEAST_ACCEPTANCE
        or lately[..., nuts.DIVERGED].mean(axis=1).max() > _MOST_IN_ONE_CHAIN
    )
    if held_up and chains.step > _EASING**2.5 * chains.records[0, 0, nuts.STEP]:
        return replace(chains, step=_EASING * chains.step)
    return chains


def _tune(
    density: Any, chains: Chains, goal: Goal, deadline: float, progress: Progress, client: Any
) -> Chains:
    """Warm up, and take the first draws; take them again with a shorter step if they go badly."""
    with track(progress, "Warming up", len(WARM_UP) + 2) as tick:
        while chains.rounds <= len(WARM_UP):
            chains = warm_up(density, chains, client)
            tick()
        for _ in range(4):
            trial = advance(density, chains, min(_FIRST_ROUND, goal.max_draws), client)
            worst = trial.records[..., nuts.ACCEPTANCE].mean(axis=1).min()
            sound = (
                worst > _LEAST_ACCEPTANCE
                and trial.records[..., nuts.DIVERGED].mean() <= _MOST_DIVERGENCES
            )
            if sound or time.monotonic() > deadline:
                break
            chains = replace(
                chains, rounds=trial.rounds, positions=trial.positions, step=_EASING * chains.step
            )
        tick()
    _check_moving(trial)
    return trial


def _check_moving(chains: Chains) -> None:
    moved = (np.diff(chains.records[..., nuts.DENSITY], axis=1) != 0).mean(axis=1)
    if (
        moved.min() < _LEAST_MOVES
        or chains.step < _LEAST_STEP
        or not np.isfinite(chains.draws).all()
    ):
        raise ComputationError(
            f"Chain {moved.argmin() + 1} is stuck: it moved in {moved.min():.0%} of its draws, "
            f"with a step of {chains.step:.2g}. The usual causes are many tied responses, rows "
            f"that the formula fits exactly, and {option('prior', 'published')}. Mark values at a "
            "detection limit as censored, or simplify the formula."
        )


def troubles(chains: Chains, verdict: Verdict, goal: Goal) -> list[str]:
    """Return what the user must be told about a finished run."""
    said = []
    if not verdict.shortfall(goal) <= 1:
        ess, rhat = (
            min(verdict.ess, verdict.parameter_ess),
            max(verdict.rhat, verdict.parameter_rhat),
        )
        said.append(
            f"The sampler has NOT converged after {chains.draws.shape[1]:,} draws per chain: the "
            f"least effective sample size is {ess:.0f} (goal {goal.ess:g}) and the greatest R-hat "
            f"is {rhat:.3f} (limit {goal.rhat:.3f}). Do not rely on the results. Continue with "
            f"fit.extend(), or raise {option('max_draws')} and {option('max_seconds')}."
        )
    if (diverged := chains.records[..., nuts.DIVERGED].mean()) > _MOST_DIVERGENCES:
        said.append(
            f"{diverged:.1%} of the sampler's iterations diverged, so it may have missed part of "
            "the posterior. Tied responses and outlying covariates are the usual causes."
        )
    return said
