"""A distribution that can be one of a mixture."""

from abc import abstractmethod

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.base.prediction import Prediction
from quantfield.transforms import Identity, Transform

# A step of Halley's that is this share of the distance from the mean leaves about its cube.
_LAST_STEP, _MOST_STEPS = 2e-5, 200
# So does a longer one, if the slope too changes by no more than this share along it.
_LAST_STRAIGHT_STEP = 5e-4
# At a datum, the members of a mixture differ by this much, and the steps would never end.
_ROUNDING = 4e-12


class Component(Prediction):
    """A distribution for each of some complete rows."""

    #: To a scale on which it is roughly normal.
    transform: Transform = Identity()

    @abstractmethod
    def take(self, rows: Integers | slice) -> "Component":
        """Those of some rows."""

    def tail(self, y: Floats, upper: bool) -> Floats:
        """The chance above y, or at and below it, and the density: shape (2, rows, 1).

        The density only guides a search, and may be anything at an atom.
        """
        with np.errstate(over="ignore"):
            density = np.exp(self._logpdf(y))
        return np.array([self._survival(y) if upper else self._cdf(y), density])

    def _expectile(self, level: Floats) -> Floats:
        """Halley's method from the mean. No step is twice Newton's, which never overshoots."""
        upper = bool(level.item() >= 0.5)
        sign, tail = (1, 1 - level) if upper else (-1, level)
        mean = self._mean()
        expectile, moving = mean.copy(), np.ones(mean.shape, dtype=bool)
        for _ in range(_MOST_STEPS):
            mass, density = self.tail(expectile, upper)
            distance, slope = sign * (expectile - mean), (1 - 2 * tail) * mass + tail
            step = ((1 - 2 * tail) * self._excess(expectile, upper) - tail * distance) / slope
            with np.errstate(over="ignore", invalid="ignore"):
                bend = np.nan_to_num((0.5 - tail) * step * density / slope)
            step /= np.clip(1 - bend, 0.55, 2)
            # A row stops on its own, so its result does not depend on the other rows.
            expectile += sign * np.where(moving, step, 0)
            last = np.where(np.abs(bend) < _LAST_STRAIGHT_STEP, _LAST_STRAIGHT_STEP, _LAST_STEP)
            moving &= np.abs(step) > last * distance + _ROUNDING * np.abs(expectile)
            if not moving.any():
                break
        return expectile
