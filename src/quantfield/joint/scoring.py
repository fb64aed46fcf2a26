"""Deciding what a score predicts: rows, whole clusters or their last rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from quantfield.checks import check_choice
from quantfield.data import table
from quantfield.errors import InputError, notify
from quantfield.joint import pointwise
from quantfield.joint.draws import JointDraws
from quantfield.joint.scores import (
    BY_CLUSTER,
    FIELD,
    TARGETS,
    WHOLE_CLUSTERS,
    Score,
    standard_error,
)
from quantfield.joint.structures.panel import Clusters, Panel, read_panel
from quantfield.wording import option

# A conditional WAIC flatters a fit if it is so far below leave-one-out, for each row.
_FLATTERY = 0.25
# Integrating the strengths out evaluates the copula some thirty times a draw.
_CLUSTER_DRAWS = 400


def score(
    draws: JointDraws,
    method: str,
    target: str | None,
    group: Any = None,
    like: JointDraws | None = None,
) -> Score:
    """Score a fit. An independent one takes its clusters from `group`, or from the fit `like`."""
    structure, panel = draws.structure, None
    if isinstance(structure, Clusters):
        panel = structure.panel
    elif like is not None and isinstance(like.structure, Clusters):
        if not like.sample.data.index.equals(draws.sample.data.index):
            raise InputError("These fits cannot be compared: they use different rows.")
        panel = like.structure.panel
    if group is not None:
        panel = _panel_of(draws, group)
    if target is None and panel is None:
        target = "rows"
    else:
        target = check_choice(target or "new", "target", TARGETS)
    if structure.dependent and not structure.clustered and target in BY_CLUSTER:
        raise InputError(
            f"A spatial fit has no clusters, so no score for {target!r}. Leave target out."
        )
    if target == "last" and (panel is None or panel.time is None):
        raise InputError("The target 'last' needs times: qf.Autoregressive or qf.Temporal.")
    chosen = draws.for_rows()
    if structure.clustered and target in WHOLE_CLUSTERS and len(chosen) > _CLUSTER_DRAWS:
        chosen = draws.thinned(_CLUSTER_DRAWS)
    fitted = draws.posterior, draws.sample, chosen
    result = pointwise.score(*fitted, method, target, panel)
    if method == "waic" and target == "cluster" and structure.clustered:
        return replace(result, _held_out=pointwise.score(*fitted, method, "new", panel).pointwise)
    if result._given == FIELD:
        held_out = pointwise.quick_leave_one_out(*fitted)
        _warn_of_flattery(result.pointwise, held_out)
        return replace(result, _held_out=held_out)
    return result


def _warn_of_flattery(conditional: pd.Series, held_out: pd.Series) -> None:
    gaps = (held_out - conditional).to_numpy()
    if gaps.mean() > _FLATTERY and gaps.sum() > 2 * standard_error(gaps):
        notify(
            f"This WAIC is {conditional.sum():,.0f}, but leave-one-out gives about "
            f"{held_out.sum():,.0f}. WAIC conditions on the latent field, which flatters a fit "
            "with a small nugget. Compare fits by loo(), as qf.compare does by default."
        )


def _panel_of(draws: JointDraws, group: Any) -> Panel:
    if draws.structure.dependent:
        raise InputError(
            f"{option('group')} is for an independent fit. This one has its own dependence."
        )
    positions = draws.sample.data.index
    if np.ndim(group) != 1 or len(group) <= positions.max():
        raise InputError(
            f"{option('group')} takes one label for each row of the data, such as data['id']."
        )
    return read_panel(table.as_frame({"group": pd.Series(group).array[positions]}), "group", None)
