"""An estimated model conditioned on its sample: all that is needed to predict."""

import threading
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, Integers, State
from quantfield.covariance import Covariance, Sites
from quantfield.data.sample import Sample
from quantfield.errors import InputError
from quantfield.kriging.distributions import RowDistributions
from quantfield.kriging.kriged import KrigedMap, Places
from quantfield.kriging.layout import Layout
from quantfield.kriging.neighborhood import Neighborhood
from quantfield.kriging.ordered import OrderedRows
from quantfield.kriging.parameters import Field, Parameters
from quantfield.kriging.parts.family.base import Evidence
from quantfield.kriging.parts.replicates import Replicates
from quantfield.kriging.parts.trend import TrendPosterior
from quantfield.progress import Progress
from quantfield.state import check_keys, stored_array


class Diagnostics(NamedTuple):
    """How the model met its own sample.

    Attributes:
        mean_square: That of the standardised innovations.
        dependence_gain: The log likelihood gained over independence.
        widening: A factor on predictions' scales, as a model fits its sample better than new data.
    """

    mean_square: float
    dependence_gain: float
    widening: float


@dataclass(frozen=True, eq=False)
class Conditioned:
    """The `parameters`, with what the `rows` say of the trend and of each replicate's ε."""

    parameters: Parameters
    layout: Layout
    rows: OrderedRows
    neighborhood: Neighborhood
    trend_posterior: TrendPosterior
    evidence: Evidence
    diagnostics: Diagnostics
    _maps: dict[int, KrigedMap] = field(default_factory=dict, init=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Send a worker the parameters only; it rebuilds the predictors."""
        kept = [name for name, item in self.__dataclass_fields__.items() if item.init]
        return type(self), tuple(getattr(self, name) for name in kept)

    @cached_property
    def covariance(self) -> Covariance:
        """The kernel, for points in the layout's frame."""
        kernel = self.parameters.kernel
        whole = Covariance.of(kernel, len(self.layout.frame))
        return whole._replace(metric=self.layout.metric(kernel))

    @cached_property
    def measured(self) -> Field:
        """The field at the rows."""
        return self.parameters.field(self.rows)

    def sites(self, replicate: int) -> Sites:
        """One replicate's field, in the frame."""
        span = self.rows.replicates.spans[replicate]
        points = self.layout.place(self.layout.sites[self.rows.order[span]])
        return Sites(points, self.measured.noise[span], self.measured.values[span])

    def _loadings(self, shared: Floats, spread: Floats, replicate: int) -> Floats:
        replicates, precision = self.rows.replicates, 1.0
        if replicates.pools_mixing:
            precision = float(self.parameters.law.precisions(self.evidence.of(replicate)))
        own = replicates.own_columns(len(shared))
        root = self.trend_posterior.root(replicate, own.shape[1], precision)
        return np.hstack([shared, own]) @ root / spread[:, None]

    def places(self, points: Floats, matrix: Floats, replicate: int) -> Places:
        """Targets in one replicate, from their positions and their rows of the design matrix."""
        shared = self.rows.replicates.shared_columns(matrix)
        spread = self.parameters.spread.factor(shared)
        return Places(
            points=self.layout.place(points),
            trend=self.parameters.trend.at(shared, replicate),
            spread=spread,
            loadings=self._loadings(shared, spread, replicate),
        )

    def map(self, replicate: int) -> KrigedMap:
        """One replicate, ready to krige."""
        with self._lock:
            if replicate not in self._maps:
                span = self.rows.replicates.spans[replicate]
                spread = self.measured.spread[span]
                kriged = KrigedMap(
                    covariance=self.covariance,
                    nugget=self.parameters.noise.nugget,
                    law=self.parameters.law,
                    sites=self.sites(replicate),
                    loadings=self._loadings(self.rows.matrix[span], spread, replicate),
                    evidence=partial(self.evidence.of, replicate),
                    neighborhood=self.neighborhood,
                    widening=self.diagnostics.widening,
                )
                _ = kriged.predictor  # Under the lock, so that threads do not each factorise.
                self._maps[replicate] = kriged
            return self._maps[replicate]

    def distributions(
        self, points: Floats, matrix: Floats, replicates: Integers, progress: Progress = False
    ) -> RowDistributions:
        """The distribution of a new measurement at each target, in its own replicate."""
        present = np.unique(replicates).tolist() or [0]
        if len(present) == 1:
            places = self.places(points, matrix, present[0])
            return self.map(present[0]).distributions(places, progress)
        parts = []
        for replicate in present:
            chosen = replicates == replicate
            places = self.places(points[chosen], matrix[chosen], replicate)
            parts.append(self.map(replicate).distributions(places, progress))
        return RowDistributions.merged(parts, np.argsort(replicates, kind="stable"))

    def state(self) -> State:
        """What a model file holds, beside the sample."""
        return {
            "parameters": self.parameters.state(),
            "frame": self.layout.frame,
            "rows": self.rows.state(),
            "neighborhood": self.neighborhood.state(),
            "trend_posterior": self.trend_posterior.state(),
            "n": self.evidence.n,
            "q": self.evidence.q,
            "mean_square": self.diagnostics.mean_square,
            "dependence_gain": self.diagnostics.dependence_gain,
            "widening": self.diagnostics.widening,
        }

    @classmethod
    def from_state(cls, state: State, sample: Sample, replicates: Replicates) -> Self:
        """The inverse of `state`."""
        diagnostics = ("mean_square", "dependence_gain", "widening")
        parts = ("parameters", "frame", "rows", "neighborhood", "trend_posterior", "n", "q")
        check_keys(state, *parts, *diagnostics)
        rows = OrderedRows.from_state(state["rows"], sample, replicates)
        parameters = Parameters.from_state(state["parameters"], rows)
        layout = Layout.of(sample, parameters.kernel)
        width, count = rows.matrix.shape[1], replicates.count
        conditioned = cls(
            parameters=parameters,
            layout=replace(layout, frame=stored_array(state, "frame", *layout.frame.shape)),
            rows=rows,
            neighborhood=Neighborhood.from_state(state["neighborhood"]),
            trend_posterior=TrendPosterior.from_state(state["trend_posterior"], width, count),
            evidence=Evidence(stored_array(state, "n", count), stored_array(state, "q", count)),
            diagnostics=Diagnostics(*(float(state[key]) for key in diagnostics)),
        )
        with np.errstate(all="raise", under="ignore"):  # Fail now on the rest, not on first use.
            if not np.isfinite(conditioned.measured.values).all():
                raise InputError("The stored transform does not match its training rows.")
        return conditioned
