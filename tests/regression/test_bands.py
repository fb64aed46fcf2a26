"""Bands under smoothing bias, dependence that crosses blocks, and ties."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import quantfield as qf
from quantfield.regression.correlogram import Correlogram, Patch
from quantfield.regression.spillover import Spillover, score_series
from quantfield.regression.ties import Ties
from studies.regression_coverage import SITE, field, sites


def holds(table, truth):
    return ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()


def trough(rows=20_000):
    generator = np.random.default_rng(0)
    x = generator.uniform(-2, 2, rows)
    return pd.DataFrame({"x": x, "y": x**2 + generator.normal(size=rows)})


def test_the_band_holds_a_trough_that_the_minimiser_misses():
    data, point = trough(), {"x": [0.0]}
    plain, curved = (
        qf.LocalQR("y ~ x", bandwidth=1, bias_correction=on).fit(data).estimate(point, 0.5).iloc[0]
        for on in (False, True)
    )
    assert plain["estimate"] == pytest.approx(1 / 5, abs=3 * plain["se"])
    assert plain["lower"] == pytest.approx(curved["lower"]) and plain["lower"] < 0
    assert plain["upper"] == plain["estimate"]


def test_estimates_can_be_had_without_their_bands():
    fit, new = qf.LocalQR("y ~ x", bandwidth=1).fit(trough(300)), {"x": [0.0, np.nan, 1.0]}
    for method in (fit.estimate, fit.gradient):
        expected = method(new).drop(columns=["se", "lower", "upper"])
        pd.testing.assert_frame_equal(method(new, interval=None), expected)


def test_too_few_rows_for_the_curvature_still_give_a_band():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(10, 4)), columns=[*"abcy"])
    fit = qf.LocalQR("y ~ a + b + c", bandwidth=5).fit(data)
    table = fit.estimate(data, 0.5)
    assert (table["upper"] - table["lower"] > 2 * table["se"]).all() and (table["se"] > 0).all()
    assert "cannot show curvature" in fit.summary()


@pytest.mark.parametrize("level", [0.1, 0.5, 0.8])
def test_the_scores_correlation_is_that_of_two_normal_indicators(level):
    z = stats.norm.ppf(level)
    for rho in (0.1, 0.4, 0.7):
        both = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([z, z])
        found = rho ** np.array([1, 2, 3, 8]) @ score_series(np.array([level]))
        assert found[0] == pytest.approx((both - level**2) / (level - level**2), abs=0.012)


def test_the_spillover_is_what_simulated_sandwiches_miss():
    generator, points = np.random.default_rng(0), sites(12).to_numpy(float)
    x, weight = np.column_stack([np.ones(144), points[:, 0] - 5]), generator.uniform(0.5, 2, 144)
    blocks = (points // 4 @ [3, 1]).astype(int)
    influence = np.linalg.solve((x.T * weight) @ x, x.T * weight)

    def missed(errors):
        scores = np.sign(errors)
        left = scores - x @ (influence @ scores)
        shown = sum((influence[:, blocks == b] @ left[blocks == b]) ** 2 for b in range(9))
        return ((influence @ scores) ** 2).mean(axis=1) / shown.mean(axis=1)

    white = generator.normal(size=(144, 20_000))
    dependent = np.linalg.cholesky(np.exp(-cdist(points, points) / 3)) @ white
    correlogram = Correlogram(np.array([3.0]), np.array([1.0]))
    spillover = Spillover.of([Patch(points, x, np.zeros(144), weight, blocks)], correlogram)
    found = spillover.factors(np.eye(2), np.array([0.5]))[:, 0]
    np.testing.assert_allclose(found, np.sqrt(missed(dependent) / missed(white)), rtol=0.03)


@pytest.mark.parametrize("share", [0.0, 0.8])
def test_the_correlogram_is_recovered_under_a_trend_and_outliers(share):
    generator, points, patches = np.random.default_rng(0), sites(14).to_numpy(float), []
    terms = np.column_stack([np.ones(196), points])
    for _ in range(8):
        y = share**0.5 * field(14, 2, generator) + (1 - share) ** 0.5 * generator.normal(size=196)
        y[generator.integers(196)] = 1e4
        patches.append(Patch(points, terms, y + points @ [1, -2], np.ones(196), np.zeros(196)))
    lags = np.array([[0.0], [1], [2], [4]])
    found = Correlogram.learn(patches).matrix(lags)[0, 1:]
    np.testing.assert_allclose(found, share * np.exp(-lags[1:, 0] / 2), atol=0.1)


def test_bands_cover_where_the_dependence_spans_a_window():
    generator, hits = np.random.default_rng(0), {"default": [], "independent blocks": []}
    points = pd.DataFrame([(a, b) for a in (6, 15, 24) for b in (6, 15, 24)], columns=SITE)
    for _ in range(12):
        data = sites(30).assign(y=field(30, 2, generator))
        fit = qf.LocalQR("y ~ row + col", coords=SITE, bandwidth=6).fit(data)
        given = qf.LocalQR("y ~ row + col", coords=SITE, bandwidth=6, block_size=fit.block_size)
        for found, each in zip(hits.values(), (fit, given.fit(data)), strict=True):
            found.extend(holds(each.gradient(points, 0.5, interval=0.9), 0))
    assert np.mean(hits["independent blocks"]) < 0.85 <= np.mean(hits["default"]) <= 0.95


def test_a_window_of_few_blocks_gets_a_band_of_about_the_width_that_its_error_needs():
    generator, bands, errors = np.random.default_rng(0), [], []
    points = pd.DataFrame([(a, b) for a in (6, 15, 24) for b in (6, 15, 24)], columns=SITE)
    model = qf.LocalQR("y ~ row + col", coords=SITE, bandwidth=6, bias_correction=True)
    for _ in range(12):
        fit = model.fit(sites(30).assign(y=field(30, 1, generator)))
        table = fit.estimate(points, 0.5, interval=0.9)
        bands.extend(table["upper"] - table["estimate"])
        errors.extend(table["estimate"].abs())
    assert np.mean(np.less(errors, bands)) >= 0.85
    assert np.mean(bands) < 2 * np.quantile(errors, 0.9)


def test_windows_at_the_edge_do_not_hide_the_dependence_of_one_gradient():
    data = sites(60).assign(y=field(60, 2.5, np.random.default_rng(0)))
    fit = qf.LocalQR("y ~ row + col", coords=SITE, bandwidth=5.5).fit(data)
    factors = fit._spillovers[fit._curved_smoother].design_factors(3, np.array([0.5]))
    # The field is isotropic.
    assert factors[1] == pytest.approx(factors[2], rel=0.1)


def test_a_window_whose_rows_lie_in_one_corner_of_the_map_gets_no_absurd_band():
    generator, ratios = np.random.default_rng(0), []
    for _ in range(8):
        data = sites(16).assign(y=generator.normal(size=256))
        data["x"] = generator.random(256) + 2 * (data[list(SITE)].max(axis=1) < 5)
        blocks, rows = (
            qf.LocalQR("y ~ x", coords=coords, bandwidth=0.6).fit(data).estimate({"x": [2.5]}, 0.5)
            for coords in (SITE, ())
        )
        ratios.extend(blocks.eval("upper - lower") / rows.eval("upper - lower"))
    # The rows are independent, and one degree of freedom would make the band six times as wide.
    assert 0.7 < np.median(ratios) < 2.5


@pytest.mark.parametrize("model", [qf.LinearQR, qf.LocalQR])
def test_bands_do_not_depend_on_the_order_of_the_rows(model):
    generator = np.random.default_rng(0)
    data = sites(16).assign(x=generator.random(256), y=np.round(2 * field(16, 3, generator)))
    described = model("y ~ x", coords=SITE, **({"bandwidth": 0.4} if model is qf.LocalQR else {}))
    first, second = (described.fit(rows).estimate(data.head(5)) for rows in (data, data[::-1]))
    pd.testing.assert_frame_equal(first, second)


def test_a_tied_score_shows_no_effect_where_there_is_none():
    generator, hits = np.random.default_rng(0), []
    for _ in range(120):
        score = generator.choice(5, 300, p=[0.2, 0.28, 0.25, 0.17, 0.1])
        fit = qf.LinearQR("score ~ group").fit({"score": score, "group": np.arange(300) % 2})
        hits.append(holds(fit.coefficients(0.5), 0)[1])
    assert np.mean(hits) >= 0.92 and "heavily tied" in fit.notices[0]


@pytest.mark.parametrize("model", [qf.LinearQR("y ~ x"), qf.LocalQR("y ~ x", bandwidth=0.5)])
def test_bands_of_counts_hold_their_quantiles_and_find_a_real_effect(model):
    generator, at = np.random.default_rng(0), np.linspace(0.1, 1.9, 10)
    x = generator.uniform(0, 2, 4000)
    table = model.fit({"x": x, "y": generator.poisson(1 + 2 * x)}).estimate({"x": at}, 0.5)
    assert holds(table, stats.poisson.median(1 + 2 * at)).all()
    assert table["upper"].iloc[0] < table["lower"].iloc[-1]


def test_ties_are_spread_evenly_over_cells_that_an_outlier_does_not_stretch():
    y = np.r_[np.tile([1.0, 2, 3], 300), 1000]
    ties = Ties.find(y)
    spread = ties.spread(y, np.ones((len(y), 1)))
    np.testing.assert_array_equal(ties.gather(spread), y)
    assert stats.kstest(spread[y == 2], stats.uniform(1.5, 1).cdf).statistic < 0.03
    assert spread[y == 3].max() <= 4
    assert Ties.find(np.random.default_rng(0).normal(size=500).round(2)) is None
