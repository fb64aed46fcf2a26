"""Limits, whole numbers and constant responses."""

import numpy as np
import pytest

import quantfield as qf
from quantfield.data.support import Support, find_support

LEVELS = [0.001, 0.05, 0.5, 0.95, 0.999]
QUICK = {"kernel": qf.kernels.Exponential(ratio=1), "family": "gaussian"}
NORMAL = np.random.default_rng(0).normal(size=200)


@pytest.mark.parametrize(
    ("values", "support"),
    [
        (NORMAL, Support()),
        (np.round(500 + 90 * NORMAL), Support()),
        (np.round(10 + NORMAL, 1), Support()),
        (np.maximum(NORMAL, 0), Support(0)),
        (np.repeat([20.0, 21.0], [26, 14]), Support(whole=True)),
        (np.repeat([0.0, 1.0, 2.0], [12, 4, 4]), Support(0, whole=True)),
        (np.clip(60 + 35 * NORMAL, 0, 100), Support(0, 100)),
        (np.minimum(NORMAL, 0.7), Support(ceiling=0.7)),
        (1.0 * (NORMAL > 2), Support(0, 1, True)),
        (np.floor(np.exp(NORMAL)), Support(0, whole=True)),
        (np.clip(np.round(3 + 1.5 * NORMAL), 1, 5), Support(1, 5, True)),
    ],
)
def test_what_auto_finds(values, support):
    assert find_support(values, np.zeros(len(values), int), "auto", "auto") == support


def test_percentages_keep_within_their_limits_and_rest_on_them_as_often_as_the_data(simulate):
    data = simulate(420).eval("value = (70 + 35 * value).clip(0, 100)")
    found = qf.Kriging("value", **QUICK).fit(data[:120]).predict(data[120:])
    for values in (found.quantile(LEVELS), found.expectile(LEVELS), found.shortfall(0.9)):
        assert 0 <= values.min() <= values.max() <= 100
    assert not found.exceedance(100).any()
    on_the_ceiling = np.mean(data["value"][120:] == 100)
    assert found.exceedance(100 - 1e-9).mean() == pytest.approx(on_the_ceiling, abs=0.05)


def test_given_limits_hold_though_no_row_rests_on_them(simulate):
    data = simulate(25).eval("value = 1 / (1 + exp(-2 * value))")
    fit = qf.Kriging("value", limits=(0, 1), **QUICK).fit(data)
    for values in (fit.predict(data).quantile(LEVELS), fit.simulate(data, size=200, seed=0)):
        assert 0 <= values.min() <= values.max() <= 1


def test_shares_that_crowd_towards_a_limit_do_not_land_on_it(simulate):
    data = simulate(140).eval("value = 1 / (1 + exp(-2 - value))")
    found = qf.Kriging("value", limits=(0, 1), **QUICK).fit(data[:40]).predict(data[40:])
    assert found.quantile(0.999).max() < 1


def test_a_ceiling_that_is_guessed_is_pointed_out(simulate):
    with pytest.warns(qf.Notice, match="at most 1. If it can go further"):
        qf.Kriging("value", **QUICK).fit(simulate(30).eval("value = 1.0 * (value > 0)"))


def test_a_pile_at_an_end_that_is_left_open_gives_sane_widths(simulate):
    data = simulate(100).eval("value = value.clip(0)")
    with pytest.warns(qf.Notice, match="no curved transform"):
        fit = qf.Kriging("value", limits=None).fit(data[:50])
    assert fit.predict(data[50:]).quantile(0.99).max() < 3 * data["value"].max()


def test_counts_have_whole_quantiles_and_a_fair_chance_of_each_number(simulate):
    gaps = []
    for seed in range(5):
        data = simulate(650, seed)
        data["value"] = np.random.default_rng([seed, 1]).poisson(np.exp(0.7 * data["value"]))
        fit, new = qf.Kriging("value", **QUICK).fit(data[:150]), data[150:]
        found = fit.predict(new)
        gaps.append(
            np.mean(found.exceedance(range(4)) - (new[["value"]].to_numpy() > range(4)), axis=0)
        )
    np.testing.assert_allclose(np.mean(gaps, axis=0), 0, atol=0.04)
    assert not (found.quantile(LEVELS) % 1).any()
    assert not (fit.simulate(new[:9], size=20, seed=0) % 1).any()
    np.testing.assert_array_equal(found.exceedance(2), found.exceedance(2.9))


def test_the_mean_of_a_0_or_1_response_is_a_chance_as_good_as_indicator_krigings(simulate):
    data = simulate(400).eval("value = 1.0 * (value > 0)")
    found, truth = qf.Kriging("value").fit(data[:100]).predict(data[100:]), data["value"][100:]
    assert set(found.quantile(LEVELS).ravel()) == {0, 1}
    np.testing.assert_allclose(found.mean(), found.exceedance(0), atol=1e-6)
    plain = qf.Kriging("value", limits=None, whole=False, transform="none", **QUICK).fit(data[:100])
    indicator = np.clip(plain.predict(data[100:]).mean(), 0, 1)
    assert np.mean((found.mean() - truth) ** 2) < 1.02 * np.mean((indicator - truth) ** 2)


@pytest.mark.parametrize("value", [0.0, -3.5])
def test_a_constant_response_is_predicted_with_a_notice(simulate, value, tmp_path):
    data = simulate(30).assign(value=value)
    with pytest.warns(qf.Notice, match="'value' is constant"):
        qf.Kriging("value ~ u").fit(data).save(tmp_path / "dry.qf")
    fit = qf.load(tmp_path / "dry.qf")
    found = fit.predict(simulate(9, seed=1))
    for values in (found.quantile(LEVELS), found.mean(), fit.simulate(data, size=3, seed=0)):
        assert (values == value).all()
    assert not found.exceedance(value).any()


@pytest.mark.parametrize(
    ("options", "value", "message"),
    [
        ({"limits": (0, 100)}, 101, r"outside limits=.* row 4\b"),
        ({"limits": (0, None)}, -1, r"outside limits=.* row 4\b"),
        ({"whole": True}, 2.5, r"fraction.* row 4\b"),
        ({"spread": "covariates"}, 1, "needs a covariate"),
    ],
)
def test_rows_that_an_option_rules_out_are_named(simulate, options, value, message):
    data = simulate(20).assign(value=np.arange(20.0))
    data.loc[3, "value"] = value
    with pytest.raises(qf.InputError, match=message):
        qf.Kriging("value", **options).fit(data)


@pytest.mark.parametrize("limits", [(1, 0), (0, 0), 100, (0, 1, 2), ("a", 1), (np.nan, 1)], ids=str)
def test_bad_limits_are_refused(limits):
    with pytest.raises(qf.InputError, match="limits"):
        qf.Kriging("value", limits=limits)
