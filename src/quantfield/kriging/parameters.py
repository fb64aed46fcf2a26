"""The model equation, and its reverse:

    T(y) = trend + spread * (field + group effects + noise)

where the field has the covariance of the kernel and any further terms, and the family's law.
"""

from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, Integers, State
from quantfield.covariance import Covariance
from quantfield.covariance.batches import Adjoints
from quantfield.kernels import Kernel
from quantfield.kernels.names import kernel_from_state, kernel_state
from quantfield.kriging.layout import Layout
from quantfield.kriging.ordered import OrderedRows
from quantfield.kriging.parts.base import Derivatives
from quantfield.kriging.parts.family import FieldLaw, law_from_state
from quantfield.kriging.parts.kernel import covariance_among_sites
from quantfield.kriging.parts.measurement import Measurements, measure, pull_back
from quantfield.kriging.parts.noise import Noise
from quantfield.kriging.parts.spread import Spread
from quantfield.kriging.parts.terms import Term, tabulated
from quantfield.kriging.parts.trend import Trend
from quantfield.kriging.secondary.unresolved import Variances, pull_back_unresolved
from quantfield.state import check_keys
from quantfield.transforms import Transform, transform_from_state


class Field(NamedTuple):
    """The field at some rows.

    Attributes:
        values: As measured.
        own_noise: The variance of each measurement.
        noise: That, and what a pseudo-observation adds.
        spread: The spread there.
        measurements: The rows on the transformed scale.
    """

    values: Floats
    own_noise: Floats
    noise: Floats
    spread: Floats
    measurements: Measurements


class Parameters(NamedTuple):
    """The value of every part. The kernel's own nugget is not read: the noise holds it."""

    transform: Transform
    trend: Trend
    spread: Spread
    kernel: Kernel
    noise: Noise
    law: FieldLaw
    terms: tuple[Term, ...] = ()

    @property
    def whole_kernel(self) -> Kernel:
        """The kernel as users know it, with its nugget and the terms that need only positions."""
        in_space = [term.kernel for term in self.terms if term.is_spatial and not term.rates.any()]
        return sum(in_space, self.kernel.replace(nugget=self.noise.nugget))

    @property
    def total_variance(self) -> float:
        """That of a new measurement of the field, far from the sites."""
        return (
            self.kernel.known("variance")
            + sum(term.kernel.known("variance") for term in self.terms)
            + self.noise.nugget
            + float(self.noise.group_variances.sum())
        )

    @property
    def ungrouped_variance(self) -> float:
        """The same without the groups' effects."""
        return self.total_variance - float(self.noise.group_variances.sum())

    def covariance(self, layout: Layout) -> Covariance:
        """The field's covariance among the layout's sites."""
        among_sites = covariance_among_sites(self.kernel, layout)
        return among_sites._replace(
            group_variances=self.noise.group_variances, terms=tabulated(self.terms, layout)
        )

    def field(self, rows: OrderedRows) -> Field:
        """Solve the model equation for the field."""
        spread, measured = self.spread.factor(rows.matrix), measure(self.transform, rows)
        if rows.unresolved is not None:
            added = Variances.of(rows.unresolved, self.trend.coefficients)
            spread = added.enlarged(spread, self.ungrouped_variance)
            measured = measured._replace(variance=measured.variance + added.own)
        trend = self.trend.at(rows.matrix, rows.replicates.numbers)
        values = (measured.z + rows.pseudo.shifts - trend) / spread
        own_noise = self.noise.nugget + measured.variance / spread**2
        return Field(values, own_noise, own_noise + rows.pseudo.noise, spread, measured)

    @staticmethod
    def log_jacobian(rows: OrderedRows, field: Field, scored: Integers) -> float:
        """The log of d field / dy over the `scored` rows.

        A censored one has no dz/dy, and its spread counts only as far as the row tells a scale.
        """
        seen = scored[rows.observed[scored]]
        of_spread = rows.pseudo.counts[scored] @ np.log(field.spread[scored])
        return float(field.measurements.log_slope[seen].sum() - of_spread)

    def reverse(
        self,
        rows: OrderedRows,
        field: Field,
        scored: Integers,
        covariance: Covariance,
        by: Adjoints,
    ) -> Derivatives:
        """From a loss's derivatives by the field, those of that loss less the `log_jacobian`."""
        is_scored = np.zeros(len(rows))
        is_scored[scored] = 1
        by_z, by_variance = (
            rows.replicates.centred(by.values / field.spread),
            by.noise / field.spread**2,
        )
        by_log_spread = is_scored * rows.pseudo.counts + by.leverage - by.values * field.values
        by_log_spread -= 2 * by_variance * field.measurements.variance
        by_measurements = Measurements(by_z, -is_scored * rows.observed, by_variance)
        transformed = pull_back(rows, field.measurements, by_measurements)
        if rows.unresolved is None:
            return Derivatives(covariance, by, -by_z, by_log_spread, transformed)
        slopes, total = self.trend.coefficients, self.ungrouped_variance
        pulled = pull_back_unresolved(
            rows.unresolved, slopes, total, field.spread, by_variance, by_log_spread
        )
        # Each variance in that total is on every row's diagonal, whose derivatives its part sums.
        by = by._replace(noise=by.noise + pulled.total / len(rows))
        return Derivatives(
            covariance, by, -by_z, pulled.log_spread, transformed, coefficients=pulled.coefficients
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
            "terms": [term.state() for term in self.terms],
        }

    @classmethod
    def from_state(cls, state: State, rows: OrderedRows) -> Self:
        """The inverse of `state`, for a model of those rows."""
        check_keys(state, "transform", "trend", "spread", "kernel", "noise", "law", "terms")
        width = rows.matrix.shape[1]
        return cls(
            transform=transform_from_state(state["transform"]),
            trend=Trend.from_state(state["trend"], width, rows.replicates.count),
            spread=Spread.from_state(state["spread"], width),
            kernel=kernel_from_state(state["kernel"]),
            noise=Noise.from_state(state["noise"], rows.groups.shape[1]),
            law=law_from_state(state["law"]),
            terms=tuple(Term.from_state(term, rows.features.shape[1]) for term in state["terms"]),
        )
