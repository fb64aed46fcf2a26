"""Transforms with nothing to estimate: none, a logarithm or a square root."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quantfield.arrays import Floats, State
from quantfield.data.response import response_transform
from quantfield.transforms.base import Transform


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

    def describe(self, response: Floats) -> list[str]:
        return ["none"]

    def state(self) -> State:
        return {"name": "none"}


@dataclass(frozen=True)
class FixedTransform(Transform):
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

    def describe(self, response: Floats) -> list[str]:
        return [self.name]

    def state(self) -> State:
        return {"name": self.name, "top": self.top}
