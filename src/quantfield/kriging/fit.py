"""A fitted kriging model."""

from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from quantfield.arrays import Integers, State
from quantfield.base.model import Fit, Summary
from quantfield.checks import check_levels
from quantfield.data import table
from quantfield.data.sample import Sample, Targets
from quantfield.errors import InputError
from quantfield.families import Family
from quantfield.kernels import Kernel
from quantfield.kriging.conditioned import Conditioned, replicate_codes
from quantfield.kriging.losses import precisions_of
from quantfield.kriging.model import Kriging
from quantfield.kriging.prediction import KrigingPrediction, Laws
from quantfield.kriging.simulation import simulate_fit, simulate_fit_area
from quantfield.kriging.summary import describe
from quantfield.kriging.transform import Transform
from quantfield.progress import Progress


class KrigingFit(Fit):
    """What `Kriging.fit` returns. Another model can take its kernel, family and transform."""

    kind = "kriging"
    model: Kriging

    def __init__(self, model: Kriging, conditioned: Conditioned, notices: tuple[str, ...]) -> None:
        super().__init__(model, conditioned.sample, notices)
        self.conditioned = conditioned

    @property
    def kernel(self) -> Kernel:
        """The fitted kernel. Its variance and nugget are on the transformed scale."""
        return self.conditioned.estimate.kernel

    @property
    def family(self) -> Family:
        """The fitted family."""
        return self.conditioned.estimate.family

    @property
    def transform(self) -> Transform:
        """The fitted transform, with `forward` and `inverse`."""
        return self.conditioned.estimate.transform

    @property
    def neighbors(self) -> int | None:
        """How many neighbours each site was conditioned on; None for all."""
        return self.conditioned.neighbors

    @cached_property
    def _labels(self) -> np.ndarray:
        name = self.model.replicate
        return (
            np.empty(0, dtype=str) if name is None else replicate_codes(self.sample.data[name])[0]
        )

    def coefficients(self, *, interval: float = 0.95) -> pd.DataFrame:
        """The trend on the transformed scale: term, estimate, se, lower, upper."""
        conditioned = self.conditioned
        estimates = conditioned.estimate.coefficients
        errors = np.sqrt(np.diag(conditioned.trend.covariance))
        if conditioned.codes is None:
            errors = errors * np.sqrt(conditioned.diagnostics.mean_square)
        half = ndtri((1 + check_levels(interval, "interval")) / 2) * errors
        terms = self.design.terms[len(self.design.terms) - len(estimates) :]
        columns = {
            "estimate": estimates,
            "se": errors,
            "lower": estimates - half,
            "upper": estimates + half,
        }
        return pd.DataFrame({"term": terms, **columns})

    def replicates(self) -> pd.DataFrame:
        """Each replicate's rows, its mean and its scale against the kernel's (about 1/ε)."""
        if self.model.replicate is None:
            raise InputError("This fit has no replicates. Name their column with replicate=.")
        trend = self.conditioned.trend
        rows = [block.stop - block.start for block in self.conditioned.blocks]
        scale = precisions_of(self.family, trend.n, trend.q) ** -0.5
        return pd.DataFrame(
            {"replicate": self._labels, "rows": rows, "mean": trend.means, "scale": scale}
        )

    def locate(self, new: pd.DataFrame) -> tuple[Targets, Integers]:
        """Validate rows to predict, and find the number of each one's replicate."""
        name = self.model.replicate
        targets = self.sample.targets(new, keep=[name] if name else [])
        if name is None:
            return targets, np.zeros(len(targets.frame), dtype=int)
        labels = table.labels(targets.frame[name])
        blocks = pd.Index(self._labels).get_indexer(labels)
        if (blocks < 0).any():
            unseen, first, last = map(str, (labels[blocks < 0][0], *self._labels[[0, -1]]))
            raise InputError(
                f"Column {name!r} holds the replicate {unseen!r}, which was not seen in training. "
                f"Those run from {first!r} to {last!r}."
            )
        return targets, blocks

    def predict(self, new: pd.DataFrame, *, progress: Progress = False) -> KrigingPrediction:
        """The distribution of a new measurement at each row, which names its replicate if any."""
        targets, blocks = self.locate(new)
        points, matrix = targets.points, targets.matrix
        assert points is not None
        present = np.unique(blocks).tolist() or [0]
        if len(present) == 1:
            laws = self.conditioned.laws(points, matrix, present[0], progress)
        else:
            columns = np.empty((5, len(blocks)))
            for block in present:
                rows = blocks == block
                laws = self.conditioned.laws(points[rows], matrix[rows], block, progress)
                columns[:, rows] = np.broadcast_arrays(*laws[:3], laws.n, laws.q)
            laws = Laws(*columns[:3], laws.family, *columns[3:])  # type: ignore[call-arg]
        return KrigingPrediction(targets.rows, laws, self.transform)

    simulate = simulate_fit
    simulate_area = simulate_fit_area

    def summary(self) -> Summary:
        """What was chosen and estimated."""
        return Summary(describe(self))

    def state(self) -> State:
        return {
            "model": self.model.state(),
            "sample": self.sample.state(),
            "conditioned": self.conditioned.state(),
            "notices": list(self.notices),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        model, sample = Kriging.from_state(state["model"]), Sample.from_state(state["sample"])
        codes = replicate_codes(sample.data[model.replicate])[1] if model.replicate else None
        conditioned = Conditioned.from_state(state["conditioned"], sample, codes)
        return cls(model, conditioned, tuple(map(str, state["notices"])))
