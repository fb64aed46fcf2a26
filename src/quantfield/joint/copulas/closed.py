"""The two correlation matrices with closed forms: exchangeable and first-order autoregressive."""

import math

import numpy as np

from quantfield.compiled import pointed_jit
from quantfield.compiled.vectors import clear
from quantfield.joint.copulas.layout import (
    LOG_DET,
    LOG_DET_BY_STRENGTH,
    QUADRATIC,
    QUADRATIC_BY_STRENGTH,
    Layout,
)


@pointed_jit
def exchangeable_terms(
    layout: Layout,
    scores: np.ndarray,
    strength: np.ndarray,
    position: float,
    terms: np.ndarray,
    pull: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """R = φ 11' + (1 - φ) I, whose eigenvalues are 1 + (n - 1) φ once and 1 - φ otherwise."""
    clear(terms)
    for group in range(strength.size):
        first, last = layout.starts[group], layout.starts[group + 1]
        z, solved, others = scores[first:last], pull[first:last], last - first - 1
        noise, common = 1 - strength[group], 1 + others * strength[group]
        mean = within = 0.0
        for i in range(z.size):
            mean += z[i] / z.size
        for i in range(z.size):
            within += (z[i] - mean) ** 2
            solved[i] = (z[i] - mean) / noise + mean / common
        between = z.size * mean * mean
        terms[QUADRATIC, group] = within / noise + between / common
        terms[QUADRATIC_BY_STRENGTH, group] = within / noise**2 - others * between / common**2
        terms[LOG_DET, group] = others * math.log(noise) + math.log(common)
        terms[LOG_DET_BY_STRENGTH, group] = others * (1 / common - 1 / noise)


@pointed_jit
def autoregressive_terms(
    layout: Layout,
    scores: np.ndarray,
    strength: np.ndarray,
    position: float,
    terms: np.ndarray,
    pull: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Rows k steps apart have correlation ρᵏ, where ρ = sin(π τ / 2) for the strength τ."""
    clear(terms)
    for group in range(strength.size):
        first, angle = layout.starts[group], 0.5 * math.pi * strength[group]
        single, single_slope = math.sin(angle), 0.5 * math.pi * math.cos(angle)
        terms[QUADRATIC, group], pull[first] = scores[first] ** 2, scores[first]
        steps = rho = rho_slope = precision = log_variance = 0.0
        for i in range(first + 1, layout.starts[group + 1]):
            if layout.steps[i] != steps:
                steps = layout.steps[i]
                power = 1.0 if steps == 1 else single ** (steps - 1)
                rho, rho_slope = power * single, steps * power * single_slope
                precision, log_variance = 1 / (1 - rho * rho), math.log(1 - rho * rho)
            residual = scores[i] - rho * scores[i - 1]
            pull[i] = scaled = residual * precision
            pull[i - 1] -= rho * scaled
            by_rho = 2 * scaled * (rho * scaled - scores[i - 1])
            terms[QUADRATIC, group] += residual * scaled
            terms[QUADRATIC_BY_STRENGTH, group] += by_rho * rho_slope
            terms[LOG_DET, group] += log_variance
            terms[LOG_DET_BY_STRENGTH, group] -= 2 * rho * precision * rho_slope
