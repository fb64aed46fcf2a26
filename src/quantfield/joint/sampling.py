"""Running the sampler on a posterior, with its coefficients as the test of convergence."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from quantfield.joint.posterior import JointPosterior
from quantfield.joint.sampler import convergence
from quantfield.joint.sampler.chains import Chains, start_chains
from quantfield.joint.sampler.convergence import Goal, Verdict
from quantfield.joint.sampler.diagnostics import diagnose
from quantfield.parallel import serial_blas
from quantfield.progress import Progress

_MONITORED = np.arange(1, 20) / 20


def start(posterior: JointPosterior, count: int, seed: int) -> Chains:
    """Return that many chains, each at its own random starting point."""
    starts = [posterior.start(np.random.default_rng((seed, chain, 0))) for chain in range(count)]
    return start_chains(posterior.density, np.array(starts), seed)


@serial_blas()
def run(
    posterior: JointPosterior,
    chains: Chains,
    goal: Goal,
    *,
    after_round: Callable[[Chains, Verdict], object] | None,
    progress: Progress,
    client: Any,
) -> tuple[Chains, Verdict]:
    """Sample towards a goal. `after_round` gets the chains so far, diagnosed in full."""

    def report(chains: Chains) -> None:
        assert after_round is not None
        after_round(chains, _judge(posterior, chains, goal._replace(max_draws=0)))

    return convergence.sample(
        posterior.density,
        chains,
        goal,
        lambda chains: _judge(posterior, chains, goal),
        after_round=None if after_round is None else report,
        progress=progress,
        client=client,
    )


def _judge(posterior: JointPosterior, chains: Chains, goal: Goal) -> Verdict:
    """Diagnose the coefficients at a few levels, and at all of them once those pass."""
    marginal, shape = posterior.marginal, chains.draws.shape[:2]
    curves = marginal.curves(chains.draws.reshape(-1, posterior.dimension))
    ess, rhat = diagnose(
        np.array(list(posterior.parameters(chains.draws).values())).reshape(-1, *shape)
    )
    verdict = Verdict(np.inf, 1.0, float(ess.min(initial=np.inf)), float(rhat.max(initial=1.0)))
    for levels in (_MONITORED[::3], np.delete(_MONITORED, np.s_[::3])):
        ess, rhat = diagnose(
            marginal.in_terms(curves.at(special.ndtri(levels))).T.reshape(-1, *shape)
        )
        verdict = verdict._replace(
            ess=float(ess.min(initial=verdict.ess)), rhat=float(rhat.max(initial=verdict.rhat))
        )
        if verdict.shortfall(goal) > 1 and shape[1] < goal.max_draws and not goal.max_seconds:
            break
    return verdict
