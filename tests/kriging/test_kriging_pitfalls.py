"""What users of other kriging tools run into."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import quantfield as qf
from quantfield import kernels
from quantfield.data.sample import Sample
from quantfield.kriging.fitting.screening import isolated_extremes

LEVELS = [0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99]
QUICK = {"kernel": kernels.Exponential(ratio=1), "family": "gaussian", "transform": "none"}


def ordered_quantiles(fit, targets):
    quantiles = fit.predict(targets).quantile(LEVELS)
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles) >= 0).all()
    return quantiles


def says(fit, text):
    return any(text in notice for notice in fit.notices)


def test_many_sites_get_the_neighbour_approximation_unasked():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((20_000, 2)), columns=["x", "y"])
    truth = np.sin(9 * data["x"]) * np.cos(7 * data["y"])
    data["value"] = truth + rng.normal(0, 0.1, len(data))
    with pytest.warns(qf.Notice, match="nearest-neighbour"):
        fit = qf.Kriging("value", **QUICK).fit(data)
    assert "nearest 30" in fit.summary()
    assert fit.kernel.nugget == pytest.approx(0.01, rel=0.15)
    assert np.std(fit.predict(data[:500]).mean() - truth[:500]) < 0.04


def test_a_response_that_the_trend_explains_exactly_is_predicted(simulate):
    data = simulate(40).eval("value = 2 + 3 * u")
    with pytest.warns(qf.Notice, match="explains the response exactly"):
        quantiles = ordered_quantiles(qf.Kriging("value ~ u").fit(data), data)
    np.testing.assert_allclose(quantiles[:, 4], data["value"], atol=1e-2)


@pytest.mark.parametrize("zeros", [0.3, 0.9, 0.99])
def test_zeros_give_no_negative_quantiles_and_a_fair_chance_of_zero(simulate, zeros):
    data = simulate(150)
    data["value"] = np.maximum(data["value"] - data["value"].quantile(zeros), 0)
    fit, targets = qf.Kriging("value").fit(data), simulate(300, seed=1)
    assert ordered_quantiles(fit, targets).min() == 0
    assert fit.predict(targets).cdf(0).mean() == pytest.approx(zeros, abs=0.08)
    assert (fit.predict(targets).expectile(0.01) >= 0).all()


def test_a_flat_map_is_explained(simulate):
    fit = qf.Kriging("u").fit(simulate(150))
    assert says(fit, "no spatial dependence")
    assert ordered_quantiles(fit, simulate(100, seed=1))[:, 4].std() < 0.25
    assert not says(qf.Kriging("value").fit(simulate(150)), "no spatial dependence")


@pytest.mark.parametrize("outliers", [[1e6], [-9999], [50] * 4, [1e4, 3e5, -2e3]], ids=str)
def test_a_few_huge_outliers_do_not_spoil_the_rest_of_the_map(simulate, outliers):
    data = simulate(350)
    train, test = data[:150].copy(), data[150:]
    train.loc[: len(outliers) - 1, "value"] += outliers
    fit = qf.Kriging("value").fit(train)
    assert says(fit, "far beyond the rest")
    gaps = cdist(test[["x", "y"]], train[["x", "y"]][: len(outliers)])
    test = test[gaps.min(axis=1) > 0.2]

    def loss(quantiles):
        error = test[["value"]].to_numpy() - quantiles
        losses = error * (np.array(LEVELS) - (error < 0))
        # Two extremes in 150 rows are a population, and rightly set the 99% quantile everywhere.
        return np.mean(losses if len(outliers) == 1 else losses[:, 1:-1])

    assert loss(ordered_quantiles(fit, test)) < loss(np.quantile(data["value"], LEVELS))


def test_a_patch_a_category_or_a_heavy_tail_is_not_taken_for_outliers(simulate):
    data = simulate(150)
    patch = np.argsort(np.hypot(data["x"], data["y"])).argsort() < 5
    rare = np.arange(150) < 5
    for formula, value in (
        ("value", 99 * patch),
        ("value ~ rare", 99 * rare),
        ("value", np.exp(3 * data["u"])),
    ):
        sample = Sample.learn(
            formula, data.assign(value=data["value"] + value, rare=rare), spatial=True
        )
        assert not isolated_extremes(sample, np.zeros(150)).any()


def test_copied_rows_are_counted_once(simulate):
    data = simulate(50)
    once, twice = (
        qf.Kriging("value", **QUICK).fit(rows) for rows in (data, pd.concat([data, data]))
    )
    assert says(twice, "50 row(s) repeat")
    assert twice.kernel == once.kernel


@pytest.mark.parametrize(
    ("scale", "shift", "stretch", "offset"),
    [(0.1, 31, 1, 0), (1e6, 0, 1, 0), (1e-6, 0, 1, 0), (1, 0, 1e3, 8e6), (1, 0, 1e-6, 0)],
)
def test_results_scale_and_shift_with_the_data(simulate, scale, shift, stretch, offset):
    def moved(frame):
        return frame.assign(
            value=frame["value"] * scale + shift,
            x=frame["x"] * stretch + offset,
            y=frame["y"] * stretch + offset,
        )

    data, targets = simulate(70).eval("value = exp(value) - 1"), simulate(20, seed=1)
    expected = ordered_quantiles(qf.Kriging("value ~ u").fit(data), targets)
    found = ordered_quantiles(qf.Kriging("value ~ u").fit(moved(data)), moved(targets))
    np.testing.assert_allclose((found - shift) / scale, expected, atol=1e-4)


def test_the_order_of_the_rows_does_not_matter(simulate):
    data = simulate(70)
    first, second = (qf.Kriging("value").fit(rows).predict(data) for rows in (data, data[::-1]))
    np.testing.assert_allclose(first.quantile(0.9), second.quantile(0.9), atol=1e-6)


@pytest.mark.parametrize("neighbors", [None, 10])
@pytest.mark.parametrize("nugget", [None, 0])
@pytest.mark.parametrize("gap", [0, 1e-12])
def test_repeated_sites_are_repeat_measurements(simulate, gap, nugget, neighbors):
    data = simulate(50)
    data = pd.concat([data, data[:3].assign(x=data["x"][:3] + gap, value=data["value"][:3] + 0.5)])
    kernel = kernels.Exponential(0.25, 1, nugget)
    fit = qf.Kriging("value", kernel=kernel, family="gaussian", neighbors=neighbors).fit(data)
    assert says(fit, "3 row(s) repeat")
    np.testing.assert_allclose(fit.predict(data[:3]).mean(), data["value"][:3] + 0.25, atol=0.45)


@pytest.mark.parametrize("coords", [("x",), ("x", "y", "depth")])
def test_one_or_three_coordinates(simulate, coords):
    data = simulate(220, dimension=len(coords), kernel=kernels.Exponential(0.6, 1, 0.01))
    oracle = qf.Kriging(
        "value", coords, kernel=kernels.Exponential(0.6, 1, 0.01), family="gaussian"
    )
    least = oracle.fit(data[:170]).predict(data[170:]).mean() - data["value"][170:]
    data["depth"] = data.get("depth", 0) * 1000
    fit = qf.Kriging("value", coords).fit(data[:170])
    error = ordered_quantiles(fit, data[170:])[:, 4] - data["value"][170:]
    assert error.std() < 1.1 * least.std()


def test_sites_on_a_line_work_and_an_inestimable_term_is_named(simulate):
    data = simulate(60, dimension=1).eval("y = 2 * x + 1")
    ordered_quantiles(qf.Kriging("value ~ x").fit(data), simulate(20))
    ordered_quantiles(qf.Kriging("value").fit(data.assign(y=5.0)), simulate(20))
    with pytest.raises(qf.InputError, match="'y' is collinear with"):
        qf.Kriging("value ~ x + y").fit(data)


@pytest.mark.parametrize("neighbors", [None, 30])
def test_a_very_smooth_kernel_gets_a_small_reported_nugget(simulate, neighbors):
    data = simulate(150).eval("value = sin(3 * x) + y")
    kernel = kernels.SquaredExponential(1.0, 1, 0)
    fit = qf.Kriging("value", kernel=kernel, neighbors=neighbors).fit(data)
    assert says(fit, "small nugget")
    assert 0 < fit.kernel.nugget < 1e-6
    np.testing.assert_allclose(ordered_quantiles(fit, data)[:, 4], data["value"], atol=2e-3)


@pytest.mark.parametrize("neighbors", [None, 10])
@pytest.mark.parametrize("transform", ["none", "spline"])
def test_at_a_data_site_with_no_nugget_every_quantile_is_the_datum(simulate, neighbors, transform):
    data = simulate(60)
    model = qf.Kriging(
        "value ~ u", kernel=kernels.Exponential(nugget=0), transform=transform, neighbors=neighbors
    )
    found, datum = model.fit(data).predict(data), data[["value"]].to_numpy()
    for values in (
        found.quantile(LEVELS),
        found.expectile([0.1, 0.9]),
        found.shortfall([0.9]),
        found.mean()[:, None],
    ):
        np.testing.assert_allclose(values - datum, 0, atol=1e-9)
    assert (found.cdf(data["value"] + 1e-6) == 1).all()
    assert (found.cdf(data["value"] - 1e-6) == 0).all()
    assert not np.isnan(found.logpdf(data["value"])).any()


def test_a_site_far_from_all_others_gets_the_marginal_distribution(zinc_fit):
    far = pd.DataFrame({"x": [1e7, -1e7, 0], "y": [0, 5e6, -1e12], "dist": 0.2})
    quantiles = ordered_quantiles(zinc_fit, far)
    np.testing.assert_allclose(quantiles, quantiles[[0, 0, 0]])
    similar = qf.datasets.meuse().query("0.1 < dist < 0.3")["zinc"]
    assert quantiles[0, 1] < similar.quantile(0.25) < similar.quantile(0.75) < quantiles[0, 7]


def test_extrapolation_is_flagged_and_stays_ordered(zinc_fit):
    targets = qf.datasets.meuse()[:3].assign(dist=[0.2, 5.0, 1e6])
    with pytest.warns(qf.Notice, match="'dist' outside its training range"):
        ordered_quantiles(zinc_fit, targets)
    assert zinc_fit.predict(targets).extrapolated.tolist() == [False, True, True]


@pytest.mark.parametrize("latitude", [-10, 70])
def test_longitudes_give_one_answer_however_they_are_written(simulate, latitude):
    data = simulate(60).eval(f"lon = 160 + 40 * x\nlat = {latitude} + 20 * y")
    wrapped = data.assign(lon=(data["lon"] + 180) % 360 - 180)
    targets = pd.DataFrame({"lon": [180, -180, 10, 250], "lat": [latitude + 5] * 2 + [90] * 2})
    model = qf.Kriging("value", ("lon", "lat"), 4326)
    first, second = (ordered_quantiles(model.fit(rows), targets) for rows in (data, wrapped))
    np.testing.assert_allclose(first, second, atol=1e-6)
    np.testing.assert_allclose(first[[0, 2]], first[[1, 3]], atol=1e-9)


def test_doubtful_coordinates_get_a_notice_or_a_refusal(simulate):
    data = simulate(30).eval("x = 5 + x\ny = 51 + y")
    assert says(qf.Kriging("value", **QUICK).fit(data), "look like longitude and latitude")
    assert says(qf.Kriging("value", crs=28992, **QUICK).fit(data), "treated as planar")
    named = data.rename(columns={"x": "lon", "y": "lat"})
    assert qf.Kriging("value", **QUICK).fit(named).space.geographic
    assert says(qf.Kriging("value", ("lat", "lon"), 4326, **QUICK).fit(named), "swapped")
    with pytest.raises(qf.InputError, match="swapped"):
        qf.Kriging("value", crs=4326).fit(data.eval("y = y + 60"))
    with pytest.raises(qf.InputError, match="look like metres"):
        qf.Kriging("zinc", crs=4326).fit(qf.datasets.meuse())


def test_missing_values_are_counted_in_training_and_kept_in_place_in_targets(simulate):
    data = simulate(40)
    data.loc[[0, 1], "value"] = data.loc[2, "u"] = data.loc[3, "x"] = np.nan
    fit = qf.Kriging("value ~ u", **QUICK).fit(data)
    assert says(
        fit, "4 of 40 rows were dropped for missing values: 2 in 'value', 1 in 'x', 1 in 'u'"
    )
    found = fit.predict(data[:5])
    for values in (found.quantile(0.5), found.mean(), found.exceedance(0), found.cdf(np.zeros(5))):
        assert np.isnan(values).tolist() == [False, False, True, True, False]
    assert np.isnan(fit.predict(data[2:4]).expectile(0.9)).all()


def test_identical_columns_are_named(simulate):
    data = simulate(40)
    with pytest.raises(qf.InputError, match="'copy' is collinear with 'u'"):
        qf.Kriging("value ~ u + copy").fit(data.assign(copy=data["u"]))


@pytest.mark.parametrize(
    ("level", "text"), [(0, "between"), (1, "between"), (95, "0.95"), (np.nan, "nan")]
)
def test_bad_levels_are_refused(zinc_fit, level, text):
    found = zinc_fit.predict(qf.datasets.meuse())
    for function in (found.quantile, found.expectile, found.shortfall):
        with pytest.raises(qf.InputError, match=text):
            function([0.5, level])


def test_a_suspected_missing_code_is_pointed_out(simulate):
    data = simulate(40)
    data.loc[5, "value"] = -9999
    assert says(qf.Kriging("value", **QUICK).fit(data), "-9999")


@pytest.mark.parametrize(
    "options",
    [
        {"family": "normal-ish"},
        {"kernel": "cubic"},
        {"kernel": 3},
        {"transform": "exp"},
        {"neighbors": 0},
        {"neighbors": 2.5},
        {"spread": True},
        {"coords": ("a", "b", "c", "d")},
        {"crs": "nowhere"},
    ],
    ids=str,
)
def test_bad_options_are_refused_when_the_model_is_made(options):
    with pytest.raises(qf.InputError):
        qf.Kriging("value", **options)


def test_too_little_data_gets_a_message(simulate):
    with pytest.raises(qf.InputError, match="too few rows"):
        qf.Kriging("value").fit(simulate(3))
    with pytest.raises(qf.InputError, match="one site"):
        qf.Kriging("value").fit(simulate(9).assign(x=1, y=2))
    ordered_quantiles(qf.Kriging("value").fit(simulate(5)), simulate(9))
