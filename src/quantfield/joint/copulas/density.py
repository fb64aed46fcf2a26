"""The log density of the latent scores under any copula, with the copula's priors and gradient.

Coordinates, after those of the marginal model: the t copula's degrees of freedom; the range; the
spatial share, or the mean and size of the clusters' Beta law; one strength per cluster; one
coordinate per hidden score (a censored row, or a missed step of a chain).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from quantfield.compiled import in_place_inline, inlined_jit, padded
from quantfield.joint.copulas.layout import (
    LOG_DET,
    LOG_DET_BY_RANGE,
    LOG_DET_BY_STRENGTH,
    QUADRATIC,
    QUADRATIC_BY_RANGE,
    QUADRATIC_BY_STRENGTH,
    Layout,
    empty_scratch,
    evaluate_structure,
)
from quantfield.joint.copulas.student import (
    DF_MEAN,
    T_SCORE,
    free_df,
    pull_t_scores,
    t_constant,
    t_scores,
)
from quantfield.joint.spacing import spaced_zeros
from quantfield.joint.splines import digamma, logistic

# Rows of Latent.vectors, after the three of the t scores, and of Latent.groups.
SCORES, PULL = 3, 4
STRENGTH, _TO_STRENGTH, _LEVEL = range(3)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Coupling(NamedTuple):
    """What is fixed about a copula. An index is -1 where the model lacks that coordinate."""

    df_at: int
    range_at: int
    strength_at: int
    clusters_at: int
    hidden_at: int
    ceiling: float  # the greatest strength
    last_range: float  # the last position on the grid of ranges
    range_taper: float  # the prior of the position falls to zero at the last with this power
    loosening: np.ndarray  # per cluster: 0 samples its strength itself, 1 its standardised value
    slots: np.ndarray  # where each row stands among the scores
    hidden: np.ndarray  # (3, hidden scores): the slot, the censored row, and its side (0: a gap)
    hidden_weight: np.ndarray
    t_table: np.ndarray
    layout: Layout


class Latent(NamedTuple):
    """One chain's room for the copula."""

    vectors: np.ndarray
    groups: np.ndarray
    terms: np.ndarray
    blended: np.ndarray
    scratch: np.ndarray


def empty_latent(coupling: Coupling) -> Latent:
    """Allocate the room for one evaluation of a copula."""
    size, groups = int(coupling.layout.starts[-1]), len(coupling.layout.starts) - 1
    return Latent(
        spaced_zeros(5, padded(size + 1)),
        spaced_zeros(3, groups),
        spaced_zeros(6, groups),
        spaced_zeros(2, coupling.t_table.shape[1]),
        empty_scratch(max(size, coupling.layout.neighbors.shape[1])),
    )


@in_place_inline
def independent_density(
    coupling: Coupling, weight: np.ndarray, scores: np.ndarray, to_scores: np.ndarray
) -> float:
    """Return Σ log φ(z), with a censored row's probability in place of its density."""
    density = 0.0
    for i in range(weight.size):
        to_scores[i] = -weight[i] * scores[i]
        density += 0.5 * to_scores[i] * scores[i]
    for h in range(coupling.hidden_weight.size):
        row, side = coupling.hidden[1, h], coupling.hidden[2, h]
        bound = side * scores[row]
        log_height = -0.5 * bound * bound - _LOG_ROOT_TWO_PI
        if bound < 30:
            log_mass = math.log(0.5 * math.erfc(bound / math.sqrt(2)))
        else:
            log_mass = log_height - math.log(bound + 1 / bound)
        density += coupling.hidden_weight[h] * log_mass
        to_scores[row] = -coupling.hidden_weight[h] * side * math.exp(log_height - log_mass)
    return density


@in_place_inline
def _beta_law(theta: np.ndarray, at: int) -> tuple[float, float, float]:
    """Return the Beta law's mean and size, and the log of the scale of its logit."""
    mean, log_mean = logistic(theta[at])
    return mean, math.exp(theta[at + 1]), -0.5 * (theta[at + 1] + 2 * log_mean - theta[at])


@inlined_jit
def unpack_copula(
    coupling: Coupling, latent: Latent, theta: np.ndarray, located: np.ndarray
) -> float:
    """Fill the scores, hidden ones included, and the strengths; return the range's position."""
    scores, at = latent.vectors[SCORES], coupling.strength_at
    for i in range(coupling.slots.size):
        scores[coupling.slots[i]] = located[i]
    for h in range(coupling.hidden.shape[1]):
        slot, side, free = (
            coupling.hidden[0, h],
            coupling.hidden[2, h],
            theta[coupling.hidden_at + h],
        )
        scores[slot] = scores[slot] - side * logistic(-free)[1] if side else free
    if coupling.clusters_at < 0:
        latent.groups[STRENGTH, 0] = coupling.ceiling * logistic(theta[at])[0]
    else:
        log_scale = _beta_law(theta, at)[2]
        for c in range(coupling.loosening.size):
            loose, free = coupling.loosening[c], theta[coupling.clusters_at + c]
            latent.groups[_LEVEL, c] = logit = (
                loose * theta[at] + math.exp(loose * log_scale) * free
            )
            latent.groups[STRENGTH, c] = coupling.ceiling / (1 + math.exp(-logit))
    return coupling.last_range * logistic(theta[coupling.range_at])[0]


@in_place_inline
def _pull_uniform(theta: np.ndarray, gradient: np.ndarray, at: int, to_level: float) -> float:
    """For a coordinate whose logistic is uniform a priori: fill its gradient, return its prior."""
    level, log_level = logistic(theta[at])
    gradient[at] = to_level * level * (1 - level) + 1 - 2 * level
    return 2 * log_level - theta[at]


