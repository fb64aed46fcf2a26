"""The Clayton (1978) copula, (u⁻ᶿ + v⁻ᶿ - 1)^(-1/θ): dependence in the lower tail."""

import numpy as np

from quantfield.arrays import Floats
from quantfield.compiled import fast_exp, fast_log, pointed_jit
from quantfield.joint.copulas import pairs
from quantfield.joint.copulas.layout import Layout

# The formulas divide by θ, and lose their digits below this.
_LEAST = 1e-6


@pointed_jit
def clayton_terms(
    layout: Layout,
    scores: np.ndarray,
    strength: np.ndarray,
    position: float,
    terms: np.ndarray,
    pull: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """With S = exp(θ a) + exp(θ b) - 1, c = (1 + θ) e^((1+θ)(a+b)) S^(-2-1/θ)."""
    count = pairs.open_chain(layout, scores, strength, scratch)
    depths, taus = scratch[pairs.DEPTH], scratch[pairs.TAU]
    link, by_tau = scratch[pairs.LINK], scratch[pairs.BY_TAU]
    by_before, by_after = scratch[pairs.BY_BEFORE], scratch[pairs.BY_AFTER]
    for i in range(1, count):
        before, after, theta = depths[i - 1], depths[i], 2 * taus[i] / (1 - taus[i]) + _LEAST
        largest, ratio = theta * max(before, after), fast_exp(-theta * abs(before - after))
        relative = 1 + ratio - fast_exp(-largest)
        log_sum = largest + fast_log(relative)
        first = before * (1.0 if before > after else ratio) / relative
        second = after * (ratio if before > after else 1.0) / relative
        link[i] = fast_log(1 + theta) + (1 + theta) * (before + after) - (2 + 1 / theta) * log_sum
        by_before[i] = (1 + theta) * before - (2 * theta + 1) * first
        by_after[i] = (1 + theta) * after - (2 * theta + 1) * second
        by_theta = 1 / (1 + theta) + before + after + log_sum / theta**2
        by_tau[i] = (by_theta - (2 + 1 / theta) * (first + second)) * 2 / (1 - taus[i]) ** 2
    pairs.close_chain(layout, scores, terms, pull, scratch)


def _log_expm1(x: Floats) -> Floats:
    return x + np.log(-np.expm1(-x))


def _growth(depth: Floats, given: Floats, theta: Floats) -> Floats:
    """Return log S - θ given."""
    return np.logaddexp(0, _log_expm1(theta * depth) - theta * given)


def _log_density(depth: Floats, given: Floats, theta: Floats) -> Floats:
    growth = _growth(depth, given, theta)
    return np.log1p(theta) + depth + theta * (depth - given) - (2 + 1 / theta) * growth


def _inverse(target: Floats, given: Floats, theta: Floats) -> Floats:
    return np.logaddexp(0, _log_expm1(target * theta / (1 + theta)) + theta * given) / theta


CLAYTON = pairs.Pair(
    clayton_terms,
    parameter=lambda tau: 2 * tau / (1 - tau) + _LEAST,
    tail_dependence=lambda theta: (2 ** (-1 / theta), 0 * theta),
    log_density=_log_density,
    conditional=lambda depth, given, theta: (1 + 1 / theta) * _growth(depth, given, theta),
    inverse=_inverse,
)
