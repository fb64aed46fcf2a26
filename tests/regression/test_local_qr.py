"""LocalQR against a plain linear programme for each window, and a simulated truth."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from test_solver import highs

import quantfield as qf

WINDOW_SHAPES = {
    "epanechnikov": lambda u: 1 - u**2,
    "biweight": lambda u: (1 - u**2) ** 2,
    "tricube": lambda u: (1 - np.abs(u) ** 3) ** 3,
    "triangular": lambda u: 1 - np.abs(u),
    "uniform": np.ones_like,
    "gaussian": lambda u: stats.norm.pdf(3 * u),
}


def waves(rows=600, covariates=2, seed=0):
    generator = np.random.default_rng(seed)
    data = pd.DataFrame(
        generator.uniform(-2, 2, (rows, covariates)), columns=[*"abcd"[:covariates]]
    )
    y = np.sin(2 * data["a"]) + data.sum(axis=1) / 3 + 0.3 * generator.normal(size=rows)
    return data.assign(y=y, w=generator.uniform(0.5, 2, rows))


@pytest.mark.parametrize(
    ("kernel", "covariates", "quadratic"),
    [(name, 2, False) for name in WINDOW_SHAPES]
    + [("epanechnikov", 1, False), ("epanechnikov", 4, False), ("epanechnikov", 2, True)],
)
def test_each_window_matches_its_own_linear_programme(kernel, covariates, quadratic):
    data, names = waves(covariates=covariates), [*"abcd"[:covariates]]
    widths = np.array([1.1, 1.5, 2.0, 2.5])[:covariates]
    points = waves(8, covariates, seed=1)[names] * 0.8
    points.loc[0] = [2.05, 0, 0, 0][:covariates]
    model = qf.LocalQR(
        "y ~ " + "+".join(names),
        bandwidth=widths,
        kernel=kernel,
        bias_correction=quadratic,
        weights="w",
    )
    fit = model.fit(data)
    values, slopes = fit.estimate(points, [0.2, 0.7]), fit.gradient(points, [0.2, 0.7])
    assert not values["widened"].any()
    for row, (point, level) in enumerate(zip(values["point"], values["level"], strict=True)):
        offsets = (data[names] - points.loc[point]).to_numpy()
        inside = (np.abs(offsets) <= widths).all(axis=1)
        u, window = offsets[inside], data[inside]
        x = np.column_stack([np.ones(len(u)), u, *([u**2, u.prod(axis=1)] if quadratic else [])])
        weight = WINDOW_SHAPES[kernel](u / widths).prod(axis=1) * window["w"].to_numpy()
        expected = highs(x, window["y"].to_numpy(), weight, level)
        found = [values["estimate"][row], *slopes["estimate"][row * covariates :][:covariates]]
        np.testing.assert_allclose(found, expected[: covariates + 1], atol=1e-8)


def test_tied_data_give_one_answer_whatever_else_is_asked_for():
    data = waves(900).round(0)
    fit = qf.LocalQR("y ~ a + b", bandwidth=1.5, kernel="uniform").fit(data)
    points = waves(60, seed=2).round(1)
    together = fit.estimate(points, [0.25, 0.5])
    alone = pd.concat([fit.estimate(points.iloc[[row]], 0.5) for row in range(60)])
    for column in ("estimate", "se"):
        np.testing.assert_allclose(alone[column], together[column][1::2], atol=1e-10)


def test_standard_errors_match_the_corrected_theorem():
    """η∫K²/(nh) for the quantile, and η∫u²K²/(M²nh³) for the gradient, with M = 1/5."""
    rows, width = 200_000, 0.5
    generator = np.random.default_rng(3)
    data = pd.DataFrame({"x": generator.uniform(-1, 1, rows), "y": generator.normal(size=rows)})
    fit, point = qf.LocalQR("y ~ x", bandwidth=width).fit(data), {"x": [0.0]}
    eta = 0.25 / (0.5 * stats.norm.pdf(0) ** 2)
    expected = np.sqrt(eta / rows * np.array([0.6 / width, 3 / 35 * 25 / width**3]))
    found = [fit.estimate(point, 0.5)["se"][0], fit.gradient(point, 0.5)["se"][0]]
    np.testing.assert_allclose(found, expected, rtol=0.06)


def test_bias_at_a_trough_is_as_predicted_and_is_corrected():
    generator = np.random.default_rng(4)
    x = generator.uniform(-2, 2, 100_000)
    data = pd.DataFrame({"x": x, "y": x**2 + generator.normal(size=len(x))})
    for correct, bias in ((False, 0.5**2 / 5), (True, 0)):
        fit = qf.LocalQR("y ~ x", bandwidth=0.5, bias_correction=correct).fit(data)
        row = fit.estimate({"x": [0.0]}, 0.5).iloc[0]
        assert row["se"] < 0.015 and abs(row["estimate"] - bias) < 3 * row["se"]


def test_bands_cover_on_an_autoregressive_lattice():
    generator, side, hits = np.random.default_rng(5), 32, []
    cosines = np.cos(2 * np.pi * np.arange(side) / side)
    root = np.sqrt(1 - 0.68 * cosines[:, None] - 0.28 * cosines)
    sites = pd.DataFrame(np.indices((side, side)).reshape(2, -1).T, columns=["row", "col"])
    points = pd.DataFrame({"row_sum": [-1.5, 0, 1.5], "col_sum": [0, 1, -1]})
    truth = np.add.outer(points.to_numpy() @ [0.34, 0.14], stats.norm.ppf([0.1, 0.5, 0.9])).ravel()
    for _ in range(60):
        z = np.fft.ifft2(np.fft.fft2(generator.normal(size=root.shape)) / root).real
        lags = qf.lattice_lags(sites.assign(z=z.ravel()), "z", ("row", "col"))
        fit = qf.LocalQR("z ~ row_sum + col_sum", bandwidth=2.5).fit(lags)
        bands = fit.estimate(points, interval=0.9), fit.gradient(points, interval=0.9)
        pairs = zip(bands, (truth, np.tile([0.34, 0.14], 9)), strict=True)
        hits.append([((t["lower"] < true) & (true < t["upper"])).mean() for t, true in pairs])
    assert "spatial blocks" in fit.summary()
    np.testing.assert_allclose(np.mean(hits, axis=0), 0.9, atol=0.05)


def test_cross_validation_narrows_only_the_curved_direction():
    data = waves(1000)
    fit = qf.LocalQR("y ~ a + b").fit(data)
    assert 0.15 < fit.bandwidth[0] < 0.7 and fit.bandwidth[1] > 1.9 * fit.bandwidth[0]
    points = waves(200, seed=6) * 0.9
    truth = np.sin(2 * points.a) + (points.a + points.b) / 3
    assert np.sqrt(np.mean((fit.estimate(points, 0.5)["estimate"] - truth) ** 2)) < 0.1


def test_holding_out_whole_clusters_does_not_reward_memorising_them():
    copies = pd.concat([waves(120, 1).assign(id=range(120))] * 5)
    naive, grouped = (qf.LocalQR("y ~ a", cluster=name).fit(copies) for name in (None, "id"))
    assert grouped.bandwidth[0] > 2 * naive.bandwidth[0]


def test_sparse_windows_are_widened_and_flagged():
    data = waves(300, 1)
    fit = qf.LocalQR("y ~ a", bandwidth=0.3).fit(data)
    with pytest.warns(qf.Notice, match="widened"):
        table = fit.estimate({"a": [0, 3, np.nan, 1e9]}, 0.5)
    assert table["widened"].tolist() == [False, True, False, True]
    assert np.isfinite(table["se"]).tolist() == [True, True, False, True]
    slope = qf.LinearQR("y ~ a").fit(data).coefficients(0.5)["estimate"][1]
    assert table["estimate"][3] == pytest.approx(1e9 * slope, rel=1e-6)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.estimate({"a": [0.0]})


def test_an_overflow_is_refused():
    fit = qf.LocalQR("y ~ a", bandwidth=1, bias_correction=True).fit(waves(100, 1))
    for method in (fit.estimate, fit.predict):
        with pytest.raises(qf.InputError, match="overflow"):
            method({"a": [1e200]})


@pytest.mark.parametrize("bandwidth", ["auto", 1e-12, 1e12])
def test_categories_and_extreme_bandwidths_give_finite_results(bandwidth):
    data = waves(150, 1).assign(kind=["p", "q", "r"] * 50)
    model = qf.LocalQR("y ~ a + kind", bandwidth=bandwidth, bias_correction=True)
    assert np.isfinite(model.fit(data).gradient(data.head(20))[["estimate", "se"]]).all(axis=None)


def test_threads_do_not_change_results(monkeypatch):
    data = waves()
    fit = qf.LocalQR("y ~ a + b", bandwidth=1).fit(data)
    monkeypatch.setenv("QUANTFIELD_THREADS", "3")
    with ThreadPoolExecutor(2) as pool:
        tables = list(pool.map(fit.estimate, [data] * 2))
    monkeypatch.setenv("QUANTFIELD_THREADS", "1")
    for table in tables:
        pd.testing.assert_frame_equal(table, fit.estimate(data), check_exact=True)


@pytest.mark.parametrize("bandwidth", [0, -1, np.nan, np.inf, "wide", [], [1, 0], [1, 2, 3], None])
def test_an_invalid_bandwidth_is_named(bandwidth):
    with pytest.raises(qf.InputError, match="bandwidth"):
        qf.LocalQR("y ~ a + b", bandwidth=bandwidth).fit(waves())


@pytest.mark.parametrize(
    ("formula", "message"),
    [("y ~ a + I(2 * a)", "collinear"), ("y ~ 1", "needs a covariate"), ("y ~ 0 + a", "intercept")],
)
def test_an_unusable_formula_is_named(formula, message):
    with pytest.raises(qf.InputError, match=message):
        qf.LocalQR(formula).fit(waves())
