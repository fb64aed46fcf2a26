"""The predictive law: its own consistency, a plain version of it, and awkward targets."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from scipy.spatial.distance import cdist

import quantfield as qf

LEVELS = np.array([1e-6, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 1 - 1e-6])
MODELS = [
    ("independent", "gaussian", "pareto"),
    ("spatial",),
    ("neighbors", "t", "t"),
    ("exchangeable", "t"),
    ("markov",),
    ("markov", "gumbel", "gamma"),
    ("markov", "clayton"),
    ("temporal",),
]
NEW = pd.DataFrame(
    {
        "x1": [0.3, -0.8, 0.0],
        "s1": [0.5, 0.2, 7],
        "s2": [0.5, 0.9, 7],
        "cluster": [20, 5, 99],
        "visit": [11, 6, 0],
        "time": [1.1, 0.5, 0.5],
    }
)


@pytest.mark.parametrize("model", MODELS, ids=" ".join)
def test_quantiles_probabilities_densities_and_means_agree(fitted, model):
    fit = fitted(*model)
    prediction = fit.predict(NEW, draws=32)
    quantiles = prediction.quantile(LEVELS)
    for level, y in zip(LEVELS, quantiles.T, strict=True):
        np.testing.assert_allclose(
            special.ndtri(prediction.cdf(y)), special.ndtri(level), atol=1e-6
        )
    np.testing.assert_allclose(prediction.exceedance(10.5), 1 - prediction.cdf(10.5), atol=1e-12)

    y = np.interp(np.linspace(0, 8, 3001), np.arange(9), quantiles[0])
    density = np.exp(fit.predict(NEW.iloc[np.zeros(y.size, int)], draws=32).logpdf(y))
    mean, expectile = prediction.mean()[0], prediction.expectile(0.9)[0]
    assert integrate.trapezoid(density, y) == pytest.approx(1, abs=2e-3)
    assert integrate.trapezoid((y - mean) * density, y) == pytest.approx(0, abs=3e-3)
    assert integrate.trapezoid(
        (y - expectile) * np.where(y > expectile, 0.9, 0.1) * density, y
    ) == pytest.approx(0, abs=3e-3)


@pytest.mark.parametrize("model", MODELS, ids=" ".join)
def test_rows_far_outside_the_domain_are_flagged_and_ordered(fitted, model):
    fit = fitted(*model)
    with pytest.warns(qf.Notice, match="extrapolated"):
        prediction = fit.predict(NEW.assign(x1=[-30, 0.1, 30]))
    quantiles = prediction.quantile(LEVELS)
    assert prediction.extrapolated.tolist() == [True, False, True]
    assert (np.diff(quantiles) > 0).all()
    assert fit.model.base not in ("gamma", "pareto") or (quantiles > 0).all()
    assert (prediction.cdf(-1e300) == 0).all()
    assert (prediction.cdf(1e300) > 1 - 1e-12).all()
    assert (prediction.logpdf(-1e300) < -100).all()


@pytest.mark.parametrize("model", [("spatial",), ("exchangeable", "t")], ids=" ".join)
def test_quantiles_keep_their_levels_where_the_draws_lie_far_apart(fitted, rows_of, model):
    rows = rows_of(model[0])
    with pytest.warns(qf.Notice, match="extrapolated"):
        prediction = fitted(*model).predict(rows.assign(x1=rows["x1"] * 50), draws=32)
    for level in (0.05, 0.3, 0.5, 0.95):
        np.testing.assert_allclose(prediction.cdf(prediction.quantile(level)), level, atol=1e-5)


@pytest.mark.parametrize("draws", [2, 8, 32])
def test_a_median_between_draws_that_do_not_overlap(fitted, draws):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform(0, 1, (3000, 2)), columns=["s1", "s2"])
    prediction = fitted("spatial").predict(rows.assign(x1=rng.normal(0, 50, 3000)), draws=draws)
    np.testing.assert_allclose(prediction.cdf(prediction.quantile(0.5)), 0.5, atol=1e-5)


@pytest.mark.parametrize("structure", ["spatial", "neighbors"])
def test_spatial_prediction_matches_kriging_draw_by_draw(fitted, rows_of, structure):
    fit, rows = fitted(structure, "gaussian", "logistic"), rows_of(structure)
    draws = fit._joint.thinned(512)
    latents, named = fit._posterior.latents(draws), fit._posterior.parameters(draws)
    distances = cdist(*[pd.concat([rows, NEW])[["s1", "s2"]]] * 2)
    grid = np.linspace(0, 20, 4001)
    profile = grid, qf.kernels.Matern(1, smoothness=2).correlation(grid)
    scores = []
    for z, share, reach in zip(latents.located.T, named["alpha"], named["range"], strict=True):
        matrix = share * np.interp(distances / reach, *profile) + (1 - share) * np.eye(
            len(distances)
        )
        weights = np.linalg.solve(matrix[:-3, :-3], matrix[:-3, -3:])
        scores.append(
            z @ weights + special.ndtri(0.9) * np.sqrt(1 - (weights * matrix[:-3, -3:]).sum(axis=0))
        )
    marginal = fit._posterior.marginal
    planes = marginal.in_terms(marginal.curves(draws).at(np.array(scores)))
    expected = (planes[..., 0] + planes[..., 1] * NEW["x1"].to_numpy()).mean(axis=0)
    found = fit.conditional_quantiles(NEW, 0.9)
    np.testing.assert_allclose(found["estimate"], expected, atol=0.04)


@pytest.mark.parametrize(
    "model",
    [("spatial",), ("exchangeable", "t"), ("markov", "clayton"), ("temporal",)],
    ids=" ".join,
)
def test_a_far_site_or_new_cluster_is_a_fresh_draw_row_by_row(fitted, model):
    fit = fitted(*model)
    given, fresh = (
        fit.predict(NEW).quantile([0.1, 0.9]),
        fit.predict(NEW[["x1"]], fresh=True).quantile([0.1, 0.9]),
    )
    np.testing.assert_allclose(given[2], fresh[2], atol=1e-4)
    widths = [np.diff(fit.predict(fit.data, fresh=f).quantile([0.1, 0.9])) for f in (False, True)]
    assert np.median(widths[0] / widths[1]) < 0.9
    np.testing.assert_allclose(fit.predict(NEW[:1]).quantile([0.1, 0.9]), given[:1], rtol=1e-12)


def test_forecasts_widen_towards_the_marginal_law(fitted):
    for fit in (fitted("markov"), fitted("markov", "clayton")):
        steps = NEW.iloc[[0, 0, 0]].assign(visit=[9, 12, 400])
        bands = fit.predict(steps).quantile([0.05, 0.95])
        assert np.ptp(bands[0]) < np.ptp(bands[1])
        np.testing.assert_allclose(
            bands[2], fit.predict(steps, fresh=True).quantile([0.05, 0.95])[2], atol=0.25
        )


def test_missing_rows_keep_their_place_and_no_rows_give_none(fitted):
    fit = fitted("temporal")
    holed = NEW.assign(x1=[np.nan, 0, 0], cluster=["20", None, "5"])
    assert np.isnan(fit.predict(holed).quantile(0.5)).tolist() == [True, True, False]
    assert np.isnan(fit.simulate(holed)[0]).tolist() == [True, True, False]
    assert fit.conditional_quantiles(holed, 0.5)["estimate"].isna().tolist() == [True, True, False]
    assert fit.predict(NEW[:0]).quantile([0.1, 0.9]).shape == (0, 2)


def test_an_unseen_combination_of_covariates_is_flagged(rows_of):
    rows = rows_of("independent").assign(x2=lambda r: r["x1"] + 0.1 * r["s1"])
    fit = qf.JointQR("y ~ x1 + x2", chains=2, ess=20).fit(rows)
    with pytest.warns(qf.Notice, match="combine their covariates"):
        assert fit.predict({"x1": [0.5, 0.5], "x2": [0.55, -0.5]}).extrapolated.tolist() == [
            False,
            True,
        ]
    assert not fit.predict(rows).extrapolated.any()


def test_results_follow_the_units_of_the_data(fitted, rows_of):
    fit, rows = fitted("spatial"), rows_of("spatial")

    def moved(frame):
        return frame.assign(x1=frame["x1"] * 1e-6, s1=frame["s1"] * 1e3 + 8e6, s2=frame["s2"] * 1e3)

    other = fit.model.fit(moved(rows).assign(y=rows["y"] * 1e6 + 3e7), seed=1)
    found = (other.predict(moved(NEW[:2])).quantile([0.1, 0.9]) - 3e7) / 1e6
    np.testing.assert_allclose(found, fit.predict(NEW[:2]).quantile([0.1, 0.9]), atol=0.12)
    assert other.waic().value - 2 * len(rows) * np.log(1e6) == pytest.approx(
        fit.waic().value, abs=5
    )


def test_transformed_responses_are_predicted_and_scored_in_their_own_units(fitted, rows_of):
    plain, rows = fitted("independent"), rows_of("independent")
    fit = qf.JointQR("log(e) ~ x1", chains=2, ess=60).fit(rows.assign(e=np.exp(rows["y"])), seed=1)
    prediction = fit.predict(NEW)
    np.testing.assert_allclose(
        np.log(prediction.quantile(0.8)), plain.predict(NEW).quantile(0.8), atol=0.08
    )
    assert fit.waic().value - 2 * rows["y"].sum() == pytest.approx(plain.waic().value, abs=3)
    assert (prediction.cdf(0) == 0).all()
    assert np.isneginf(prediction.logpdf(-1)).all()

    zeros = rows.assign(r=np.maximum(rows["y"] - 9.5, 0) ** 2)
    prediction = qf.JointQR("sqrt(r) ~ x1", chains=2, ess=60).fit(zeros).predict(NEW)
    assert prediction.cdf(0)[2] == pytest.approx(stats.norm.cdf(-0.5), abs=0.1)
    np.testing.assert_allclose(np.exp(prediction.logpdf(0)), prediction.cdf(0))
    assert (prediction.quantile(0.01) == 0).all()


def test_a_mean_that_does_not_exist_gets_a_notice():
    rows = pd.DataFrame({"y": np.random.default_rng(0).standard_t(0.7, 200)})
    with pytest.warns(qf.Notice, match="too heavy to have a mean"):
        qf.JointQR("y ~ 1", base="t", chains=2, ess=20).fit(rows).predict(rows[:1]).mean()


def test_one_fit_predicts_from_several_threads_at_once(fitted, rows_of):
    original, rows = fitted("neighbors", "t", "t"), rows_of("neighbors")
    fit = pickle.loads(pickle.dumps(original))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: fit.predict(rows).quantile(0.9), range(4)))
    np.testing.assert_array_equal(results, [original.predict(rows).quantile(0.9)] * 4)


def test_memory_does_not_hold_rows_times_draws(fitted, monkeypatch):
    monkeypatch.setattr("quantfield.joint.prediction._KEPT_CELLS", 0)
    monkeypatch.setenv("QUANTFIELD_THREADS", "1")
    fit, many = fitted("exchangeable"), NEW.iloc[np.zeros(30_000, int)]
    fit.predict(NEW).cdf(10)
    tracemalloc.start()
    fit.predict(many).cdf(10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(many) * 128 * 8 / 2


def test_simulations_follow_the_predictive_law_and_keep_the_dependence(fitted):
    fit = fitted("exchangeable", "gaussian", "logistic")
    simulations = fit.simulate(NEW.iloc[[0, 0, 2]], size=300, seed=1)
    fresh = fit.predict(NEW.iloc[np.zeros(300, int)], fresh=True)
    assert stats.kstest(fresh.cdf(simulations[:, 0]), "uniform").pvalue > 0.001
    correlation = np.corrcoef(simulations.T)
    assert correlation[0, 1] > 0.4 > abs(correlation[0, 2])
