"""Simulated surveys that were written only after the defaults had been tuned."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from studies.kriging_designs import (
    TARGETS,
    Array,
    Design,
    below_detection,
    clustered,
    gaussian_field,
    shaped,
)


def on_grid(rng: Generator, count: int) -> Array:
    side = round(count**0.5)
    return (np.indices((side, side)).reshape(2, -1).T + rng.random(2)) / side


def round_a_lake(rng: Generator, count: int) -> Array:
    points = rng.random((4 * count, 2))
    return points[np.hypot(*(points - 0.5).T) > 0.3][:count]


def visited_thrice(rng: Generator, count: int) -> Array:
    return np.repeat(rng.random((count // 3, 2)), 3, axis=0)


def _gamma(field: Array) -> Array:
    return np.asarray(stats.gamma.ppf(special.ndtr(field), 0.7))


def _two_soils(rng: Generator, points: Array, sites: int) -> dict[str, Any]:
    peat = gaussian_field(rng, points, 0.15, 0.02) > 0.7
    return {"z": 10 + 5 * peat + np.where(peat, 1.5, 0.7) * gaussian_field(rng, points)}


def _overdispersed(rng: Generator, points: Array, sites: int) -> dict[str, Any]:
    depth = rng.uniform(0, 2, len(points))
    mean = np.exp(0.3 + 0.7 * depth + 0.6 * gaussian_field(rng, points, nugget=0))
    return {"depth": depth, "z": rng.negative_binomial(2, 2 / (2 + mean))}


def _far_from_the_road(rng: Generator, points: Array, sites: int) -> dict[str, Any]:
    road = np.r_[rng.uniform(0, 1, sites), rng.uniform(0.5, 1.5, TARGETS)]
    return {"road": road, "z": np.exp(3 - 1.2 * road + 0.5 * gaussian_field(rng, points))}


def _two_instruments(rng: Generator, points: Array, sites: int) -> dict[str, Any]:
    error = rng.choice([0.1, 1.0], len(points), p=[0.4, 0.6])
    field = gaussian_field(rng, points, nugget=0.02, smooth=True)
    return {"sd": error, "z": 12 + field + error * rng.standard_normal(len(points))}


def _ridges(rng: Generator, points: Array, sites: int) -> dict[str, Any]:
    stretched = points @ np.array([[0.8, -0.6], [0.6, 0.8]]) * [1, 5]
    return {"z": np.sinh(gaussian_field(rng, stretched, 0.4, 0.05))}


def _assays(rng: Generator, points: Array, sites: int) -> dict[str, Any]:
    grade = gaussian_field(rng, points, nugget=0) + 0.5 * rng.standard_normal(len(points))
    return {"z": 2 * np.exp(0.8 * grade)}


FRESH = [
    Design("Gamma, on a grid", 25, shaped(_gamma), pattern=on_grid),
    Design(
        "Gamma, 60% below detection, clustered",
        75,
        shaped(_gamma),
        pattern=clustered,
        report=below_detection(0.6),
    ),
    Design("Shares near 1", 35, shaped(lambda g: special.expit(2 + g)), options={"limits": (0, 1)}),
    Design("Two soils, unrecorded", 90, _two_soils),
    Design("Overdispersed counts", 45, _overdispersed, "z ~ depth"),
    Design("Decay, partly beyond its range", 50, _far_from_the_road, "z ~ road"),
    Design("Two instruments", 110, _two_instruments, options={"error": "sd"}),
    Design("Sites visited thrice", 60, _assays, pattern=visited_thrice),
    Design("Heavy-tailed ridges round a lake", 1200, _ridges, pattern=round_a_lake),
]
