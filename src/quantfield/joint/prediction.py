"""The posterior predictive law: a mixture, over draws, of quantile functions under a copula."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from quantfield.arrays import Floats, Integers
from quantfield.base.prediction import Prediction
from quantfield.data.rows import Rows
from quantfield.data.support import Support
from quantfield.errors import notify
from quantfield.joint.copulas.laws import (
    LOG_ROOT_TWO_PI,
    EllipticalLaw,
    ScoreLaw,
    log_density,
    standard_law,
    take_rows,
)
from quantfield.joint.limits import ResponseScale
from quantfield.joint.marginal.bases import Base
from quantfield.joint.marginal.grid import EDGE
from quantfield.joint.marginal.model import Curves
from quantfield.joint.normal_mixture import (
    SHORT_STEP,
    normal_mixture_quantiles,
    normal_mixture_tail,
)
from quantfield.joint.quantile_functions import (
    CELL_SIZE,
    FARTHEST,
    DrawnPlanes,
    QuantileFunctions,
    evaluate,
    invert,
)
from quantfield.joint.tuning import Tuning
from quantfield.parallel import map_tasks, spans
from quantfield.progress import Progress, track

# Pairs of a row and a draw: in a task, in a chunk, and whose conditional laws are kept.
_TASK_CELLS, _CHUNK_CELLS, _KEPT_CELLS = 2**17, 2**14, 2**22
_STRIPES = 8
_REACH = 7.0
# How much rarer a score of 7 is than one of 6. A tail that grows as much has no mean.
_RARITY = special.ndtr(-6) / special.ndtr(-7)
# In a mean, no draw goes over this many times as far from the median as the median draw's edge.
_BEYOND_EDGE = 4.0
_gauss_legendre = cache(np.polynomial.legendre.leggauss)


class Chunk(NamedTuple):
    """A few rows: each draw's quantile function on the grid, and its law of the score."""

    functions: QuantileFunctions
    law: ScoreLaw

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of rows and of draws."""
        return self.functions.mended_at.shape

    def at_scores(self, scores: Floats) -> Floats:
        """Return each draw's response at normal scores."""
        values = np.full(self.shape, scores, np.float64)
        evaluate(self.functions, np.empty(CELL_SIZE), values)
        return values

    def quantiles(self, innovations: Floats) -> Floats:
        """Return each draw's conditional quantile at the level Φ(innovation)."""
        return self.at_scores(self.law.score(innovations))

    def locate(self, y: Floats) -> Floats:
        """Return each draw's z and Q'(z) at one response per row."""
        found = np.empty((2, *self.shape))
        invert(self.functions, np.array(y[:, 0]), np.empty(CELL_SIZE), found)
        return found

    def innovations(self, y: Floats) -> tuple[Floats, Floats]:
        """Return each draw's w and dw/dy."""
        scores, slopes = self.locate(y)
        innovations, rates = self.law.innovation(np.minimum(scores, FARTHEST))
        innovations = np.where(scores <= -FARTHEST, -np.inf, innovations)
        return np.where(y == np.inf, np.inf, innovations), rates / slopes

    def tail(self, y: Floats, sign: int) -> Floats:
        """Return the mixture's mass below y, or above it for a negative sign."""
        if isinstance(law := self.law, EllipticalLaw) and law.df is None:
            return normal_mixture_tail(self.functions, law.mean, law.scale, y, sign)
        return special.ndtr(sign * self.innovations(y)[0]).mean(axis=1, keepdims=True)

    def mixture_quantiles(self, levels: Floats) -> Floats:
        """Return the mixture's quantiles at levels shaped (rows, k)."""
        if isinstance(law := self.law, EllipticalLaw) and law.df is None:
            return normal_mixture_quantiles(self.functions, law.mean, law.scale, levels)
        return np.hstack([self._solve(column[:, None]) for column in levels.T])

    def _solve(self, levels: Floats) -> Floats:
        """Newton's method in probits, within a bracket."""
        goal, sign = special.ndtri(levels), np.where(levels > 0.5, -1.0, 1.0)
        own = self.quantiles(goal)
        low, high = own.min(axis=1, keepdims=True), own.max(axis=1, keepdims=True)
        y, moving = own.mean(axis=1, keepdims=True), np.flatnonzero(high > low)
        last, before = np.full((2, *y.shape), np.inf)
        # A row stops on its own, so its result does not depend on the other rows.
        for _ in range(200):
            if len(moving) == 0:
                break
            at, aim = y[moving], goal[moving]
            probit, slope, steepest = self._of_rows(moving)._probit(at, sign[moving])
            lower = low[moving] = np.where(probit < aim, at, low[moving])
            upper = high[moving] = np.where(probit > aim, at, high[moving])
            step = at - (probit - aim) / slope
            # Where the draws lie far apart, steps that do not shrink could go round for ever.
            inside = (lower <= step) & (step <= upper) & (np.abs(step - at) <= before[moving] / 2)
            is_found = np.abs(probit - aim) < 1e-13
            step = y[moving] = np.select([is_found, inside], [at, step], 0.5 * (lower + upper))
            last[moving], before[moving] = np.abs(step - at), last[moving]
            # Between draws the mass is nearly level, and a small gap still makes a long step.
            is_short = last[moving] * steepest < SHORT_STEP
            is_found |= inside & is_short & (np.abs(probit - aim) < 1e-5)
            moving = moving[(~is_found & (upper - lower > 1e-15 * np.abs(step)))[:, 0]]
        return y

    def _probit(self, y: Floats, sign: Floats) -> tuple[Floats, Floats, Floats]:
        """Φ⁻¹ of the mixture's level at y, by `sign`'s tail; its slope; the steepest draw's."""
        innovations, rates = self.innovations(y)
        probit = sign * special.ndtri(special.ndtr(sign * innovations).mean(axis=1, keepdims=True))
        each = np.exp(0.5 * (probit**2 - innovations**2)) * rates
        return probit, each.mean(axis=1, keepdims=True), rates.max(axis=1, keepdims=True)

    def _of_rows(self, rows: Integers) -> "Chunk":
        if len(rows) == self.shape[0]:
            return self
        return Chunk(self.functions.of_rows(rows), take_rows(self.law, rows))


