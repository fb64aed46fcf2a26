"""The covariates on common scales, on which distances between rows have a meaning."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from quantfield.arrays import Booleans, Floats, Integers, State
from quantfield.data.design import Design
from quantfield.data.sample import Sample
from quantfield.errors import InputError
from quantfield.state import check_keys, stored_array

#: The kind of the linear columns that are ramps.
RAMPS = 2

_LEVELS = np.linspace(0, 1, 33)
_MOST_DEVIATIONS = 4
# Untrimmed normal scores would stretch the ends of an even covariate, and bend its effect there.
_TRIMMED = 0.04
_FEWEST_RAMPS, _MOST_RAMPS, _RAMPS_IN_ALL = 4, 16, 240
# How many deviations a straight effect goes on beyond the training range.
_REACH = 3
# The share of that way, and then all the way up to this far, that may be wrong.
_DOUBT, _FURTHEST = 0.3, 12


class Columns(NamedTuple):
    """Covariates as numbers.

    Attributes:
        values: A column for each number, and for each class of each category.
        blocks: Which term each column belongs to. A category's columns share one.
    """

    values: Floats
    blocks: Integers

    @classmethod
    def of(cls, design: Design, matrix: Floats, gaps: Booleans) -> Self:
        """From a design matrix, and a column for each covariate that marks where it is missing."""
        blocks, first_levels = np.arange(matrix.shape[1]), []
        for columns, levels in design.class_columns():
            blocks[columns] = columns.start
            if columns.stop - columns.start < levels > 2:
                first_levels.append((1 - matrix[:, columns].sum(axis=1), columns.start))
        start = int(design.has_intercept)
        values = np.column_stack([matrix[:, start:], *(level for level, _ in first_levels), gaps])
        of_gaps = len(blocks) + np.arange(gaps.shape[1])
        blocks = np.r_[blocks[start:], [block for _, block in first_levels], of_gaps]
        return cls(values, np.unique(blocks, return_inverse=True)[1])


class Scaled(NamedTuple):
    """Rows on common scales.

    Attributes:
        straight: Each column, standardised.
        warped: The same, half way to its normal scores, so that a skewed one is not all tail.
    """

    straight: Floats
    warped: Floats


@dataclass(frozen=True, eq=False)
class Scales:
    """Each column's `centre` and `unit`, and the `scores` that it takes at its `knots`."""

    centre: Floats
    unit: Floats
    knots: Floats
    scores: Floats

    @classmethod
    def learn(cls, values: Floats) -> Self:
        """From the training rows."""
        count, centre = len(values), values.mean(axis=0)
        ordered = np.sort(values, axis=0)
        knots = ordered[np.round(_LEVELS * (count - 1)).astype(int)].T
        lowest, highest = knots[:, 0], knots[:, -1]
        # A rare class has a tiny deviation, in whose units it would be far from everything.
        is_class = are_two_valued(values)
        unit = np.where(is_class, (highest - lowest) / 2, values.std(axis=0))
        unit[highest == lowest] = 1
        scores = (knots - centre[:, None]) / unit[:, None]
        for column in np.flatnonzero(~is_class):
            ranks = [
                ordered[:, column].searchsorted(knots[column], side) for side in ("left", "right")
            ]  # type: ignore[call-overload]
            cut = np.clip(scores[column], -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
            shares = _TRIMMED + (1 - 2 * _TRIMMED) * (ranks[0] + ranks[1]) / (2 * count)
            scores[column] = (cut + ndtri(shares)) / 2
        return cls(centre, unit, np.ascontiguousarray(knots), scores)

    def apply(self, values: Floats) -> Scaled:
        """Any rows. Beyond the training range both scales go on straight, and then level off."""
        inside = np.clip(values, self.knots[:, 0], self.knots[:, -1])
        beyond = np.clip((values - inside) / self.unit, -_REACH, _REACH)
        warped = np.empty(values.shape[::-1])
        for column, (knots, scores) in enumerate(zip(self.knots, self.scores, strict=True)):
            warped[column] = np.interp(inside[:, column], knots, scores)
        straight = np.clip((inside - self.centre) / self.unit, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
        return Scaled(straight + beyond, warped.T + beyond / 2)

    def ramps(self, values: Floats) -> tuple[Floats, Integers]:
        """Columns that each rise over one stretch of a number's ranks, and whose they are.

        With normal weights they make a random walk, which can turn or step anywhere.
        """
        owners = np.flatnonzero((np.diff(self.knots) > 0).sum(axis=1) > 1)
        count = int(np.clip(_RAMPS_IN_ALL // max(len(owners), 1), _FEWEST_RAMPS, _MOST_RAMPS))
        ramps, starts = np.empty((len(values), len(owners), count)), np.arange(count)
        for place, column in enumerate(owners):
            ranks = np.interp(values[:, column], self.knots[column], count * _LEVELS)
            ramps[:, place] = np.clip(ranks[:, None] - starts, 0, 1)
        ramps -= 1 - (starts + 0.5) / count
        ramps *= np.sqrt(6 / count)
        return ramps.reshape(len(values), len(owners) * count), np.repeat(owners, count)

    def overshoot(self, values: Floats) -> Floats:
        """By how many deviations each value may be misplaced, for being beyond the range."""
        inside = np.clip(values, self.knots[:, 0], self.knots[:, -1])
        beyond = np.minimum(np.abs(values - inside) / self.unit, _FURTHEST)
        return np.asarray(beyond - (1 - _DOUBT) * np.minimum(beyond, _REACH))

    def state(self) -> State:
        """What a model file holds."""
        return {
            "centre": self.centre,
            "unit": self.unit,
            "knots": self.knots,
            "scores": self.scores,
        }

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:
        """The inverse of `state`, for that many columns."""
        check_keys(state, "centre", "unit", "knots", "scores")
        centre, unit = (stored_array(state, key, width) for key in ("centre", "unit"))
        knots, scores = (
            stored_array(state, key, width, len(_LEVELS)) for key in ("knots", "scores")
        )
        if (unit <= 0).any() or (np.diff(knots) < 0).any():
            raise InputError("The stored scales of the covariates are out of order.")
        return cls(centre, unit, knots, scores)


def are_two_valued(values: Floats) -> Booleans:
    """Which columns hold nothing but their least and greatest values."""
    return np.asarray(((values == values.min(axis=0)) | (values == values.max(axis=0))).all(axis=0))


class Inputs(NamedTuple):
    """What the trend reads at some rows.

    Attributes:
        linear: The columns whose effects add: the straight ones, the warped ones and ramps.
        linear_blocks: The term of each.
        linear_kinds: The set of columns with which each shares a prior variance.
        linear_axes: The axis of the surface that has the same covariate as each.
        curved: The axes of the surface.
        curved_blocks: The range that each uses.
        overshoot: Each column's `Scales.overshoot`.
    """

    linear: Floats
    linear_blocks: Integers
    linear_kinds: Integers
    linear_axes: Integers
    curved: Floats
    curved_blocks: Integers
    overshoot: Floats

    def take(self, rows: Integers | slice) -> "Inputs":
        """Some of the rows."""
        return self._replace(
            linear=self.linear[rows], curved=self.curved[rows], overshoot=self.overshoot[rows]
        )


@dataclass(frozen=True, eq=False)
class Features:
    """From rows to `Inputs`. Places are measured from an `origin`, in units of a `radius`."""

    design: Design
    scales: Scales
    origin: Floats
    radius: float

    @classmethod
    def learn(cls, sample: Sample) -> Self:
        """From the training rows."""
        values = Columns.of(sample.design, sample.matrix, sample.fills.gaps(sample.data)).values
        radius = float(np.sqrt(sample.points.var(axis=0).sum() / 2)) or 1.0
        return cls(sample.design, Scales.learn(values), sample.points.mean(axis=0), radius)

    def inputs(self, matrix: Floats, gaps: Booleans, points: Floats) -> Inputs:
        """Each column acts straight, warped, by ramps, and beside the place in the surface."""
        values, blocks = Columns.of(self.design, matrix, gaps)
        scaled, places = self.scales.apply(values), (points - self.origin) / self.radius
        ramps, owners = self.scales.ramps(values)
        of_ramps = blocks.max() + 1 + np.unique(owners, return_inverse=True)[1]
        return Inputs(
            linear=np.hstack([*scaled, ramps]),
            linear_blocks=np.r_[blocks, blocks, of_ramps],
            linear_kinds=np.repeat([0, 1, RAMPS], [len(blocks), len(blocks), len(owners)]),
            linear_axes=np.r_[: len(blocks), : len(blocks), owners],
            curved=np.hstack([scaled.warped, places]),
            curved_blocks=np.r_[blocks, np.full(places.shape[1], blocks.max() + 1)],
            overshoot=self.scales.overshoot(values),
        )

    def of_sample(self, sample: Sample) -> Inputs:
        """The inputs of the training rows."""
        return self.inputs(sample.matrix, sample.fills.gaps(sample.data), sample.points)

    def state(self) -> State:
        """What a model file holds."""
        return {"scales": self.scales.state(), "origin": self.origin, "radius": self.radius}

    @classmethod
    def from_state(cls, state: State, sample: Sample) -> Self:
        """The inverse of `state`."""
        check_keys(state, "scales", "origin", "radius")
        first = Columns.of(sample.design, sample.matrix[:1], sample.fills.gaps(sample.data[:1]))
        origin = stored_array(state, "origin", sample.points.shape[1])
        if (radius := float(stored_array(state, "radius"))) <= 0:
            raise InputError("The stored scale of the places is not positive.")
        return cls(
            sample.design, Scales.from_state(state["scales"], len(first.blocks)), origin, radius
        )
