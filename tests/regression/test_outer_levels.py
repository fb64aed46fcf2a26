"""Bands at levels that few rows cannot reach."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quantfield as qf

MODELS = [qf.LinearQR("y ~ x"), qf.LocalQR("y ~ x", bandwidth=0.4)]
MIDDLE = {"x": [0.5]}


def rows(seed):
    random = np.random.default_rng(seed)
    x = random.random(40)
    return pd.DataFrame({"x": x, "y": x + (1 + x) * random.standard_normal(40)})


@pytest.mark.parametrize("model", MODELS, ids=["linear", "local"])
def test_bands_cover_quantiles_beyond_the_rows(model):
    levels = np.array([0.001, 0.01, 0.99, 0.999])
    truth = 0.5 + 1.5 * stats.norm.ppf(levels)
    tables = [model.fit(rows(seed)).estimate(MIDDLE, levels) for seed in range(40)]
    covered = np.mean([(t["lower"] <= truth) & (truth <= t["upper"]) for t in tables], axis=0)
    assert (covered >= 0.9).all()


@pytest.mark.parametrize("model", MODELS, ids=["linear", "local"])
def test_only_levels_out_of_reach_get_a_notice_and_a_wider_band(model):
    fit = model.fit(rows(0))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        central = fit.estimate(MIDDLE, 0.5)
    with pytest.warns(qf.Notice, match="such as 0.99, 0.999, are too far out"):
        table = fit.estimate(MIDDLE, [0.5, 0.99, 0.999])
    pd.testing.assert_frame_equal(table[:1], central)
    assert (np.diff(table["upper"]) > 0).all()


def test_the_bands_of_slopes_widen_beyond_the_rows():
    linear, local = (model.fit(rows(0)) for model in MODELS)
    levels = [0.99, 0.999]
    for table in (linear.coefficients(levels)[2:], local.gradient(MIDDLE, levels)):
        assert np.diff(table["upper"] - table["lower"]) > 0
