"""Coverage and pinball loss of `qf.Kriging` with its defaults, on awkward simulated data.

    python studies/kriging_calibration.py [--runs 8] [--sizes 30 100 300] [SCENARIO ...]

The loss is given as a share of that of plain Gaussian kriging with a fitted exponential kernel.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import quantfield as qf

LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
SCENARIOS = ("gaussian", "lognormal", "outliers", "zeros", "clustered", "rounded", "noise")
TEST_ROWS = 300


def simulate(scenario: str, size: int, rng: np.random.Generator) -> pd.DataFrame:
    """`size` training rows, then the test rows, which are spread evenly in every scenario."""
    points = rng.random((size + TEST_ROWS, 2))
    if scenario == "clustered":
        points[:size] = rng.random((8, 2))[rng.integers(8, size=size)] + rng.normal(
            0, 0.03, (size, 2)
        )
    kernel = qf.kernels.Matern(0.2, 1, smoothness=1)
    covariance = kernel.covariance(points, points) + 0.1 * np.eye(len(points))
    z = np.linalg.cholesky(covariance) @ rng.normal(size=len(points))
    response = {
        "lognormal": np.exp(z),
        "outliers": z + (rng.random(len(z)) < 0.03) * rng.exponential(30, len(z)),
        "zeros": np.maximum(z - np.median(z), 0) ** 1.5,
        "rounded": np.round(2 * z),
        "noise": rng.normal(size=len(z)),
    }.get(scenario, z)
    return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "value": response})


def score(model: qf.Kriging, data: pd.DataFrame, rng: np.random.Generator) -> tuple[float, float]:
    """Pinball loss and 90% coverage. A row on an atom gets a level drawn within the atom."""
    test = data.tail(TEST_ROWS)
    prediction, observed = model.fit(data.head(-TEST_ROWS)).predict(test), test["value"].to_numpy()
    error = observed[:, None] - prediction.quantile(LEVELS)
    level = rng.uniform(
        prediction.cdf(np.nextafter(observed, -np.inf) - 1e-12), prediction.cdf(observed)
    )
    return np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(), np.mean(abs(level - 0.5) < 0.45)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=SCENARIOS)
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--sizes", type=int, nargs="+", default=[30, 100, 300])
    options = parser.parse_args()
    warnings.simplefilter("ignore", qf.Notice)
    kernel = qf.kernels.Exponential(ratio=1)
    models = (
        qf.Kriging("value"),
        qf.Kriging("value", family="gaussian", kernel=kernel, transform="none"),
    )
    print(f"{'scenario':<11}", *(f"{f'n = {size}: loss, cover':>22}" for size in options.sizes))
    for scenario in options.scenarios:
        cells = []
        for size in options.sizes:
            rng = np.random.default_rng([size, SCENARIOS.index(scenario)])
            sets = [simulate(scenario, size, rng) for _ in range(options.runs)]
            ours, plain = (
                np.mean([score(model, data, rng) for data in sets], axis=0) for model in models
            )
            cells.append(f"{ours[0] / plain[0]:>15.3f}{ours[1]:>7.1%}")
        print(f"{scenario:<11}", *cells, flush=True)


if __name__ == "__main__":
    main()
