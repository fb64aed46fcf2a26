"""A first fit, which gives the scale and the field under which a flexible trend is learnt."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from quantfield.arrays import Floats, Integers
from quantfield.covariance import Covariance
from quantfield.covariance.dense import covariance_matrix
from quantfield.covariance.vecchia import NeighborSolver, kriging_weights
from quantfield.data.sample import Sample
from quantfield.errors import collect_notices
from quantfield.geometry.neighbors import ABSENT
from quantfield.geometry.repeats import site_numbers
from quantfield.kriging.fitting.flexible.regression import Regression
from quantfield.kriging.fitting.likelihood import Evaluated
from quantfield.kriging.fitting.pilot import with_settled_transform
from quantfield.kriging.fitting.plan import Plan, make_plan
from quantfield.kriging.fitting.problem import Problem
from quantfield.kriging.fitting.run import retry_if_singular
from quantfield.kriging.fitting.stages import Stages
from quantfield.kriging.flexible.stack import stacked
from quantfield.kriging.layout import Layout
from quantfield.kriging.options import KrigingOptions

_NEIGHBORS = 20
# With more rows in a map, a rougher fit gives as good a transform and field.
_MANY_ROWS = 1000
_LEAST_NOISE = 0.02
# A better trend would shrink the noise of censored rows' stand-ins, but not below this share.
# They scatter less than their noise says, so a likelihood left free would pass through them.
_FIRM = 0.4
_PENALTIES = np.logspace(-3, 2, 16)


@dataclass(frozen=True, eq=False)
class Pilot:
    """The rows that the pilot fitted, in conditioning order.

    Attributes:
        order: Their positions in the sample.
        z: Their values on its scale, less their replicate's mean, and standardised.
        variance: What `z` was standardised by.
        points: Their points, as the `covariance` reads them.
        axes: How many of those columns are positions.
        replicates: The rows of each replicate.
        covariance: The field's, before standardising.
        noise: Each row's noise on the scale of `z`, less its `firm_noise`.
        known_noise: All that is a known error, or a censored row's, on the same scale.
    """

    order: Integers
    z: Floats
    variance: float
    points: Floats
    axes: int
    replicates: list[slice]
    covariance: Covariance
    noise: Floats
    known_noise: Floats

    @property
    def firm_noise(self) -> Floats:
        """The noise that no trend can take away."""
        return _FIRM * self.known_noise

    def among(self, rows: Integers) -> tuple[Floats, Floats, Floats]:
        """The field's covariance among some rows, on the scale of `z`, and both their noises."""
        numbers = np.searchsorted([span.stop for span in self.replicates], rows, "right")
        field = covariance_matrix(self.covariance, self.points[rows], self.points[rows])
        field = np.where(numbers[:, None] == numbers, field / self.variance, 0)
        return field, self.noise[rows], self.firm_noise[rows]

    def expected_errors(self, regression: Regression) -> Floats:
        """The left-out errors, in which a censored or inexact row has its expected value."""
        return regression.errors * np.maximum(1 - self.known_noise / regression.variances, 0)

    @cached_property
    def _neighbors(self) -> Integers:
        return NeighborSolver.search(self.points, self.replicates, _NEIGHBORS, self.axes).neighbors

    def whitener(self, field: float = 1, noise: float = 1, added: float = 0) -> sparse.csr_array:
        """Vecchia's inverse root of the covariance, with factors on its parts and `added` noise."""
        near = self._neighbors
        own = (self.noise * noise + self.firm_noise + added) * self.variance / field
        weights, variance = kriging_weights(self.covariance, self.points, own, self.points, near)
        deviation = np.sqrt((variance + own) * field / self.variance)
        columns = np.column_stack([near, np.arange(len(near))])
        values = np.column_stack([-weights, np.ones(len(near))]) / deviation[:, None]
        kept = columns != ABSENT
        starts = np.r_[0, np.cumsum(kept.sum(axis=1))]
        return sparse.csr_array((values[kept], columns[kept], starts), shape=(len(near), len(near)))


def fit_pilot(
    model: KrigingOptions, sample: Sample, columns: Floats, advance: Callable[[], None]
) -> Pilot:
    """Fit the model's first candidate, with a ridge regression on the `columns` for its trend."""
    sample = stacked(sample, {"ridge": _left_out_ridge(columns, sample.response)})
    by_date: dict[str, Any] = {"time": None, "replicate": model.replicate or model.time}
    has_repeats = site_numbers(sample.points).max() + 1 < len(sample)
    with collect_notices(quiet=True):
        plan = make_plan(replace(model, spread="constant", **by_date), sample, has_repeats)
        layout = Layout.of(sample).first_frame(plan.first.kernel.template)
        plan = with_settled_transform(plan, layout, advance)
        whole, found = retry_if_singular(partial(_fit_first, layout, advance), plan)
    rows = whole.rows
    z = rows.replicates.centred(found.field.measurements.z + rows.pseudo.shifts)
    # Where the pilot finds no nugget, the trend must still not be made to interpolate.
    known = rows.pseudo.noise + found.field.measurements.variance * (rows.errors > 0)
    noise = np.maximum(found.field.noise, known + _LEAST_NOISE * found.parameters.total_variance)
    variance, solver = float(z.var()) or 1.0, whole.solver
    return Pilot(
        rows.order,
        (z - z.mean()) / np.sqrt(variance),
        variance,
        solver.points,
        solver.positions.shape[1],
        rows.replicates.spans,
        found.covariance,
        (noise - _FIRM * known) / variance,
        known / variance,
    )


def _fit_first(
    layout: Layout, advance: Callable[[], None], plan: Plan
) -> tuple[Problem, Evaluated]:
    """All the rows, with any censored ones' stand-ins, and the first candidate's fit to them."""
    first, neighbors = plan.first, plan.neighborhood.fitted
    if rough := bool(plan.rows.replicates.sizes.max() > _MANY_ROWS):
        neighbors = min(neighbors or _NEIGHBORS, _NEIGHBORS)
    whole = Problem.of(plan.rows, layout, neighbors, first.family.most_local)
    stages = Stages(whole, layout, first, advance, None)
    position = stages.settle(first, stages.start.position, rough=rough).position
    return stages.whole, stages.evaluate(first, position)


def _left_out_ridge(columns: Floats, response: Floats) -> Floats:
    """Each row as predicted from the others, on the scale and at the penalty that do that best.

    The pilot's transform will follow that scale. Normal scores alone would bend a straight truth.
    """
    scales = [ndtri(pd.Series(response).rank().to_numpy() / (len(response) + 1)), response]
    if response.min() > 0:
        scales += [np.sqrt(response), np.log(response)]
    centred, kept = columns - columns.mean(axis=0), 1 - 1 / len(response)
    squares, axes = np.linalg.eigh(centred.T @ centred)
    rotated = centred @ axes
    shrunk = 1 / (np.maximum(squares, 0)[:, None] + _PENALTIES * len(response))
    # With the mean's leverage, a penalty that interpolates the centred rows gains nothing by it.
    left = kept - rotated**2 @ shrunk

    def attempt(values: Floats) -> tuple[float, Floats]:
        scores = (values - values.mean()) / (values.std() or 1)
        errors = (scores[:, None] - rotated @ (shrunk * (scores @ rotated)[:, None])) / left
        losses = (errors**2).sum(axis=0)
        return losses.min(), scores - errors[:, np.argmin(losses)] * kept

    return min(map(attempt, scales), key=lambda tried: tried[0])[1]
