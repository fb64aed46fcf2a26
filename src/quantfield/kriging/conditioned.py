"""An estimated model conditioned on its sample: all that is needed to predict."""

import threading
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from quantfield.arrays import Floats, Integers, State
from quantfield.checks import check_count
from quantfield.covariance import Covariance, Predictor, Sites, make_predictor
from quantfield.data import table
from quantfield.data.sample import Sample
from quantfield.errors import InputError
from quantfield.families import LocalStudent
from quantfield.kriging.estimate import Estimate, Surrogates
from quantfield.kriging.likelihood import Likelihood
from quantfield.kriging.losses import local_law, precisions_of
from quantfield.kriging.prediction import Laws
from quantfield.kriging.problem import Geometry, block_sums, blocks_of, trend_matrix
from quantfield.progress import Progress

# With the sparse subsets' sites added, fewer of the very nearest do as well.
_NEAREST_BESIDE_COARSE = 24


def replicate_codes(values: pd.Series) -> tuple[np.ndarray, Integers]:
    """The replicates' labels in order, and each row's number among them."""
    labels, codes = np.unique(table.labels(values), return_inverse=True)
    return labels, codes


class Trend(NamedTuple):
    """The uncertainty of the trend, and what is known of each replicate (or of the one map).

    `covariance` is that of the shared coefficients. Given those, a replicate's mean has variance
    `mean_variances`, and moves by `-mean_slopes` with them. `n` and `q` give its law of ε.
    """

    covariance: Floats
    means: Floats
    mean_variances: Floats
    mean_slopes: Floats
    n: Floats
    q: Floats


class Diagnostics(NamedTuple):
    """How the model met its own sample.

    `mean_square` is that of the standardised innovations, and `dependence_gain` the log likelihood
    gained over independence. A model fits its sample better than new data, so predictions' scales
    are multiplied by `widening`.
    """

    mean_square: float
    dependence_gain: float
    widening: float


