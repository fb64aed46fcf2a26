"""A quasi-Newton search that starts from a guess at the curvature, and hands on a better one.

Candidates differ in a few parameters, so most of what one search learns serves the next. A
library's BFGS would forget it, and spend as many steps on each candidate as on the first.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quantfield.arrays import Floats

_MOST_EVALUATIONS = 400
# The share of the slope's promise that a step must keep, and that of the slope that it may leave.
_ENOUGH, _STILL_STEEP = 1e-4, 0.9
# Powell's (1978) damping: no step lowers the curvature along it by more than this factor.
_LEAST_CURVATURE = 0.1


class Descent(NamedTuple):
    """Where a search ended, the loss there, and its estimate of the second derivatives.

    `gain` is how far the loss fell.
    """

    x: Floats
    loss: float
    hessian: Floats
    converged: bool
    gain: float


def descend(
    function: Callable[[Floats], tuple[float, Floats]],
    x: Floats,
    hessian: Floats,
    longest: Floats,
    tolerance: float,
    to_beat: float = np.inf,
) -> Descent:
    """Minimise by BFGS, until the last gain and the promised one are below `tolerance`.

    Args:
        function: Gives the loss and its gradient.
        x: The start.
        hessian: A positive definite guess at the second derivatives.
        longest: The furthest that each parameter moves in one step.
        tolerance: A gain in the loss that does not matter.
        to_beat: The search also ends once, at its pace, the loss will never get down to this.
    """
    loss, gradient = function(x)
    losses, evaluations, boldness = [loss], 1, 1.0
    floor = 1e-10 * np.diag(hessian.diagonal())  # On a plain, the curvature would underflow.
    while evaluations < _MOST_EVALUATIONS:
        step = np.asarray(-np.linalg.solve(hessian, gradient), dtype=np.float64)
        promise = -float(gradient @ step) / 2
        if _is_done(losses, promise, tolerance, to_beat):
            break
        step /= max(1 / boldness, np.abs(step / longest).max())
        while True:
            moved_loss, moved = function(x + step)
            evaluations, slope = evaluations + 1, float(gradient @ step)
            if moved_loss <= loss + _ENOUGH * slope:
                break
            if -slope < 1e-3 * tolerance or evaluations >= _MOST_EVALUATIONS:
                return Descent(x, loss, hessian, evaluations < _MOST_EVALUATIONS, losses[0] - loss)
            step *= max(-slope / (2 * (moved_loss - loss - slope)), 0.1)  # A parabola's lowest.
        hessian = _updated(hessian, step, moved - gradient) + floor
        boldness = 2.0 if moved @ step < _STILL_STEEP * slope else 1.0
        x, loss, gradient = x + step, moved_loss, moved
        losses.append(loss)
    return Descent(x, loss, hessian, evaluations < _MOST_EVALUATIONS, losses[0] - loss)


def _is_done(losses: list[float], promise: float, tolerance: float, to_beat: float) -> bool:
    # The promise rests on a guess, which may be far too small along a ridge not yet followed.
    if promise < 1e-3 * tolerance:
        return True
    if len(losses) == 2 and max(losses[0] - losses[1], 2 * promise) < tolerance / 10:
        return True
    wanted = max(tolerance, (losses[-1] - to_beat) / 10)
    return len(losses) > 2 and max(losses[-3] - losses[-1], 2 * promise) < wanted


def _updated(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update for a step and the `change` in the gradient over it."""
    expected = hessian @ step
    guess, found = step @ expected, step @ change
    if found < _LEAST_CURVATURE * guess:
        share = (1 - _LEAST_CURVATURE) * guess / (guess - found)
        change, found = share * change + (1 - share) * expected, _LEAST_CURVATURE * guess
    return hessian + np.outer(change, change / found) - np.outer(expected, expected / guess)
