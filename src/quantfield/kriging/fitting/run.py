"""From a model's options and a sample to all that predicts."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from quantfield.covariance import SingularError
from quantfield.data.sample import Sample
from quantfield.errors import notify
from quantfield.kriging.averaged import AveragedModel
from quantfield.kriging.conditioned import Conditioned
from quantfield.kriging.fitting.choices import Tried
from quantfield.kriging.fitting.constant import constant_model, is_constant
from quantfield.kriging.fitting.gaps import plain_weights
from quantfield.kriging.fitting.leaning import learn_lean
from quantfield.kriging.fitting.least_squares import condition
from quantfield.kriging.fitting.pilot import with_settled_transform
from quantfield.kriging.fitting.plan import Plan, make_plan, stated_support
from quantfield.kriging.fitting.screening import check_units, name_strays, screen_repeats
from quantfield.kriging.fitting.search import search
from quantfield.kriging.fitting.self_check import check_tails
from quantfield.kriging.fitting.stages import Stages
from quantfield.kriging.fitting.time_run import fit_in_time
from quantfield.kriging.fitting.uncertainty import plausible_points
from quantfield.kriging.flexible.stack import is_stacked
from quantfield.kriging.layout import Layout
from quantfield.kriging.options import KrigingOptions
from quantfield.kriging.parts.extremes import Extremes
from quantfield.kriging.parts.noise import notify_least_nugget
from quantfield.kriging.parts.replicates import Replicates

Result = TypeVar("Result")

# A smaller gain in log likelihood over independence may be chance.
_LEAST_DEPENDENCE_GAIN = 3


def estimate(
    model: KrigingOptions, sample: Sample, advance: Callable[[], None], client: Any
) -> tuple[Sample, AveragedModel]:
    """Make the model's open choices and estimate its parameters.

    Returns:
        The sample less any duplicated rows, and the model conditioned on it.
    """
    if is_constant(model, sample):
        stated_support(model, sample, searches=False)
        return sample, constant_model(model, sample)
    sample, has_repeats = screen(model, sample)
    return sample, estimate_screened(model, sample, has_repeats, advance, client)


def screen(model: KrigingOptions, sample: Sample) -> tuple[Sample, bool]:
    """The sample less any duplicated rows, and whether a site is still measured twice."""
    check_units(sample)
    return screen_repeats(sample, Replicates.of(sample, model.replicate or model.time))


def estimate_screened(
    model: KrigingOptions,
    sample: Sample,
    has_repeats: bool,
    advance: Callable[[], None],
    client: Any,
) -> AveragedModel:
    """The same, for a response that varies and a sample that has no duplicates."""
    name_strays(sample)
    plan = make_plan(model, sample, has_repeats)
    layout = Layout.of(sample).first_frame(plan.first.kernel.template)
    fit = _fit if model.time is None else partial(fit_in_time, model, sample)
    averaged = retry_if_singular(lambda tried: fit(tried, layout, advance, client), plan)
    if plan.first.kernel.template.range is None and plan.rows.unresolved is None:
        _explain_a_flat_map(averaged.fitted, is_stacked(sample))
    points = averaged.fitted.layout.place(sample.points)
    extremes = Extremes.among(points, sample.response, plan.is_extreme)
    return replace(averaged, extremes=extremes)


def retry_if_singular(fit: Callable[[Plan], Result], plan: Plan) -> Result:
    """Fit the plan, or else the same with the least nugget that keeps its covariance regular."""
    try:
        return fit(plan)
    except SingularError:
        notify_least_nugget()
        first = plan.first.with_part(replace(plan.first.noise, is_least=True))
        return fit(plan._replace(first=first))


def _fit(plan: Plan, layout: Layout, advance: Callable[[], None], client: Any) -> AveragedModel:
    plan = with_settled_transform(plan, layout, advance)
    stages, tried = search(plan, layout, advance, client)
    averaged = _average(plan, stages, tried)
    return replace(averaged, left_out=check_tails(averaged, stages.weight))


def _average(plan: Plan, stages: Stages, tried: list[Tried]) -> AveragedModel:
    winner = tried[0]
    # A given variance asks for plain kriging, which takes its parameters as known.
    is_known = winner.candidate.kernel.template.variance is not None
    points = [] if is_known else plausible_points(stages, tried)
    neighborhood, widens = plan.neighborhood, not (is_known or points)
    fitted = condition(stages, winner.candidate, winner.position, neighborhood, widens=widens)
    lean = None
    if (
        plan.first.family.may_lean
        and neighborhood.fade
        and plan.rows.replicates.count == 1
        and not is_known
    ):
        lean = learn_lean(fitted)
    fitted = fitted if lean is None else replace(fitted, lean=lean)
    alone = AveragedModel.alone(fitted, plan.support)
    if points:
        members = [fitted]
        for number, (candidate, position) in enumerate(points):
            own = candidate.with_part(candidate.transform.for_member(number))
            member = condition(stages, own, position, neighborhood, widens=False)
            members.append(replace(member, lean=lean))
        weights = np.full((len(members), 1), 1 / len(members))
        return replace(alone, members=tuple(members), weights=weights)
    if winner.candidate.kernel.open and plan.rows.replicates.count == 1:
        return _with_plain_rival(alone, stages, winner)
    return alone


def _with_plain_rival(alone: AveragedModel, stages: Stages, winner: Tried) -> AveragedModel:
    candidate = winner.candidate
    for part in candidate:
        candidate = candidate.with_part(part.plain())
    start = {part.name: part.afresh(winner.position[part.name]) for part in candidate}
    mode = stages.settle(candidate, stages.approach(candidate, start), rough=True)
    plain = condition(stages, candidate, mode.position, alone.fitted.neighborhood, widens=True)
    gaps, weights = plain_weights(alone.fitted, plain)
    if not weights.any():
        return alone
    members = (alone.fitted, plain)
    return replace(alone, members=members, weights=np.array([1 - weights, weights]), gaps=gaps)


def _explain_a_flat_map(conditioned: Conditioned, trend_reads_place: bool) -> None:
    parameters = conditioned.parameters
    z = parameters.transform.forward(conditioned.rows.response)
    if parameters.kernel.known("variance") + parameters.noise.nugget < 1e-10 * z.var():
        notify(
            "The trend explains the response exactly, so the intervals have no width. "
            "Is a covariate computed from the response?"
        )
    elif conditioned.diagnostics.dependence_gain < _LEAST_DEPENDENCE_GAIN and not trend_reads_place:
        notify(
            "The data show little or no spatial dependence beyond the trend, so the map is nearly "
            "flat, and any pattern in it may be chance. Closer samples or covariates may show more."
        )
