"""Intervals for a tied response, and predictions for a rare class.

python studies/regression_ties_and_classes.py [--runs 200]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import quantfield as qf

LEVELS = np.array([0.25, 0.5, 0.75])


def holds(table: pd.DataFrame, truth: np.ndarray | float) -> float:
    """The share of a table's intervals that hold the truth."""
    return ((table["lower"] <= truth) & (truth <= table["upper"])).mean()


def ties(generator: np.random.Generator) -> dict[str, float]:
    """The coverage of 95% intervals, in 400 rows."""
    x, group = generator.uniform(0, 2, 400), generator.integers(0, 2, 400)
    data = pd.DataFrame({"x": x, "group": group}).assign(
        score=1 + generator.choice(5, 400, p=[0.18, 0.29, 0.25, 0.18, 0.1]),
        rounded=np.round(0.7 * x + generator.normal(size=400)),
        count=generator.poisson(1 + 2 * x),
    )
    at = np.linspace(0.2, 1.8, 5)
    counts = qf.LocalQR("count ~ x", bandwidth=0.6).fit(data).estimate({"x": at}, LEVELS)
    effect, slope = (
        qf.LinearQR(formula).fit(data).coefficients(LEVELS).tail(len(LEVELS))
        for formula in ("score ~ group", "rounded ~ x")
    )
    return {
        "no effect on a score of 1 to 5": holds(effect, 0),
        "the slope behind a rounded response": holds(slope, 0.7),
        "local quantiles of counts": holds(
            counts, stats.poisson.ppf(LEVELS, 1 + 2 * at[:, None]).ravel()
        ),
    }


def classes(generator: np.random.Generator) -> dict[str, float]:
    """The chance of a new row in the 90% range, for classes of few rows beside one of 150."""
    sizes = np.array([150, 1, 2, 3, 5, 10, 20])
    kind, x = np.repeat(np.arange(len(sizes)), sizes), generator.uniform(0, 2, sizes.sum())
    data = pd.DataFrame({"x": x, "kind": kind, "y": x + kind + generator.normal(size=len(x))})
    new, figures = pd.DataFrame({"x": 1.0, "kind": np.arange(len(sizes))}), {}
    for model in (qf.LinearQR("y ~ x + C(kind)"), qf.LocalQR("y ~ x + C(kind)", bandwidth=1.5)):
        ends = model.fit(data).predict(new).quantile([0.05, 0.95])
        chances = np.diff(stats.norm.cdf(ends - 1 - new[["kind"]].to_numpy()))[:, 0]
        name = type(model).__name__
        figures |= {f"{name}, class of {n}": p for n, p in zip(sizes, chances, strict=True)}
    return figures


def main() -> None:
    """Print each figure in per cent."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    runs = range(parser.parse_args().runs)
    warnings.simplefilter("ignore", qf.Notice)
    for study in (ties, classes):
        figures = pd.DataFrame([study(np.random.default_rng(run)) for run in runs])
        print(study.__doc__, (100 * figures.mean()).round(1).to_string(), sep="\n", end="\n\n")


if __name__ == "__main__":
    main()
