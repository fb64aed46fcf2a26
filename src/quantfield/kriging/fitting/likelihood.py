"""The likelihood of one candidate model, and its analytic gradient.

The solver differentiates through the field's factorisations, `Parameters.reverse` through the
model equation, and each part through itself. With the dense solver it is the restricted likelihood
of Patterson and Thompson (1971).
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from quantfield.arrays import Floats
from quantfield.covariance import Covariance, Sites
from quantfield.covariance.dense import DenseSolver
from quantfield.kriging.fitting.candidate import Candidate, Position
from quantfield.kriging.fitting.problem import Problem
from quantfield.kriging.layout import Layout
from quantfield.kriging.parameters import Field, Parameters
from quantfield.kriging.parts.base import Setting
from quantfield.kriging.parts.family.base import Evidence


class Evaluated(NamedTuple):
    """A model at its rows. The `field` is less each replicate's own mean."""

    parameters: Parameters
    covariance: Covariance
    field: Field
    evidence: Evidence


class Likelihood:
    """Minus the log likelihood of a problem's rows, as a function of a candidate's parameters.

    Each row counts for `weight`, which is less than one where rows repeat each other's evidence.
    """

    def __init__(
        self,
        problem: Problem,
        layout: Layout,
        candidate: Candidate,
        variance: float,
        weight: float = 1.0,
        client: Any = None,
    ) -> None:
        self.problem, self.candidate, self.client = problem, candidate, client
        self.setting = Setting(layout, problem.rows, problem.solver.rows, variance)
        self.priors = candidate.priors(self.setting)
        self.weight, self.size = weight, weight * len(problem.solver.rows)

    @property
    def free_beside_trend(self) -> int:
        """How many parameters least squares cannot find."""
        trend = self.candidate.trend.name
        return sum(len(priors) for part, priors in self.priors.items() if part != trend)

    @cached_property
    def _restricted(self) -> Floats:
        """The columns whose coefficients are integrated out."""
        rows = self.problem.rows
        if not isinstance(self.problem.solver, DenseSolver):
            return np.empty((len(rows), 0))
        return rows.replicates.restricted_columns(rows.matrix)

    @cached_property
    def _counts(self) -> Floats:
        """The degrees of freedom of each replicate's squared Mahalanobis distance."""
        rows, scored = self.problem.rows, self.problem.solver.rows
        counts = rows.replicates.take(scored).sums(rows.pseudo.counts[scored])
        return np.maximum(counts.round() - self._restricted.shape[1], 0)

    def parameters(self, position: Position) -> Parameters:
        """The model at a position."""
        return self.candidate.at(position, self.setting)

    def evaluate(self, parameters: Parameters) -> Evaluated:
        """The model and its field. The evidence's q is zero where nothing needs it."""
        rows, solver = self.problem.rows, self.problem.solver
        replicates = rows.replicates
        covariance = parameters.covariance(self.setting.layout)
        field = parameters.field(rows)
        values = replicates.centred(field.values * field.spread) / field.spread
        own = replicates.own_columns(len(rows)) / field.spread[:, None]
        q = np.zeros(replicates.count)
        law = parameters.law
        if law.needs_evidence or (own.size and not law.is_robust):
            columns = np.column_stack([values, own])
            white = solver.whiten(covariance, field.noise, columns, self.client)[0]
            scored = replicates.take(solver.rows)
            means = scored.own_means(white[:, :1], white[:, 1:])
            values = values - means.slopes[replicates.numbers, 0] / field.spread
            q = scored.sums(means.residuals[:, 0] ** 2)
        evidence = Evidence(self._counts, q)
        return Evaluated(parameters, covariance, field._replace(values=values), evidence)

    def __call__(self, position: Position) -> tuple[float, Position]:
        rows, solver = self.problem.rows, self.problem.solver
        parameters, covariance, field, evidence = self.evaluate(self.parameters(position))
        loss, extra = parameters.law.loss(rows, evidence)
        sites = Sites(solver.points, field.noise, field.values)
        restricted = self._restricted / field.spread[:, None]
        sums, adjoints = solver.gradient(covariance, sites, loss, restricted, self.client)
        total = sums[0] + extra - parameters.log_jacobian(rows, field, solver.rows)

        by = parameters.reverse(rows, field, solver.rows, covariance, adjoints)
        by.law, by.n, by.q = sums[1:], evidence.n, evidence.q
        gradient = self.candidate.gradient(position, self.setting, by)
        for values in gradient.values():
            values.update({name: self.weight * value for name, value in values.items()})
        return self.weight * float(total), gradient
