"""A Matérn process in continuous time within each cluster, with a nugget."""

from functools import cached_property, partial

import numpy as np

from quantfield.arrays import Floats, Integers, State
from quantfield.checks import check_count
from quantfield.errors import InputError
from quantfield.joint.copulas.layout import Layout
from quantfield.joint.copulas.neighbor import neighbor_diagonal, neighbor_layout
from quantfield.joint.structures.base import (
    Kriger,
    Latents,
    effective_range,
    matern,
    range_grid,
    stored_ranges,
)
from quantfield.joint.structures.panel import Clusters, Panel
from quantfield.state import check_keys

# The step of the log range. It doubles for many rows, which halves their tables.
_RANGE_STEP, _FINE_LIMIT = 0.25, 5000
# Each row is conditioned on many earlier ones in up to so many rows, and on few beyond.
_MANY_LIMIT, _MANY_LAGS, _FEW_LAGS = 30_000, 15, 7
# The rows that a new time is predicted from.
_NEAREST = 24


def _choose_lags(sizes: Integers) -> Integers:
    """The latest rows before each one, and in a long series a few from ever further back."""
    longest = int(sizes.max()) - 1
    most = max(min(longest, _MANY_LAGS if sizes.sum() <= _MANY_LIMIT else _FEW_LAGS), 1)
    lags = np.arange(1, most + 1)
    if longest > most:
        recent = most * 2 // 3
        far = np.geomspace(recent, min(longest, 12 * most), most - recent + 1)[1:]
        lags[recent:] = np.maximum(np.round(far), lags[recent:])
    return lags


class Series(Clusters):
    """Each row is conditioned on up to 15 earlier ones, which is all of them in a short series."""

    loop = "neighbor"

    def __init__(
        self, panel: Panel, smoothness: float, bounds: tuple[float, float] | None, published: bool
    ) -> None:
        super().__init__(panel)
        self.smoothness = smoothness
        self._lags, self._nearest = _choose_lags(self.sizes), _NEAREST
        self.correlation = partial(matern, smoothness=smoothness)
        if bounds is None:
            gaps = panel.gaps[np.isfinite(panel.gaps)]
            span = (panel.times[self.starts[1:] - 1] - panel.times[self.starts[:-1]]).max() or 1.0
            shortest = min(span / 8, 2 * np.median(gaps)) if gaps.size else span / 8
            limits = (
                (span / 8, span * 7 / 8) if published else (max(shortest, span / 2000), 4 * span)
            )
            bounds = (
                limits[0] / effective_range(smoothness),
                limits[1] / effective_range(smoothness),
            )
            if published:
                self.ranges = np.linspace(*bounds, 25)
                return
        self.ranges = range_grid(
            *bounds, _RANGE_STEP * (1 if len(self.slots) <= _FINE_LIMIT else 2)
        )

    def state(self) -> State:
        return {"ranges": self.ranges, "lags": self._lags, "prediction_neighbors": self._nearest}

    def restore(self, state: State) -> None:
        check_keys(state, "ranges", "lags", "prediction_neighbors")
        lags = np.array(state["lags"], np.int64)
        if lags.ndim != 1 or not lags.size or lags[0] < 1 or (np.diff(lags) < 0).any():
            raise InputError("The stored lags are not valid.")
        self.ranges, self._lags = stored_ranges(state["ranges"]), lags
        self._nearest = check_count(state["prediction_neighbors"], "neighbors")

    @cached_property
    def earlier(self) -> Integers:
        """The rows that each one is conditioned on, padded with -1."""
        earlier = np.arange(len(self.slots))[:, None] - self._lags
        return np.where(self._lags <= self.ranks[:, None], earlier, -1)

    @cached_property
    def layout(self) -> Layout:
        assert self.ranges is not None
        times, repeats = self.panel.times[:, None], np.ones(len(self.slots))
        return neighbor_layout(
            Layout(self.starts), times, repeats, self.earlier, self.correlation, self.ranges
        )

    def _regression(
        self, times: Floats, time: float, strength: Floats, reach: Floats
    ) -> tuple[Floats, Floats]:
        """Return each draw's kriging weights on the rows at ``times``, and its variance."""
        every = np.r_[times, time]
        share = strength[:, None, None]
        matrix = share * self.correlation(np.abs(every[:, None] - every) / reach[:, None, None])
        cross = matrix[:, :-1, -1:]
        weights = np.linalg.solve(matrix[:, :-1, :-1] + (1 - share) * np.eye(len(times)), cross)
        return np.asarray(weights[..., 0], np.float64), 1 - (weights * cross).sum(axis=(1, 2))

    def kriger(self, latents: Latents) -> Kriger:
        reach, times = self.range_at(latents.position), self.panel.times

        def krige(places: Floats) -> tuple[Floats, Floats, Integers]:
            groups = places[:, 0].astype(np.int64)
            mean, variance = np.zeros((len(places), len(reach))), np.ones((len(places), len(reach)))
            for row in np.flatnonzero(groups >= 0):
                group, time = groups[row], places[row, 1]
                first, last = self.starts[group : group + 2]
                middle = first + np.searchsorted(times[first:last], time)
                near = np.arange(
                    max(first, middle - self._nearest), min(last, middle + self._nearest)
                )
                near = near[np.argsort(np.abs(times[near] - time), kind="stable")[: self._nearest]]
                weights, variance[row] = self._regression(
                    times[near], time, latents.strength[group], reach
                )
                mean[row] = (weights * latents.values[near].T).sum(axis=1)
            return mean, variance, groups

        return krige

    def diagonal(self, latents: Latents) -> Floats:
        draws = zip(np.ascontiguousarray(latents.strength.T), latents.position, strict=True)
        return np.column_stack([neighbor_diagonal(self.layout, *draw) for draw in draws])

    def correlate(self, noise: Floats, strength: Floats, reach: float) -> Floats:
        scores, times = np.empty_like(noise), self.panel.times
        for group, (first, last) in enumerate(zip(self.starts[:-1], self.starts[1:], strict=True)):
            # A long series is drawn in pieces, each given the 256 rows before it.
            for start in range(first, last, 256):
                known, stop = max(first, start - 256), min(start + 256, last)
                lags = np.abs(times[known:stop, None] - times[known:stop])
                matrix = strength[group] * self.correlation(lags / reach)
                np.fill_diagonal(matrix, 1.0)
                factor, given = np.linalg.cholesky(matrix), start - known
                white = np.linalg.solve(factor[:given, :given], scores[known:start])
                scores[start:stop] = factor[given:] @ np.r_[white, noise[start:stop]]
        return scores
