"""First-order Markov dependence on a regular grid of times. Strengths are Kendall's τ."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from quantfield.arrays import Floats, Integers, State
from quantfield.checks import check_count
from quantfield.errors import InputError, notify
from quantfield.joint.copulas.laws import PairLaw, ScoreLaw
from quantfield.joint.copulas.layout import MAX_STRENGTH, Layout
from quantfield.joint.copulas.pairs import depth_of, score_of
from quantfield.joint.copulas.registry import PAIRS
from quantfield.joint.structures.base import Kriger, Latents, Solved
from quantfield.joint.structures.panel import Clusters, Panel
from quantfield.state import check_keys
from quantfield.wording import option

# How far a gap may be from a whole number of steps.
_OFF_GRID = 0.15
# Beyond this many steps, a chain of pairs has forgotten its last row.
_LONGEST_FORECAST = 1000


def _on_grid(gaps: Floats, step: float) -> bool:
    return bool((np.abs(gaps / step - np.maximum(np.round(gaps / step), 1)) <= _OFF_GRID).all())


def time_step(panel: Panel, step: float | None) -> float:
    """Return the grid's step: the one given, the shortest usual gap, or else the median gap."""
    gaps = panel.gaps[np.isfinite(panel.gaps)]
    if gaps.size == 0:
        return step or 1.0
    if step is None:
        # The mean lets months of 28 to 31 days count as equal.
        shortest = float(gaps[gaps <= 1.2 * gaps.min()].mean())
        steps = (shortest, gaps.min() / 2) if (gaps == np.round(gaps)).all() else (shortest,)
        step = next((s for s in steps if _on_grid(gaps, s)), float(np.median(gaps)))
    if not _on_grid(gaps, step):
        notify(
            f"The times in {panel.time!r} are not on a regular grid, so each gap was rounded to a "
            f"whole number of steps of {step:.4g}. qf.Temporal uses the times as they are."
        )
    return float(step)


class Autoregression(Clusters):
    """Scores k steps apart have correlation ρᵏ. With the t copula a cluster is multivariate t."""

    loop = "autoregressive"

    def __init__(self, panel: Panel, step: float, *, fill_gaps: bool = False) -> None:
        self.step, self._longest_forecast = step, _LONGEST_FORECAST
        self.steps = np.maximum(np.round(panel.gaps / step), 1)
        lengths = np.where(np.isfinite(self.steps), self.steps, 1)
        if fill_gaps and lengths.sum() > 5 * len(lengths):
            raise InputError(
                f"At a step of {step:.4g}, over 80% of the times in {panel.time!r} are missing, "
                f"and this copula must impute each one. Give a longer {option('step')}, or use the "
                "Gaussian or t copula."
            )
        super().__init__(panel, lengths.astype(np.int64) if fill_gaps else None)

    def state(self) -> State:
        return {"step": self.step, "longest_forecast": self._longest_forecast}

    def restore(self, state: State) -> None:
        """The step decides the slots, so it was needed to build the structure."""
        check_keys(state, "step", "longest_forecast")
        self._longest_forecast = check_count(state["longest_forecast"], "The longest forecast")

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.starts, steps=self.steps)

    def ceiling(self, grain: float) -> float:
        # A step's variance 1 - ρ² stands in for the nugget.
        return float(np.clip(2 / np.pi * np.arccos(min(grain, 1) / np.sqrt(2)), 0.85, MAX_STRENGTH))

    def kendall_tau(self, strength: Floats) -> Floats:
        return strength

    def parameter(self, strength: Floats) -> Floats:
        return np.sin(0.5 * np.pi * strength)

    def field_sampler(
        self, latents: Latents, solved: Callable[[], Solved]
    ) -> Callable[[Floats], ScoreLaw]:
        """A chain has no field apart from its rows, so the neighbouring rows stand in for one."""
        return self.forecaster(latents, solved)

    def _bracket(self, places: Floats) -> tuple[Integers, Integers, Floats]:
        """Return each place's group, and the sorted rows either side with their steps to it.

        A row at the very time is passed over. The steps are infinite where there is no row.
        """
        groups, starts, times = places[:, 0].astype(np.int64), self.panel.starts, self.panel.times
        rows, steps = np.zeros((2, len(places)), np.int64), np.full((2, len(places)), np.inf)
        for group in np.unique(groups[groups >= 0]):
            chosen, own = np.flatnonzero(groups == group), times[starts[group] : starts[group + 1]]
            at = places[chosen, 1]
            sides = np.array([np.searchsorted(own, at) - 1, np.searchsorted(own, at, "right")])
            inside = np.clip(sides, 0, len(own) - 1)
            counts = np.maximum(np.round(np.abs(own[inside] - at) / self.step), 1)
            rows[:, chosen] = starts[group] + inside
            steps[:, chosen] = np.where(sides == inside, counts, np.inf)
        return groups, rows, steps

    def kriger(self, latents: Latents) -> Kriger:
        rho = self.parameter(latents.strength)

        def krige(places: Floats) -> tuple[Floats, Floats, Integers]:
            groups, rows, steps = self._bracket(places)
            links = rho[groups] ** steps[..., None]
            variance = 1 / (1 + (links**2 / (1 - links**2)).sum(axis=0))
            pulls = links / (1 - links**2) * latents.values[rows]
            return variance * pulls.sum(axis=0), variance, groups

        return krige

    def _links(self, strength: Floats) -> Floats:
        return self.parameter(strength)[self.groups] ** self.steps[:, None]

    def diagonal(self, latents: Latents) -> Floats:
        excess = 1 / (1 - self._links(latents.strength) ** 2) - 1
        return 1 + excess + np.roll(excess, -1, axis=0)

    def step_moments(self, latents: Latents, solved: Solved) -> tuple[Floats, Floats]:
        links = self._links(latents.strength)
        return links * np.roll(latents.values, 1, axis=0), 1 - links**2

    def _later_slots(self) -> list[Integers]:
        return [self.starts[:-1][self.sizes > rank] + rank for rank in range(1, self.sizes.max())]

    def correlate(self, noise: Floats, strength: Floats, reach: float) -> Floats:
        links = self._links(strength[:, None])[:, 0]
        scores = noise * np.sqrt(1 - links**2)
        for slots in self._later_slots():
            scores[slots] += links[slots] * scores[slots - 1]
        return scores


