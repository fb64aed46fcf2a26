"""Finding the mode of a likelihood times mild priors."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import optimize
from scipy.special import expit

from quantfield.arrays import Floats
from quantfield.errors import ComputationError
from quantfield.kriging.fitting.candidate import Position
from quantfield.kriging.parts.base import Prior

_SHARPNESS = 8.0
_MOST_STEPS = 400


class Objective(Protocol):
    """Minus a log likelihood of `size` rows, with its gradient."""

    priors: dict[str, dict[str, Prior]]
    size: float

    def __call__(self, position: Position) -> tuple[float, Position]: ...


class Mode(NamedTuple):
    """The unbounded parameters at a mode, and minus the log posterior there."""

    position: Position
    loss: float
    converged: bool = True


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

    def steps_for(self, position: Position, rows: float) -> Floats:
        """A matrix of steps of one standard error each, for the same model on `rows` rows."""
        x, scales = self.vector(position), self.rough_scales()
        base = self._likelihood_at(x)[1]
        hessian = np.eye(len(x))
        curved = np.flatnonzero(self.information > 0)
        for i in curved:
            moved = self._likelihood_at(x + 1e-3 * scales * (np.arange(len(x)) == i))[1]
            hessian[i] = hessian[:, i] = (moved - base) * scales / 1e-3
        hessian *= rows / self.likelihood.size
        hessian[curved, curved] += (scales / self.scale)[curved] ** 2
        curvatures, axes = np.linalg.eigh(hessian)
        weakest = (scales / self.scale)[curved].min(initial=1) ** 2
        return np.asarray(scales[:, None] * axes / np.sqrt(np.maximum(np.abs(curvatures), weakest)))

    def find_mode(
        self,
        start: Position,
        steps: Floats | None = None,
        *,
        tolerance: float = 0.02,
        to_beat: float = np.inf,
    ) -> Mode:
        """Search until three iterations gain less than `tolerance`, or the slope promises no more.

        The search also ends once, at its pace, the loss will never get down `to_beat`.
        """
        origin = self.vector(start)
        if not self.names:
            return Mode(self.position(origin), self(origin)[0])
        matrix = np.diag(self.rough_scales()) if steps is None else steps
        losses: list[float] = []

        def scaled(u: Floats) -> tuple[float, Floats]:
            loss, gradient = self(origin + matrix @ u)
            if not np.isfinite(loss + gradient.sum()):
                raise ComputationError(
                    "The likelihood is not finite. Look for extreme values, or fix the transform "
                    "and the kernel's parameters."
                )
            if not losses:
                losses.append(loss)
            return loss - losses[0], matrix.T @ gradient

        def stop_if_stalled(intermediate_result: Any) -> None:
            losses.append(intermediate_result.fun + losses[0])
            gain = losses[-4] - losses[-1] if len(losses) > 4 else np.inf
            if gain < max(tolerance, (losses[-1] - to_beat) / 10):
                raise StopIteration

        flat = np.sqrt(tolerance) / (10 if steps is None else 3)
        options = {"maxcor": 50, "gtol": flat, "ftol": 0, "maxfun": _MOST_STEPS}
        result = optimize.minimize(
            scaled,
            np.zeros(len(origin)),
            jac=True,
            method="L-BFGS-B",
            options=options,
            callback=stop_if_stalled,
        )
        position = self.position(origin + matrix @ result.x)
        return Mode(position, result.fun + losses[0], result.nfev < _MOST_STEPS)
