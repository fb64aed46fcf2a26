"""Quantiles and expectiles of a conditional law, as roots on logarithmic scales.

With p = min(level, 1 - level) and the log odds w = log((1 - 2p)/p), the size x of

    the quantile solves    log(P(|X| < x) / P(X > x)) = w,
    the expectile solves   log(x / E[(X - x)₊]) = w.

Both sides are nearly straight in u = log x, near zero and along a power tail, so Newton's method
needs few steps. Neither w nor u overflows, which the extremal predictors rely on.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from quantfield.arrays import Floats
from quantfield.errors import ComputationError
from quantfield.families.mixing import Mixing, log_excess

#: Beyond this log x the squares in the formulas overflow, and a power tail is exactly a power.
LARGEST_LOG = 230.0

# Below these log odds x is proportional to the odds.
_SMALLEST_ODDS = -40.0
_MOST_STEPS = 300

#: Returns the log odds at u = log x, and their derivative in u.
Equation = Callable[[Mixing, Floats, Floats, Floats], tuple[Floats, Floats]]


def log_odds(level: Floats) -> Floats:
    """Return w, which is minus infinity at the median."""
    tail = np.minimum(level, 1 - level)
    with np.errstate(divide="ignore"):
        return np.log1p(-2 * tail) - np.log(tail)


def log_quantile(mixing: Mixing, n: Floats, q: Floats, odds: Floats) -> Floats:
    """Return the log of the upper quantile with these log odds; the arrays are flat."""
    return _solve(_quantile_equation, mixing, n, q, odds)


def log_expectile(mixing: Mixing, n: Floats, q: Floats, odds: Floats) -> Floats:
    """Return the log of the upper expectile with these log odds; the arrays are flat."""
    return _solve(_expectile_equation, mixing, n, q, odds)


def _quantile_equation(mixing: Mixing, n: Floats, q: Floats, u: Floats) -> tuple[Floats, Floats]:
    x = np.exp(u)
    survival, density = mixing.log_survival(n, q, x), mixing.log_density(n, q, x)
    central = np.log1p(-2 * np.exp(np.minimum(survival, math.log(0.45))))
    near = survival > math.log(0.45)
    if near.any():
        central[near] = mixing.log_central(n[near], q[near], x[near])
    return central - survival, 2 * np.exp(u + density - central) + np.exp(u + density - survival)


def _expectile_equation(mixing: Mixing, n: Floats, q: Floats, u: Floats) -> tuple[Floats, Floats]:
    x = np.exp(u)
    partial_mean = mixing.log_partial_mean(n, q, x)
    excess = log_excess(u, mixing.log_survival(n, q, x), partial_mean)
    return u - excess, np.exp(partial_mean - excess)


def _start(mixing: Mixing, n: Floats, q: Floats, odds: Floats) -> Floats:
    """Return roughly the answer for the normal law with the same density at zero."""
    normal = np.log(np.sqrt(2 * np.logaddexp(0, odds) + 1) - 1 + 1e-18)
    return np.clip(normal - np.log(mixing.moment(1, n, q)), -LARGEST_LOG, LARGEST_LOG)


def _solve(equation: Equation, mixing: Mixing, n: Floats, q: Floats, odds: Floats) -> Floats:
    """Run Newton's method within a bracket; each element stops by itself."""
    target = np.maximum(odds, _SMALLEST_ODDS)
    result = np.empty(len(target))
    active = np.arange(len(target))
    low, high = np.full(len(target), -np.inf), np.full(len(target), np.inf)
    reach, last_miss = np.ones(len(target)), np.full(len(target), np.inf)
    with np.errstate(all="ignore"):
        u = _start(mixing, n, q, target)
        for _ in range(_MOST_STEPS):
            value, slope = equation(mixing, n[active], q[active], u)
            miss = value - target[active]
            low, high = np.where(miss < 0, u, low), np.where(miss < 0, high, u)
            step = np.where(miss == 0, 0, -miss / slope)
            converged = (np.abs(miss) < 1e-5) & (np.abs(step) < 1e-7)
            converged |= (u == LARGEST_LOG) & (miss < 0)
            done = converged | (high - low < 1e-13 * (1 + np.abs(u)))
            result[active[done]] = np.where(converged, u + step, u)[done]
            if done.all():
                return result + np.minimum(odds - target, 0)
            reach = np.where(np.abs(step) > reach, 3 * reach, reach)
            proposal = np.minimum(u + np.clip(step, -reach, reach), LARGEST_LOG)
            trusted = (proposal > low) & (proposal < high) & (np.abs(miss) < last_miss / 2)
            u = np.where(trusted | np.isinf(high - low), proposal, (low + high) / 2)
            active, u, low, high, reach, last_miss = (
                array[~done] for array in (active, u, low, high, reach, np.abs(miss))
            )
    raise ComputationError(
        f"No root was found for n = {n[active[0]]:g} and q = {q[active[0]]:g}. "
        "If the family is your own, check that its mixing density is finite and smooth."
    )
