"""Kriging beside gstat, GPBoost and PyKrige, and its growth with the number of sites."""

import time
import warnings
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import Data, Job, Python, R, Settings, Timer, Unavailable

RANGE, VARIANCE, NUGGET, NEIGHBORS = 0.1, 1.0, 0.1, 30


def known_field() -> Any:
    import quantfield as qf

    warnings.simplefilter("ignore", qf.Notice)
    return qf.EllipticalField(
        qf.families.Gaussian(), qf.kernels.Exponential(RANGE, VARIANCE, NUGGET)
    )


def simulated(sites: int, settings: Settings) -> dict[str, np.ndarray]:
    """An exponential field at random sites of the unit square, and 100,000 random targets."""
    rng = np.random.default_rng(0)
    points, targets = (rng.random((round(n * settings.scale), 2)) for n in (sites, 100_000))
    return {
        "sites": points,
        "values": known_field().simulate(points, seed=1)[0],
        "targets": targets,
    }


def table_of(points: np.ndarray, **columns: np.ndarray) -> Any:
    import pandas as pd

    return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], **columns})


def predict_from_neighbors(data: Data, timer: Timer) -> np.ndarray:
    def work(count: int | None) -> np.ndarray:
        conditioned = known_field().condition(
            data["sites"][:count], data["values"][:count], NEIGHBORS
        )
        prediction = conditioned.predict(data["targets"][:count])
        return np.column_stack([prediction.mean(), prediction.scale**2])

    work(100)
    repeats = 10  # One run is too short to average out a noisy machine, as a rival's does.
    with timer:
        for _ in range(repeats):
            answer = work(None)
    timer.wall, timer.cpu = timer.wall / repeats, timer.cpu / repeats
    return answer


def gpboost_model(data: Data, timer: Timer) -> Any:
    import gpboost

    return gpboost.GPModel(
        gp_coords=data["sites"],
        cov_function="exponential",
        gp_approx="vecchia",
        num_neighbors=NEIGHBORS,
        num_parallel_threads=timer.threads,
    )


def gpboost_predict(data: Data, timer: Timer) -> np.ndarray:
    model = gpboost_model(data, timer)  # Its search among the sites serves fitting: not counted.
    model.set_prediction_data(
        vecchia_pred_type="order_obs_first_cond_obs_only", num_neighbors_pred=NEIGHBORS
    )
    with timer:
        found = model.predict(
            y=data["values"],
            gp_coords_pred=data["targets"],
            cov_pars=np.array([NUGGET, VARIANCE, RANGE]),
            predict_var=True,
        )
    return np.column_stack([found["mu"], found["var"]])


GSTAT_PREDICT = f"""
sites <- data.frame(x = data$sites[, 1], y = data$sites[, 2], z = data$values)
targets <- data.frame(x = data$targets[, 1], y = data$targets[, 2])
model <- vgm({VARIANCE}, "Exp", {RANGE}, {NUGGET})
out <- timed(krige(z ~ 1, ~ x + y, sites, targets, model, beta = 0, nmax = {NEIGHBORS},
                   debug.level = 0))
cbind(out$var1.pred, out$var1.var)
"""


def fit(share: float, data: Data, timer: Timer) -> np.ndarray | None:
    """The answer is what the data identify: the nugget, and the variance over the range."""
    import quantfield as qf

    warnings.simplefilter("ignore", qf.Notice)
    kernel = qf.kernels.Exponential(ratio=1)
    model = qf.Kriging("z", family="gaussian", kernel=kernel, transform="none", neighbors=NEIGHBORS)
    table = table_of(data["sites"], z=data["values"])
    model.fit(table[:200]).predict(table[:200])
    with timer:
        found = model.fit(table[: round(share * len(table))]).kernel
    return np.array([found.nugget / NUGGET, found.variance / found.range * RANGE / VARIANCE])


def gpboost_fit(data: Data, timer: Timer) -> np.ndarray:
    with timer:
        model = gpboost_model(data, timer)
        model.fit(y=data["values"], X=np.ones((len(data["values"]), 1)))
    nugget, variance, length = np.ravel(model.get_cov_pars())[:3]
    return np.array([nugget / NUGGET, variance / length * RANGE / VARIANCE])


