from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import quantfield as qf
from quantfield.joint.assembly import build_posterior
from studies import joint_designs as designs

DEPENDENCES = {
    "independent": None,
    "spatial": qf.Spatial(("s1", "s2")),
    "neighbors": qf.Spatial(("s1", "s2"), neighbors=7),
    "exchangeable": qf.Exchangeable("cluster"),
    "markov": qf.Autoregressive("cluster", "visit"),
    "temporal": qf.Temporal("cluster", "time"),
}


def truth(levels):
    scores = special.ndtri(levels)
    return np.column_stack([10 + scores, 1 + 0.4 * scores])


@cache
def simulated(structure):
    """150 rows at sites and in clusters of unequal size, with gaps in time, in no order."""
    random = np.random.default_rng(0)
    rows = designs.panel(random, np.r_[1, 1, np.full(10, 6), np.full(12, 9)], 1)
    rows = rows.sample(150, random_state=0, ignore_index=True)
    rows = rows.assign(s1=random.random(150), s2=random.random(150))
    source = {
        "spatial": qf.Spatial(("s1", "s2"), range=0.2),
        "neighbors": qf.Spatial(("s1", "s2"), range=0.2),
        "temporal": qf.Temporal("cluster", "time", range=0.4),
    }.get(structure, DEPENDENCES[structure])
    rows = qf.JointQR("y ~ x1", source).simulate(rows, truth, strength=source and 0.7, seed=1)
    # So few dependent rows can stray far from their marginal law, so the scores are put back on it.
    level = special.ndtr(stats.zscore(special.ndtri(rows["level"].to_numpy())))
    return rows.assign(level=level, y=truth(level)[:, 0] + truth(level)[:, 1] * rows["x1"])


@cache
def _fitted(structure, copula="gaussian", base="auto"):
    model = qf.JointQR("y ~ x1", DEPENDENCES[structure], copula, base, chains=2, ess=60)
    return model.fit(simulated(structure), seed=1)


@pytest.fixture(scope="session")
def fitted():
    """Small fits by structure, copula and base, each made once."""
    return _fitted


@pytest.fixture(scope="session")
def rows_of():
    return lambda structure: simulated(structure).copy()


@pytest.fixture(scope="session")
def true_coefficients():
    return truth


@pytest.fixture(scope="session")
def posterior_of():
    """The sampler's target for a structure, without sampling it."""

    def build(structure, copula="gaussian", base="auto", formula="y ~ x1", change=None, **options):
        dependence = options.pop("dependence", DEPENDENCES[structure])
        model = qf.JointQR(formula, dependence, copula, base, **options)
        rows: pd.DataFrame = simulated(structure)
        return build_posterior(model, model.sample(change(rows) if change else rows))

    return build