class JointPrediction(Prediction):
    """Rows are worked through in chunks on demand, so memory does not grow with their number."""

    _solves_levels_together = True  # So no row's law is found twice.

    def __init__(
        self,
        rows: Rows,
        x: Floats,
        order: Integers,
        law_of: Callable[[slice], ScoreLaw],
        curves: Curves,
        base: Base,
        tuning: Tuning,
        scale: ResponseScale,
        progress: Progress,
    ) -> None:
        """The rows are taken in the given `order`, and `law_of` takes a span of that order."""
        super().__init__(rows)
        self._x, self._order, self._law_of = x, order, law_of
        self._flexible, self._nodes = base.flexible, tuning.quadrature_nodes
        self._scale, self._progress = scale, progress
        self._planes = DrawnPlanes.of(curves, tuning.slope_floor, positive=base.positive)
        self._laws: dict[int, ScoreLaw] = {}
        self._was_asked = False

    def __getstate__(self) -> dict[str, Any]:
        # A progress function belongs to this process, and the laws can be found again.
        return self.__dict__ | {"_progress": False, "_laws": {}}

    def _map(self, function: Callable[[Chunk, Floats], Floats], at: Floats) -> Floats:
        """Apply a function to every chunk and its rows of ``at``, and stack the results."""
        at, draws = np.broadcast_to(at, (self._count, at.shape[1])), len(self._planes.tails)
        # Filling memory with a part of the laws pays only if one question follows another.
        keeps, self._was_asked = self._was_asked or self._count * draws <= _KEPT_CELLS, True

        def run(task: slice) -> Floats:
            law = self._laws.get(task.start) or self._law_of(task)
            if keeps and task.stop * draws <= _KEPT_CELLS:
                self._laws[task.start] = law
            results, rows = [], self._order[task]
            for part in spans(len(rows), max(_CHUNK_CELLS // draws, 1)):
                chunk = Chunk(self._planes.at(self._x[rows[part]]), take_rows(law, part))
                with np.errstate(all="ignore"):
                    results.append(function(chunk, at[rows[part]]))
            advance(len(rows))
            return np.concatenate(results)

        tasks = spans(self._count, max(_TASK_CELLS // draws, 1))
        # Tasks that run together are far apart, or they would each set up the same patch of a map.
        stride = -(-len(tasks) // _STRIPES)
        tasks = [task for first in range(stride) for task in tasks[first::stride]]
        with track(self._progress, "Predicting", self._count) as advance:
            found = np.concatenate(list(map_tasks(run, tasks)))
        result = np.empty_like(found)
        result[np.concatenate([self._order[task] for task in tasks])] = found
        return result

    def _by_column(self, function: Callable[[Chunk, Floats], Floats], at: Floats) -> Floats:
        return self._map(
            lambda chunk, own: np.hstack([function(chunk, c[:, None]) for c in own.T]), at
        )

    def _quantile(self, levels: Floats) -> Floats:
        return self._map(lambda chunk, at: self._scale.inverse(chunk.mixture_quantiles(at)), levels)

    def _tail(self, chunk: Chunk, y: Floats, sign: int) -> Floats:
        return chunk.tail(self._scale.greatest(y), sign)

    def _cdf(self, y: Floats) -> Floats:
        return self._by_column(lambda chunk, at: self._tail(chunk, at, 1), y)

    def _survival(self, y: Floats) -> Floats:
        return self._by_column(lambda chunk, at: self._tail(chunk, at, -1), y)

    def _logpdf(self, y: Floats) -> Floats:
        scale, ceiling = self._scale, self._scale.support.ceiling

        def logpdf(chunk: Chunk, at: Floats) -> Floats:
            scores, slopes = chunk.locate(scale.greatest(at))
            each = np.nan_to_num(
                log_density(chunk.law, scores) - np.log(slopes), nan=-np.inf, neginf=-np.inf
            )
            density = special.logsumexp(each, axis=1, keepdims=True) - np.log(each.shape[1])
            density += scale.log_slope(at)
            if (low := at <= scale.floor).any():  # A limit has an atom, as zero has under sqrt.
                density = np.where(low, np.log(self._tail(chunk, at, 1)), density)
            if (high := at >= ceiling).any():
                atom = np.log(chunk.tail(scale.forward(at), -1))
                density = np.select([at > ceiling, high], [-np.inf, atom], density)
            return density

        return self._by_column(logpdf, y)

    def _integrate(self, chunk: Chunk, start: Floats, sign: int, origin: Floats) -> Floats:
        """Return the mean over draws of E[sign (Y - origin); sign w > start]."""
        start = np.clip(start, -_REACH, FARTHEST)
        stop, total = np.maximum(start + 3, _REACH), np.zeros(chunk.shape)
        # The atoms are summed apart, since the rule below cannot follow a kink.
        near, far = (self._scale.support.floor, self._scale.support.ceiling)[::sign]
        if np.isfinite(near):
            edge = np.clip(self._innovation_at(chunk, near, sign), start, stop)
            total += sign * (near - origin) * (special.ndtr(-start) - special.ndtr(-edge))
            start = edge
        if np.isfinite(far):
            stop = np.clip(self._innovation_at(chunk, far, sign), start, stop)
            total += sign * (far - origin) * special.ndtr(-stop)
        half, top = 0.5 * (stop - start), self._top_score(chunk, start) if sign > 0 else np.inf
        for node, weight in zip(*_gauss_legendre(self._nodes), strict=True):
            w = start + half * (1 + node)
            values = chunk.at_scores(np.minimum(chunk.law.score(sign * w), top))
            gap = sign * (self._scale.inverse(values) - origin)
            mass = weight * half * np.exp(-0.5 * w**2 - LOG_ROOT_TWO_PI)
            total += np.where(mass > 1e-200, mass * gap, 0.0)
        return total.mean(axis=1, keepdims=True)

    def _top_score(self, chunk: Chunk, start: Floats) -> Floats | float:
        """Return the score at which each draw's upper tail is levelled off in a mean.

        No row informs the flexible base beyond the grid, yet under a logarithm a few draws' tails
        there would make the whole mean. Those with no variance stop at the grid's edge. With few
        rows even that can be absurdly far out, so none goes far beyond the median draw's edge.
        """
        if not self._flexible or np.isfinite(self._scale.support.ceiling):
            return np.inf
        top = np.maximum(EDGE, chunk.law.score(start) + 1)
        middle, edge = (
            np.median(self._scale.inverse(chunk.at_scores(z)), axis=1, keepdims=True)
            for z in (np.zeros(1), top)
        )
        farthest = chunk.locate(self._scale.forward(middle + _BEYOND_EDGE * (edge - middle)))[0]
        top = np.where(self._growth(chunk) < np.sqrt(_RARITY), np.inf, top)
        return np.where(edge > middle, np.fmin(top, farthest), top)

    def _growth(self, chunk: Chunk) -> Floats:
        """Return how many times further from the median each draw is at a score of 7 than at 6."""
        unlimited = self._scale._replace(support=Support())
        with np.errstate(all="ignore"):
            middle, far, farther = (
                unlimited.inverse(chunk.at_scores(np.array(z))) for z in (0.0, 6.0, 7.0)
            )
            return (farther - middle) / (far - middle)

    def _innovation_at(self, chunk: Chunk, limit: float, sign: int) -> Floats:
        """Return sign · w where each draw's response reaches a limit."""
        unlimited = self._scale._replace(support=Support())
        at = unlimited.greatest(np.full((chunk.shape[0], 1), limit))
        return sign * chunk.innovations(at)[0]

    def _mean(self) -> Floats:
        def mean(chunk: Chunk, _: Floats) -> Floats:
            median = self._scale.inverse(chunk.quantiles(np.zeros((1, 1))))
            return median.mean(axis=1, keepdims=True) + self._integrate(
                chunk, np.full((1, 1), -_REACH), 1, median
            )

        self._warn_of_heavy_tail()
        return self._map(mean, np.zeros((1, 1)))

    def _excess(self, y: Floats, upper: bool) -> Floats:
        sign = 1 if upper else -1

        def excess(chunk: Chunk, at: Floats) -> Floats:
            start = sign * chunk.innovations(self._scale.greatest(at))[0]
            return np.maximum(self._integrate(chunk, start, sign, at), 0)

        self._warn_of_heavy_tail()
        return self._map(excess, y)

    def _warn_of_heavy_tail(self) -> None:
        """Compare the far tail with 1 / probability, the growth at which a mean ceases to exist."""
        if np.isfinite(self._scale.support.ceiling):
            return
        central = Chunk(self._planes.at(np.eye(1, self._x.shape[1])), standard_law(1))
        if not (endless := ~(self._growth(central) < _RARITY)).any():
            return
        said = f"In {endless.mean():.0%} of the draws the tail is too heavy to have a mean"
        if self._flexible:
            notify(
                f"{said}. Means, expectiles and shortfalls level it off near the 0.9999 quantile."
            )
        else:
            notify(
                f"{said}, so means, expectiles and shortfalls (cut off at level 1 - 1e-12) are "
                "unreliable. Use quantiles, or a lighter base."
            )
