"""Whether the joint model's quantiles and bands hold under noise of many shapes.

The truth is y = 5 + x1 + x2 / 2 + (1 + x1) e, with both covariates uniform on (0, 1). The share of
new rows under a fitted quantile is worked out from the noise's own law, so it has no error but the
fit's. Run as ``python -m studies.joint_noise shapes`` or ``... widths``.
"""

import argparse
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import quantfield as qf

LEVELS = np.array([0.02, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.98])
FORMULA = "y ~ x1 + x2"


class Mirrored(NamedTuple):
    """The law of minus a variable."""

    law: Any

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """The distribution function."""
        return self.law.sf(-y)

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        """The quantile function."""
        return -self.law.isf(levels)


class Normals(NamedTuple):
    """A mixture of normal laws, each given as (weight, mean, sd)."""

    parts: list[tuple[float, float, float]]

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """The distribution function."""
        return sum(weight * stats.norm.cdf(y, mean, sd) for weight, mean, sd in self.parts)

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        """The quantile function."""
        grid = np.linspace(-40, 40, 40_001)
        return np.interp(levels, self.cdf(grid), grid)


SHAPES = {
    "normal": stats.norm(),
    "exponential": stats.expon(),
    "lognormal(1)": stats.lognorm(1),
    "chi-squared(1)": stats.chi2(1),
    "uniform": stats.uniform(),
    "t(2)": stats.t(2),
    "Laplace": stats.laplace(),
    "two peaks": Normals([(0.5, -2, 1), (0.5, 2, 1)]),
    # The prior's constants were chosen without these.
    "minus gamma(2)": Mirrored(stats.gamma(2)),
    "minus Weibull(0.8)": Mirrored(stats.weibull_min(0.8)),
    "beta(2, 5)": stats.beta(2, 5),
    "skewed t(3)": stats.nct(3, 2),
}
# The dependence to simulate, that to fit, and its strength.
ROWS = {
    "independent": (None, None, None),
    "spatial": (qf.Spatial(("s1", "s2"), range=0.08), qf.Spatial(("s1", "s2")), 0.6),
    "clustered": (qf.Exchangeable("cluster"), qf.Exchangeable("cluster"), 0.4),
}


def simulate(law: Any, count: int, rows: str, seed: list[int]) -> pd.DataFrame:
    """One data set. Clusters have eight rows."""
    random, (source, _, strength) = np.random.default_rng(seed), ROWS[rows]
    frame = pd.DataFrame(random.random((count, 4)), columns=["x1", "x2", "s1", "s2"])
    return qf.JointQR(FORMULA, source).simulate(
        frame.assign(cluster=np.arange(count) // 8),
        lambda levels: truth(law, levels),
        strength=strength,
        seed=int(random.integers(2**31)),
    )


def truth(law: Any, levels: np.ndarray) -> np.ndarray:
    """The true coefficients, as (levels, terms)."""
    noise = law.ppf(levels)
    return np.column_stack([5 + noise, 1 + noise, np.full(len(levels), 0.5)])


def fitted(data: pd.DataFrame, rows: str, base: str, ess: float) -> qf.Fit:
    """A fit of two chains."""
    return qf.JointQR(FORMULA, ROWS[rows][1], base=base, chains=2, ess=ess).fit(data)


def shares_under(fit: qf.Fit, law: Any) -> np.ndarray:
    """The share of new rows under each fitted marginal quantile."""
    x1, x2 = (axis.ravel() for axis in np.meshgrid(*[(np.arange(10) + 0.5) / 10] * 2))
    quantiles = fit.predict(pd.DataFrame({"x1": x1, "x2": x2}), fresh=True).quantile(LEVELS)
    return law.cdf((quantiles - (5 + x1 + x2 / 2)[:, None]) / (1 + x1[:, None])).mean(axis=0)


def shape_study(name: str, count: int, options: argparse.Namespace) -> dict[str, Any]:
    """One line of the table. A gap is in sds of a share of `count` independent rows."""
    law, shares, covered, flags, start = SHAPES[name], [], [], [], time.process_time()
    for replicate in range(options.replicates):
        data = simulate(law, count, options.rows, [list(SHAPES).index(name), count, replicate])
        fit = fitted(data, options.rows, options.base, options.ess)
        slopes, true = fit.coefficients(LEVELS)[len(LEVELS) :], truth(law, LEVELS).T[1:].ravel()
        shares.append(shares_under(fit, law))
        covered.append((slopes["lower"] <= true) & (true <= slopes["upper"]))
        flags.append([not fit.converged, "NOT UNIFORM" in fit.summary()])
    gaps = (np.array(shares) - LEVELS) / np.sqrt(LEVELS * (1 - LEVELS) / count)
    mean, unconverged, rejected = np.mean(shares, axis=0), *np.sum(flags, axis=0)
    return {
        "under 0.02": f"{mean[0]:.3f}",
        "under 0.98": f"{mean[-1]:.3f}",
        "worst mean gap": f"{np.abs(gaps.mean(axis=0)).max():.2f}",
        "worst rms gap": f"{np.sqrt((gaps**2).mean(axis=0)).max():.2f}",
        "slopes covered": f"{np.mean(covered):.1%} ± {stats.sem(np.mean(covered, axis=1)):.1%}",
        "unconverged": unconverged,
        "rejected": rejected,
        "CPU s a fit": f"{(time.process_time() - start) / options.replicates:.1f}",
    }


def width_study(count: int, options: argparse.Namespace) -> pd.DataFrame:
    """Under normal noise, the mean width of the bands over that with the logistic base."""
    widths = dict.fromkeys([options.base, "logistic"], 0.0)
    for replicate in range(options.replicates):
        data = simulate(SHAPES["normal"], count, options.rows, [0, count, replicate])
        for base in widths:
            table = fitted(data, options.rows, base, options.ess).coefficients(LEVELS)
            widths[base] += table.set_index(["term", "level"]).eval("upper - lower")
    return (widths[options.base] / widths["logistic"]).unstack()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["shapes", "widths"])
    parser.add_argument("--shapes", nargs="+", default=list(SHAPES), choices=list(SHAPES))
    parser.add_argument("--rows", default="independent", choices=list(ROWS))
    parser.add_argument("--sizes", nargs="+", type=int, default=[200, 1000])
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--base", default="auto")
    parser.add_argument("--ess", type=float, default=100)
    options = parser.parse_args()
    warnings.simplefilter("ignore", qf.Notice)
    for count in options.sizes:
        if options.study == "widths":
            print(f"{count} rows:\n{width_study(count, options).round(2)}", flush=True)
            continue
        for name in options.shapes:
            line = shape_study(name, count, options)
            print(f"{name}, {count} rows:", *(f"{k} {v};" for k, v in line.items()), flush=True)
