"""Simulated surveys of many shapes, supports, patterns and covariates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.spatial.distance import cdist

Array = np.ndarray
TARGETS = 300


def scattered(rng: Generator, count: int) -> Array:
    return rng.random((count, 2))


def clustered(rng: Generator, count: int) -> Array:
    centres = rng.random((max(count // 15, 3), 2))
    return centres[rng.integers(len(centres), size=count)] + rng.normal(0, 0.04, (count, 2))


def western(rng: Generator, count: int) -> Array:
    return rng.random((count, 2)) * [0.6, 1]


def on_lines(rng: Generator, count: int) -> Array:
    return np.column_stack([(np.arange(count) % 8 + 0.5) / 8, rng.random(count)])


def gaussian_field(
    rng: Generator, points: Array, length: float = 0.2, nugget: float = 0.1, smooth: bool = False
) -> Array:
    """An exponential field of variance one, or a Matérn one of smoothness 3/2, plus a nugget."""
    h = cdist(points, points) / length
    correlation = (1 + 3**0.5 * h) * np.exp(-(3**0.5) * h) if smooth else np.exp(-h)
    root = np.linalg.cholesky(correlation + (nugget + 1e-9) * np.eye(len(points)))
    return root @ rng.standard_normal(len(points))


@dataclass(frozen=True)
class Design:
    """A kind of survey.

    Attributes:
        name: What the manual's table calls it.
        sites: How many are measured.
        truth: Gives the columns, `z` among them, from all the points and the number of sites.
        formula: The model's.
        pattern: Places the sites. The targets are scattered over the unit square.
        report: Turns the sites' true values into the cells that a laboratory reports.
        options: For the model, where a user would give them.
    """

    name: str
    sites: int
    truth: Callable[[Generator, Array, int], dict[str, Any]]
    formula: str = "z"
    pattern: Callable[[Generator, int], Array] = scattered
    report: Callable[[Array], Any] = np.asarray
    options: Mapping[str, Any] = field(default_factory=dict)

    def draw(self, rng: Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A survey, and targets with their true values."""
        points = np.vstack([self.pattern(rng, self.sites), scattered(rng, TARGETS)])
        table = pd.DataFrame(1000 * points, columns=["x", "y"])
        table = table.assign(**self.truth(rng, points, self.sites))
        survey = table[: self.sites]
        return survey.assign(z=self.report(survey["z"].to_numpy())), table[self.sites :]


def shaped(shape: Callable[[Array], Array], **kernel: Any) -> Any:
    """A function of a Gaussian field."""
    return lambda rng, points, sites: {"z": shape(gaussian_field(rng, points, **kernel))}


def below_detection(share: float) -> Callable[[Array], Any]:
    def report(values: Array) -> Any:
        limit = np.quantile(values, share)
        return np.where(values < limit, f"<{limit}", values.astype(str))

    return report


def over_range(share: float) -> Callable[[Array], Any]:
    def report(values: Array) -> Any:
        limit = np.quantile(values, 1 - share)
        return np.where(values > limit, f">{limit}", values.astype(str))

    return report


def _counts(rng: Generator, points: Array, sites: int) -> dict[str, Any]:
    return {"z": rng.poisson(np.exp(0.5 + 0.8 * gaussian_field(rng, points, nugget=0)))}


def _outliers(rng: Generator, points: Array, sites: int) -> dict[str, Any]:
    wild = (rng.random(len(points)) < 0.04) * rng.lognormal(3.5, 1, len(points))
    return {"z": 20 + gaussian_field(rng, points) + wild}


def _heavy_noise(rng: Generator, points: Array, sites: int) -> dict[str, Any]:
    return {"z": gaussian_field(rng, points, nugget=0) + 0.5 * rng.standard_t(3, len(points))}


def _many_covariates(rng: Generator, points: Array, sites: int) -> dict[str, Any]:
    columns = {f"b{k}": rng.standard_normal(len(points)) for k in range(20)}
    return columns | {"z": 10 + columns["b0"] - columns["b1"] + gaussian_field(rng, points)}


def _summits(rng: Generator, points: Array, sites: int) -> dict[str, Any]:
    height = np.r_[np.minimum(rng.exponential(400, sites), 1800), rng.uniform(2000, 2800, TARGETS)]
    return {"height": height, "z": 25 - 0.0065 * height + 0.5 * gaussian_field(rng, points)}


def _rare_classes(rng: Generator, points: Array, sites: int) -> dict[str, Any]:
    shares = 0.55 ** np.arange(9)
    soil = np.r_[rng.choice(9, sites, p=shares / shares.sum()), rng.integers(9, size=TARGETS)]
    level = rng.normal(0, 1, 9)[soil] + gaussian_field(rng, points)
    return {"soil": np.char.add("s", soil.astype(str)), "z": np.exp(0.5 * level)}


def _growing_spread(rng: Generator, points: Array, sites: int) -> dict[str, Any]:
    u = rng.standard_normal(len(points))
    return {"u": u, "z": u + np.exp(0.4 * u) * gaussian_field(rng, points)}


def _line_offsets(rng: Generator, points: Array, sites: int) -> dict[str, Any]:
    line = np.r_[np.arange(sites) % 8, 8 + np.arange(TARGETS)]
    offsets = rng.normal(0, 0.4, line.max() + 1)[line]
    return {"line": line, "z": gaussian_field(rng, points, nugget=0.01, smooth=True) + offsets}


def _two_scales(rng: Generator, points: Array, sites: int) -> dict[str, Any]:
    fine = gaussian_field(rng, points, 0.02, 0.02, smooth=True)
    return {"z": np.exp(0.5 * fine + 0.6 * gaussian_field(rng, points, 0.3, 0))}


_TWENTY = "z ~ " + " + ".join(f"b{k}" for k in range(20))

#: The designs on which the defaults were tuned.
TUNING = [
    Design("Gaussian", 15, shaped(np.asarray)),
    Design("Lognormal", 20, shaped(np.exp)),
    Design("Lognormal, wide, clustered", 60, shaped(lambda g: np.exp(1.5 * g)), pattern=clustered),
    Design(
        "Skewed left, one side sampled", 50, shaped(lambda g: -np.exp(0.6 * g)), pattern=western
    ),
    Design("Lognormal, 40% below detection", 40, shaped(np.exp), report=below_detection(0.4)),
    Design("Lognormal, 20% over range", 100, shaped(np.exp), report=over_range(0.2)),
    Design("Rain, half dry", 60, shaped(lambda g: np.maximum(g, 0) ** 1.5)),
    Design("Cover, 0 to 100", 80, shaped(lambda g: np.clip(65 + 35 * g, 0, 100))),
    Design("Counts", 100, _counts),
    Design("4% wild values", 120, _outliers),
    Design("Student noise", 250, _heavy_noise),
    Design("20 covariates", 55, _many_covariates, _TWENTY),
    Design("Trend beyond its range", 60, _summits, "z ~ height"),
    Design("Rare and unseen classes", 70, _rare_classes, "z ~ soil"),
    Design("Spread that grows", 150, _growing_spread, "z ~ u"),
    Design("Lines with offsets", 400, _line_offsets, "z ~ (1 | line)", on_lines),
    Design("Two scales, clustered", 2000, _two_scales, pattern=clustered),
]
