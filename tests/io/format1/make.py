"""How release 374d756 made the model files beside this script, from simulated data.

Beside each NAME.qf, NAME.csv holds some targets and what that release predicted for them. Every
later release must open the files and predict the same, so never run this again: a new format gets
a folder of its own. The files that `models` does not list are small fits made in the same way.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import quantfield as qf
from quantfield.families import LocalStudent
from quantfield.kernels import Exponential, Spherical

HERE = Path(__file__).parent


def simulated(count, rng):
    x, y, depth = rng.uniform(0, 1, (3, count))
    rows = np.arange(count)
    level = np.sin(5 * x) + y + 0.3 * np.sin(40 * x) * np.cos(35 * y) + depth
    level += (0.05 + 0.4 * depth) * rng.standard_t(5, count) / 2
    z = np.exp(level)
    return pd.DataFrame(
        {
            "x": 155_000 + 1000 * x,
            "y": 463_000 + 1000 * y,
            "lon": 5 + 3 * x,
            "lat": 50 + 2 * y,
            "wide_lon": 360 * x - 180,
            "wide_lat": 160 * y - 80,
            "depth": depth,
            "soil": np.where(rows % 2, "clay", "sand"),
            "plot": [f"p{row % 6}" for row in rows],
            "visit": rows // 6,
            "z": z,
            "level": level,
            "rain": np.maximum(z - 2, 0),
            "spiked": np.where(rows == 7, 1e5, z),
            "limited": [f"{value:.3f}" if value > 1 else "<1" for value in z],
            "capped": np.minimum(z, 7),
            "side": np.where(z > 7, "right", ""),
        }
    )


def models():
    """Each file's name, its model and its number of rows."""
    short = {"chains": 2, "ess": 20, "max_draws": 24}
    plane, degrees = ("x", "y"), ("lon", "lat")
    kriging = {
        "automatic-neighbors": (qf.Kriging("z", plane), 1100),
        "two-range": (qf.Kriging("level", plane, kernel="two-range"), 90),
        "degrees": (qf.Kriging("z ~ depth", degrees, 4326), 90),
        "globe": (qf.Kriging("level", ("wide_lon", "wide_lat"), 4326), 90),
        "third-coordinate": (qf.Kriging("z", (*plane, "depth")), 90),
        "degrees-and-depth": (qf.Kriging("z", (*degrees, "depth"), 4326, neighbors=12), 90),
        "line": (qf.Kriging("level ~ 0 + depth", "x"), 60),
        "log": (qf.Kriging("log(z) ~ depth", plane), 90),
        "sqrt": (qf.Kriging("z", plane, transform="sqrt", kernel="spherical"), 90),
        "boxcox": (qf.Kriging("z", plane, transform="boxcox", family="gaussian"), 90),
        "gaussian": (qf.Kriging("level", plane, family="gaussian", transform="none"), 90),
        "given": (qf.Kriging("level", plane, kernel=Exponential(300, 1, 0), family="slash"), 60),
        "local-df": (
            qf.Kriging("level", plane, kernel=Spherical(400), family=LocalStudent(4, 6)),
            60,
        ),
        "spread": (qf.Kriging("level ~ depth + soil", plane, spread="covariates"), 120),
        "zeros": (qf.Kriging("rain", plane), 90),
        "drawn-in": (qf.Kriging("spiked", plane), 90),
        "left-censored": (qf.Kriging("limited", plane), 90),
        "right-censored": (qf.Kriging("capped ~ depth", plane, censored="side"), 90),
        "replicated-auto": (qf.Kriging("z ~ depth", plane, replicate="plot"), 180),
        "replicated-local": (
            qf.Kriging("z", plane, replicate="plot", family="local-student", neighbors=8),
            120,
        ),
        "replicated-mixture": (qf.Kriging("level", plane, replicate="plot", family="mixture"), 120),
    }
    in_turn = qf.Autoregressive("plot", "visit")
    joint = {
        "independent": qf.JointQR("z ~ depth + soil", base="gamma", **short),
        "published": qf.JointQR("level ~ depth", prior="published", **short),
        "neighbors": qf.JointQR("log(z) ~ depth", qf.Spatial(plane, neighbors=5), **short),
        "exchangeable": qf.JointQR("level ~ depth", qf.Exchangeable("plot"), "t", **short),
        "autoregressive": qf.JointQR("level ~ depth", in_turn, **short),
        "clayton": qf.JointQR("z ~ depth", in_turn, "clayton", "pareto", **short),
    }
    return (
        {f"kriging-{name}": entry for name, entry in kriging.items()}
        | {f"joint-{name}": (model, 60) for name, model in joint.items()}
        | {"local-corrected": (qf.LocalQR("z ~ depth", bias_correction=True, cluster="plot"), 120)}
        | {"kriging-automatic-local": (qf.Kriging("z ~ depth", family="local-student"), 1100)}
    )


def record(name, targets):
    """Write the targets with what the stored file predicts for them."""
    prediction = qf.load(HERE / f"{name}.qf").predict(targets)
    expected = targets.assign(
        **{f"q{level}": prediction.quantile(level) for level in (0.01, 0.5, 0.95)},
        mean=prediction.mean(),
        over_2=prediction.exceedance(2),
    )
    expected.to_csv(HERE / f"{name}.csv", index=False)


def main():
    rng = np.random.default_rng(2)
    targets = simulated(6, rng).assign(visit=10).loc[:, :"visit"]
    for name, (model, rows) in models().items():
        model.fit(simulated(rows, rng), seed=1).save(HERE / f"{name}.qf")
        record(name, targets)


if __name__ == "__main__":
    main()
