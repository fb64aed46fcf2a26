"""Fitting the transform first, where rows have known errors.

An error is multiplied by the transform's slope. A joint fit would gain without limit by making that
slope steep, and so the error vast, wherever a row is inconvenient. So the transform comes from a
pilot fit in which the nugget stands for the errors.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from quantfield.kriging.fitting.choices import choose
from quantfield.kriging.fitting.plan import Plan
from quantfield.kriging.fitting.problem import Problem
from quantfield.kriging.fitting.stages import Stages
from quantfield.kriging.fitting.uncertainty import Point, plausible_points
from quantfield.kriging.layout import Layout
from quantfield.kriging.ordered import OrderedRows
from quantfield.kriging.parts.base import Values
from quantfield.kriging.parts.ends import Ends
from quantfield.kriging.parts.measurement import are_swamped
from quantfield.kriging.parts.noise import NoisePart
from quantfield.kriging.parts.transform import TransformPart
from quantfield.transforms import Transform


@dataclass(frozen=True, eq=False)
class SettledTransform(TransformPart):
    """A `part` held at some `values`, and the `others` that the pilot fit found plausible."""

    part: TransformPart
    values: Values
    others: tuple["SettledTransform", ...] = ()

    def at(self, values: Values) -> Transform:
        return self.part.at(self.values)

    def for_member(self, number: int) -> TransformPart:
        return self.others[number % len(self.others)] if self.others else self

    def for_prediction(self, transform: Transform, deviation: float) -> Transform:
        return self.part.for_prediction(transform, deviation)

    def ends(self, transform: Transform) -> Ends:
        return self.part.ends(transform)


def with_settled_transform(plan: Plan, layout: Layout, advance: Callable[[], None]) -> Plan:
    """The plan, with nothing left to fit in its transform if rows have known errors."""
    first, rows = plan.first, plan.rows
    if not rows.errors.any() or not first.transform.is_fitted:
        return plan
    # A row that is mostly error says nothing of the shape, and would pass for a heavy tail.
    telling = rows.take(np.flatnonzero(~are_swamped(rows.response, rows.errors)))
    if _can_stand_for(telling, rows):
        rows = telling
    rows = replace(rows, errors=np.zeros(len(rows)))
    whole = Problem.of(rows, layout, plan.neighborhood.fitted, first.family.most_local)
    candidate = first.with_part(NoisePart(None))
    stages = Stages(whole, layout, candidate, advance, None)
    tried = choose(stages, candidate, stages.settle(candidate, stages.start.position))
    best, *others = (
        SettledTransform(found.transform, position["transform"])
        for found, position in [Point(*tried[0][:2]), *plausible_points(stages, tried)]
    )
    return plan._replace(first=first.with_part(replace(best, others=tuple(others))))


def _can_stand_for(some: OrderedRows, rows: OrderedRows) -> bool:
    width = rows.matrix.shape[1]
    if len(some) < max(len(rows) / 2, width + 3) or not some.replicates.sizes.all():
        return False
    return not width or bool(np.linalg.matrix_rank(some.replicates.centred(some.matrix)) == width)
