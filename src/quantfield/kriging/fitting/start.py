"""Where a search starts: the transform and the trend that independent rows would have."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantfield.kriging.fitting.candidate import Candidate, Position
from quantfield.kriging.fitting.mode import Curvature, Posterior
from quantfield.kriging.fitting.problem import Problem
from quantfield.kriging.layout import Layout
from quantfield.kriging.parts.base import Setting, TransformedAt
from quantfield.kriging.parts.kernel import covariance_among_sites
from quantfield.kriging.parts.terms import tabulated
from quantfield.kriging.parts.transform import TransformPart
from quantfield.kriging.parts.trend import TrendPart


class Start(NamedTuple):
    """A first `position`, the `trend` to search over, and the `variance` about it.

    `curvatures` holds that of the transform's own fit, if one was made.
    """

    position: Position
    trend: TrendPart
    variance: float
    curvatures: tuple[Curvature, ...] = ()


class _Independent:
    """The likelihood of a transform if the rows were independent."""

    def __init__(self, transform: TransformPart, setting: Setting) -> None:
        self.transform, self.rows, self.size = transform, setting.rows, float(len(setting.rows))
        self.priors = {transform.name: transform.priors(setting)}
        self._basis = np.linalg.qr(self.rows.replicates.centred(self.rows.matrix)).Q

    def __call__(self, position: Position) -> tuple[float, Position]:
        values, y = position[self.transform.name], self.rows.response
        transform = self.transform.at(values)
        z = self.rows.replicates.centred(transform.forward(y))
        residuals = z - self._basis @ (z @ self._basis)
        variance = residuals @ residuals / self.size + 1e-12 * z.var()
        loss = self.size / 2 * np.log(variance) - transform.log_slope(y).sum()
        by = TransformedAt(y, residuals / variance, -np.ones(len(y)))
        return float(loss), {self.transform.name: self.transform.pull_back(values, by)}


def find_start(problem: Problem, layout: Layout, first: Candidate, has_ties: bool) -> Start:
    """The start for a candidate, on a problem that may stand in for a larger one."""
    rows, scored = problem.rows, problem.solver.rows
    setting = Setting(layout, rows, scored, 1.0)
    independent = Posterior(_Independent(first.transform, setting))
    position: Position = {}
    curvature = None
    if independent.names and not has_ties:  # Tied values would pull this fit towards a spike.
        mode = independent.find_mode({})
        position, curvature = mode.position, mode.curvature
    values = independent.bounded(independent.vector(position))[first.transform.name]

    matrix = rows.replicates.centred(rows.matrix)
    basis, triangle = np.linalg.qr(matrix[scored])
    z = rows.replicates.centred(first.transform.at(values).forward(rows.response))[scored]
    residuals = z - basis @ (z @ basis)
    variance = float(residuals @ residuals / len(z) + 1e-12 * z.var()) or 1.0
    if not rows.observed.any():  # Only the sides are known, so any scale will do.
        variance = 1.0

    # The trend's steps have unit information under the kernel that the priors expect.
    priors = first.priors(setting._replace(variance=variance))
    centres = {part: {name: p.centre for name, p in priors[part].items()} for part in priors}
    kernel = first.kernel.at(centres[first.kernel.name], layout)
    sill = kernel.known("variance")
    noise = first.noise.at(centres[first.noise.name], sill)
    covariance = covariance_among_sites(kernel, layout)._replace(
        group_variances=noise.group_variances,
        terms=tabulated(first.terms.at(centres[first.terms.name], setting, sill), layout),
    )
    white = problem.solver.whiten(
        covariance, np.full(len(rows), noise.nugget + 0.01 * sill), matrix
    )[0]
    trend = replace(
        first.trend,
        response=rows.response[scored],
        projector=np.linalg.solve(triangle, basis.T),
        steps=np.linalg.inv(np.linalg.qr(white, mode="r")),
    )
    return Start(position, trend, variance, () if curvature is None else (curvature,))
