"""A distribution that can be one of a mixture."""

from abc import abstractmethod

from quantfield.arrays import Floats, Integers
from quantfield.base.prediction import Prediction


class Component(Prediction):
    """A distribution for each of some complete rows."""

    @abstractmethod
    def take(self, rows: Integers | slice) -> "Component":
        """Those of some rows."""

    def quick_tail(self, y: Floats, upper: bool) -> Floats:
        """The chance above y, or at and below it, to the nine digits that a quantile needs."""
        return self._survival(y) if upper else self._cdf(y)
