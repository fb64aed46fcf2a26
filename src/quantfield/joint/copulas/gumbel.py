"""The Gumbel (1960) copula, exp(-(aᶿ + bᶿ)^(1/θ)) for depths a and b: upper tail dependence."""

import numpy as np

from quantfield.arrays import Floats
from quantfield.compiled import fast_exp, fast_log, pointed_jit
from quantfield.joint.copulas import pairs
from quantfield.joint.copulas.layout import Layout


@pointed_jit
def gumbel_terms(
    layout: Layout,
    scores: np.ndarray,
    strength: np.ndarray,
    position: float,
    terms: np.ndarray,
    pull: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """With S = aᶿ + bᶿ and A = S^(1/θ), c = exp(a + b - A) (a b)^(θ-1) S^(1/θ-2) (A + θ - 1)."""
    count = pairs.open_chain(layout, scores, strength, scratch)
    logs, depths, taus = scratch[pairs.LOG_DEPTH], scratch[pairs.DEPTH], scratch[pairs.TAU]
    link, by_tau = scratch[pairs.LINK], scratch[pairs.BY_TAU]
    by_before, by_after = scratch[pairs.BY_BEFORE], scratch[pairs.BY_AFTER]
    for i in range(1, count):
        before, after, theta = logs[i - 1], logs[i], 1 / (1 - taus[i])
        ratio = fast_exp(-theta * abs(before - after))
        share = (1.0 if before > after else ratio) / (1 + ratio)
        log_radius = max(before, after) + fast_log(1 + ratio) * (1 - taus[i])
        radius, mean = fast_exp(log_radius), after + share * (before - after)
        lifted = radius + theta * taus[i]
        by_radius = radius / lifted - radius + 1 - 2 * theta
        link[i] = depths[i - 1] + depths[i] - radius + (theta - 1) * (before + after)
        link[i] += (1 - 2 * theta) * log_radius + fast_log(lifted)
        by_before[i] = depths[i - 1] + theta - 1 + share * by_radius
        by_after[i] = depths[i] + theta - 1 + (1 - share) * by_radius
        by_theta = before + after - 2 * log_radius + 1 / lifted
        by_tau[i] = theta * (theta * by_theta + by_radius * (mean - log_radius))
    pairs.close_chain(layout, scores, terms, pull, scratch)


def _growth(depth: Floats, given: Floats, theta: Floats) -> Floats:
    """Return log(A / given)."""
    return np.logaddexp(0, theta * (np.log(depth) - np.log(given))) / theta


def _log_density(depth: Floats, given: Floats, theta: Floats) -> Floats:
    log_radius = np.log(given) + _growth(depth, given, theta)
    radius = np.exp(log_radius)
    powers = (theta - 1) * (np.log(depth) + np.log(given)) + (1 - 2 * theta) * log_radius
    return depth + given - radius + powers + np.log(radius + (theta - 1))


def _conditional(depth: Floats, given: Floats, theta: Floats) -> Floats:
    growth = _growth(depth, given, theta)
    return given * np.expm1(growth) + (theta - 1) * growth


def _inverse(target: Floats, given: Floats, theta: Floats) -> Floats:
    # The equation is convex in the growth, so Newton's method descends from this upper bound.
    growth = np.minimum(np.log1p(target / given), target / (given + (theta - 1)))
    for _ in range(30):
        rise = given * np.expm1(growth)
        step = (rise + (theta - 1) * growth - target) / (rise + given + (theta - 1))
        growth = growth - step
        if (np.abs(step) <= 1e-13 * growth).all():
            break
    return given * np.exp(growth + np.log(-np.expm1(-theta * growth)) / theta)


GUMBEL = pairs.Pair(
    gumbel_terms,
    parameter=lambda tau: 1 / (1 - tau),
    tail_dependence=lambda theta: (0 * theta, 2 - 2 ** (1 / theta)),
    log_density=_log_density,
    conditional=_conditional,
    inverse=_inverse,
)
