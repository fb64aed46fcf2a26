"""The parameters of a kriging model, once they all have values."""

from typing import NamedTuple, Self

import numpy as np

from quantfield import families
from quantfield.arrays import Floats, Integers, State
from quantfield.families import Family
from quantfield.kernels import Kernel
from quantfield.kernels.stationary import kernel_from_state, kernel_state
from quantfield.kriging.transform import Transform, transform_from_state


class Spread(NamedTuple):
    """A factor on the field, log-linear in the trend's `columns`. With no `slopes` it is one.

    `limits` holds each column's least value, greatest, mean and standard deviation. The factor
    is not extrapolated.
    """

    columns: Integers
    limits: Floats
    slopes: Floats

    @classmethod
    def constant(cls, matrix: Floats) -> Self:
        """A factor of one, ready to vary with the columns that vary."""
        columns = np.flatnonzero(np.ptp(matrix, axis=0) > 0)
        limits = [f(matrix[:, columns], axis=0) for f in (np.min, np.max, np.mean, np.std)]  # type: ignore[operator]
        return cls(columns, np.array(limits), np.empty(0))

    def standardise(self, matrix: Floats) -> Floats:
        """The columns on which the slopes act."""
        lowest, highest, mean, deviation = self.limits
        return np.asarray((np.clip(matrix[:, self.columns], lowest, highest) - mean) / deviation)

    def factor(self, matrix: Floats) -> Floats:
        """The factor at each row."""
        if not len(self.slopes):
            return np.ones(len(matrix))
        return np.exp(np.einsum("ij,j->i", self.standardise(matrix), self.slopes))


class Surrogates(NamedTuple):
    """Gaussian stand-ins for censored rows: T(limit) + shift, measured with extra noise.

    `counts` is how much of a row each is worth in learning its replicate's ε.
    """

    shifts: Floats
    noise: Floats
    counts: Floats

    def take(self, rows: Integers) -> "Surrogates":
        """Those of some rows."""
        return Surrogates._make(part[rows] for part in self)


class Estimate(NamedTuple):
    """T(y) = X coefficients + spread(X) * (an elliptical field of this kernel and family)."""

    kernel: Kernel
    family: Family
    transform: Transform
    coefficients: Floats
    spread: Spread

    def state(self) -> State:
        """What a model file holds."""
        return {
            "kernel": kernel_state(self.kernel),
            "family": self.family.state(),
            "transform": self.transform.state(),
            "coefficients": self.coefficients,
            "spread": self.spread._asdict(),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        return cls(
            kernel_from_state(state["kernel"]),
            families.from_state(state["family"]),
            transform_from_state(state["transform"]),
            np.asarray(state["coefficients"], dtype=np.float64),
            Spread(**{name: np.asarray(part) for name, part in state["spread"].items()}),
        )
