"""How the model files beside this script were made, from simulated data.

Every later release must open them. Once format 1 is released, never run this again: a new
format gets a folder of its own.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import quantfield as qf

HERE = Path(__file__).parent
LEVELS = [0.05, 0.5, 0.95]


def simulated(count, rng):
    x, y = rng.uniform(0, 1000, (2, count))
    depth = rng.uniform(0, 1, count)
    z = np.exp(np.sin(x / 200) + y / 1000 + depth + rng.normal(0, 0.2, count))
    rows = np.arange(count)
    return pd.DataFrame(
        {
            "x": 155_000 + x,
            "y": 463_000 + y,
            "depth": depth,
            "soil": np.where(rows % 2, "clay", "sand"),
            "plot": [f"p{row % 6}" for row in rows],
            "visit": rows // 6,
            "z": z,
            "limited": [f"{value:.3f}" if value > 1 else "<1" for value in z],
        }
    )


def main():
    rng = np.random.default_rng(1)
    data, targets = simulated(90, rng), simulated(6, rng).assign(visit=16)
    short = {"chains": 2, "ess": 20, "max_draws": 100}
    models = {
        "kriging": qf.Kriging("z ~ sqrt(depth) + soil", crs=28992),
        "kriging-neighbors": qf.Kriging("z", family="local-student", neighbors=10),
        "kriging-replicated": qf.Kriging("limited ~ depth", replicate="plot", family="student"),
        "joint-spatial": qf.JointQR("z ~ depth", qf.Spatial(), **short),
        "joint-clustered": qf.JointQR("limited ~ depth", qf.Temporal("plot", "visit"), **short),
        "local": qf.LocalQR("z ~ depth"),
        "linear": qf.LinearQR("z ~ ns(depth, 3) + soil"),
    }
    for name, model in models.items():
        fit = model.fit(data, seed=1)
        fit.save(HERE / f"{name}.qf")
        targets[[f"{name} {level}" for level in LEVELS]] = fit.predict(targets).quantile(LEVELS)
    targets.drop(columns=["z", "limited"]).to_csv(HERE / "predictions.csv", index=False)


if __name__ == "__main__":
    main()
