"""From a model's options and a sample to a conditioned field."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from quantfield.covariance import SingularError
from quantfield.data.sample import Sample
from quantfield.errors import notify
from quantfield.kriging.conditioned import Conditioned
from quantfield.kriging.fitting.candidate import Candidate, Position
from quantfield.kriging.fitting.choices import choose
from quantfield.kriging.fitting.least_squares import condition
from quantfield.kriging.fitting.plan import Plan, make_plan
from quantfield.kriging.fitting.problem import Problem
from quantfield.kriging.fitting.screening import screen_repeats
from quantfield.kriging.fitting.stages import Stages
from quantfield.kriging.layout import Layout
from quantfield.kriging.options import KrigingOptions
from quantfield.kriging.parts.noise import notify_least_nugget
from quantfield.kriging.parts.replicates import Replicates

# Past this ratio of ranges, the nearest sites are no longer the most correlated ones.
_MOST_ANISOTROPY_IN_A_FRAME = 3
# A smaller gain in log likelihood over independence may be chance.
_LEAST_DEPENDENCE_GAIN = 3


def estimate(
    model: KrigingOptions, sample: Sample, advance: Callable[[], None], client: Any
) -> tuple[Sample, Conditioned]:
    """Make the model's open choices and estimate its parameters.

    Returns:
        The sample less any duplicated rows, and the model conditioned on it.
    """
    sample, has_repeats = screen_repeats(sample, Replicates.of(sample, model.replicate))
    plan = make_plan(model, sample, has_repeats)
    layout = Layout.of(sample, plan.first.kernel.template)
    try:
        return sample, _fit(plan, layout, advance, client)
    except SingularError:
        notify_least_nugget()
        first = plan.first.with_part(replace(plan.first.noise, is_least=True))
        return sample, _fit(plan._replace(first=first), layout, advance, client)


def _fit(plan: Plan, layout: Layout, advance: Callable[[], None], client: Any) -> Conditioned:
    def stages_in(layout: Layout) -> Stages:
        local = plan.first.family.most_local
        whole = Problem.of(plan.rows, layout, plan.neighborhood.fitted, local)
        return Stages(whole, layout, plan.first, advance, client)

    stages, candidate = stages_in(layout), plan.first
    position: Position = {}
    if _needs_search(stages, candidate):
        candidate, mode = choose(stages, candidate)
        kernel = stages.parameters(candidate, mode.position).kernel
        uses_neighbors = plan.neighborhood.fitted or plan.first.family.most_local
        if uses_neighbors and np.linalg.cond(layout.metric(kernel)) > _MOST_ANISOTROPY_IN_A_FRAME:
            stages = stages_in(layout.framed_by(kernel))
            mode = stages.settle(candidate, mode.position | {candidate.trend.name: {}})
        mode = stages.finish(candidate, mode)
        position = mode.position
        if not mode.converged:
            notify(
                "The search for the parameters stopped short of an optimum. Check the result "
                "with validate, or fix the kernel or the transform."
            )
    parameters = stages.parameters(candidate, position)
    transform = candidate.transform.for_prediction(parameters.transform, plan.rows.response)
    likelihood = stages.likelihood(stages.whole, candidate)
    conditioned = condition(likelihood, parameters._replace(transform=transform), plan.neighborhood)
    if candidate.kernel.template.range is None:
        _explain_a_flat_map(conditioned)
    return conditioned


def _needs_search(stages: Stages, candidate: Candidate) -> bool:
    is_censored = not stages.whole.rows.observed.all()
    return is_censored or stages.likelihood(stages.whole, candidate).free_beside_trend > 0


def _explain_a_flat_map(conditioned: Conditioned) -> None:
    parameters = conditioned.parameters
    z = parameters.transform.forward(conditioned.rows.response)
    if parameters.kernel.known("variance") + parameters.noise.nugget < 1e-10 * z.var():
        notify(
            "The trend explains the response exactly, so the intervals have no width. "
            "Is a covariate computed from the response?"
        )
    elif conditioned.diagnostics.dependence_gain < _LEAST_DEPENDENCE_GAIN:
        notify(
            "The data show little or no spatial dependence beyond the trend, so the map is nearly "
            "flat, and any pattern in it may be chance. Closer samples or covariates may show more."
        )
