"""How often 90% bands cover a known truth on dependent lattices.

    python studies/regression_coverage.py [--runs 60] [--side 60] [--rivals] [DESIGN ...]

Every run simulates a lattice, cross-validates a bandwidth, and checks the bands at fixed points
and the levels 0.1, 0.5 and 0.9. Each figure is the share over runs, points and levels.
`--rivals` adds the bands of `bias_correction=True`, and those that ignore the coordinates.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtri

from quantfield.errors import Notice
from quantfield.regression import LinearQR, LocalQR, lattice_lags

LEVELS = np.array([0.1, 0.5, 0.9])
Z = ndtri(LEVELS)
SITE = ("row", "col")


class Case(NamedTuple):
    """Data, and the true quantiles at points as a function of their (points, 1) columns."""

    data: pd.DataFrame
    points: pd.DataFrame
    truth: Callable[..., np.ndarray]


def field(side: int, reach: float, generator: np.random.Generator) -> np.ndarray:
    """A standard Gaussian field with correlation exp(-distance / reach), flattened."""
    lag = np.minimum(np.arange(2 * side), 2 * side - np.arange(2 * side))
    spectrum = np.fft.fft2(np.exp(-np.hypot(lag[:, None], lag) / reach)).real
    noise = np.fft.fft2(generator.standard_normal(spectrum.shape))
    return np.fft.ifft2(noise * np.sqrt(spectrum)).real[:side, :side].ravel()


def sites(side: int) -> pd.DataFrame:
    """The lattice's indices."""
    return pd.DataFrame(np.indices((side, side)).reshape(2, -1).T, columns=SITE)


def square(first: str, second: str, values: list[float]) -> pd.DataFrame:
    """Every pair of the values."""
    return pd.DataFrame([(a, b) for a in values for b in values], columns=[first, second])


def curve(side: int, generator: np.random.Generator) -> Case:
    """One dependent covariate, and dependent noise whose spread changes with it."""
    x, noise = field(side, 2, generator), field(side, 2, generator)
    data = sites(side).assign(x=x, y=np.sin(1.5 * x) + 0.5 * np.exp(x / 4) * noise)
    points = pd.DataFrame({"x": np.linspace(-1.5, 1.5, 7)})
    return Case(data, points, lambda x: np.sin(1.5 * x) + 0.5 * np.exp(x / 4) * Z)


def surface(side: int, generator: np.random.Generator) -> Case:
    """Two dependent covariates, and skewed dependent noise."""
    a, b, noise = (field(side, 2, generator) for _ in range(3))
    data = sites(side).assign(a=a, b=b, y=np.sin(a) + b**2 / 4 + np.exp(noise / 2))
    points = square("a", "b", [-1, 0, 1])
    return Case(data, points, lambda a, b: np.sin(a) + b**2 / 4 + np.exp(Z / 2))


def autoregression(side: int, generator: np.random.Generator) -> Case:
    """The exponential of Besag's first-order scheme, on the sums of its neighbours' logs."""
    waves = np.cos(2 * np.pi * np.arange(side) / side)
    spectrum = 1 - 0.68 * waves[:, None] - 0.28 * waves
    noise = np.fft.fft2(generator.standard_normal((side, side)))
    z = np.fft.ifft2(noise / np.sqrt(spectrum)).real.ravel()
    lags = {"ns": [(-1, 0), (1, 0)], "ew": [(0, -1), (0, 1)]}
    data = lattice_lags(sites(side).assign(z=z, y=np.exp(z / 3)), "z", SITE, lags)
    points = square("ns", "ew", [-2, 0, 2])
    return Case(data, points, lambda ns, ew: np.exp((0.34 * ns + 0.14 * ew + Z) / 3))


def trend(side: int, generator: np.random.Generator) -> Case:
    """The position itself as the covariates, which is the hardest case for block methods."""

    def mean(row: np.ndarray, col: np.ndarray) -> np.ndarray:
        return np.sin(4 * row / side) + np.cos(3 * col / side)

    data = sites(side)
    data["y"] = mean(data["row"], data["col"]) + 0.5 * field(side, 1, generator)
    points = square(*SITE, [0.25 * side, 0.5 * side, 0.75 * side])
    return Case(data, points, lambda row, col: mean(row, col) + 0.5 * Z)


def plane(side: int, generator: np.random.Generator) -> Case:
    """A linear truth with changing spread, for LinearQR."""
    x, noise = np.tanh(field(side, 2, generator)), field(side, 2, generator)
    data = sites(side).assign(x=x, y=1 + x + (1 + x / 2) * noise)
    return Case(data, pd.DataFrame({"x": [-0.7, 0, 0.7]}), lambda x: 1 + x + (1 + x / 2) * Z)


