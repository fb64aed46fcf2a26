"""What turns a Gaussian copula into a t copula: the t scores x = T⁻¹(Φ(z)), and the density."""

import math
from functools import cache

import numpy as np
from scipy import special

from quantfield.arrays import Floats
from quantfield.compiled import fast_exp, fast_log, in_place_inline, in_place_jit
from quantfield.joint.splines import blend_rows, digamma, spline, spline_axis, spline_table, surface

# The degrees of freedom are LEAST_DF + exp(v), with an exponential prior of mean DF_MEAN on exp(v).
LEAST_DF, DF_MEAN = 0.5, 10.0
_FREE_LIMIT, _FREE_STEP = 7.0, 0.125
_SCORE_LIMIT, _SCORE_STEP = 10.0, 0.125

# Rows of the work array.
T_SCORE, BY_SCORE, BY_DF = range(3)


def degrees_of_freedom(free: Floats) -> Floats:
    """Return the degrees of freedom that the sampler's coordinate stands for."""
    return LEAST_DF + np.exp(np.clip(free, -_FREE_LIMIT, _FREE_LIMIT))


@cache
def score_table() -> Floats:
    """Return the spline of log(x / z) over the sampler's coordinate and |z|."""
    df = LEAST_DF + np.exp(spline_axis(-_FREE_LIMIT, _FREE_LIMIT, _FREE_STEP))[:, None]
    scores = np.maximum(np.abs(spline_axis(0.0, _SCORE_LIMIT, _SCORE_STEP)), 1e-3)
    ratios = np.log(-special.stdtrit(df, special.ndtr(-scores)) / scores)
    return spline_table(spline_table(ratios, axis=1))


@in_place_inline
def t_scores(
    table: np.ndarray, free: float, scores: np.ndarray, blended: np.ndarray, work: np.ndarray
) -> None:
    """Fill x, dx/dz and dx/dv for the normal scores z and the coordinate v."""
    blend_rows(table, (free + _FREE_LIMIT) / _FREE_STEP, blended)
    values, by_score, by_free = work[T_SCORE], work[BY_SCORE], work[BY_DF]
    for i in range(scores.size):
        position = abs(scores[i]) / _SCORE_STEP
        values[i], slope = spline(blended[0], position)
        by_score[i] = 1 + position * slope
        by_free[i] = spline(blended[1], position)[0] / _FREE_STEP
    for i in range(scores.size):
        values[i] = fast_exp(values[i])
    for i in range(scores.size):
        by_score[i] *= values[i]
        values[i] *= scores[i]
    for i in range(scores.size):
        by_free[i] *= values[i]


@in_place_inline
def free_df(free: float) -> tuple[float, float]:
    """Return the degrees of freedom and their derivative by the sampler's coordinate."""
    excess = math.exp(min(max(free, -_FREE_LIMIT), _FREE_LIMIT))
    return LEAST_DF + excess, excess if abs(free) < _FREE_LIMIT else 0.0


@in_place_inline
def t_constant(df: float, size: int) -> tuple[float, float]:
    """Return the log ratio of the joint and marginal normalising constants, and its slope in df."""
    joint, plain, single = 0.5 * (df + size), 0.5 * df, 0.5 * (df + 1)
    value = math.lgamma(joint) + (size - 1) * math.lgamma(plain) - size * math.lgamma(single)
    return value, 0.5 * (digamma(joint) + (size - 1) * digamma(plain) - size * digamma(single))


@in_place_inline
def pull_t_scores(
    df: float, df_slope: float, scores: np.ndarray, work: np.ndarray, pull: np.ndarray
) -> tuple[float, float]:
    """Swap the t margins for normal ones; return that log ratio and the gradient by v.

    ``pull`` comes as the gradient by x, and leaves as the gradient by z.
    """
    values, by_score, by_free = work[T_SCORE], work[BY_SCORE], work[BY_DF]
    density = to_free = 0.0
    for i in range(scores.size):
        ratio = values[i] ** 2 / df
        spent, weight = fast_log(1 + ratio), (df + 1) / (df * (1 + ratio))
        density += 0.5 * ((df + 1) * spent - scores[i] ** 2)
        to_value = pull[i] + weight * values[i]
        to_free += to_value * by_free[i] + 0.5 * df_slope * (spent - weight * ratio)
        pull[i] = to_value * by_score[i] - scores[i]
    return density, to_free


@in_place_inline
def _log_ratio(table: np.ndarray, free: float, size: float) -> tuple[float, float]:
    """Return log(x / z) at one |z|, and its slope in log |z|. Past the table it falls as 1 / df."""
    inside = min(free, _FREE_LIMIT)
    value, slope = surface(table, (inside + _FREE_LIMIT) / _FREE_STEP, size / _SCORE_STEP)
    fading = 1.0 if free == inside else math.exp(inside - free)
    return value * fading, slope * fading * size / _SCORE_STEP


@in_place_jit
def _convert(
    table: np.ndarray, dfs: np.ndarray, to_t: bool, values: np.ndarray, slopes: np.ndarray
) -> None:
    for i in range(values.size):
        df, given = dfs[i], abs(values[i])
        free, size = math.log(df - LEAST_DF), given
        if not to_t:  # Wallace's (1959) approximation, for Newton's method to polish.
            size = (
                (8 * df + 1)
                / (8 * df + 3)
                * math.sqrt(df * math.log1p(min(given, 1e150) ** 2 / df))
            )
        ratio = slope = 0.0
        for _ in range(20):
            ratio, slope = _log_ratio(table, free, size)
            step = 0.0 if to_t or size == 0 else (math.log(size / given) + ratio) / (1 + slope)
            size *= 1 - min(step, 0.5)
            if not abs(step) > 1e-6:
                break
        growth = math.exp(min(ratio, 300.0))
        values[i] = values[i] * growth if to_t else math.copysign(size, values[i])
        slopes[i] = growth * (1 + slope)


def convert_scores(values: Floats, df: Floats, *, to_t: bool) -> tuple[Floats, Floats]:
    """Turn normal scores z into t scores x, or the reverse; also return dx/dz."""
    values, df = (np.array(a, np.float64, order="C") for a in np.broadcast_arrays(values, df))
    slopes = np.empty_like(values)
    _convert(score_table(), df.reshape(-1), to_t, values.reshape(-1), slopes.reshape(-1))
    return values, slopes
