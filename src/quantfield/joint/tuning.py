"""The settings of a fit that belong to neither its planes nor its structure."""

from typing import NamedTuple, Self

from quantfield.arrays import State
from quantfield.checks import check_count, check_positive
from quantfield.data.support import Support
from quantfield.errors import InputError
from quantfield.joint.marginal.model import Marginal
from quantfield.joint.structures.base import Structure
from quantfield.state import check_keys

# A cluster of this many rows says about as much on its strength as the common law does.
_TELLING_SIZE = 12.0
# Outside the covariates' domain a row's slope is held above this share of the central row's.
_SLOPE_FLOOR = 0.01
# Fewer miss the steep part of a skewed or two-peaked quantile function.
_QUADRATURE_NODES, _MOST_QUADRATURE_NODES = 64, 1024


class Tuning(NamedTuple):
    """The settings that a fit keeps, since its draws or its predictions depend on them.

    Attributes:
        ceiling: The greatest strength.
        telling_size: The cluster size at which a strength's coordinate is half standardised.
        prediction_draws: How many draws a prediction mixes, unless told.
        slope_floor: The least share of the central row's slope that any target keeps.
        quadrature_nodes: How many Gauss-Legendre nodes a mean or a shortfall takes.
        support: The response's floor and ceiling.
    """

    ceiling: float
    telling_size: float
    prediction_draws: int
    slope_floor: float
    quadrature_nodes: int
    support: Support

    @classmethod
    def choose(cls, marginal: Marginal, structure: Structure, support: Support) -> Self:
        """The settings of a new fit."""
        ceiling = structure.ceiling(marginal.standardisation.grain)
        return cls(
            ceiling,
            _TELLING_SIZE,
            structure.prediction_draws,
            _SLOPE_FLOOR,
            _QUADRATURE_NODES,
            support,
        )

    def state(self) -> State:
        """What a model file holds."""
        return {
            "ceiling": self.ceiling,
            "telling_size": self.telling_size,
            "prediction_draws": self.prediction_draws,
            "slope_floor": self.slope_floor,
            "quadrature_nodes": self.quadrature_nodes,
            "support": self.support.state(),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        check_keys(
            state,
            "ceiling",
            "telling_size",
            "prediction_draws",
            "slope_floor",
            "quadrature_nodes",
            "support",
        )
        if not 0 < state["ceiling"] < 1:
            raise InputError("The stored greatest strength is not between 0 and 1.")
        if state["quadrature_nodes"] > _MOST_QUADRATURE_NODES:
            raise InputError("The stored quadrature has too many nodes.")
        return cls(
            float(state["ceiling"]),
            check_positive(state["telling_size"], "telling_size"),
            check_count(state["prediction_draws"], "prediction_draws", 2),
            check_positive(state["slope_floor"], "slope_floor"),
            check_count(state["quadrature_nodes"], "quadrature_nodes", 2),
            Support.from_state(state["support"]),
        )
