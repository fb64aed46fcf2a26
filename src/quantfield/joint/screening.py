"""The checks on the rows before sampling."""

import numpy as np

from quantfield.arrays import Floats
from quantfield.data.sample import Sample
from quantfield.data.support import Support
from quantfield.errors import InputError, notify
from quantfield.joint.assembly import observations
from quantfield.joint.limits import SPARE_ROWS
from quantfield.joint.marginal.bases import BASES
from quantfield.joint.options import JointOptions
from quantfield.joint.structures.base import Structure
from quantfield.wording import option, phrase

_MOST_TERMS = 100
# Ties are heavy if one value holds this share of the rows, and at least so many.
_TIED_SHARE, _LEAST_TIED = 0.15, 5
_FEW_VALUES = 20
# An outlier lies this many times as far from the median as the middle 90% of rows span.
_OUTLYING = 15


def check_sample(model: JointOptions, sample: Sample, support: Support) -> None:
    """Refuse rows that the model cannot be fitted to, and point out those that strain it."""
    response, censoring, weights = observations(sample, support)
    name, terms = sample.design.response, len(sample.design.terms)
    seen = (censoring == 0) & (weights > 0)
    if not sample.design.has_intercept:
        raise InputError("JointQR needs an intercept. Remove '0 +' or '- 1' from the formula.")
    if terms > _MOST_TERMS:
        clusters = phrase(
            python="dependence=qf.Exchangeable(column)",
            command_line=option("dependence", "exchangeable"),
        )
        raise InputError(
            f"The formula has {terms} terms, and JointQR takes at most {_MOST_TERMS}. For a "
            f"category with many levels, use {clusters}."
        )
    if not seen.any():
        raise InputError(f"Every value of {name!r} is censored, so its law cannot be estimated.")
    if seen.sum() < terms + SPARE_ROWS:
        raise InputError(
            f"There are too few rows: {seen.sum()} uncensored, where {terms} term(s) need at "
            f"least {terms + SPARE_ROWS}. Use more data or a simpler formula."
        )
    if np.ptp(response[seen]) == 0:
        raise InputError(
            f"The response {name!r} is constant ({sample.response[seen][0]:g} in every "
            "uncensored row), so it has no quantiles to model."
        )
    x, y = (values[seen] - values[seen].mean(axis=0) for values in (sample.matrix, response))
    x /= np.maximum(np.abs(x).max(axis=0), 1e-300)
    if np.abs(y - x @ np.linalg.lstsq(x, y, rcond=None)[0]).max() < 1e-9 * np.abs(y).max():
        raise InputError(f"The formula fits {name!r} exactly, so it has no quantiles to model.")
    if BASES[model._base].positive and (response <= 0).any():
        raise InputError(
            f"{option('base', model.base)} needs a positive response, but {(response <= 0).sum()} "
            f"row(s) of {name!r} are zero or less on the formula's scale. Mark them as "
            f"left-censored at a positive detection limit, or leave {option('base')} out."
        )
    _point_out_ties(name, sample.response[seen])
    if not BASES[model._base].heavy:
        _point_out_outliers(name, response[seen])
    if not 0.5 <= weights[weights > 0].mean() <= 2:
        notify(
            f"Weights are frequencies, so these {len(weights):,} rows count as "
            f"{weights.sum():,.4g}. If they are sampling weights, divide them by their mean."
        )


def _point_out_ties(name: str, response: Floats) -> None:
    values, counts = np.unique(response, return_counts=True)
    tied = counts.max() >= max(_LEAST_TIED, _TIED_SHARE * response.size)
    if tied or values.size < min(_FEW_VALUES, response.size / 4):
        notify(
            f"The response {name!r} has heavy ties: {values.size} distinct values, and "
            f"{counts.max() / response.size:.0%} of rows equal {values[counts.argmax()]:g}. The "
            "model is continuous and smooths over them. If that is a limit, mark it as censored, "
            f"or give {option('limits')}."
        )


def _point_out_outliers(name: str, response: Floats) -> None:
    low, median, high = np.quantile(response, [0.05, 0.5, 0.95])
    if high > low and (ratio := np.abs(response - median).max() / (high - low)) > _OUTLYING:
        notify(
            f"A value of {name!r} lies {ratio:,.0f} times as far from the median as the middle 90% "
            "of rows span. A light-tailed base bends to reach it: check the value, or use "
            f"{option('base', 't')} or 'pareto'."
        )


def check_clusters(structure: Structure) -> None:
    """Point out clusters from which nothing can be learnt."""
    if structure.clustered and structure.sizes.max() == 1:
        notify(
            "Every cluster has one row, so the data say nothing about dependence within clusters."
        )
