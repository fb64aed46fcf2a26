"""What is not known about a fitted transform beyond the data."""

import math
from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, State
from quantfield.errors import InputError
from quantfield.state import check_keys


class Ends(NamedTuple):
    """The data span z from `lowest` to `highest`.

    A trend that goes further has an error there, whose deviation is a share `doubt` of the way.
    """

    lowest: float = -math.inf
    highest: float = math.inf
    doubt: float = 0.0

    def covering(self, trend: Floats) -> Self:
        """Widened to the trend at the measured rows, which leads nowhere new.

        Under a smooth field of long range, even a constant mean can lie far beyond the data.
        """
        lowest, highest = trend.min(initial=self.lowest), trend.max(initial=self.highest)
        return self._replace(lowest=float(lowest), highest=float(highest))

    def errors(self, trend: Floats) -> Floats:
        """That error at each target, as loadings on standard normal values."""
        beyond = trend - np.clip(trend, self.lowest, self.highest)
        return self.doubt * beyond[:, None] if beyond.any() else np.empty((len(trend), 0))

    def state(self) -> State:
        """What a model file holds."""
        return {"lowest": self.lowest, "highest": self.highest, "doubt": self.doubt}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        check_keys(state, "lowest", "highest", "doubt")
        ends = cls(float(state["lowest"]), float(state["highest"]), float(state["doubt"]))
        if not (ends.lowest <= ends.highest and 0 <= ends.doubt < math.inf):
            raise InputError("The stored ends of the transform are not valid.")
        return ends
