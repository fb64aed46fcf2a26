"""The model equation, and its reverse:

    T(y) = trend + spread * (field + noise)

where the field has the kernel's covariance, and the family's law.
"""

from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, Integers, State
from quantfield.covariance import Covariance
from quantfield.covariance.batches import Adjoints
from quantfield.kernels import Kernel
from quantfield.kernels.names import kernel_from_state, kernel_state
from quantfield.kriging.ordered import OrderedRows
from quantfield.kriging.parts.base import Derivatives, TransformedAt
from quantfield.kriging.parts.family import FieldLaw, law_from_state
from quantfield.kriging.parts.noise import Noise
from quantfield.kriging.parts.spread import Spread
from quantfield.kriging.parts.trend import Trend
from quantfield.state import check_keys
from quantfield.transforms import Transform, transform_from_state


class Field(NamedTuple):
    """The field at some rows: its measured `values`, their `noise`, and the `spread` there."""

    values: Floats
    noise: Floats
    spread: Floats


class Parameters(NamedTuple):
    """The value of every part. The kernel's own nugget is not read: the noise holds it."""

    transform: Transform
    trend: Trend
    spread: Spread
    kernel: Kernel
    noise: Noise
    law: FieldLaw

    @property
    def whole_kernel(self) -> Kernel:
        """The kernel as users know it, with its nugget."""
        return self.kernel.replace(nugget=self.noise.nugget)

    def field(self, rows: OrderedRows) -> Field:
        """Solve the model equation for the field."""
        spread = self.spread.factor(rows.matrix)
        z = self.transform.forward(rows.response) + rows.pseudo.shifts
        trend = self.trend.at(rows.matrix, rows.replicates.numbers)
        return Field((z - trend) / spread, self.noise.variances(rows), spread)

    def log_jacobian(self, rows: OrderedRows, field: Field, scored: Integers) -> float:
        """The log of d field / dy over the `scored` rows. A censored one has no dz/dy."""
        seen = scored[rows.observed[scored]]
        by_transform = self.transform.log_slope(rows.response[seen]).sum()
        return float(by_transform - np.log(field.spread[scored]).sum())

    @staticmethod
    def reverse(
        rows: OrderedRows, field: Field, scored: Integers, covariance: Covariance, by: Adjoints
    ) -> Derivatives:
        """From a loss's derivatives by the field, those of that loss less the `log_jacobian`."""
        is_scored = np.zeros(len(rows))
        is_scored[scored] = 1
        by_z = rows.replicates.centred(by.values / field.spread)
        return Derivatives(
            covariance=covariance,
            solver=by,
            mean=-by_z,
            log_spread=is_scored - by.values * field.values,
            transformed=[TransformedAt(rows.response, by_z, -is_scored * rows.observed)],
        )

    def state(self) -> State:
        """What a model file holds."""
        return {
            "transform": self.transform.state(),
            "trend": self.trend.state(),
            "spread": self.spread.state(),
            "kernel": kernel_state(self.kernel.replace(nugget=None)),
            "noise": self.noise.state(),
            "law": self.law.state(),
        }

    @classmethod
    def from_state(cls, state: State, rows: OrderedRows) -> Self:
        """The inverse of `state`, for a model of those rows."""
        check_keys(state, "transform", "trend", "spread", "kernel", "noise", "law")
        width = rows.matrix.shape[1]
        return cls(
            transform=transform_from_state(state["transform"]),
            trend=Trend.from_state(state["trend"], width, rows.replicates.count),
            spread=Spread.from_state(state["spread"], width),
            kernel=kernel_from_state(state["kernel"]),
            noise=Noise.from_state(state["noise"]),
            law=law_from_state(state["law"]),
        )
