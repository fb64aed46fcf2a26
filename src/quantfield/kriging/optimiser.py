"""Finding the mode of a likelihood times mild priors, over named parameters."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import optimize
from scipy.special import expit

from quantfield.arrays import Floats
from quantfield.errors import ComputationError

Values = dict[str, float]

_SHARPNESS = 8.0
_MOST_STEPS = 400


class Prior(NamedTuple):
    """A Student prior on a parameter that is held softly between two bounds.

    Few degrees of freedom `df` steady a small sample and yield to clear evidence. `information`
    is a rough guess at the likelihood's curvature for each row, and only scales the search.
    """

    centre: float
    spread: float
    lowest: float
    highest: float
    df: float = 4.0
    information: float = 0.05

    @classmethod
    def around(cls, centre: float, spread: float, reach: float, **options: float) -> "Prior":
        """A prior with bounds at `reach` on either side."""
        return cls(centre, spread, centre - reach, centre + reach, **options)


# The trend's parameters are scaled to unit information, and have a flat prior.
FLAT = Prior(0.0, 1e9, -np.inf, np.inf, information=0.0)


class Likelihood(Protocol):
    """Minus a log likelihood over `rows` rows, with its gradient."""

    priors: dict[str, Prior]
    rows: int

    def __call__(self, values: Values) -> tuple[float, Values]: ...


class Mode(NamedTuple):
    """The unbounded parameters at a mode, and minus the log posterior there."""

    position: Values
    loss: float
    converged: bool = True


def slopes(
    function: Callable[[Values], Any], values: Values, names: Iterable[str]
) -> dict[str, Any]:
    """Central differences, for the cheap maps from parameters to a kernel or a transform."""
    step = 1e-5
    return {
        name: (
            function(values | {name: values[name] + step})
            - function(values | {name: values[name] - step})
        )
        / (2 * step)
        for name in names
    }


class Posterior:
    """A likelihood with its priors, as a function of one unbounded vector."""

    def __init__(self, likelihood: Likelihood, advance: Callable[[], None] = lambda: None) -> None:
        self.likelihood, self.advance = likelihood, advance
        self.names = list(likelihood.priors)
        columns = np.reshape(list(likelihood.priors.values()), (-1, len(Prior._fields))).T
        self.centre, self.spread, self.lowest, self.highest, self.df, self.information = columns

    def vector(self, position: Values) -> Floats:
        """A position as a vector. Parameters that it lacks start at their priors' centres."""
        return np.array([position.get(n, c) for n, c in zip(self.names, self.centre, strict=True)])

    def bounded(self, x: Floats) -> Values:
        """The parameters that the likelihood sees."""
        inside = np.clip(x, self.lowest, self.highest)
        for bound, sign in ((self.lowest, 1), (self.highest, -1)):
            inside += sign * np.log1p(np.exp(-_SHARPNESS * np.abs(x - bound))) / _SHARPNESS
        return dict(zip(self.names, inside.tolist(), strict=True))

    def _likelihood_at(self, x: Floats) -> tuple[float, Floats]:
        loss, gradient = self.likelihood(self.bounded(x))
        self.advance()
        slope = expit(_SHARPNESS * (x - self.lowest)) - expit(_SHARPNESS * (x - self.highest))
        return loss, slope * [gradient[name] for name in self.names]

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        loss, gradient = self._likelihood_at(x)
        z = (x - self.centre) / self.spread
        loss += float((self.df + 1) / 2 @ np.log1p(z**2 / self.df))
        return loss, gradient + (self.df + 1) * z / (self.df + z**2) / self.spread

    def _rough_scales(self) -> Floats:
        curvature = 1 / self.spread**2 + self.information * self.likelihood.rows
        return np.where(self.information > 0, curvature**-0.5, 1.0)

    def steps_for(self, position: Values, rows: int) -> Floats:
        """A matrix of steps of one standard error each, for the same model on `rows` rows."""
        x, scales = self.vector(position), self._rough_scales()
        base = self._likelihood_at(x)[1]
        hessian = np.eye(len(x))
        curved = np.flatnonzero(self.information > 0)
        for i in curved:
            moved = self._likelihood_at(x + 1e-3 * scales * (np.arange(len(x)) == i))[1]
            hessian[i] = hessian[:, i] = (moved - base) * scales / 1e-3
        hessian *= rows / self.likelihood.rows
        hessian[curved, curved] += (scales / self.spread)[curved] ** 2
        curvatures, axes = np.linalg.eigh(hessian)
        weakest = (scales / self.spread)[curved].min(initial=1) ** 2
        return np.asarray(scales[:, None] * axes / np.sqrt(np.maximum(np.abs(curvatures), weakest)))

    def find_mode(
        self,
        start: Values,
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
            return Mode({}, self(origin)[0])
        matrix = np.diag(self._rough_scales()) if steps is None else steps
        losses: list[float] = []

        def scaled(u: Floats) -> tuple[float, Floats]:
            loss, gradient = self(origin + matrix @ u)
            if not np.isfinite(loss + gradient.sum()):
                raise ComputationError(
                    "The likelihood is not finite. Look for extreme values, or fix the transform "
                    "and the kernel's parameters."
                )
            losses[:] = losses or [loss]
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
            0 * origin,
            jac=True,
            method="L-BFGS-B",
            options=options,
            callback=stop_if_stalled,
        )
        position = dict(zip(self.names, (origin + matrix @ result.x).tolist(), strict=True))
        return Mode(position, result.fun + losses[0], result.nfev < _MOST_STEPS)
