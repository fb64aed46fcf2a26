"""A response with a floor and a ceiling."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quantfield as qf

MODEL = qf.JointQR("y ~ x", chains=2, ess=50)
NEW = pd.DataFrame({"x": [0.05, 0.5, 0.95]})


def truth(levels):
    return np.column_stack([2 + 2 * stats.norm.ppf(levels), np.full(len(levels), 6.0)])


@pytest.fixture(scope="module")
def rows():
    sites = pd.DataFrame({"x": np.random.default_rng(0).random(500)})
    return replace(MODEL, limits=(1, 8)).simulate(sites, truth)


@pytest.fixture(scope="module")
def fit(rows):
    with pytest.warns(qf.Notice, match="at least 1, at most 8"):
        return MODEL.fit(rows)


def test_found_limits_give_the_true_planes_and_atoms(fit):
    table = fit.coefficients([0.25, 0.5, 0.75])
    true = truth(np.array([0.25, 0.5, 0.75])).T.ravel()
    assert (np.abs(table["estimate"] - true) < 3.5 * table["sd"]).all()
    prediction, law = fit.predict(NEW), stats.norm(2 + 6 * NEW["x"], 2)
    np.testing.assert_allclose(np.exp(prediction.logpdf(1)), law.cdf(1), atol=0.08)
    np.testing.assert_allclose(np.exp(prediction.logpdf(8)), law.sf(8), atol=0.08)
    assert "Limits:     at least 1, at most 8" in fit.summary()


def test_nothing_lies_beyond_the_limits(fit):
    prediction = fit.predict(NEW)
    np.testing.assert_array_equal(prediction.quantile([1e-9, 1 - 1e-9]), [[1, 8]] * 3)
    np.testing.assert_array_equal(prediction.exceedance([0.99, 8]), [[1, 0]] * 3)
    np.testing.assert_array_equal(prediction.logpdf([0.99, 8.01, 9]), -np.inf)
    np.testing.assert_allclose(np.exp(prediction.logpdf(8)), prediction.exceedance(8 - 1e-9), 1e-6)
    simulated = fit.simulate(size=3)
    assert (simulated.min(), simulated.max()) == (1, 8)


def test_means_and_shortfalls_are_those_of_the_quantiles(fit):
    prediction = fit.predict(NEW, draws=8)
    quantiles = prediction.quantile((np.arange(500) + 0.5) / 500)
    for found, part in [
        (prediction.mean(), quantiles),
        (prediction.shortfall(0.8), quantiles[:, 400:]),
        (prediction.shortfall(0.2, "lower"), quantiles[:, :100]),
    ]:
        np.testing.assert_allclose(found, part.mean(axis=1), atol=2e-3)


def test_given_limits_equal_found_ones_and_are_stored(fit, rows, tmp_path):
    replace(MODEL, limits=[1, 8]).fit(rows).save(tmp_path / "fit.qf")
    loaded = qf.load(tmp_path / "fit.qf")
    assert loaded.model.limits == (1, 8)
    np.testing.assert_array_equal(loaded.predict(NEW).mean(), fit.predict(NEW).mean())


def test_limits_are_in_the_units_of_the_response(rows):
    fit = replace(MODEL, formula="log(y) ~ x", limits=(0, 8)).fit(rows[rows["y"] > 1])
    prediction = fit.predict(pd.DataFrame({"x": [0.9]}), draws=8)
    quantiles = prediction.quantile((np.arange(500) + 0.5) / 500)
    assert quantiles.max() == 8
    assert prediction.mean() == pytest.approx(quantiles.mean(), abs=2e-3)


@pytest.mark.filterwarnings("ignore::quantfield.Notice")
@pytest.mark.parametrize("change", [{"limits": None}, {"formula": "high ~ x"}])
def test_no_limits_are_found_if_forbidden_or_if_nothing_lies_between(rows, change):
    fit = replace(MODEL, max_draws=8, **change).fit(rows.assign(high=1.0 * (rows["y"] > 5))[:60])
    assert "Limits" not in fit.summary()


@pytest.mark.parametrize(
    ("limits", "cause"),
    [((2, None), "outside limits"), ((8, 1), "below the ceiling"), (0, "floor")],
)
def test_wrong_limits_are_refused(rows, limits, cause):
    with pytest.raises(qf.InputError, match=cause):
        replace(MODEL, limits=limits).fit(rows)
