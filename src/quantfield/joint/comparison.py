"""Ranking fits to the same rows by their predictive scores."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from quantfield.checks import check_choice
from quantfield.errors import InputError
from quantfield.joint import scoring
from quantfield.joint.fit import JointFit
from quantfield.joint.scores import MARGINAL, Score, standard_error
from quantfield.wording import option


def compare(
    fits: Mapping[str, Any], target: str | None = None, *, method: str | None = None
) -> pd.DataFrame:
    """Rank `JointQR` fits to the same rows by WAIC, or by ``method="loo"``; the best comes first.

    `fits` maps names to fits, or to their scores. If any fit is clustered, `target` is "new"
    (the default), "within" or "last", and an independent fit is scored on the same clusters.
    The columns are value, se, penalty, and the difference from the best with its standard error.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError(
            'compare takes a dict of two or more fits, such as {"a": fit_a, "b": fit_b}.'
        )
    for name, item in fits.items():
        if not isinstance(item, JointFit | Score):
            raise InputError(
                f"{name!r} is a {type(item).__name__}, and compare takes JointQR fits or their "
                "scores. Compare other models with qf.validate."
            )
    ready = [item for item in fits.values() if isinstance(item, Score)]
    for name, given in (("target", target), ("method", method)):
        if given and any(getattr(score, name) != given for score in ready):
            raise InputError(
                f"A score was not computed with {option(name, given)}. Pass the fit instead."
            )
    method = check_choice(
        method or (ready[0].method if ready else "waic"), "method", ("waic", "loo")
    )
    target = target or (ready[0].target if ready and ready[0].target != "rows" else None)
    drawn = {name: item._joint for name, item in fits.items() if isinstance(item, JointFit)}
    clustered = next((draws for draws in drawn.values() if draws.structure.clustered), None)
    scores = {
        name: scoring.score(drawn[name], method, target, like=clustered) if name in drawn else item
        for name, item in fits.items()
    }
    _check_comparable(scores)
    ranked = sorted(scores.items(), key=lambda item: item[1].value)
    best = ranked[0][1]
    rows = [
        (
            score.value,
            score.se,
            score.penalty,
            score.value - best.value,
            standard_error((score.pointwise - best.pointwise).to_numpy()),
        )
        for _, score in ranked
    ]
    result = pd.DataFrame(
        rows,
        pd.Index([name for name, _ in ranked], name="model"),
        ["value", "se", "penalty", "difference", "difference_se"],
    )
    return result.assign(
        method=method, target=max((s.target for s in scores.values()), key=lambda t: t != "rows")
    )


def _check_comparable(scores: dict[str, Score]) -> None:
    (first, reference), *others = scores.items()
    for name, score in others:
        pair = f"{first!r} and {name!r} cannot be compared"
        if score.method != reference.method:
            raise InputError(
                f"{pair}: one score is {reference.method} and the other {score.method}."
            )
        targets = [s.target.replace("rows", "within") for s in (reference, score)]
        if targets[0] != targets[1]:
            raise InputError(
                f"{pair}: their targets are {reference.target!r} and {score.target!r}. Pass "
                "the fits themselves, with one target."
            )
        if score._units != reference._units:
            raise InputError(
                f"{pair}: they score different rows, responses, weights or clusters. Fit both "
                "to the same complete rows."
            )
    if len(given := {score._given for score in scores.values()} - {MARGINAL}) > 1:
        raise InputError(
            f"The scores cannot be compared: they predict from {' and '.join(sorted(given))}. "
            "To compare qf.Autoregressive with another structure, use "
            f"{option('target', 'new')} or 'last'."
        )