@in_place_inline
def _pull_clusters(
    coupling: Coupling, groups: np.ndarray, theta: np.ndarray, gradient: np.ndarray
) -> float:
    """Strengths are Beta(μ ψ, (1 - μ) ψ), with μ uniform and ψ standard exponential."""
    at, count = coupling.strength_at, coupling.loosening.size
    mean, size, log_scale = _beta_law(theta, at)
    a, b = mean * size, (1 - mean) * size
    density = count * (math.lgamma(size) - math.lgamma(a) - math.lgamma(b))
    to_a, to_b = count * (digamma(size) - digamma(a)), count * (digamma(size) - digamma(b))
    to_centre = to_scale = 0.0
    for c in range(count):
        logit, loose, level = (
            groups[_LEVEL, c],
            coupling.loosening[c],
            groups[STRENGTH, c] / coupling.ceiling,
        )
        log_level = min(logit, 0.0) + math.log(max(level, 1 - level))
        density += size * log_level - b * logit + loose * log_scale
        to_a, to_b = to_a + log_level, to_b + log_level - logit
        to_logit = (
            groups[_TO_STRENGTH, c] * coupling.ceiling * level * (1 - level) + a - size * level
        )
        gradient[coupling.clusters_at + c] = to_logit * math.exp(loose * log_scale)
        to_centre += loose * to_logit
        to_scale += loose * (to_logit * (logit - loose * theta[at]) + 1)
    density += _pull_uniform(theta, gradient, at, size * (to_a - to_b)) + theta[at + 1] - size
    gradient[at] += to_centre + to_scale * (mean - 0.5)
    gradient[at + 1] = a * to_a + b * to_b - 0.5 * to_scale + 1 - size
    return density


@in_place_inline
def _combine_groups(starts: np.ndarray, latent: Latent, df: float) -> tuple[float, float, float]:
    """Return the groups' log density, and its gradient by the range and df (0 for Gaussian)."""
    terms, pull = latent.terms, latent.vectors[PULL]
    density = to_range = to_df = constant = constant_slope = 0.0
    size = 0
    for c in range(starts.size - 1):
        quadratic, weight = terms[QUADRATIC, c], 1.0
        if df > 0:
            if starts[c + 1] - starts[c] != size:
                size = starts[c + 1] - starts[c]
                constant, constant_slope = t_constant(df, size)
            weight, spent = (df + size) / (df + quadratic), math.log(1 + quadratic / df)
            to_df += constant_slope + 0.5 * (weight * quadratic / df - spent)
            quadratic = (df + size) * spent - 2 * constant
        density -= 0.5 * (quadratic + terms[LOG_DET, c])
        to_range -= 0.5 * (weight * terms[QUADRATIC_BY_RANGE, c] + terms[LOG_DET_BY_RANGE, c])
        by_strength = weight * terms[QUADRATIC_BY_STRENGTH, c] + terms[LOG_DET_BY_STRENGTH, c]
        latent.groups[_TO_STRENGTH, c] = -0.5 * by_strength
        group = pull[starts[c] : starts[c + 1]]
        for i in range(group.size):
            group[i] *= -weight
    return density, to_range, to_df


@in_place_inline
def copula_density(
    structure: Any,
    coupling: Coupling,
    latent: Latent,
    theta: np.ndarray,
    gradient: np.ndarray,
    located: np.ndarray,
    to_located: np.ndarray,
) -> float:
    """Return the log density of the scores and the copula's coordinates, and fill its gradient."""
    position = unpack_copula(coupling, latent, theta, located)
    layout, vectors, pull = coupling.layout, latent.vectors, latent.vectors[PULL]
    scores, df, df_slope = vectors[SCORES, : layout.starts[-1]], 0.0, 0.0
    if coupling.df_at >= 0:
        df, df_slope = free_df(theta[coupling.df_at])
        t_scores(coupling.t_table, theta[coupling.df_at], scores, latent.blended, vectors)
    values, strength = vectors[T_SCORE if df > 0 else SCORES], latent.groups[STRENGTH]
    evaluate_structure(
        structure, layout, values, strength, position, latent.terms, pull, latent.scratch
    )
    density, to_range, to_df = _combine_groups(layout.starts, latent, df)
    if df > 0:
        margins, to_free = pull_t_scores(df, df_slope, scores, vectors, pull)
        excess = math.exp(theta[coupling.df_at]) / DF_MEAN
        density += margins + theta[coupling.df_at] - excess
        gradient[coupling.df_at] = to_free + to_df * df_slope + 1 - excess
    if coupling.range_at >= 0:
        density += _pull_uniform(theta, gradient, coupling.range_at, to_range * coupling.last_range)
        level, log_level = logistic(theta[coupling.range_at])
        density += coupling.range_taper * (log_level - theta[coupling.range_at])
        gradient[coupling.range_at] -= coupling.range_taper * level
    if coupling.clusters_at < 0:
        to_share = coupling.ceiling * latent.groups[_TO_STRENGTH, 0]
        density += _pull_uniform(theta, gradient, coupling.strength_at, to_share)
    else:
        density += _pull_clusters(coupling, latent.groups, theta, gradient)
    for i in range(coupling.slots.size):
        to_located[i] = pull[coupling.slots[i]]
    for h in range(coupling.hidden.shape[1]):
        slot, side, at = coupling.hidden[0, h], coupling.hidden[2, h], coupling.hidden_at + h
        gradient[at] = pull[slot]
        if side:  # The score lies softplus(coordinate) beyond its bound.
            level, log_level = logistic(theta[at])
            density += log_level
            gradient[at] = side * pull[slot] * level + 1 - level
    return density