class PairChain(Autoregression):
    """A chain of one bivariate copula. Every step has a slot, so a missed visit is imputed."""

    prediction_draws = 512

    def __init__(self, panel: Panel, step: float, copula: str) -> None:
        super().__init__(panel, step, fill_gaps=True)
        self.loop, self.pair = copula, PAIRS[copula]
        self.sorted_slots = self.slots[panel.order]

    def parameter(self, strength: Floats) -> Floats:
        return self.pair.parameter(strength)

    def law_from(self, latents: Latents, rows: Integers, steps: Floats, paths: int = 0) -> PairLaw:
        """Return the law ``steps`` after sorted rows; ``paths`` adds a last axis that long."""
        slots, linked = self.sorted_slots[rows], steps <= self._longest_forecast
        theta = self.parameter(latents.strength[self.groups[slots]] * linked[:, None])
        given = np.where(linked[:, None], depth_of(latents.scores[slots]), 1.0)
        skipped = np.where(linked, steps - 1, 0).astype(np.int64)
        if paths:
            return PairLaw(self.pair, given[..., None], theta[..., None]).after(
                skipped, (*given.shape, paths)
            )
        return PairLaw(self.pair, given, theta).after(skipped, given.shape)

    def forecaster(
        self, latents: Latents, solved: Callable[[], Solved]
    ) -> Callable[[Floats], ScoreLaw]:
        """The chain reads the same backwards, so a place is forecast from the nearer row."""

        def forecast(places: Floats) -> PairLaw:
            _, rows, steps = self._bracket(places)
            return self.law_from(latents, np.choose(steps.argmin(axis=0), rows), steps.min(axis=0))

        return forecast

    def correlate(self, noise: Floats, strength: Floats, reach: float) -> Floats:
        depths, theta = depth_of(noise), self.parameter(strength)[self.groups]
        for slots in self._later_slots():
            depths[slots] = self.pair.inverse(depths[slots], depths[slots - 1], theta[slots])
        return score_of(depths)