def patchy(side: int, generator: np.random.Generator) -> Case:
    """A hill over the position, under a field of longer range with a nugget and heavy tails."""

    def mean(row: np.ndarray, col: np.ndarray) -> np.ndarray:
        return 2 * np.exp(-4 * ((row / side - 0.4) ** 2 + (col / side - 0.6) ** 2))

    data = sites(side)
    scores = 0.7**0.5 * field(side, 2.5, generator) + 0.3**0.5 * generator.normal(size=side**2)
    data["y"] = mean(data["row"], data["col"]) + 0.4 * np.sinh(scores)
    points = square(*SITE, [0.2 * side, 0.45 * side, 0.7 * side])
    return Case(data, points, lambda row, col: mean(row, col) + 0.4 * np.sinh(Z))


def scattered(side: int, generator: np.random.Generator) -> Case:
    """Independent skewed noise at a sixth of the sites, where blocks should cost nothing."""
    data = sites(side).sample(frac=1 / 6, random_state=generator, ignore_index=True)
    x = generator.uniform(0, 3, len(data))
    data = data.assign(x=x, y=np.log1p(4 * x) + (0.2 + x / 5) * generator.gamma(3, size=len(x)))
    points = pd.DataFrame({"x": np.linspace(0.3, 2.7, 7)})
    return Case(data, points, lambda x: np.log1p(4 * x) + (0.2 + x / 5) * gammaincinv(3, LEVELS))


def slope(side: int, generator: np.random.Generator) -> Case:
    """A linear truth for LinearQR, whose covariate and noise both reach across blocks."""
    x, noise = field(side, 8, generator), field(side, 6, generator)
    data = sites(side).assign(x=x, y=x / 2 + noise)
    return Case(data, pd.DataFrame({"x": [-1, 0, 1]}), lambda x: x / 2 + Z)


DESIGNS = {
    design.__name__: design
    for design in (curve, surface, autoregression, trend, plane, patchy, scattered, slope)
}
LINEAR = ("plane", "slope")


def covered(table: pd.DataFrame, truth: np.ndarray) -> np.ndarray:
    """The share of bands that hold the truth, for each level."""
    inside = (table["lower"] <= truth.ravel()) & (truth.ravel() <= table["upper"])
    return inside.groupby(table["level"]).mean().to_numpy()


def one_run(name: str, side: int, seed: int, rivals: bool = False) -> dict[str, np.ndarray]:
    """Coverage as (quantile or gradient, level) for each kind of band."""
    data, points, truth = DESIGNS[name](side, np.random.default_rng(seed))
    at, formula = points.to_numpy(float).T[:, :, None], "y ~ " + " + ".join(points.columns)
    steps = 1e-5 * np.eye(len(at))[:, :, None, None]
    slopes = np.stack([(truth(*at + h) - truth(*at - h)) / 2e-5 for h in steps], axis=-1)
    first = (LinearQR if name in LINEAR else LocalQR)(formula, coords=SITE).fit(data, seed=seed)
    fits = {"default": first}
    if rivals:
        model = first.model if name in LINEAR else replace(first.model, bandwidth=first.bandwidth)
        fits["no coordinates"] = replace(model, coords=()).fit(data)
        if name not in LINEAR:
            fits["bias corrected"] = replace(model, bias_correction=True).fit(data)
    results = {}
    for label, fit in fits.items():
        values = covered(fit.estimate(points, LEVELS, interval=0.9), truth(*at))
        if name in LINEAR:
            gradients = covered(fit.coefficients(LEVELS, interval=0.9).tail(3), slopes[0])
        else:
            gradients = covered(fit.gradient(points, LEVELS, interval=0.9), slopes)
        results[label] = np.array([values, gradients])
    return results


def main() -> None:
    """Print a Markdown table, a design at a time."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--runs", type=int, default=60)
    parser.add_argument("--side", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0, help="of the first run")
    parser.add_argument("--rivals", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", Notice)
    print("| Design | Bands | Quantile | by level | Gradient | by level |\n" + "|---" * 6 + "|")
    for name in options.designs:
        runs = [
            one_run(name, options.side, options.seed + run, options.rivals)
            for run in range(options.runs)
        ]
        for label in runs[0]:
            cells = [name, label]
            for shares in 100 * np.mean([run[label] for run in runs], axis=0):
                cells += [f"{shares.mean():.1f}", " ".join(f"{share:.0f}" for share in shares)]
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
