"""Increasing maps z = T(y) from the response to the scale on which it is an elliptical field.

Every one is linear far above the data, so a Student law keeps its mean and its far quantiles do
not explode. Below `floor` there is nothing: the chance that z falls short of it is an atom there.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel

from quantfield.arrays import Floats, Integers, State
from quantfield.checks import check_choice
from quantfield.data.formula import RESPONSE_TRANSFORMS
from quantfield.data.response import response_transform
from quantfield.errors import InputError


class Transform(ABC):
    """What a prediction needs of a transform."""

    floor: float

    @abstractmethod
    def forward(self, y: Floats) -> Floats:
        """z, for y of at least `floor`."""

    @abstractmethod
    def inverse(self, z: Floats) -> Floats:
        """y, for any z."""

    @abstractmethod
    def log_slope(self, y: Floats) -> Floats:
        """log dz/dy."""

    @property
    @abstractmethod
    def bends(self) -> Floats:
        """Increasing z, between which the inverse is smooth and outside which it is linear."""

    @abstractmethod
    def state(self) -> State:
        """What a model file holds."""


class Identity(Transform):
    """No transform."""

    floor = -np.inf
    bends = np.empty(0)

    def forward(self, y: Floats) -> Floats:
        return y

    def inverse(self, z: Floats) -> Floats:
        return z

    def log_slope(self, y: Floats) -> Floats:
        return np.zeros_like(y)

    def state(self) -> State:
        return {"name": "none"}


@dataclass(frozen=True)
class Named(Transform):
    """A logarithm or square root up to the response `top`, and its tangent above."""

    name: str
    top: float

    @property
    def floor(self) -> float:  # type: ignore[override]
        return response_transform(self.name).lowest

    @cached_property
    def _tangent(self) -> tuple[float, float]:
        function, top = response_transform(self.name), np.asarray(self.top)
        return float(function.forward(top)), float(np.exp(function.log_slope(top)))

    def forward(self, y: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            curved = response_transform(self.name).forward(np.minimum(y, self.top))
        return curved + np.maximum(y - self.top, 0) * self._tangent[1]

    def inverse(self, z: Floats) -> Floats:
        top, slope = self._tangent
        curved = response_transform(self.name).inverse(np.minimum(z, top))
        return curved + np.maximum(z - top, 0) / slope

    def log_slope(self, y: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return response_transform(self.name).log_slope(np.minimum(y, self.top))

    @cached_property
    def bends(self) -> Floats:  # type: ignore[override]
        # A logarithm never becomes linear below, but e^-80 of the top is as good as zero.
        depths = [np.inf, 0] if self.name == "sqrt" else [80, 60, 48, 42, 36, 30, 24, 18, 12, 6, 0]
        shifted = (self.top - self.floor) * np.exp(-np.array(depths, dtype=float))
        return self.forward(shifted) if self.floor == 0 else np.log(shifted)

    def state(self) -> State:
        return {"name": self.name, "top": self.top}


@dataclass(frozen=True, eq=False)
class Spline(Transform):
    """The map whose dy/dz joins the points (`knots`, `spreads`) by straight lines.

    dy/dz says how the response's spread changes with its level. Each piece is a shifted
    logarithm, so the inverse has a closed form. z is `start` at the first knot.
    """

    knots: Floats
    spreads: Floats
    floor: float = -np.inf
    start: float = 0.0

    @cached_property
    def _rates(self) -> Floats:
        """The slope of dy/dz on each piece, with the two linear tails."""
        return np.pad(np.diff(self.spreads) / np.diff(self.knots), 1)

    @cached_property
    def _heights(self) -> Floats:
        """z at each knot."""
        widths = np.diff(self.knots) / self.spreads[:-1]
        return self.start + np.r_[0, np.cumsum(widths / exprel(np.diff(np.log(self.spreads))))]

    def _locate(self, y: Floats) -> tuple[Integers, Floats, Floats]:
        """The knot below each value, the distance from it, and log(spread here / spread there)."""
        piece = np.searchsorted(self.knots, y, side="right")
        knot = np.maximum(piece - 1, 0)
        run = (y - self.knots[knot]) / self.spreads[knot]
        return knot, run, np.log1p(np.maximum(self._rates[piece] * run, -1 + 1e-15))

    def forward(self, y: Floats) -> Floats:
        knot, run, growth = self._locate(y)
        return self._heights[knot] + run / exprel(growth)

    def inverse(self, z: Floats) -> Floats:
        piece = np.searchsorted(self._heights, z, side="right")
        knot = np.maximum(piece - 1, 0)
        rise = np.clip(z, -1e300, 1e300) - self._heights[knot]
        y = self.knots[knot] + self.spreads[knot] * rise * exprel(self._rates[piece] * rise)
        # Rounding must not carry a piece past the start of the next.
        return np.clip(y, self.floor, np.append(self.knots, np.inf)[piece])

    def log_slope(self, y: Floats) -> Floats:
        return -np.log(np.interp(y, self.knots, self.spreads))

    @cached_property
    def bends(self) -> Floats:  # type: ignore[override]
        if self.floor == -np.inf:
            return self._heights
        lowest = self.forward(np.array([self.floor]))
        return np.r_[lowest, self._heights[self._heights > lowest]]

    def with_calm_tails(self, deviation: float) -> "Spline":
        """The same within the knots. Beyond them, a `deviation` of z adds at most their span."""
        span = self.knots[-1] - self.knots[0]
        knots, spreads, steepest = self.knots, self.spreads, span / deviation
        if spreads[-1] > steepest:
            knots, spreads = np.r_[knots, knots[-1] + span / 2], np.r_[spreads, steepest]
        if spreads[0] > steepest and self.floor == -np.inf:
            knots, spreads = np.r_[knots[0] - span / 2, knots], np.r_[steepest, spreads]
        lowered = Spline(knots, spreads, self.floor).forward(self.knots[:1])[0]
        return Spline(knots, spreads, self.floor, self.start - float(lowered))

    def pull_back(self, y: Floats, by_z: Floats, by_log_slope: Floats) -> Floats:
        """From a loss's derivatives by z and log dz/dy at each y, those by the log spreads."""
        count = len(self.knots)
        knot, run, growth = self._locate(y)
        whole = np.diff(self._heights)
        whole_growth = np.diff(np.log(self.spreads))
        beyond = np.cumsum(np.bincount(knot, by_z, count)[::-1])[::-1][1:]
        # The pieces below a value, then its own; `share` is how much the upper knot matters.
        upper = beyond * whole * _upper_share(whole_growth)
        result = -np.r_[beyond * whole - upper, 0] - np.r_[0, upper]
        position = np.clip((y - self.knots[knot]) / np.r_[np.diff(self.knots), np.inf][knot], 0, 1)
        share = position * np.exp(np.r_[whole_growth, 0][knot] - growth)
        own = by_z * run / exprel(growth)
        upper = share * (own * _upper_share(growth) + by_log_slope)
        result -= np.bincount(knot, own + by_log_slope - upper, count)
        return np.asarray(result - np.bincount(knot + 1, upper, count + 1)[:count])

    def state(self) -> State:
        return {
            "name": "spline",
            "knots": self.knots,
            "spreads": self.spreads,
            "floor": self.floor,
            "start": self.start,
        }


def _upper_share(growth: Floats) -> Floats:
    """-∂ log(∫dy/g) / ∂ log g(end), where g is linear and grows by the factor e^growth."""
    small = np.abs(growth) < 1e-4
    safe = np.where(small, 1.0, growth)
    return np.where(small, 0.5 + growth / 12, -1 / np.expm1(-safe) - 1 / safe)


def transform_from_state(state: State) -> Transform:
    """The inverse of `Transform.state`."""
    name = check_choice(state["name"], "transform", ("none", "spline", *RESPONSE_TRANSFORMS))
    if name == "none":
        return Identity()
    if name != "spline":
        return Named(name, float(state["top"]))
    knots, spreads = (np.asarray(state[part], dtype=np.float64) for part in ("knots", "spreads"))
    if knots.shape != spreads.shape or not (np.r_[np.diff(knots), spreads] > 0).all():
        raise InputError("The stored transform is not increasing.")
    if not state["floor"] <= knots[0]:
        raise InputError("The stored transform's floor is above its first knot.")
    return Spline(knots, spreads, float(state["floor"]), float(state["start"]))
