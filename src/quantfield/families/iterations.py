"""The MM and fixed-point algorithms for expectiles.

They are Propositions 3.6 and 3.7 of Maume-Deschamps, Rullière and Usseglio-Carleve (2018), written
for the upper tail. With r = p/(1 - 2p), S(e) = P(X > e) and M(e) = E[X; X > e], both start at 0:

    MM             e ← e + (M(e) - e·(r + S(e))) / (1 + r)      linear, factor (1 - S)/(1 + r)
    fixed point    e ← M(e) / (r + S(e))                        quadratic
"""

from __future__ import annotations

import numpy as np

from quantfield.arrays import Floats
from quantfield.errors import InputError
from quantfield.families.mixing import Mixing

_TOLERANCE = 1e-11
_MOST_STEPS = 200_000


def advance(
    solver: str, mixing: Mixing, n: Floats, q: Floats, ratio: Floats, value: Floats
) -> tuple[Floats, Floats]:
    """Return the next iterate, and the share of the remaining distance that the step covers."""
    with np.errstate(divide="ignore"):
        weight = ratio + np.exp(mixing.log_survival(n, q, value))
        fixed_point = np.exp(mixing.log_partial_mean(n, q, value)) / weight
    share = weight / (1 + ratio) if solver == "mm" else np.ones_like(weight)
    return value + share * (fixed_point - value), share


def log_expectile(solver: str, mixing: Mixing, n: Floats, q: Floats, odds: Floats) -> Floats:
    """Iterate to the log of the upper expectile with these log odds; the arrays are flat."""
    if odds.max() > 700:
        raise _too_slow(solver)
    # Far below these odds the expectile is proportional to them.
    bounded = np.maximum(odds, -100)
    ratio, value = np.exp(-bounded), np.zeros(len(odds))
    active = np.arange(len(odds))
    for _ in range(_MOST_STEPS):
        previous = value[active]
        value[active], share = advance(
            solver, mixing, n[active], q[active], ratio[active], previous
        )
        # The iterates rise, so a step back means that rounding has taken over.
        active = active[value[active] - previous > _TOLERANCE * share * previous]
        if len(active) == 0:
            return np.log(value) + odds - bounded
        # The share only falls from here, so the steps still needed are known to be too many.
        if share.min() * _MOST_STEPS < -np.log(_TOLERANCE):
            break
    raise _too_slow(solver)


def _too_slow(solver: str) -> InputError:
    return InputError(
        f"The {solver!r} solver cannot reach a level this extreme in {_MOST_STEPS:,} steps, "
        "because its steps shrink with the tail probability. Use the default solver, 'newton'."
    )
