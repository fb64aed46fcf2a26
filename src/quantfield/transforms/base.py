"""What a prediction needs of a transform."""

from abc import ABC, abstractmethod

from quantfield.arrays import Floats, State


class Transform(ABC):
    """An increasing map z = T(y), for y of at least `floor`."""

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

    def forward_with_log_slope(self, y: Floats) -> tuple[Floats, Floats]:
        """Both, for a flat array of finite values."""
        return self.forward(y), self.log_slope(y)

    @property
    @abstractmethod
    def bends(self) -> Floats:
        """Increasing z, between which the inverse is smooth and outside which it is linear."""

    @abstractmethod
    def describe(self, response: Floats) -> list[str]:
        """Lines for the summary of a fit to this response."""

    @abstractmethod
    def state(self) -> State:
        """What a model file holds."""
