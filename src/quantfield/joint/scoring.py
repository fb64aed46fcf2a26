"""Deciding what a score predicts: rows, whole clusters or their last rows."""

from typing import Any

import numpy as np
import pandas as pd

from quantfield.checks import check_choice
from quantfield.data import table
from quantfield.errors import InputError
from quantfield.joint import pointwise
from quantfield.joint.draws import JointDraws
from quantfield.joint.scores import Score
from quantfield.joint.structures.panel import Clusters, Panel, read_panel
from quantfield.wording import option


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
        target = check_choice(target or "new", "target", ("new", "within", "last"))
    if structure.dependent and not structure.clustered and target in ("new", "last"):
        raise InputError(
            f"A spatial fit has no clusters, so no score for {target!r}. Leave target out."
        )
    if target == "last" and (panel is None or panel.time is None):
        raise InputError("The target 'last' needs times: qf.Autoregressive or qf.Temporal.")
    return pointwise.score(draws.posterior, draws.sample, draws.for_rows(), method, target, panel)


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
