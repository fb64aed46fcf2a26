"""Where the data say little, the default's intervals carry what is not known."""

import numpy as np
import pandas as pd
import pytest

import quantfield as qf
from quantfield.kriging.left_out import LeftOut


def shares(formula, surveys):
    """Of the targets of some surveys: those within the 90% interval, and beyond the 1% tails."""
    found = []
    for train, test in surveys:
        quantiles = qf.Kriging(formula).fit(train).predict(test).quantile([0.01, 0.05, 0.95, 0.99])
        found.append(np.mean(test[["value"]].to_numpy() < quantiles, axis=0))
    lowest, low, high, highest = np.mean(found, axis=0)
    return high - low, lowest + 1 - highest


def test_many_covariates_at_few_sites(simulate):
    def survey(seed):
        columns = pd.DataFrame(np.random.default_rng([seed, 1]).normal(size=(255, 20)))
        data = simulate(255, seed).join(columns.add_prefix("b")).eval("value = value + b0 - b1")
        return data[:55], data[55:]

    formula = "value ~ " + " + ".join(f"b{k}" for k in range(20))
    cover, beyond = shares(formula, map(survey, range(4)))
    assert 0.83 < cover < 0.98
    assert beyond < 0.05


def test_a_straight_trend_beyond_the_covariates_range(simulate):
    def survey(seed):
        data = simulate(160, seed)
        data["u"] = np.r_[np.abs(data["u"][:60]), np.linspace(4, 6, 100)]
        data["value"] = 25 - 4 * data["u"] + 0.5 * data["value"]
        return data[:60], data[60:]

    cover, beyond = shares("value ~ u", map(survey, range(4)))
    assert cover > 0.83
    assert beyond < 0.05


def test_a_lognormal_survey_of_20_sites_has_a_far_quantile_near_the_truths(simulate):
    for seed in range(3):
        data = simulate(220, seed).eval("value = exp(value)")
        highest = qf.Kriging("value").fit(data[:20]).predict(data[20:]).quantile(0.99)
        assert 0.3 < np.median(highest) / data["value"].quantile(0.99) < 8


def test_simulated_maps_follow_the_mixed_prediction(zinc_fit):
    cells, levels = qf.datasets.meuse_grid()[::100], np.array([0.01, 0.5, 0.99])
    assert "plausible sets of parameters" in zinc_fit.summary()
    maps = zinc_fit.simulate(cells, size=8000, seed=0)
    under = np.mean(maps[:, :, None] < zinc_fit.predict(cells).quantile(levels), axis=(0, 1))
    np.testing.assert_allclose(under, levels, atol=0.01)
    np.testing.assert_allclose(under[[0, 2]], levels[[0, 2]], atol=0.002)


def test_a_fit_says_when_its_own_tails_do_not_hold(simulate):
    data = simulate(200)
    narrow = qf.Kriging("value", kernel=qf.kernels.Exponential(0.25, 0.1, 0.01), family="gaussian")
    with pytest.warns(qf.Notice, match="tails of this fit do not hold"):
        assert "do not hold" in narrow.fit(data).summary()
    right = qf.Kriging("value", kernel=qf.kernels.Exponential(0.25, 1, 0.05), family="gaussian")
    assert "show no fault" in right.fit(data).summary()


def test_rows_that_repeat_each_other_raise_no_false_alarm():
    assert LeftOut(960, 0.05, 0, 0.1, worth=960).faults()
    assert not LeftOut(960, 0.05, 0, 0.1, worth=40).faults()


def test_a_censored_rows_level_is_shared_out_over_all_that_it_can_have():
    found = LeftOut.of(np.array([0.0, 0.5]), np.array([0.2, 0.5]), 2)
    assert found[1:4] == pytest.approx((0.05 / 2, 0, 0.25 / 2))


def test_a_constant_mean_beyond_the_data_does_not_widen_a_smooth_map():
    """A dome is best fitted by a long range, often about a mean far under all its values."""
    covered = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.uniform(-1, 1, (900, 2)), columns=["x", "y"])
        data["z"] = -(data.x**2) - data.y**2 + 0.01 * rng.normal(size=900)
        low, high = qf.Kriging("z").fit(data[:150]).predict(data[150:]).quantile([0.05, 0.95]).T
        assert np.median(high - low) < 1.5 * 3.29 * 0.01
        covered.append(np.mean((low < data.z[150:]) & (data.z[150:] < high)))
    assert np.mean(covered) == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.parametrize("trend", ["auto", "linear", "flexible"])
def test_a_term_whose_squares_cannot_be_held_is_named(unit, trend):
    data = pd.DataFrame(np.random.default_rng(0).random((70, 4)), columns=["x", "y", "z", "w"])
    with pytest.raises(qf.InputError, match="'w'"):
        qf.Kriging("z ~ w", trend=trend).fit(data.assign(w=data.w * unit))
