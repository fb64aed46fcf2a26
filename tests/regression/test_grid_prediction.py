"""The distribution built from a grid of quantiles, against quadrature and differences."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import quantfield as qf
from quantfield.data.rows import Rows
from quantfield.regression.levels import GRID
from quantfield.regression.prediction import GridPrediction

FINE = (np.arange(400_000) + 0.5) / 400_000


def law(seed, bounded, atoms):
    generator = np.random.default_rng(seed)
    steps = generator.exponential(size=len(GRID.levels)) * (
        generator.random(len(GRID.levels)) >= atoms
    )
    return GridPrediction(
        Rows.complete(1), np.cumsum(steps)[None], 0.0 if bounded else -np.inf, GRID
    )


@settings(max_examples=16)
@given(st.integers(0, 999), st.booleans(), st.sampled_from([0, 0.5, 0.9, 1]))
def test_every_summary_follows_from_the_quantile_function(seed, bounded, atoms):
    prediction = law(seed, bounded, atoms)
    draws = prediction._quantile(FINE[None])[0]
    assert (np.diff(draws) >= 0).all() and (not bounded or draws[0] >= 0)
    assert prediction.mean()[0] == pytest.approx(draws.mean(), abs=1e-4)
    for level in (0.004, 0.3, 0.8, 0.996):
        upper, lower = (prediction.shortfall(level, tail)[0] for tail in ("upper", "lower"))
        assert upper == pytest.approx(draws[level < FINE].mean(), abs=2e-3)
        assert lower == pytest.approx(draws[level > FINE].mean(), abs=2e-3)
        gap = draws - prediction.expectile(level)[0]
        assert np.mean(np.abs(level - (gap < 0)) * gap) == pytest.approx(0, abs=1e-4)
        y = prediction.quantile(level)[0]
        assert prediction.cdf(y)[0] == pytest.approx(np.mean(draws <= y), abs=1e-5)
        assert prediction.exceedance(y)[0] == pytest.approx(np.mean(draws > y), abs=1e-5)
        if (mass := np.mean(draws == y)) > 1e-3:
            assert np.exp(prediction.logpdf(y)[0]) == pytest.approx(mass, abs=1e-5)


@pytest.mark.parametrize("bounded", [False, True])
def test_the_density_is_the_slope_of_the_distribution(bounded):
    prediction = law(1, bounded, 0)
    for level in (0.005, 0.02, 0.51, 0.98, 0.9995):
        low, middle, high = prediction.quantile([level - 1e-8, level, level + 1e-8])[0]
        assert np.exp(prediction.logpdf(middle)[0]) == pytest.approx(2e-8 / (high - low), rel=1e-5)


def data(rows=400):
    generator = np.random.default_rng(0)
    x = generator.uniform(0, 3, rows)
    return pd.DataFrame({"x": x, "y": np.exp(x / 3 + (1 - x / 4) * generator.normal(size=rows))})


MODELS = [qf.LinearQR, lambda formula: qf.LocalQR(formula, bandwidth=1.0)]


@pytest.mark.parametrize("model", MODELS)
def test_predictions_are_the_sorted_minimisers_in_the_responses_units(model):
    fit, new = model("log(y) ~ x").fit(data(1500)), pd.DataFrame({"x": [0.5, np.nan, 8.0]})
    raw = fit.estimate(new, GRID.levels)["estimate"].to_numpy().reshape(3, -1)
    assert (np.diff(raw[2]) < 0).any()
    prediction = fit.predict(new)
    np.testing.assert_allclose(prediction.quantile(GRID.levels), np.exp(np.sort(raw)), rtol=1e-9)
    assert prediction.extrapolated.tolist() == [False, False, True]
    assert fit.predict(new.head(0)).quantile([0.5]).shape == (0, 1)


@pytest.mark.parametrize(
    ("model", "rows"), [(qf.LinearQR("y ~ x"), 25), (qf.LocalQR("y ~ x", bandwidth=0.1), 200)]
)
def test_few_rows_still_give_intervals_of_about_their_coverage(model, rows):
    generator, raw, extended = np.random.default_rng(0), [], []
    new = {"x": np.linspace(0.1, 1.9, 10)}
    for _ in range(12):
        fit = model.fit({"x": generator.uniform(0, 2, rows), "y": generator.normal(size=rows)})
        raw.append(fit.estimate(new, [0.025, 0.975])["estimate"].to_numpy().reshape(-1, 2))
        extended.append(fit.predict(new).quantile([0.025, 0.975]))
    assert (
        np.diff(stats.norm.cdf(raw)).mean() < 0.9 < np.diff(stats.norm.cdf(extended)).mean() < 0.99
    )


@pytest.mark.parametrize("model", MODELS)
def test_zeros_keep_their_mass_and_no_quantile_is_negative(model):
    rows = data(2000).assign(y=lambda d: np.maximum(d.y - np.exp(d.x / 3), 0))
    prediction = model("y ~ x").fit(rows).predict({"x": [-5, 1.5, 9]})
    assert (prediction.quantile([1e-6, 0.2]) >= 0).all()
    assert prediction.exceedance(0)[1] == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("model", MODELS)
def test_counts_keep_their_atoms(model):
    rows = data(4000).assign(y=np.random.default_rng(1).poisson(2, 4000) / 10)
    chances = model("y ~ x").fit(rows).predict(rows.head(50)).exceedance([0.1, 0.2, 0.3])
    np.testing.assert_allclose(chances.mean(axis=0), stats.poisson.sf([1, 2, 3], 2), atol=0.04)
