"""The dissertation's simulation studies: coverage, error, and the choice of a copula by WAIC.

Run as ``python -m studies.joint_simulations STUDY [--sets N] [--ess N] [--chains N]``.
Each data set's figures are printed as they come, then their means and standard errors.
"""

import argparse
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial.distance import pdist

import quantfield as qf
from studies import joint_designs as designs

LEVELS = np.array([0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
COPULAS = ("gaussian", "t", "gumbel", "clayton")
FIELD = qf.Spatial(("s1", "s2"))
# The correlation falls to 0.05 between a quarter and three quarters of the square's diagonal.
PUBLISHED_RANGES = (0.132, 0.395)
Effort = dict[str, float]
Results = Iterator[tuple[str, dict[str, float]]]


def recovery(table: pd.DataFrame, true: np.ndarray | float) -> dict[str, float]:
    """How often a table's intervals hold the truth, and its estimates' absolute error."""
    return {
        "coverage": ((table["lower"] <= true) & (true <= table["upper"])).mean(),
        "error": np.abs(table["estimate"] - true).mean(),
    }


def accuracy(
    model: qf.JointQR,
    truth: designs.Coefficients,
    train: pd.DataFrame,
    test: pd.DataFrame,
    seed: int,
) -> dict[str, float]:
    """Coverage of the 95% bands, the coefficients' absolute error, and the test pinball loss."""
    fit = model.fit(train, seed=seed)
    error = test["y"].to_numpy()[:, None] - fit.predict(test).quantile(LEVELS)
    return recovery(fit.coefficients(LEVELS), truth(LEVELS).T.ravel()) | {
        "loss": np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(),
        "converged": fit.converged,
    }


def _at_sites(
    key: int, truth: designs.Coefficients, count: int, rows: int, seed: int, effort: Effort
) -> Results:
    """A marginal design of chapter 2 under both copulas, with 50 more sites to test."""
    formula, random = designs.formula(count), np.random.default_rng((key, seed))
    source = qf.JointQR(formula, replace(FIELD, range=0.3))
    data = source.simulate(designs.sites(random, rows + 50, count), truth, strength=0.7, seed=seed)
    copulas = {"C1": designs.with_laplace_copula(data, truth, 0.4, random), "C2": data}
    for copula, table in copulas.items():
        for name, dependence in (("spatial", FIELD), ("independent", None)):
            model = qf.JointQR(formula, dependence, base="logistic", **effort)
            yield f"{copula} {name}", accuracy(model, truth, table[:rows], table[rows:], seed)


def spatial(seed: int, effort: Effort) -> Results:
    """Designs M1 x C1 and C2 of chapter 2: one covariate at 200 sites."""
    return _at_sites(1, designs.simple, 1, 200, seed, effort)


def multiple(seed: int, effort: Effort) -> Results:
    """Designs M2 x C1 and C2 of chapter 2: seven covariates at 500 sites."""
    return _at_sites(5, designs.bumpy(7), 7, 500, seed, effort)


def strength(seed: int, effort: Effort) -> Results:
    """Table 2.1: design M1 x C2 at 500 sites, with a random share and range."""
    random = np.random.default_rng((6, seed))
    alpha, reach = random.random(), random.uniform(*PUBLISHED_RANGES)
    source = qf.JointQR("y ~ x1", replace(FIELD, range=reach))
    data = source.simulate(designs.sites(random, 500, 1), designs.simple, strength=alpha, seed=seed)
    model = qf.JointQR("y ~ x1", replace(FIELD, range=PUBLISHED_RANGES), base="logistic", **effort)
    fit, distances = model.fit(data, seed=seed), pdist(data[["s1", "s2"]].head(5))
    named, scaled = fit.parameters().set_index("term"), 2 * distances / reach
    for name, table, true in (
        ("alpha", named.loc[["alpha"]], alpha),
        ("range", named.loc[["range"]], reach),
        ("correlation", fit.correlation(distances), alpha * scaled**2 * special.kv(2, scaled) / 2),
    ):
        length = (table["upper"] - table["lower"]).mean()
        yield name, recovery(table, true) | {"length": length, "converged": fit.converged}


def clustered(seed: int, effort: Effort) -> Results:
    """Designs S1 to S3 x C1 and C2 of chapter 3: 50 clusters of 10 rows, and one more to test."""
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
        model, last = (
            qf.JointQR(formula, dependence, base="logistic", **effort),
            rows["visit"] == 10,
        )
        copulas = {"C1": data, "C2": designs.with_laplace_copula(data, truth, 0.5, random)}
        for copula, table in copulas.items():
            yield f"{name} {copula}", accuracy(model, truth, table[~last], table[last], seed)


def tails(seed: int, effort: Effort) -> Results:
    """Table 4.1: heavy tails at 500 sites that are independent, or have a Gaussian or t copula."""
    models = {
        "independent": qf.JointQR("y ~ x1", base="t", **effort),
        "gaussian": qf.JointQR("y ~ x1", FIELD, "gaussian", "t", **effort),
        "t": qf.JointQR("y ~ x1", FIELD, "t", "t", **effort),
    }
    sites = designs.sites(np.random.default_rng((3, seed)), 500, 1)
    for true, model in models.items():
        source = replace(model, dependence=model.dependence and replace(FIELD, range=0.3))
        data = source.simulate(
            sites,
            designs.heavy(3, 3, 3),
            strength=model.dependence and 0.7,
            df=3 if true == "t" else None,
            seed=seed,
        )
        fits = {name: model.fit(data, seed=seed) for name, model in models.items()}
        converged = np.mean([fit.converged for fit in fits.values()])
        for method in ("waic", "loo"):
            values = qf.compare(fits, method=method)["value"]
            figures = {f"{name}_excess": values[name] - values[true] for name in models}
            figures |= {f"{name}_chosen": values.index[0] == name for name in models}
            yield f"true {true}, {method}", figures | {"converged": converged}


def selection(seed: int, effort: Effort) -> Results:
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
        best = qf.compare(fits, "cluster").index[0]
        yield (
            f"true {true}",
            {c: best == c for c in COPULAS}
            | {"converged": np.mean([f.converged for f in fits.values()])},
        )


STUDIES: dict[str, tuple[Callable[..., Results], int]] = {
    "spatial": (spatial, 50),
    "multiple": (multiple, 10),
    "strength": (strength, 50),
    "clustered": (clustered, 30),
    "tails": (tails, 20),
    "selection": (selection, 10),
}


def parser_of(description: str | None, studies: Iterable[str]) -> argparse.ArgumentParser:
    """The flags that choose a study, and how much work it gets."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("study", choices=list(studies))
    parser.add_argument("--sets", type=int, help="how many data sets or splits")
    parser.add_argument("--ess", type=float, default=200, help="each fit's goal")
    parser.add_argument("--chains", type=int, default=4)
    return parser


def run(study: Callable[[int, Effort], Results], sets: int, options: argparse.Namespace) -> None:
    """Print each data set's figures, and then their means and standard errors."""
    warnings.simplefilter("ignore", qf.Notice)
    rows = []
    for seed in range(options.sets or sets):
        for name, figures in study(seed, {"ess": options.ess, "chains": options.chains}):
            print(seed, name, *(f"{key}={value:.6g}" for key, value in figures.items()), flush=True)
            rows.append({"case": name, **figures})
    cases = pd.DataFrame(rows).set_index("case").astype(float).groupby("case", sort=False)
    print(f"\nMeans\n{cases.mean().round(3).to_string()}")
    print(f"\nStandard errors\n{cases.sem().round(3).to_string()}")


def main() -> None:
    """Run one study."""
    options = parser_of(__doc__, STUDIES).parse_args()
    run(*STUDIES[options.study], options)


if __name__ == "__main__":
    main()