@dataclass(frozen=True, eq=False)
class Conditioned:
    """`order` lists the sample's rows by replicate; the arrays after it are in that order.

    `response` is the sample's, but for any outliers that were drawn in.
    """

    sample: Sample
    estimate: Estimate
    geometry: Geometry
    order: Integers
    response: Floats
    codes: Integers | None
    surrogates: Surrogates
    trend: Trend
    diagnostics: Diagnostics
    neighbors: int | None
    coarse: bool
    _predictors: dict[int, Predictor] = field(default_factory=dict, init=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Send a worker the parameters only; it rebuilds the predictors."""
        kept = [name for name, item in self.__dataclass_fields__.items() if item.init]
        return type(self), tuple(getattr(self, name) for name in kept)

    @classmethod
    def build(
        cls,
        sample: Sample,
        geometry: Geometry,
        likelihood: Likelihood,
        estimate: Estimate,
        neighbors: int | None,
        coarse: bool,
    ) -> Self:
        """Solve for the trend by generalised least squares, given the other parameters."""
        problem, surrogates = likelihood.problem, likelihood.surrogates
        blocks, family = problem.block_numbers, estimate.family
        scale = estimate.spread.factor(problem.matrix)
        z = estimate.transform.forward(problem.response) + surrogates.shifts
        residuals = z - problem.matrix @ estimate.coefficients
        columns = np.column_stack([residuals, problem.matrix, np.ones(len(z))]) / scale[:, None]
        noise = estimate.kernel.known("nugget") + surrogates.noise
        covariance = likelihood.kernel.covariance(estimate.kernel)
        white, variance = problem.solver.whiten(covariance, noise, columns, likelihood.client)
        white, level = white[:, :-1], white[:, -1:]

        slopes, mean_variances = np.zeros((len(problem.blocks), white.shape[1])), np.zeros(1)
        if problem.codes is not None:
            mean_variances = 1 / block_sums(blocks, level[:, 0] ** 2)
            starts = [block.start for block in problem.blocks]
            slopes = np.add.reduceat(white * level, starts) * mean_variances[:, None]
            white = white - level * slopes[blocks]
        lost = problem.matrix.shape[1] if problem.codes is None else 1
        n = np.maximum(block_sums(blocks, surrogates.counts).round() - lost, 0)
        precisions = np.ones(len(n))
        if problem.codes is not None and not isinstance(family, LocalStudent):
            precisions = precisions_of(family, n, block_sums(blocks, white[:, 0] ** 2))
        weighted = white * np.sqrt(precisions)[blocks, None]
        basis, triangle = np.linalg.qr(weighted[:, 1:])
        root = np.linalg.inv(triangle)
        # The local Student's own estimate of the trend is the more robust, if it has made one.
        is_robust = isinstance(family, LocalStudent) and len(likelihood.priors) > len(root)
        step = np.zeros(len(root)) if is_robust else root @ (weighted[:, 0] @ basis)
        errors = white[:, 0] - white[:, 1:] @ step
        q = block_sums(blocks, errors**2)
        means = slopes[:, 0] - slopes[:, 1:] @ step
        trend = Trend(root @ root.T, means, mean_variances, slopes[:, 1:], n, q)

        seen = problem.observed
        independent = problem.centred(columns[:, 0])[seen].var()
        mean_square = float(np.mean(errors[seen] ** 2))
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = np.log(independent / (mean_square * variance[seen])).sum() / 2
        # Akaike's final prediction error. The priors leave about half of each parameter free.
        estimated = (len(likelihood.priors) - len(root)) / 2
        widening = (
            np.sqrt(1 + 2 * estimated / max(n.sum(), 10))
            if "variance" in likelihood.priors
            else 1.0
        )
        diagnostics = Diagnostics(
            mean_square, float(gain) if seen.all() else np.inf, float(widening)
        )
        estimate = estimate._replace(coefficients=estimate.coefficients + step)
        rows = (problem.order, problem.response, problem.codes, surrogates)
        return cls(sample, estimate, geometry, *rows, trend, diagnostics, neighbors, coarse)

    @cached_property
    def blocks(self) -> list[slice]:
        """Each replicate's rows, or the one map's."""
        return [slice(0, len(self.order))] if self.codes is None else blocks_of(self.codes)

    @cached_property
    def covariance(self) -> Covariance:
        """The kernel, for points in the geometry's frame."""
        kernel = self.estimate.kernel
        whole = Covariance.of(kernel, len(self.geometry.frame))
        return whole._replace(metric=self.geometry.metric(kernel))

    def columns(self, matrix: Floats) -> tuple[Floats, Floats]:
        """From rows of the design matrix, the trend's columns and the spread's factor."""
        shared = trend_matrix(matrix, self.sample, self.codes is not None)
        return shared, self.estimate.spread.factor(shared)

    def trend_at(self, shared: Floats, block: int) -> Floats:
        """The trend at some rows of one replicate, on the transformed scale."""
        return np.einsum("ij,j->i", shared, self.estimate.coefficients) + self.trend.means[block]

    def loadings(self, shared: Floats, factor: Floats) -> Floats:
        """How the field at some rows moves with the coefficients and a replicate's mean."""
        level = [] if self.codes is None else [np.ones(len(shared))]
        return np.column_stack([shared, *level]) / factor[:, None]

    def sites(self, block: int = 0) -> tuple[Sites, Floats]:
        """A block's field in the frame, less its trend and over its spread; and its loadings."""
        span = self.blocks[block]
        rows = self.order[span]
        shared, factor = self.columns(self.sample.matrix[rows])
        z = self.estimate.transform.forward(self.response[span]) + self.surrogates.shifts[span]
        noise = self.estimate.kernel.known("nugget") + self.surrogates.noise[span]
        points = self.geometry.place(self.sample.points[rows])
        return Sites(points, noise, (z - self.trend_at(shared, block)) / factor), self.loadings(
            shared, factor
        )

    def _predictor(self, block: int) -> Predictor:
        with self._lock:
            if block not in self._predictors:
                sites, loadings = self.sites(block)
                count = _NEAREST_BESIDE_COARSE if self.neighbors and self.coarse else self.neighbors
                self._predictors[block] = make_predictor(
                    self.covariance, sites, count, loadings, self.coarse
                )
            return self._predictors[block]

    def laws(self, points: Floats, matrix: Floats, block: int, progress: Progress = False) -> Laws:
        """The law of a new measurement at each point, in one replicate."""
        family, trend = self.estimate.family, self.trend
        shared, factor = self.columns(matrix)
        local = (
            min(family.neighbors or 0, len(self.order[self.blocks[block]]))
            if isinstance(family, LocalStudent)
            else 0
        )
        moments = self._predictor(block).predict(
            self.geometry.place(points), local=local, progress=progress
        )
        left = self.loadings(shared, factor) - moments.columns
        n, q, stretch = np.asarray(trend.n[block]), np.asarray(trend.q[block]), np.ones(len(points))
        variance = moments.variance + self.estimate.kernel.known("nugget")
        is_datum = variance == 0
        precision = 1.0
        if self.codes is not None:
            variance = variance + left[:, -1] ** 2 * trend.mean_variances[block]
            left = left[:, :-1] - left[:, -1:] * trend.mean_slopes[block]
            precision = 1.0 if local else float(precisions_of(family, n, q))
        variance = variance + precision * np.einsum("ij,ij->i", left @ trend.covariance, left)
        # At a data site with no nugget, what is left of the trend's variance is rounding error.
        variance[is_datum & (variance < 1e-12 * self.covariance.sill)] = 0
        if isinstance(family, LocalStudent):
            horizon = 2 * self.geometry.diameter
            family, n, q, stretch = local_law(family, local, moments.q, moments.gap, horizon)
        location = self.trend_at(shared, block) + factor * moments.mean
        scale = self.diagnostics.widening * factor * np.sqrt(variance)
        return Laws(location, scale, stretch, family, n, q)

    def state(self) -> State:
        """What a model file holds, beside the sample."""
        return {
            "estimate": self.estimate.state(),
            "frame": self.geometry.frame,
            "order": self.order,
            "response": self.response,
            "surrogates": self.surrogates._asdict(),
            "trend": self.trend._asdict(),
            "diagnostics": self.diagnostics._asdict(),
            "neighbors": self.neighbors,
            "coarse": self.coarse,
        }

    @classmethod
    def from_state(cls, state: State, sample: Sample, codes: Integers | None) -> Self:
        """The inverse of `state`. `codes` numbers each sample row's replicate."""
        estimate = Estimate.from_state(state["estimate"])
        geometry = Geometry.of(sample, estimate.kernel)
        order, frame = np.asarray(state["order"]), np.asarray(state["frame"], dtype=np.float64)
        surrogates = Surrogates(**state["surrogates"])
        trend = Trend(**state["trend"])
        maps, width = 1 if codes is None else codes.max() + 1, len(estimate.coefficients)
        shapes = [(width, width), (maps,), (maps,), (maps, width), (maps,), (maps,)]
        shapes += [(len(sample),)] * 4 + [geometry.frame.shape, (width,)]
        parts = [*trend, state["response"], *surrogates, frame, estimate.coefficients]
        if (
            not np.array_equal(np.sort(order), np.arange(len(sample)))
            or [np.shape(part) for part in parts] != shapes
            or estimate.spread.limits.shape != (4, len(estimate.spread.columns))
            or not all(np.isfinite(part).all() for part in (*parts, *estimate.spread))
            or (codes is not None and (np.diff(codes[order]) < 0).any())
        ):
            raise InputError("The stored kriging model does not match its training rows.")
        neighbors = state["neighbors"] and check_count(state["neighbors"], "neighbors")
        conditioned = cls(
            sample,
            estimate,
            Geometry(geometry.sites, geometry.geographic, geometry.is_global, frame),
            order,
            state["response"],
            None if codes is None else codes[order],
            surrogates,
            trend,
            Diagnostics(**{name: float(value) for name, value in state["diagnostics"].items()}),
            neighbors or None,
            bool(state["coarse"]),
        )
        with np.errstate(all="raise", under="ignore"):  # Fail now on the rest, not on first use.
            if not np.isfinite(conditioned.sites()[0].values).all():
                raise InputError("The stored transform does not match its training rows.")
        return conditioned
