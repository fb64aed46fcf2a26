"""A lean of the local law towards a second population.

Kriging is linear and its law symmetric, so a few low readings among high ones pull the middle down
and widen both tails. The lean reads how the nearest values lie about the kriging mean, and from
that shifts the median and scales each side.
"""

from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, State
from quantfield.checks import check_count
from quantfield.errors import InputError
from quantfield.state import check_keys, stored_array

# Powers of the neighbours' fading weights, which pick out the nearest, the nearest few, and all.
_POWERS = (80.0, 15.0, 4.0, 0.5)
# Distances from the mean, in scales, at which a neighbour's pull levels off.
_SOFTNESS = (0.5, 2.0)


class Surroundings(NamedTuple):
    """What the lean reads at each target, on the field's scale.

    Attributes:
        values: The neighbours' values, of shape (targets, neighbours).
        weights: Their fading weights.
        mean: The kriging mean.
        deviation: The kriging deviation of a new measurement.
        stretch: The local law's factor on it.
        gap: The distance from the nearest site.
    """

    values: Floats
    weights: Floats
    mean: Floats
    deviation: Floats
    stretch: Floats
    gap: Floats

    def features(self, powers: Floats, softness: Floats, sill: float) -> Floats:
        """Smooth functions of the place, of shape (targets, features)."""
        scale = np.maximum(self.deviation * self.stretch, 1e-9 * np.sqrt(sill))
        offsets = (self.values - self.mean[:, None]) / scale[:, None]
        sizes = np.log1p(offsets**2)
        shapes = [np.tanh(offsets / soft) for soft in softness]
        shapes += [sizes * (offsets > 0), sizes * (offsets < 0)]
        columns = []
        for power in powers:
            weights = self.weights**power
            weights /= weights.sum(axis=1, keepdims=True)
            columns += [np.einsum("ij,ij->i", weights, shape) for shape in shapes]
        columns += [
            np.log(self.stretch),
            np.log(scale / self.stretch),
            np.tanh(self.mean / np.sqrt(4 * sill)),
        ]
        return np.column_stack(columns)


class Lean(NamedTuple):
    """A shift and the logs of two scales, each linear in the features.

    Attributes:
        neighbors: How many sites it reads.
        powers: As `Surroundings.features` takes them.
        softness: Likewise.
        limits: Each feature's least value, greatest, mean and deviation in training.
        coefficients: For a constant and each feature: the shift, the lower and the upper scale.
        reach: The gap up to which it was learnt. It has gone at twice that.
    """

    neighbors: int
    powers: Floats
    softness: Floats
    limits: Floats
    coefficients: Floats
    reach: float

    @classmethod
    def unfitted(cls) -> Self:
        """One that says what to read, and has yet to learn."""
        return cls(
            24, np.array(_POWERS), np.array(_SOFTNESS), np.empty((4, 0)), np.empty((0, 3)), 1.0
        )

    def design(self, features: Floats, gap: Floats) -> Floats:
        """The columns on which the coefficients act."""
        lowest, highest, mean, deviation = self.limits
        standard = (np.clip(features, lowest, highest) - mean) / deviation
        presence = np.clip(2 - gap / self.reach, 0, 1)
        return np.column_stack([np.ones(len(gap)), standard]) * presence[:, None]

    def at(self, around: Surroundings, sill: float) -> tuple[Floats, Floats]:
        """The shift on the field's scale, and the factors on the lower and the upper side."""
        features = around.features(self.powers, self.softness, sill)
        effects = np.einsum("ij,jk->ki", self.design(features, around.gap), self.coefficients)
        return effects[0] * around.deviation * around.stretch, np.exp(effects[1:]).T

    def state(self) -> State:
        """What a model file holds."""
        return {
            "neighbors": self.neighbors,
            "powers": self.powers,
            "softness": self.softness,
            "limits": self.limits,
            "coefficients": self.coefficients,
            "reach": self.reach,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        check_keys(state, "neighbors", "powers", "softness", "limits", "coefficients", "reach")
        powers, softness = (
            stored_array(state, key, len(state[key])) for key in ("powers", "softness")
        )
        count = len(powers) * (len(softness) + 2) + 3
        limits, reach = stored_array(state, "limits", 4, count), float(stored_array(state, "reach"))
        if not (np.r_[powers, softness, limits[-1], reach] > 0).all():
            raise InputError("The stored lean is not valid.")
        coefficients = stored_array(state, "coefficients", count + 1, 3)
        return cls(
            check_count(state["neighbors"], "neighbors"),
            powers,
            softness,
            limits,
            coefficients,
            reach,
        )
