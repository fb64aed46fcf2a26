"""Linear and local quantile regression beside R's quantreg."""

import warnings

import numpy as np
import pandas as pd

from benchmarks.harness import Data, Job, Python, R, Settings, Timer

LEVELS = np.array([0.1, 0.5, 0.9])
LAGS = {"ns": [(-1, 0), (1, 0)], "ew": [(0, -1), (0, 1)]}


def lattice(side: int) -> pd.DataFrame:
    """A Gaussian field with Besag's wheat coefficients, rounded to hundredths as yields are."""
    frequencies = 2 * np.pi * np.arange(side) / side
    spectrum = 1 - 0.68 * np.cos(frequencies)[:, None] - 0.28 * np.cos(frequencies)
    noise = np.random.default_rng(0).standard_normal((side, side))
    field = np.fft.ifft2(np.fft.fft2(noise) / np.sqrt(spectrum)).real
    row, col = np.indices(field.shape).reshape(2, -1)
    return pd.DataFrame({"row": row, "col": col, "value": np.round(4 + 0.33 * field.ravel(), 2)})


def lattice_problem(settings: Settings) -> Data:
    """Every site whose window holds at least 50 rows, with half-widths of √3 sd n^(-1/6).

    The sparse windows are left out because quantfield widens them, and quantreg does not.
    """
    from scipy.spatial import KDTree

    from quantfield.regression import lattice_lags

    lags = lattice_lags(lattice(round(200 * settings.scale**0.5)), "value", ("row", "col"), LAGS)
    x = lags[["ns", "ew"]].to_numpy()
    bandwidth = np.sqrt(3) * x.std(axis=0) * len(x) ** (-1 / 6)
    full = KDTree(x / bandwidth).query_ball_point(x / bandwidth, 1, p=np.inf, return_length=True)
    return {
        "x": x,
        "y": lags["value"],
        "site": lags[["row", "col"]],
        "points": x[full >= 50],
        "bandwidth": bandwidth,
        "levels": LEVELS,
    }


def _local(data: Data, timer: Timer, coords: tuple[str, ...], interval: float | None) -> np.ndarray:
    from quantfield.regression import LocalQR

    columns = np.column_stack([data["x"], data["y"], data["site"]])
    frame = pd.DataFrame(columns, columns=["ns", "ew", "value", "row", "col"])
    points = pd.DataFrame(data["points"], columns=["ns", "ew"])
    model = LocalQR("value ~ ns + ew", bandwidth=data["bandwidth"], coords=coords)
    warnings.simplefilter("ignore")
    model.fit(frame.head(2000)).estimate(points.head(5), interval=interval)
    with timer:
        estimates = model.fit(frame).estimate(points, data["levels"], interval=interval)
    timer.notes["fits"] = len(estimates)
    return estimates["estimate"].to_numpy().reshape(len(points), -1)


def local(data: Data, timer: Timer) -> np.ndarray:
    """From the table to the estimates, window search included. The rival gives no more."""
    return _local(data, timer, (), None)


def local_with_bands(data: Data, timer: Timer) -> np.ndarray:
    """The same, with the default bands."""
    return _local(data, timer, (), 0.95)


def local_with_blocks(data: Data, timer: Timer) -> np.ndarray:
    """The same, with bands that allow for spatial dependence."""
    return _local(data, timer, ("row", "col"), 0.95)


# Only the solver's calls are timed: the windows and their weights are made beforehand.
LOCAL_LOOP = """
x <- data$x; h <- data$bandwidth
order1 <- order(x[, 1]); x <- x[order1, ]; y <- data$y[order1]; first <- x[, 1]
from <- findInterval(data$points[, 1] - h[1], first) + 1
to <- findInterval(data$points[, 1] + h[1], first)
window <- function(i) {
  point <- data$points[i, ]
  rows <- from[i]:to[i]
  rows <- rows[abs(x[rows, 2] - point[2]) < h[2]]
  u <- cbind(x[rows, 1] - point[1], x[rows, 2] - point[2])
  weight <- (1 - (u[, 1] / h[1])^2) * (1 - (u[, 2] / h[2])^2)
  list(x = weight * cbind(1, u), y = weight * y[rows])
}
solve <- function(w) vapply(data$levels, function(p) rq.fit.METHOD(w$x, w$y, p)$coefficients[1], 0)
options(warn = -1)
count <- nrow(data$points)
answer <- matrix(0, count, length(data$levels))
for (batch in split(seq_len(count), ceiling(seq_len(count) / 1000))) {
  windows <- lapply(batch, window)
  answer[batch, ] <- t(timed(vapply(windows, solve, data$levels)))
}
answer
"""


