"""The settings of a fit that belong to neither its planes nor its structure."""

from typing import NamedTuple, Self

from quantfield.arrays import State
from quantfield.checks import check_count, check_positive
from quantfield.errors import InputError
from quantfield.joint.marginal.model import Marginal
from quantfield.joint.structures.base import Structure
from quantfield.state import check_keys

# A cluster of this many rows says about as much on its strength as the common law does.
_TELLING_SIZE = 12.0
# Outside the covariates' domain a row's slope is held above this share of the central row's.
_SLOPE_FLOOR = 0.01


class Tuning(NamedTuple):
    """The settings that a fit keeps, since its draws or its predictions depend on them.

    Attributes:
        ceiling: The greatest strength.
        telling_size: The cluster size at which a strength's coordinate is half standardised.
        prediction_draws: How many draws a prediction mixes, unless told.
        slope_floor: The least share of the central row's slope that any target keeps.
    """

    ceiling: float
    telling_size: float
    prediction_draws: int
    slope_floor: float

    @classmethod
    def choose(cls, marginal: Marginal, structure: Structure) -> Self:
        """The settings of a new fit."""
        ceiling = structure.ceiling(marginal.standardisation.grain)
        return cls(ceiling, _TELLING_SIZE, structure.prediction_draws, _SLOPE_FLOOR)

    def state(self) -> State:
        """What a model file holds."""
        return {
            "ceiling": self.ceiling,
            "telling_size": self.telling_size,
            "prediction_draws": self.prediction_draws,
            "slope_floor": self.slope_floor,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        check_keys(state, "ceiling", "telling_size", "prediction_draws", "slope_floor")
        if not 0 < state["ceiling"] < 1:
            raise InputError("The stored greatest strength is not between 0 and 1.")
        return cls(
            float(state["ceiling"]),
            check_positive(state["telling_size"], "telling_size"),
            check_count(state["prediction_draws"], "prediction_draws", 2),
            check_positive(state["slope_floor"], "slope_floor"),
        )
