"""The simulation designs of Chen's dissertation, as true coefficient functions and data sets."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import integrate, special, stats

Coefficients = Callable[[np.ndarray], np.ndarray]

_BUMPS = np.array([[0, 0, -3, -2, 0, 5, -1], [-3, 0, 0, 2, 4, 1, 0], [0, -2, 2, 2, -4, 0, 0]])
_MEDIAN_SLOPES = np.array([0.96, -0.38, 0.05, -0.22, -0.80, -0.80, -5.97])


def simple(levels: np.ndarray) -> np.ndarray:
    """Design M1 of chapter 2: one covariate, uniform on (-1, 1)."""
    scale = -np.log(levels * (1 - levels))
    return np.column_stack([3 * (levels - 0.5) * scale, 4 * (levels - 0.5) ** 2 * scale])


def _integrated(
    intercept: Callable[[np.ndarray], np.ndarray], direction: Coefficients, medians: np.ndarray
) -> Coefficients:
    """Slopes whose derivative is the intercept's times v / sqrt(1 + |v|^2), v the direction."""
    scores = np.linspace(-7, 7, 5601)
    levels = special.ndtr(scores)
    base, v = intercept(levels), direction(levels)
    slopes = integrate.cumulative_trapezoid(
        v / np.sqrt(1 + (v**2).sum(axis=1))[:, None], base, axis=0, initial=0
    )
    table = np.column_stack([base, slopes - slopes[len(scores) // 2] + medians])
    return lambda at: np.column_stack([np.interp(special.ndtri(at), scores, c) for c in table.T])


def bumpy(covariates: int) -> Coefficients:
    """Design M2 of chapter 2 (seven covariates) and that of chapter 3 (three), in the unit ball."""

    def direction(levels: np.ndarray) -> np.ndarray:
        return stats.norm.pdf(levels[:, None], [0, 0.5, 1], 1 / 3) @ _BUMPS[:, :covariates]

    return _integrated(special.ndtri, direction, _MEDIAN_SLOPES[:covariates])


def heavy(df: float, scale: float, twist: float) -> Coefficients:
    """The designs of sections 4.1.4 (3, 3, 3) and 4.2.4 (2, 5, 5): a t law and one covariate."""
    return _integrated(
        lambda levels: scale * stats.t.ppf(levels, df),
        lambda levels: twist * (levels[:, None] - 0.5),
        np.zeros(1),
    )


def laplace_levels(levels: np.ndarray, skew: float, random: np.random.Generator) -> np.ndarray:
    """Turn a Gaussian copula's levels into those of an asymmetric Laplace copula.

    Each row's normal score is mixed with its own exponential variable. A `skew` of 0.4 is design
    C1 of chapter 2, and 0.5 is C2 of chapter 3.
    """
    mixing = random.exponential(size=len(levels)) / (skew * (1 - skew))
    values = np.sqrt(2 * mixing) * special.ndtri(levels) + (1 - 2 * skew) * mixing
    lower = skew * np.exp((1 - skew) * np.minimum(values, 0))
    return np.where(values < 0, lower, 1 - (1 - skew) * np.exp(-skew * np.maximum(values, 0)))


def with_laplace_copula(
    data: pd.DataFrame, truth: Coefficients, skew: float, random: np.random.Generator
) -> pd.DataFrame:
    """Simulated rows, with the same quantile planes under `laplace_levels`."""
    levels = laplace_levels(data["level"].to_numpy(), skew, random)
    planes, x = truth(levels), data.filter(regex=r"^x\d").to_numpy()
    return data.assign(level=levels, y=planes[:, 0] + (planes[:, 1:] * x).sum(axis=1))


def covariates(random: np.random.Generator, rows: int, count: int) -> pd.DataFrame:
    """Rows x1, x2, ... that are uniform in the unit ball."""
    points = random.standard_normal((rows, count))
    points *= (random.random(rows) ** (1 / count) / np.linalg.norm(points, axis=1))[:, None]
    return pd.DataFrame(points, columns=[f"x{j + 1}" for j in range(count)])


def sites(random: np.random.Generator, rows: int, count: int) -> pd.DataFrame:
    """Covariates at sites that are uniform on the unit square."""
    return covariates(random, rows, count).assign(s1=random.random(rows), s2=random.random(rows))


def panel(random: np.random.Generator, sizes: np.ndarray, count: int) -> pd.DataFrame:
    """Covariates in clusters, with a visit number and a time that is uniform on (0, 1)."""
    return covariates(random, sizes.sum(), count).assign(
        cluster=np.repeat(np.arange(len(sizes)), sizes),
        visit=np.concatenate([np.arange(size) for size in sizes]),
        time=np.concatenate([np.sort(random.random(size)) for size in sizes]),
    )


def formula(count: int) -> str:
    """The formula of a design with that many covariates."""
    return "y ~ " + " + ".join(f"x{j + 1}" for j in range(count))
