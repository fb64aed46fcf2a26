"""Priors of the curves ω₀ (the warp of the levels) and ω₁ … ωₚ (the change of the slopes).

Each curve is κ Σ eₘ Bₘ(u), for basis functions B, a scale κ and coefficients e that follow
a mixture of normal laws.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from quantfield.compiled import in_place_inline
from quantfield.compiled.vectors import WIDTH
from quantfield.joint.marginal.grid import LEVELS

TERMS = 6
BASIS_STEPS = 512
PRIORS = ("default", "published", "tempered")
# The shape and the scale of the inverse gamma prior on κ².
_INVERSE_GAMMA = {"published": 0.1, "tempered": 1.5}
# The default basis is cos(π m u), weighted for m = 0 to 5.
SLOPE_WEIGHTS = (1.0, 1.0, 0.7, 0.55, 0.4, 0.3)
WARP_WEIGHTS = (0.0, 1.0, 0.75, 0.3, 0.25, 0.15)
WARP_SCALE, SLOPE_SCALE, SLOPE_LOG_SD = 0.3, 0.8, 0.5


class PlanePrior(NamedTuple):
    """A prior, in the arrays that the compiled density reads."""

    published: bool  # or tempered
    basis: np.ndarray  # (BASIS_STEPS + 1, WIDTH): B on an even grid of levels
    warp_basis: np.ndarray  # (NODES, TERMS): B for ω₀, at the grid's levels
    precisions: np.ndarray  # (components, TERMS, TERMS)
    log_weights: np.ndarray  # (components,): with each component's normalising constant
    log_scale_sd: float = 3.0  # of the normal priors on log σ and on the standardised central plane
    plane_sd: float = 10.0
    inverse_gamma: float = 0.0


@cache
def build_prior(name: str) -> PlanePrior:
    """Return the prior of that name."""
    levels = np.linspace(0, 1, BASIS_STEPS + 1)
    basis = np.zeros((levels.size, WIDTH))
    if name == "default":
        basis[:, :TERMS] = np.cos(np.pi * np.outer(levels, np.arange(TERMS))) * SLOPE_WEIGHTS
        warp = np.cos(np.pi * np.outer(LEVELS, np.arange(TERMS))) * WARP_WEIGHTS
        return PlanePrior(False, basis, warp, np.eye(TERMS)[None], np.zeros(1))

    from scipy import interpolate, stats

    knots = np.linspace(0, 1, TERMS)
    cardinal = interpolate.CubicSpline(knots, np.eye(TERMS), bc_type="natural")
    basis[:, :TERMS] = cardinal(levels)
    rates = np.linspace(2.27, 12.7, 30)
    borders = np.exp(-0.01 * (0.5 * (rates[1:] + rates[:-1])) ** 2)
    weights = -np.diff(stats.beta.cdf([1, *borders, 0], 6, 4))
    correlations = np.exp(-((rates[:, None, None] * (knots[:, None] - knots)) ** 2))
    log_weights = np.log(weights) - 0.5 * np.linalg.slogdet(correlations)[1]
    precisions, flat = np.linalg.inv(correlations), np.inf
    return PlanePrior(
        True, basis, cardinal(LEVELS), precisions, log_weights, flat, flat, _INVERSE_GAMMA[name]
    )


@in_place_inline
def curve_prior(
    prior: PlanePrior, terms: np.ndarray, gradient: np.ndarray, work: np.ndarray
) -> float:
    """Return the log density of one curve's coefficients e, and add its gradient."""
    components = prior.log_weights.size
    best = -np.inf
    for c in range(components):
        work[c] = prior.log_weights[c]
        for i in range(TERMS):
            for j in range(TERMS):
                work[c] -= 0.5 * terms[i] * prior.precisions[c, i, j] * terms[j]
        best = max(best, work[c])
    mass = 0.0
    for c in range(components):
        work[c] = math.exp(work[c] - best)
        mass += work[c]
    for c in range(components):
        for i in range(TERMS):
            for j in range(TERMS):
                gradient[i] -= work[c] / mass * prior.precisions[c, i, j] * terms[j]
    return best + math.log(mass)


@in_place_inline
def scale_prior(prior: PlanePrior, curve: int, free: float) -> tuple[float, float, float, float]:
    """Return κ, dκ/dv, and the log density of the sampler's coordinate v with its slope.

    Published: κ² ~ InvGamma(a, a). Default: fixed for the warp, and one log-normal κ for
    all slopes.
    """
    if prior.published:
        scale, a = math.exp(free), prior.inverse_gamma
        return scale, scale, -a * (2 * free + 1 / scale**2), 2 * a * (1 / scale**2 - 1)
    scale = SLOPE_SCALE * math.exp(SLOPE_LOG_SD * free) if curve else WARP_SCALE
    return scale, SLOPE_LOG_SD * scale if curve else 0.0, -0.5 * free * free, -free


@in_place_inline
def location_prior(prior: PlanePrior, values: np.ndarray, gradient: np.ndarray) -> float:
    """Return the log density of log σ and then the central plane; add its gradient."""
    density = 0.0
    for j in range(values.size):
        precision = 1.0 / (prior.plane_sd if j else prior.log_scale_sd) ** 2
        density -= 0.5 * precision * values[j] ** 2
        gradient[j] -= precision * values[j]
    return density
