"""The dissertation's simulation studies: coverage, error, and the choice of a copula by WAIC.

Run as ``python -m studies.joint_simulations STUDY [--sets N] [--ess N] [--chains N]``.
Each data set's figures are printed as they come, and their averages at the end.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import quantfield as qf
from studies import joint_designs as designs

LEVELS = np.array([0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
COPULAS = ("gaussian", "t", "gumbel", "clayton")
Results = Iterator[tuple[str, dict[str, float]]]


def accuracy(
    model: qf.JointQR,
    truth: designs.Coefficients,
    train: pd.DataFrame,
    test: pd.DataFrame,
    seed: int,
) -> dict[str, float]:
    """Coverage of the 95% bands, the coefficients' absolute error, and the test pinball loss."""
    fit = model.fit(train, seed=seed)
    table, true = fit.coefficients(LEVELS), truth(LEVELS).T.ravel()
    error = test["y"].to_numpy()[:, None] - fit.predict(test).quantile(LEVELS)
    return {
        "coverage": ((table["lower"] <= true) & (true <= table["upper"])).mean(),
        "error": np.abs(table["estimate"] - true).mean(),
        "loss": np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(),
        "converged": fit.converged,
    }


def spatial(seed: int, **effort: float) -> Results:
    """Design M1 x C2 of chapter 2: 200 training sites and 50 test sites."""
    source = qf.JointQR("y ~ x1", qf.Spatial(("s1", "s2"), range=0.3))
    sites = designs.sites(np.random.default_rng((1, seed)), 250, 1)
    data = source.simulate(sites, designs.simple, strength=0.7, seed=seed)
    for name, dependence in (("spatial", qf.Spatial(("s1", "s2"))), ("independent", None)):
        model = qf.JointQR("y ~ x1", dependence, **effort)
        yield name, accuracy(model, designs.simple, data[:200], data[200:], seed)


def clustered(seed: int, **effort: float) -> Results:
    """Designs S1 to S3 x C1 of chapter 3: 50 clusters of 10 rows, and one more each to test."""
    truth, formula = designs.bumpy(3), designs.formula(3)
    structures = {
        "S1": qf.Exchangeable("cluster"),
        "S2": qf.Autoregressive("cluster", "visit"),
        "S3": qf.Temporal("cluster", "time"),
    }
    for name, dependence in structures.items():
        random = np.random.default_rng((2, seed, int(name[1])))
        rows, strength = designs.panel(random, np.full(50, 11), 3), pd.Series(random.beta(2, 2, 50))
        source = qf.JointQR(formula, replace(dependence, range=0.3) if name == "S3" else dependence)
        if name == "S2":
            strength = 2 / np.pi * np.arcsin(strength)
        data = source.simulate(rows, truth, strength=strength, seed=int(random.integers(2**32)))
        train, test = data[data["visit"] < 10], data[data["visit"] == 10]
        yield name, accuracy(qf.JointQR(formula, dependence, **effort), truth, train, test, seed)


def tails(seed: int, **effort: float) -> Results:
    """Design (iii) of section 4.1.4: a t copula with 3 degrees of freedom at 500 sites."""
    source = qf.JointQR("y ~ x1", qf.Spatial(("s1", "s2"), range=0.3), "t")
    sites = designs.sites(np.random.default_rng((3, seed)), 500, 1)
    data = source.simulate(sites, designs.heavy(3, 3, 3), strength=0.7, df=3, seed=seed)
    fits = [
        qf.JointQR("y ~ x1", qf.Spatial(("s1", "s2")), copula, "t", **effort).fit(data, seed=seed)
        for copula in ("gaussian", "t")
    ]
    gain = fits[0].waic().value - fits[1].waic().value
    yield (
        "t copula",
        {
            "t_preferred": gain > 0,
            "waic_gain": gain,
            "converged": all(fit.converged for fit in fits),
        },
    )


def selection(seed: int, **effort: float) -> Results:
    """The design of section 4.2.4: 50 Markov chains of about 20 rows, under each copula."""
    dependence = qf.Autoregressive("cluster", "visit")
    for true in COPULAS:
        random = np.random.default_rng((4, seed, COPULAS.index(true)))
        rows, strength = (
            designs.panel(random, random.poisson(20, 50), 1),
            pd.Series(random.beta(2, 2, 50)),
        )
        if true in ("gaussian", "t"):
            strength = 2 / np.pi * np.arcsin(strength)
        data = qf.JointQR("y ~ x1", dependence, true).simulate(
            rows,
            designs.heavy(2, 5, 5),
            strength=strength,
            df=2 if true == "t" else None,
            seed=int(random.integers(2**32)),
        )
        fits = {
            c: qf.JointQR("y ~ x1", dependence, c, "t", **effort).fit(data, seed=seed)
            for c in COPULAS
        }
        best = qf.compare(fits, "new").index[0]
        yield (
            f"true {true}",
            {c: best == c for c in COPULAS}
            | {"converged": np.mean([f.converged for f in fits.values()])},
        )


STUDIES: dict[str, tuple[Callable[..., Results], int]] = {
    "spatial": (spatial, 50),
    "clustered": (clustered, 30),
    "tails": (tails, 20),
    "selection": (selection, 10),
}


def main() -> None:
    """Run one study."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--sets", type=int, help="how many data sets")
    parser.add_argument("--ess", type=float, default=200, help="each fit's goal")
    parser.add_argument("--chains", type=int, default=4)
    options = parser.parse_args()
    warnings.simplefilter("ignore", qf.Notice)
    study, sets = STUDIES[options.study]
    rows = []
    for seed in range(options.sets or sets):
        for name, figures in study(seed, ess=options.ess, chains=options.chains):
            print(seed, name, *(f"{key}={value:.4g}" for key, value in figures.items()), flush=True)
            rows.append({"case": name, **figures})
    print(pd.DataFrame(rows).groupby("case", sort=False).mean().round(3))


if __name__ == "__main__":
    main()
