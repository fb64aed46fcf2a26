"""How much each covariate matters: the posterior mode of the variances and ranges."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from quantfield.arrays import Floats
from quantfield.kriging.fitting.flexible.marginal import Marginal, Variances
from quantfield.kriging.fitting.flexible.priors import Priors, Quadratic, Relevance
from quantfield.kriging.flexible.features import RAMPS

_MOST_EVALUATIONS = 25
# With more parameters, solving for Newton's step costs more than the evaluations that it saves.
_MOST_FOR_NEWTON = 400
# Gains in the log posterior that end the first steps, and a search on a thousand rows. The second
# follows a step's cost, since with few rows the ridges are flat, and cheap to follow to their end.
_NEAR, _CLOSE = 1.0, 0.3
# No step lowers the curvature along it by more than this factor.
_LEAST_CURVATURE = 0.1
# In deviations of the priors.
_LONGEST_STEP = 1.0
# The first steps are taken on every third row, if that leaves enough.
_STRIDE, _FEWEST_ROWS_TO_THIN = 3, 500
# In deviations of a covariate.
_SHORT_RANGE = 0.1


class Mode(NamedTuple):
    """Where a search ended, and minus the log posterior there."""

    position: Floats
    loss: float


def learn_relevance(marginal: Marginal) -> Relevance:
    """The posterior mode."""
    priors = Priors(marginal.inputs)
    start = np.zeros(len(priors.lowest))
    if len(start) > _MOST_FOR_NEWTON:
        return priors.at(_by_gradients(priors, marginal))
    if len(marginal.z) >= _FEWEST_ROWS_TO_THIN:
        start = find_mode(priors, marginal.take(slice(None, None, _STRIDE)), start, _NEAR).position
    tolerance = max(_CLOSE * (len(marginal.z) / 1000) ** 3, 1e-3)
    modes = [find_mode(priors, marginal, start, tolerance)]
    # Ramps can only blur a sharp step. A very short range follows it, but that is another mode.
    axis = _strongest_bend(marginal, priors.at(modes[0].position).variances)
    if axis is not None:
        start = priors.with_range(modes[0].position, axis, _SHORT_RANGE)
        modes.append(find_mode(priors, marginal, start, tolerance))
    return priors.at(min(modes, key=lambda mode: mode.loss).position)


def _by_gradients(priors: Priors, marginal: Marginal) -> Floats:
    """The mode, by a search that keeps no matrix."""
    # Every row informs the shared parameters, so their steps must be shorter.
    steps = np.where(priors.is_own, 1, min(8 / np.sqrt(len(marginal.z)), 1))

    def objective(scaled: Floats) -> tuple[float, Floats]:
        loss, gradient = priors.posterior(marginal, scaled * steps)
        return loss, gradient * steps

    bounds = Bounds(priors.lowest / steps, priors.highest / steps)
    options = {"maxfun": _MOST_EVALUATIONS, "gtol": 0.1}
    mode = minimize(
        objective, np.zeros(len(steps)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return np.asarray(mode.x * steps)


def _strongest_bend(marginal: Marginal, found: Variances) -> int | None:
    """The axis whose ramps vary the most, if that is more than the field and the noise do."""
    inputs = marginal.inputs
    of_ramps = found.slopes * inputs.linear.var(axis=0) * (inputs.linear_kinds == RAMPS)
    by_axis = np.bincount(inputs.linear_axes, of_ramps)
    left = found.field * marginal.field.diagonal() + found.noise * marginal.noise
    return int(by_axis.argmax()) if by_axis.max() > left.mean() else None


def find_mode(priors: Priors, marginal: Marginal, position: Floats, tolerance: float) -> Mode:
    """By Newton's steps within the bounds, until one promises less than the `tolerance`."""
    here, reach = priors.quadratic(marginal, position), _LONGEST_STEP
    for _ in range(_MOST_EVALUATIONS - 1):
        lowest = np.maximum(priors.lowest - position, -reach)
        step = _step_within(here, lowest, np.minimum(priors.highest - position, reach))
        promise = -step @ (here.gradient + here.information @ step / 2)
        if promise < tolerance:
            return Mode(position + step, here.loss - float(promise))
        there = priors.quadratic(marginal, position + step)
        gain = here.loss - there.loss
        if gain < promise / 4:
            reach = np.abs(step).max() / 2
        change = there.gradient - here.gradient
        if gain > 0:
            position, here = position + step, there
        here = here._replace(information=_matched(here.information, step, change))
    return Mode(position, here.loss)


def _matched(information: Floats, step: Floats, change: Floats) -> Floats:
    """Corrected, as in BFGS, to give the `change` in the gradient that was seen over a step."""
    expected = information @ step
    guess, seen = float(step @ expected), float(step @ change)
    change = change + max(_LEAST_CURVATURE - seen / guess, 0) * expected
    added = np.outer(change, change) / (step @ change)
    return np.asarray(information + added - np.outer(expected, expected) / guess)


def _step_within(here: Quadratic, lowest: Floats, highest: Floats) -> Floats:
    """Down the quadratic, holding each parameter where it meets its bound."""
    step, free = np.zeros(len(lowest)), np.arange(len(lowest))
    covariance = np.linalg.inv(here.information)
    left = -covariance @ here.gradient
    while len(free):
        room = np.where(left > 0, highest - step, step - lowest)[free]
        shares = np.maximum(room, 0) / (np.abs(left[free]) + 1e-100)
        if (share := shares.min()) >= 1:
            break
        held, free = free[shares.argmin()], np.delete(free, shares.argmin())
        step += share * left
        gains = covariance[held] / covariance[held, held]
        left = (1 - share) * (left - gains * left[held])
        covariance -= np.outer(gains, covariance[held])
    return np.clip(step + left, lowest, highest)
