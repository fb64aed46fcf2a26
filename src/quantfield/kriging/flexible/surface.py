"""The smooth part of a flexible trend: straight effects, and a surface through some landmarks."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, State
from quantfield.kriging.flexible.features import Inputs
from quantfield.kriging.flexible.matern import correlations
from quantfield.state import check_keys, stored_array

#: How many draws of the weights stand for their posterior.
DRAWS = 32
# A higher correlation is that of a row with itself.
_SAME = 1 - 5e-11


class Smooth(NamedTuple):
    """The smooth part at some rows.

    Attributes:
        mean: Its value.
        errors: The error of its weights, as loadings on standard normal values.
        unreached: The variance that the nearest landmark, and the covariates' ranges, leave open.
    """

    mean: Floats
    errors: Floats
    unreached: Floats

    @property
    def doubts(self) -> Floats:
        """A column with the variance of each kind. In a gap one rises, as the other falls."""
        return np.column_stack([np.einsum("ij,ij->i", self.errors, self.errors), self.unreached])


@dataclass(frozen=True, eq=False)
class Surface:
    """Each set of weights has a column for their mean, and one for each draw of their error.

    Attributes:
        constants: The weights of the constant.
        slopes: Those of the straight effects.
        heights: Those of the correlation with each landmark.
        landmarks: Some training rows, in ranges.
        rates: One over the range of each axis.
        variance: The surface's, before any data.
        power: All landmarks leave open about this power of the share that the nearest one does.
    """

    constants: Floats
    slopes: Floats
    heights: Floats
    landmarks: Floats
    rates: Floats
    variance: float
    power: float

    def at(self, inputs: Inputs, *, are_own: bool = False) -> Smooth:
        """At some rows. If they `are_own`, a landmark that is one of them does not reach it."""
        near = correlations(inputs.curved * self.rates, self.landmarks)
        values = self.constants + inputs.linear @ self.slopes + near @ self.heights
        if are_own and len(self.landmarks) > 1:
            rows, closest = np.arange(len(near)), near.argmax(axis=1)
            near[rows, closest] *= near[rows, closest] < _SAME
        nearest = near.max(axis=1)
        straight, warped = np.split(self.slopes[: 2 * inputs.overshoot.shape[1], 0], 2)
        unreached = self.variance * np.maximum(1 - nearest**2, 0) ** self.power
        unreached += inputs.overshoot**2 @ (straight + warped) ** 2
        return Smooth(values[:, 0], values[:, 1:], unreached)

    def state(self) -> State:
        """What a model file holds."""
        return dict(vars(self))

    @classmethod
    def from_state(cls, state: State, linear: int, curved: int) -> Self:
        """The inverse of `state`, for inputs of those widths."""
        check_keys(state, *cls.__dataclass_fields__)
        count = max(len(state["landmarks"]), 1)
        return cls(
            constants=stored_array(state, "constants", DRAWS + 1),
            slopes=stored_array(state, "slopes", linear, DRAWS + 1),
            heights=stored_array(state, "heights", count, DRAWS + 1),
            landmarks=stored_array(state, "landmarks", count, curved),
            rates=stored_array(state, "rates", curved),
            variance=abs(float(stored_array(state, "variance"))),
            power=max(float(stored_array(state, "power")), 1),
        )
