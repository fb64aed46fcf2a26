"""A fitted kriging model."""

from typing import Self

import pandas as pd
from numpy.typing import ArrayLike

from quantfield.arrays import Floats, Integers, State
from quantfield.base.model import Fit, Summary
from quantfield.data import table
from quantfield.data.sample import Sample, Targets
from quantfield.families import Family
from quantfield.kernels import Kernel
from quantfield.kriging.conditioned import Conditioned
from quantfield.kriging.options import KrigingOptions
from quantfield.kriging.parts.replicates import Replicates
from quantfield.kriging.prediction import KrigingPrediction
from quantfield.kriging.simulation.area import AreaDraws, summarise
from quantfield.kriging.simulation.from_fit import simulator_of
from quantfield.kriging.simulation.simulator import Seed
from quantfield.kriging.summary import describe
from quantfield.progress import Progress
from quantfield.state import check_keys
from quantfield.transforms import Transform


class KrigingFit(Fit):
    """What `Kriging.fit` returns. Another model can take its kernel, family and transform."""

    kind = "kriging"
    offers = frozenset({"method", "simulate_area"})
    model: KrigingOptions

    def __init__(
        self,
        model: KrigingOptions,
        sample: Sample,
        conditioned: Conditioned,
        notices: tuple[str, ...],
    ) -> None:
        super().__init__(model, sample, notices)
        self.conditioned = conditioned

    @property
    def kernel(self) -> Kernel:
        """The fitted kernel. Its variance and nugget are on the transformed scale."""
        return self.conditioned.parameters.whole_kernel

    @property
    def family(self) -> Family:
        """The fitted family."""
        return self.conditioned.parameters.law.family

    @property
    def transform(self) -> Transform:
        """The fitted transform, with `forward` and `inverse`."""
        return self.conditioned.parameters.transform

    @property
    def neighbors(self) -> int | None:
        """How many neighbours each site was conditioned on; None for all."""
        return self.conditioned.neighborhood.fitted

    def coefficients(self, *, interval: float = 0.95) -> pd.DataFrame:
        """The trend on the transformed scale: term, estimate, se, lower, upper."""
        conditioned, trend = self.conditioned, self.conditioned.parameters.trend
        terms = self.design.terms[len(self.design.terms) - len(trend.coefficients) :]
        # One map's errors scale with its ε, which the innovations show.
        is_pooled = conditioned.rows.replicates.pools_mixing
        factor = 1.0 if is_pooled else conditioned.diagnostics.mean_square
        return conditioned.trend_posterior.table(trend, terms, factor, interval)

    def replicates(self) -> pd.DataFrame:
        """Each replicate's rows, its mean and its scale against the kernel's (about 1/ε)."""
        conditioned = self.conditioned
        scales = conditioned.parameters.law.scales(conditioned.evidence)
        return conditioned.rows.replicates.table(conditioned.parameters.trend.means, scales)

    def locate(self, new: pd.DataFrame) -> tuple[Targets, Integers]:
        """Validate rows to predict, and find the number of each one's replicate."""
        replicates = self.conditioned.rows.replicates
        targets = self.sample.targets(new, keep=replicates.target_columns)
        return targets, replicates.locate(targets.frame)

    def predict(self, new: pd.DataFrame, *, progress: Progress = False) -> KrigingPrediction:
        """The distribution of a new measurement at each row, which names its replicate if any."""
        targets, replicates = self.locate(new)
        assert targets.points is not None
        distributions = self.conditioned.distributions(
            targets.points, targets.matrix, replicates, progress
        )
        return KrigingPrediction(targets.rows, distributions, self.transform)

    def simulate(
        self,
        new: pd.DataFrame,
        *,
        size: int = 1,
        seed: Seed = None,
        conditional: bool = True,
        nugget: bool = True,
        neighbors: int | str | None = "auto",
        progress: Progress = False,
    ) -> Floats:
        """Draw joint maps at the rows of `new`.

        Args:
            conditional: Whether the maps honour the data. Each cell then follows
                ``fit.predict(new)``. Otherwise they are new realisations of the fitted model.
            nugget: Whether each cell is a new measurement, or the field without that noise.
            neighbors: How many earlier points each is drawn from; None draws exactly. "auto" is
                exact up to 2,500 sites and cells together, and uses 30 beyond.

        Returns:
            The maps in the response's units, of shape (size, rows).
        """
        simulator = simulator_of(self.conditioned, *self.locate(new), conditional)
        return simulator.maps(size, seed, neighbors, nugget, progress)

    def simulate_area(
        self,
        new: pd.DataFrame,
        *,
        thresholds: ArrayLike = (),
        weights: ArrayLike | str | None = None,
        size: int = 1000,
        seed: Seed = None,
        conditional: bool = True,
        nugget: bool = True,
        neighbors: int | str | None = "auto",
        progress: Progress = False,
    ) -> AreaDraws:
        """Draw the mean, maximum and share above each threshold of the area whose cells are `new`.

        `weights` gives each cell's area, or names a column that does. The other options are as in
        `simulate`, whose maps these summarise without keeping them.
        """
        if isinstance(weights, str):
            weights = table.column(table.as_frame(new), weights).to_numpy()
        simulator = simulator_of(self.conditioned, *self.locate(new), conditional)
        chunks = simulator.chunks(size, seed, neighbors, nugget, progress)
        return summarise(chunks, simulator.present, size, thresholds, weights)

    def summary(self) -> Summary:
        """What was chosen and estimated."""
        trend = self.coefficients()
        return Summary(describe(self.model, self.sample, self.conditioned, trend, self.notices))

    def state(self) -> State:
        return {
            "model": self.model.state(),
            "sample": self.sample.state(),
            "conditioned": self.conditioned.state(),
            "notices": list(self.notices),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        check_keys(state, "model", "sample", "conditioned", "notices")
        model = cls.model_class.from_state(state["model"])
        sample = Sample.from_state(state["sample"])
        replicates = Replicates.of(sample, model.replicate)
        conditioned = Conditioned.from_state(state["conditioned"], sample, replicates)
        return cls(model, sample, conditioned, tuple(map(str, state["notices"])))
