"""Do the default tails of `qf.Kriging` hold? Simulated surveys, scored against their truth.

python -m studies.kriging_tails [--surveys N] [--seed N] [--areas] [WORDS ...]

Only designs whose names hold one of the words are run.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import quantfield as qf
from studies.kriging_designs import TUNING, Design
from studies.kriging_fresh_designs import FRESH


def score(design: Design, seed: list[int], areas: bool) -> dict[str, float]:
    """One survey's shares of targets in the tails, and whether its area's intervals hold."""
    survey, targets = design.draw(np.random.default_rng(seed))
    fit = qf.Kriging(design.formula, ("x", "y"), **design.options).fit(survey)
    truth = targets["z"].to_numpy()
    lowest, low, high, highest = fit.predict(targets).quantile([0.01, 0.05, 0.95, 0.99]).T
    shares = {
        "below": np.mean(truth < lowest),
        "above": np.mean(truth > highest),
        "cover": np.mean((low <= truth) & (truth <= high)),
        "warned": float(any("do not hold" in notice for notice in fit.notices)),
    }
    if areas:
        bounds = fit.simulate_area(targets, size=300, seed=seed[-1]).quantile([0.05, 0.95])
        for name, value in (("mean", truth.mean()), ("maximum", truth.max())):
            shares[name] = float(bounds[name].iloc[0] <= value <= bounds[name].iloc[1])
    return shares


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--surveys", type=int, default=30, help="fewer for the largest designs")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--areas", action="store_true", help="also score area means and maxima")
    options = parser.parse_args()
    warnings.simplefilter("ignore", qf.Notice)
    everything = []
    for number, design in enumerate(TUNING + FRESH):
        if options.words and not any(word in design.name for word in options.words):
            continue
        count = max(round(options.surveys * min(1, (100 / design.sites) ** 0.6)), 2)
        seeds = [[options.seed, number, survey] for survey in range(count)]
        shares = pd.DataFrame([score(design, seed, options.areas) for seed in seeds])
        everything.append(shares)
        cells = [f"{name} {shares[name].mean():.1%} ± {shares[name].sem():.1%}" for name in shares]
        print(f"{design.name} | {design.sites} sites | {count} | {' | '.join(cells)}", flush=True)
    print(pd.concat(everything).mean().round(4).to_string())


if __name__ == "__main__":
    main()