def predict_from_all(data: Data, timer: Timer) -> np.ndarray:
    import quantfield as qf

    model = qf.Kriging(
        "z", family="gaussian", kernel=known_field().kernel, transform="none", neighbors=None
    )
    sites, targets = table_of(data["sites"], z=data["values"]), table_of(data["targets"])
    model.fit(sites[:100]).predict(targets[:100])
    with timer:
        prediction = model.fit(sites).predict(targets)
        answer = np.column_stack([prediction.mean(), prediction.scale**2])
    rate = len(sites) ** 2 * len(targets) / timer.wall
    timer.notes["% of the matrix-multiply rate"] = 100 * rate / matrix_multiply_rate()
    return answer


def matrix_multiply_rate(size: int = 2000) -> float:
    """Operations a second, at best of five."""
    matrix, seconds = np.random.default_rng(0).random((2, size, size)), []
    for _ in range(5):
        start = time.perf_counter()
        np.matmul(*matrix)
        seconds.append(time.perf_counter() - start)
    return 2 * size**3 / min(seconds)


def pykrige_predict(data: Data, timer: Timer) -> np.ndarray:
    """In chunks, without which it needs over 8 GB."""
    from pykrige import OrdinaryKriging

    parameters = {"psill": VARIANCE, "range": 3 * RANGE, "nugget": NUGGET}
    with timer:
        model = OrdinaryKriging(*data["sites"].T, data["values"], "exponential", parameters)
        chunks = np.array_split(data["targets"], max(len(data["targets"]) // 20_000, 1))
        return np.vstack([np.column_stack(model.execute("points", *chunk.T)) for chunk in chunks])


def heaton_data(settings: Settings) -> dict[str, np.ndarray]:
    import pandas as pd

    if not (path := settings.data_folder / "heaton_lst.csv").exists():
        raise Unavailable(f"{path} is absent")
    table = pd.read_csv(path)
    return {"points": table[["x", "y"]], "z": table["temp"], "test": table["split"] == "test"}


def heaton(data: Data, timer: Timer) -> None:
    import quantfield as qf

    warnings.simplefilter("ignore", qf.Notice)
    table, test = table_of(data["points"], z=data["z"]), data["test"] > 0
    with timer:
        qf.Kriging("z").fit(table[~test]).predict(table[test]).quantile([0.05, 0.5, 0.95])


def fit_and_predict(share: float, data: Data, timer: Timer) -> None:
    fit(share, data, timer)
    timer.notes["fit s"] = timer.wall
    count = round(share * len(data["values"]))
    sites, values = data["sites"][:count], data["values"][:count]
    with timer:
        known_field().condition(sites, values, NEIGHBORS).predict(1 - sites).quantile(0.95)


JOBS = [
    Job(
        "neighbors-predict",
        "Mean and variance at 100,000 targets, from 30 neighbours of 100,000 sites",
        partial(simulated, 100_000),
        [
            Python("quantfield", predict_from_neighbors),
            R("gstat", GSTAT_PREDICT, requires=("gstat",)),
            Python("GPBoost", gpboost_predict, requires=("gpboost",)),
        ],
    ),
    Job(
        "neighbors-fit",
        "Likelihood fit of an exponential kernel to 100,000 sites, with 30 neighbours",
        partial(simulated, 100_000),
        [
            Python("quantfield", partial(fit, 1.0)),
            Python("GPBoost", gpboost_fit, requires=("gpboost",)),
        ],
        tolerance=0.01,
    ),
    Job(
        "dense-predict",
        "Ordinary kriging of 100,000 targets from all of 2,000 sites",
        partial(simulated, 2000),
        [
            Python("quantfield", predict_from_all),
            Python("PyKrige", pykrige_predict, requires=("pykrige",)),
        ],
    ),
    Job(
        "heaton",
        "Fitting 105,569 land-surface temperatures with the defaults, and predicting 42,740",
        heaton_data,
        [Python("quantfield", heaton)],
    ),
    Job(
        "neighbors-growth",
        "Fitting, and predicting as many targets, at 100,000 sites and at ten times that",
        partial(simulated, 1_000_000),
        [
            Python(f"{share:.0%} of the sites", partial(fit_and_predict, share))
            for share in (0.1, 1.0)
        ],
    ),
]
