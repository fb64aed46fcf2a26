"""From a sample to its model, under the trend that the options ask for or that the data favour."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from quantfield.data.design import check_estimable
from quantfield.data.sample import Sample
from quantfield.errors import InputError, collect_notices, notify
from quantfield.kriging.averaged import AveragedModel
from quantfield.kriging.conditioned import Conditioned
from quantfield.kriging.fitting.constant import is_constant
from quantfield.kriging.fitting.flexible.learning import Learnt, learn_trend
from quantfield.kriging.fitting.run import estimate, estimate_screened, screen
from quantfield.kriging.fitting.self_check import left_out_loss
from quantfield.kriging.flexible.trend import FlexibleTrend
from quantfield.kriging.options import KrigingOptions
from quantfield.wording import option

_FEWEST_ROWS, _FEWEST_ROWS_UNASKED, _FEWEST_ROWS_FOR_A_CONTEST = 10, 20, 60
_FEW_TERMS = 8
# A linear fit of more terms is slow, and gains from the pooling of a flexible one in any case.
_MOST_TERMS_TO_FIT_BOTH, _MOST_COMPARED, _MOST_LOSS = 12, 4000, 0.98


def estimate_with_trend(
    model: KrigingOptions, sample: Sample, advance: Callable[[], None], client: Any
) -> tuple[Sample, AveragedModel, FlexibleTrend | None]:
    """As `estimate`, with the flexible trend if there is one."""
    if not model.may_be_flexible or is_constant(model, sample):
        return *estimate(model, sample, advance, client), None
    sample, has_repeats = screen(model, sample)
    learnt = _flexible_trend(model, sample, advance)
    if learnt is None:
        return sample, estimate_screened(model, sample, has_repeats, advance, client), None
    trend: FlexibleTrend | None = learnt.trend
    final = model if learnt.trend.own else replace(model, spread="constant")
    stacked = learnt.trend.stacked(sample)
    with collect_notices(quiet=True) as notices:
        averaged = estimate_screened(final, stacked, has_repeats, advance, client)
    if learnt.is_unproven and len(sample.design.terms) <= _MOST_TERMS_TO_FIT_BOTH:
        with collect_notices(quiet=True) as of_linear:
            linear = estimate_screened(model, sample, has_repeats, advance, client)
        if not _predicts_better(averaged.fitted, linear.fitted):
            averaged, trend, notices = linear, None, of_linear
    for text in notices:
        notify(text)
    return sample, averaged, trend


def _predicts_better(flexible: Conditioned, linear: Conditioned) -> bool:
    # By the conditioning order, which the user's order of rows does not affect.
    shared = linear.rows.order[np.isin(linear.rows.order, flexible.rows.order)]
    rows = shared[:: -(-len(shared) // _MOST_COMPARED)]
    return left_out_loss(flexible, rows) < _MOST_LOSS * left_out_loss(linear, rows)


def _flexible_trend(
    model: KrigingOptions, sample: Sample, advance: Callable[[], None]
) -> Learnt | None:
    if not sample.design.covariates:
        if model.trend == "flexible":
            notify(f"There is no covariate, so {option('trend', 'flexible')} is a constant mean.")
        check_estimable(sample.matrix, sample.design.terms)
        return None
    if model.trend == "flexible":
        if len(sample) < _FEWEST_ROWS:
            raise InputError(
                f"There are too few rows: {len(sample)}, where {option('trend', 'flexible')} "
                f"needs {_FEWEST_ROWS}. Use more data, or {option('trend', 'linear')}."
            )
        return learn_trend(model, sample, "", advance)
    reason = _why_not_linear(sample)
    if reason is None and len(sample) < _FEWEST_ROWS_FOR_A_CONTEST:
        return None
    return learn_trend(model, sample, reason, advance)


def _why_not_linear(sample: Sample) -> str | None:
    """What keeps "auto" from fitting the formula as written, if anything does."""
    if sample.fills.values:
        notify(
            f"Many rows lack {', '.join(map(repr, sample.fills.values))}, so the trend is "
            f"flexible, which keeps them. {option('trend', 'linear')} would drop them."
        )
        return "a linear trend would drop many rows"
    try:
        check_estimable(sample.matrix, sample.design.terms)
    except InputError as error:
        if len(sample) < _FEWEST_ROWS_UNASKED:
            raise
        # Among a few terms it is a slip, and mending it keeps their slopes.
        if len(sample.design.terms) <= _FEW_TERMS:
            raise InputError(f"{error} Or give {option('trend', 'flexible')}.") from None
        cause = str(error).rsplit(". ", 1)[0]
        notify(f"{cause}. So the trend is flexible, which copes with that.")
        return "the formula as written cannot be estimated"
    is_short = is_crowded(len(sample), len(sample.design.terms))
    return "there are few rows for so many terms" if is_short else None


def is_crowded(rows: int, terms: int) -> bool:
    """Whether "auto" takes a flexible trend for the number of terms alone."""
    return _FEWEST_ROWS_UNASKED <= rows < 2 * terms
