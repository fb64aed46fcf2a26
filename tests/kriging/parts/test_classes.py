"""Rare and unseen classes."""

import numpy as np
import pytest

import quantfield as qf

QUICK = {"kernel": qf.kernels.Exponential(ratio=1), "family": "gaussian", "transform": "none"}


def test_a_class_of_one_row_borrows_its_level_where_classes_are_alike(simulate):
    data = simulate(81, kernel=qf.kernels.Exponential(0.01, 0.1, 1))
    data["soil"] = [*"abcdefgh" * 10, "rare"]
    data.loc[80, "value"] = 2.0
    fit = qf.Kriging("value ~ soil", **QUICK).fit(data)
    found = fit.predict(simulate(20, seed=1).assign(soil="rare"))
    assert found.mean().mean() < 0.8
    assert found.scale.min() > 0.8


def test_classes_that_clearly_differ_keep_their_levels(simulate):
    data = simulate(60).assign(soil=[*"abc" * 20])
    data["value"] += data["soil"].map({"a": 0, "b": 30, "c": -50})
    estimates = qf.Kriging("value ~ soil", **QUICK).fit(data).coefficients()["estimate"]
    np.testing.assert_allclose(estimates[1:], [30, -50], atol=0.6)


def test_an_unseen_class_is_flagged_and_gets_the_variance_between_classes(simulate):
    levels = np.linspace(-15, 15, 12)
    data = simulate(96).assign(soil=[*"abcdefghijkl" * 8])
    data["value"] += np.tile(levels, 8)
    fit = qf.Kriging("value ~ soil", **QUICK).fit(data)
    with pytest.warns(qf.Notice, match="'peat'"):
        found = fit.predict(simulate(2, seed=1).assign(soil=["a", "peat"]))
    assert found.extrapolated.tolist() == [False, True]
    assert found.scale[0] < 1.2
    assert found.scale[1] == pytest.approx(levels.std(ddof=1) * np.sqrt(1 + 1 / 12), rel=0.1)
    assert abs(found.mean()[1]) < 2.5


def test_many_idle_slopes_shrink_and_a_real_one_stays(simulate):
    data, names = simulate(40), [f"b{k}" for k in range(12)]
    data[names] = np.random.default_rng(1).standard_normal((40, 12))
    formula, options = "value ~ " + " + ".join(names), {"family": "gaussian", "transform": "none"}

    def slopes(table, **kernel):
        fit = qf.Kriging(formula, **options, **kernel).fit(table)
        return fit.coefficients()["estimate"].to_numpy()[1:]

    unpooled = slopes(data, kernel="matern")
    assert np.linalg.norm(slopes(data)) < 0.7 * np.linalg.norm(unpooled)
    assert slopes(data.eval("value = value + 10 * b0"))[0] == pytest.approx(10, abs=0.4)
