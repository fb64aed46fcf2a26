"""The log posterior density: the marginal model joined to a copula."""

from typing import Any, NamedTuple

import numpy as np

from quantfield.compiled import padded, pointed_jit
from quantfield.compiled.vectors import clear
from quantfield.joint.copulas.density import (
    Coupling,
    Latent,
    copula_density,
    empty_latent,
    independent_density,
)
from quantfield.joint.marginal.planes import Margin, Planes, build_planes, empty_planes, pull_planes
from quantfield.joint.marginal.rows import (
    SCORE,
    TO_SCORE,
    WORK_ROWS,
    StandardRows,
    locate_rows,
    pull_rows,
)
from quantfield.joint.spacing import spaced_zeros


class Target(NamedTuple):
    """The data and the model, which all chains share."""

    margin: Margin
    rows: StandardRows
    coupling: Coupling


class Room(NamedTuple):
    """The arrays that one evaluation writes to."""

    planes: Planes
    work: np.ndarray
    latent: Latent


def empty_room(target: Target) -> Room:
    """Allocate the arrays for one chain."""
    work = spaced_zeros(WORK_ROWS, padded(target.rows.y.size))
    return Room(empty_planes(target.margin), work, empty_latent(target.coupling))


@pointed_jit
def log_density(
    structure: Any, target: Target, room: Room, theta: np.ndarray, gradient: np.ndarray
) -> float:
    """Return the log posterior density up to a constant, and fill its gradient."""
    margin, rows, coupling = target
    clear(gradient)
    build_planes(margin, room.planes, theta)
    density = locate_rows(rows, room.planes, room.work)
    scores, to_scores = room.work[SCORE], room.work[TO_SCORE]
    if coupling.strength_at < 0:
        density += independent_density(coupling, rows.weight, scores, to_scores)
    else:
        density += copula_density(
            structure, coupling, room.latent, theta, gradient, scores, to_scores
        )
    pull_rows(rows, room.planes, room.work)
    return density + pull_planes(margin, room.planes, theta, gradient)
