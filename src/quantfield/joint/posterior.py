"""One data set's posterior: the marginal model and the copula, and what their coordinates mean."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from quantfield.arrays import Floats, Integers, State
from quantfield.compiled import in_place_jit
from quantfield.joint.copulas import density as copula
from quantfield.joint.copulas.layout import (
    QUADRATIC,
    Layout,
    evaluate_structure,
    pointer_to,
)
from quantfield.joint.copulas.registry import LOOPS
from quantfield.joint.copulas.student import convert_scores, degrees_of_freedom, score_table
from quantfield.joint.density import Target, empty_room
from quantfield.joint.marginal.model import Marginal
from quantfield.joint.marginal.planes import build_planes
from quantfield.joint.marginal.rows import SCORE, SLOPE, locate_rows
from quantfield.joint.sampler.chains import Density
from quantfield.joint.structures.base import Latents, Solved, Structure
from quantfield.joint.tuning import Tuning

_LARGE_CLUSTER, _MOST_DENSE_CLUSTERS = 100, 150


class JointPosterior:
    """The sampler's target. ``censoring`` holds -1 (left), 0 or 1 (right) for each row."""

    def __init__(
        self,
        marginal: Marginal,
        structure: Structure,
        student: bool,
        censoring: Integers,
        tuning: Tuning,
    ) -> None:
        self.marginal, self.structure, self.censoring = marginal, structure, censoring
        self.tuning = tuning
        clusters = len(structure.sizes) if structure.clustered else 0
        # A field has one share, and clusters have the mean and the size of their strengths' law.
        common = 2 if structure.clustered else int(structure.dependent)
        widths = [int(student), int(structure.ranges is not None), common, clusters]
        firsts = marginal.dimension + np.cumsum([0, *widths])
        df_at, range_at, strength_at, clusters_at = np.where(widths, firsts[:-1], -1).tolist()
        hidden_at = int(firsts[-1])
        # Large clusters tie their strengths to σ, and only the dense part of the metric sees that.
        large = clusters <= _MOST_DENSE_CLUSTERS and structure.sizes.mean() >= _LARGE_CLUSTER
        self.shared_coordinates = hidden_at if large else hidden_at - clusters

        censored = np.flatnonzero(censoring)
        gaps = np.setdiff1d(np.arange(structure.starts[-1]), structure.slots)
        hidden = np.zeros((3, len(censored) + len(gaps)), np.int64)
        hidden[0] = np.r_[structure.slots[censored], gaps]
        hidden[1:, : len(censored)] = censored, censoring[censored]
        self.dimension = hidden_at + (hidden.shape[1] if structure.dependent else 0)
        self.coupling = copula.Coupling(
            df_at=df_at,
            range_at=range_at,
            strength_at=strength_at,
            clusters_at=clusters_at,
            hidden_at=hidden_at,
            ceiling=tuning.ceiling,
            last_range=0.0 if structure.ranges is None else len(structure.ranges) - 1.0,
            range_taper=structure.range_taper,
            loosening=1 / (1 + (structure.sizes[:clusters] - 1) / tuning.telling_size),
            slots=structure.slots,
            hidden=hidden,
            hidden_weight=marginal.rows.weight[censored],
            t_table=score_table() if student else np.zeros((0, 0)),
            layout=Layout(structure.starts),
        )
        self.rows = marginal.rows._replace(weight=np.where(censoring, 0.0, marginal.rows.weight))

    def state(self) -> State:
        """What was learnt and chosen before sampling, as a model file holds it."""
        margin = self.marginal.margin
        return {
            "standardisation": self.marginal.standardisation.state(),
            "shape": margin.shape.state() if margin.flexible else None,
            "structure": self.structure.state(),
            "tuning": self.tuning.state(),
        }

    @cached_property
    def density(self) -> Density:
        """The log density, with the structure's tables."""
        coupling = self.coupling._replace(layout=self.structure.layout)
        target = Target(self.marginal.margin, self.rows, coupling)
        return Density(self.structure.loop, target, self.shared_coordinates)

    def start(self, random: np.random.Generator) -> Floats:
        """Return a random starting point."""
        theta = np.r_[
            self.marginal.start(random),
            random.normal(0, 0.5, self.dimension - self.marginal.dimension),
        ]
        if self.coupling.df_at >= 0:
            theta[self.coupling.df_at] += 2
        if self.coupling.clusters_at >= 0:
            theta[self.coupling.strength_at : self.coupling.clusters_at] += -0.5, 1
        return theta

    def parameters(self, draws: Floats) -> dict[str, Floats]:
        """Return the copula's and the base's parameters; coordinates run along the last axis."""
        coupling, structure, base = self.coupling, self.structure, self.marginal.base
        named = {}
        if structure.dependent:
            name = "strength_mean" if structure.clustered else "alpha"
            named[name] = coupling.ceiling * special.expit(draws[..., coupling.strength_at])
        if structure.clustered:
            named["strength_size"] = np.exp(draws[..., coupling.strength_at + 1])
        if structure.ranges is not None and structure.ranges[0] < structure.ranges[-1]:
            named["range"] = structure.range_at(self.positions(draws))
        if coupling.df_at >= 0:
            named["copula_df"] = degrees_of_freedom(draws[..., coupling.df_at])
        if base.parameter:
            named[base.parameter] = base.shape(draws[..., self.marginal.margin.shape_at])
        return named

    def positions(self, draws: Floats) -> Floats:
        """Return each draw's position on the grid of ranges."""
        return self.coupling.last_range * special.expit(draws[..., self.coupling.range_at])

    def latents(self, draws: Floats) -> Latents:
        """Return the rows' scores and the copula's parameters under each draw."""
        coupling, margin = self.coupling, self.marginal.margin
        planes, work, latent = empty_room(Target(margin, self.rows, coupling))
        count, size = len(self.censoring), self.structure.starts[-1]
        scores, rows = np.empty((len(draws), size)), np.empty((2, len(draws), count))
        strength = np.zeros((len(draws), len(self.structure.sizes)))
        for i, theta in enumerate(np.array(draws, order="C")):
            build_planes(margin, planes, theta)
            locate_rows(self.rows, planes, work)
            rows[:, i] = work[[SCORE, SLOPE], :count]
            if self.structure.dependent:
                copula.unpack_copula(coupling, latent, theta, work[SCORE])
                scores[i], strength[i] = (
                    latent.vectors[copula.SCORES, :size],
                    latent.groups[copula.STRENGTH],
                )
        scores = (scores if self.structure.dependent else rows[0]).T
        df = degrees_of_freedom(draws[:, coupling.df_at]) if coupling.df_at >= 0 else None
        values = scores if df is None else convert_scores(scores, df, to_t=True)[0]
        slopes = rows[1].T * self.marginal.scale
        return Latents(scores, values, strength.T, self.positions(draws), df, rows[0].T, slopes)

    def solve(self, latents: Latents) -> Solved:
        """Apply each draw's correlation matrix to its scores."""
        coupling = self.density.target.coupling
        room, loop = copula.empty_latent(coupling), pointer_to(LOOPS[self.structure.loop])
        size, draws = latents.values.shape
        solved = Solved(
            np.empty((size, draws)), np.empty(latents.strength.shape), np.empty((2, size, draws))
        )
        for i in range(draws):
            room.vectors[copula.SCORES, :size] = latents.values[:, i]
            room.groups[copula.STRENGTH] = latents.strength[:, i]
            apply_structure(loop, coupling.layout, room, latents.position[i])
            solved.pull[:, i], solved.quadratic[:, i] = (
                room.vectors[copula.PULL, :size],
                room.terms[QUADRATIC],
            )
            solved.steps[..., i] = room.scratch[:2, :size]
        return solved


@in_place_jit
def apply_structure(loop: Any, layout: Layout, room: copula.Latent, position: float) -> None:
    """Run a structure's loop on the scores and strengths in ``room``."""
    scores, pull = room.vectors[copula.SCORES], room.vectors[copula.PULL]
    strength = room.groups[copula.STRENGTH]
    evaluate_structure(loop, layout, scores, strength, position, room.terms, pull, room.scratch)
