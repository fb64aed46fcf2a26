"""A distribution that can be one of a mixture."""

from abc import abstractmethod

from quantfield.arrays import Integers
from quantfield.base.prediction import Prediction


class Component(Prediction):
    """A distribution for each of some complete rows."""

    @abstractmethod
    def take(self, rows: Integers | slice) -> "Component":
        """Those of some rows."""