def linear_problem(settings: Settings) -> Data:
    """Ten covariates, with heavy-tailed noise whose scale depends on the first."""
    generator, rows = np.random.default_rng(0), round(1_000_000 * settings.scale)
    x = generator.standard_normal((rows, 10))
    noise = (1 + 0.5 * np.abs(x[:, 0])) * generator.standard_t(3, rows)
    return {"x": x, "y": 1 + x @ np.linspace(-1, 1, 10) + noise, "levels": LEVELS}


def linear(data: Data, timer: Timer) -> np.ndarray:
    """From the table to coefficients and their standard errors."""
    from quantfield.regression import LinearQR

    frame = pd.DataFrame(data["x"], columns=[f"x{k}" for k in range(10)], copy=False)
    model = LinearQR("y ~ " + " + ".join(frame.columns))
    frame["y"] = data["y"]
    model.fit(frame.head(2000)).coefficients()
    with timer:
        table = model.fit(frame).coefficients(data["levels"])
    return table["estimate"].to_numpy().reshape(11, -1)


LINEAR_FIT = """
x <- cbind(1, data$x); set.seed(1); options(warn = -1)
timed(sapply(data$levels, function(p) rq.fit(x, data$y, p, method = "METHOD")$coefficients))
"""


def _lattice_path(data: Data, timer: Timer, *, every_site: bool) -> None:
    from quantfield.regression import LocalQR, lattice_lags

    def run(sites: pd.DataFrame) -> None:
        lags = lattice_lags(sites, "value", ("row", "col"), LAGS)
        widths = 30 * lags[["ns", "ew"]].std() / len(lags) ** 0.5
        fit = LocalQR("value ~ ns + ew", bandwidth=widths if every_site else "auto").fit(lags)
        fit.estimate(lags if every_site else lags.head(400), LEVELS)

    warnings.simplefilter("ignore")
    run(lattice(20))
    sites = lattice(int(data["side"]))
    with timer:
        run(sites)
    timer.notes["sites"] = len(sites)


def lattice_path(data: Data, timer: Timer) -> None:
    """Lags, a fit with spatial blocks, and bands at every site from windows of a fixed count."""
    _lattice_path(data, timer, every_site=True)


def lattice_default(data: Data, timer: Timer) -> None:
    """Lags, a cross-validated bandwidth, and bands at 400 points."""
    _lattice_path(data, timer, every_site=False)


def lattice_side(settings: Settings) -> Data:
    """200 sites a side at scale 1."""
    return {"side": round(200 * settings.scale**0.5)}


def quantreg(code: str, method: str) -> R:
    """One of quantreg's methods as a contender."""
    return R(f"quantreg {method}", code.replace("METHOD", method), requires=("quantreg",))


JOBS = [
    Job(
        "local",
        "Local linear fits at three levels and every site of a 200 x 200 lattice",
        lattice_problem,
        [
            Python("quantfield", local),
            Python("quantfield, default bands", local_with_bands),
            Python("quantfield, spatial bands", local_with_blocks),
            quantreg(LOCAL_LOOP, "br"),
        ],
    ),
    Job(
        "linear",
        "Linear fits at three levels to a million rows and ten covariates",
        linear_problem,
        [Python("quantfield", linear), quantreg(LINEAR_FIT, "pfn"), quantreg(LINEAR_FIT, "fn")],
    ),
    Job(
        "lattice-sites",
        "Lags, fit and bands at every site, about 300 rows a window; compare --scale 1 and 10",
        lattice_side,
        [Python("quantfield", lattice_path)],
    ),
    Job(
        "lattice-auto",
        "Lags, a cross-validated fit and bands at 400 points; compare --scale 1 and 10",
        lattice_side,
        [Python("quantfield", lattice_default)],
    ),
]
