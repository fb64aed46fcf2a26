"""Finding the mode of a likelihood times mild priors."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import expit

from quantfield.arrays import Floats
from quantfield.errors import ComputationError
from quantfield.kriging.fitting.candidate import Position
from quantfield.kriging.fitting.descent import descend
from quantfield.kriging.parts.base import Prior

_SHARPNESS = 8.0
# The most by which a parameter moves at once, in its prior's scales.
_LONGEST_STEP = 1.0
_FLATTEST = 0.2


class Objective(Protocol):
    """Minus a log likelihood of `size` rows, with its gradient."""

    priors: dict[str, dict[str, Prior]]
    size: float

    def __call__(self, position: Position) -> tuple[float, Position]: ...


class Curvature(NamedTuple):
    """A search's estimate of the `hessian` at its end `x`, for a likelihood of `size` rows."""

    names: list[tuple[str, str]]
    x: Floats
    hessian: Floats
    size: float


class Mode(NamedTuple):
    """The unbounded parameters at a mode, and minus the log posterior there.

    `gain` is how far that fell in the search.
    """

    position: Position
    loss: float
    converged: bool = True
    curvature: Curvature | None = None
    gain: float = 0.0


class Posterior:
    """A likelihood with its priors, as a function of one unbounded vector."""

    def __init__(self, likelihood: Objective, advance: Callable[[], None] = lambda: None) -> None:
        self.likelihood, self.advance = likelihood, advance
        priors = likelihood.priors
        self.names = [(part, name) for part in priors for name in priors[part]]
        table = [priors[part][name] for part, name in self.names]
        columns = np.reshape(table, (-1, len(Prior._fields))).T
        self.centre, self.scale, self.lowest, self.highest, self.df, self.information = columns

    def vector(self, position: Position) -> Floats:
        """A position as a vector. Parameters that it lacks start at their priors' centres."""
        return np.array(
            [
                position.get(part, {}).get(name, centre)
                for (part, name), centre in zip(self.names, self.centre, strict=True)
            ]
        )

    def position(self, x: Floats) -> Position:
        """The inverse of `vector`."""
        position: Position = {part: {} for part in self.likelihood.priors}
        for (part, name), value in zip(self.names, x.tolist(), strict=True):
            position[part][name] = value
        return position

    def bounded(self, x: Floats) -> Position:
        """The parameters that the likelihood sees."""
        inside = np.clip(x, self.lowest, self.highest)
        for bound, sign in ((self.lowest, 1), (self.highest, -1)):
            inside += sign * np.log1p(np.exp(-_SHARPNESS * np.abs(x - bound))) / _SHARPNESS
        return self.position(inside)

    def _likelihood_at(self, x: Floats) -> tuple[float, Floats]:
        loss, gradient = self.likelihood(self.bounded(x))
        self.advance()
        slope = expit(_SHARPNESS * (x - self.lowest)) - expit(_SHARPNESS * (x - self.highest))
        return loss, slope * [gradient[part][name] for part, name in self.names]

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        loss, gradient = self._likelihood_at(x)
        z = (x - self.centre) / self.scale
        loss += float((self.df + 1) / 2 @ np.log1p(z**2 / self.df))
        return loss, gradient + (self.df + 1) * z / (self.df + z**2) / self.scale

    def rough_scales(self) -> Floats:
        """A guess at each parameter's standard error."""
        curvature = 1 / self.scale**2 + self.information * self.likelihood.size
        return np.where(self.information > 0, curvature**-0.5, 1.0)

    def find_mode(
        self,
        start: Position,
        earlier: Sequence[Curvature] = (),
        *,
        tolerance: float = 0.02,
        to_beat: float = np.inf,
    ) -> Mode:
        """Search as `descend` does, with the curvature of the nearest `earlier` mode."""
        origin = self.vector(start)
        if not self.names:
            return Mode(self.position(origin), self(origin)[0])

        def finite(x: Floats) -> tuple[float, Floats]:
            loss, gradient = self(x)
            if not np.isfinite(loss + gradient.sum()):
                raise ComputationError(
                    "The likelihood is not finite. Look for extreme values, or fix the transform "
                    "and the kernel's parameters."
                )
            return loss, gradient

        longest = np.where(self.information > 0, _LONGEST_STEP * self.scale, np.inf)
        found = descend(finite, origin, self._guess(origin, earlier), longest, tolerance, to_beat)
        learnt = Curvature(self.names, found.x, found.hessian, self.likelihood.size)
        return Mode(self.position(found.x), found.loss, found.converged, learnt, found.gain)

    def curvature_at(self, position: Position) -> Curvature:
        """By differences of the gradient. No direction is much flatter than the priors are."""
        x, scales = self.vector(position), self.rough_scales()
        base = self(x)[1]
        table = np.array([self(x + step)[1] - base for step in np.diag(0.1 * scales)])
        table *= 10 / scales[:, None]
        units = np.where(self.information > 0, self.scale, 10.0)
        values, axes = np.linalg.eigh((table + table.T) / 2 * np.outer(units, units))
        hessian = axes * np.maximum(np.abs(values), _FLATTEST) @ axes.T / np.outer(units, units)
        return Curvature(self.names, x, hessian, self.likelihood.size)

    def _guess(self, x: Floats, earlier: Sequence[Curvature]) -> Floats:
        """The second derivatives at x: borrowed where they can be, and otherwise rough."""
        hessian = np.diag(self.rough_scales() ** -2)
        if not earlier:
            return hessian

        def shared(other: Curvature) -> tuple[list[int], list[int]]:
            numbers = {name: number for number, name in enumerate(other.names)}
            ours = [number for number, name in enumerate(self.names) if name in numbers]
            return ours, [numbers[self.names[number]] for number in ours]

        def distance(other: Curvature) -> float:
            ours, theirs = shared(other)
            unshared = len(x) + len(other.x) - 2 * len(ours)
            return unshared + float(np.abs((x[ours] - other.x[theirs]) / self.scale[ours]).sum())

        nearest = min(reversed(earlier), key=distance)
        ours, theirs = shared(nearest)
        growth = self.likelihood.size / nearest.size
        hessian[np.ix_(ours, ours)] = growth * nearest.hessian[np.ix_(theirs, theirs)]
        return hessian
