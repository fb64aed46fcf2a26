"""Mistakes get a message that names the cause, before any sampling."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import quantfield as qf

QUICK = {"chains": 2, "max_draws": 20}
MARKOV = qf.Autoregressive("cluster", "visit")


@pytest.mark.parametrize(
    ("build", "complaint"),
    [
        (
            lambda: qf.JointQR("y ~ x", qf.Exchangeable("g"), "gumbel"),
            "Exchangeable does not support the gumbel",
        ),
        (
            lambda: qf.JointQR("y ~ x", qf.Temporal("g", "t"), "clayton"),
            "Temporal does not support",
        ),
        (lambda: qf.JointQR("y ~ x", qf.Spatial(), "clayton"), "Spatial does not support"),
        (lambda: qf.JointQR("y ~ x", copula="t"), "needs a dependence"),
        (lambda: qf.JointQR("y ~ x", "spatial"), "dependence must be"),
        (lambda: qf.JointQR("y ~ x", base="normal"), "base must be one of"),
        (lambda: qf.JointQR("y ~ x", qf.Exchangeable("g"), weights="w"), "independent rows only"),
        (lambda: qf.JointQR("y ~ x", weights=[1, 2]), "name of a column"),
        (lambda: qf.JointQR("y ~ x", chains=1), "at least 2"),
        (lambda: qf.JointQR("y ~ x", ess=float("nan")), "positive number"),
        (lambda: qf.Spatial(range=(2, 1)), "low < high"),
        (lambda: qf.Spatial(neighbors=0), "neighbors"),
        (lambda: qf.Temporal("g", "g"), "distinct column names"),
        (lambda: qf.Autoregressive("g", "t", step=0), "step must be"),
    ],
)
def test_bad_options(build, complaint):
    with pytest.raises(qf.InputError, match=complaint):
        build()


@pytest.mark.parametrize(
    ("model", "change", "complaint"),
    [
        (qf.JointQR("y ~ x1 + x2"), {"x2": lambda r: 2 * r["x1"]}, "collinear with 'x1'"),
        (qf.JointQR("y ~ x1 + x2"), {"x2": 3}, "'x2' is constant"),
        (qf.JointQR("y ~ x1"), {"y": lambda r: r["y"].where(r.index < 6)}, "too few rows"),
        (qf.JointQR("y ~ x1"), {"y": 4.0}, "'y' is constant"),
        (qf.JointQR("y ~ x1"), {"y": lambda r: 3 * r["x1"]}, "exactly"),
        (qf.JointQR("y ~ x1", censored="c"), {"c": "left"}, "Every value of 'y' is censored"),
        (qf.JointQR("y ~ x1", weights="w"), {"w": -1}, "not a valid weight"),
        (
            qf.JointQR("y ~ x1", base="gamma"),
            {"y": lambda r: r["y"] - 10},
            "needs a positive response",
        ),
        (qf.JointQR("y ~ 0 + x1"), {}, "needs an intercept"),
        (qf.JointQR("y ~ x1", qf.Spatial(("s1", "s2"))), {"s1": 1, "s2": 2}, "3 distinct sites"),
        (
            qf.JointQR("y ~ x1", MARKOV),
            {"visit": lambda r: r["visit"] // 2},
            "repeated within cluster",
        ),
        (qf.JointQR("y ~ x1", qf.Temporal("cluster", "time")), {"time": "soon"}, "is not a time"),
        (
            qf.JointQR("y ~ x1", MARKOV),
            {"cluster": lambda r: r["cluster"].where(r.index != 4)},
            "row 5, the cluster's label is missing",
        ),
        (qf.JointQR("y ~ x1", replace(MARKOV, step=0.01), "gumbel"), {}, "must impute each"),
    ],
)
def test_bad_data_is_refused_before_sampling(rows_of, monkeypatch, model, change, complaint):
    monkeypatch.delattr("quantfield.joint.sampler.convergence.sample")
    with pytest.raises(qf.InputError, match=complaint):
        model.fit(rows_of("markov").assign(**change))


@pytest.mark.parametrize(
    ("model", "change", "notice"),
    [
        (qf.JointQR("y ~ x1"), {"y": lambda r: r["y"].round()}, "heavy ties"),
        (
            qf.JointQR("y ~ x1"),
            {"y": lambda r: r["y"].where(r.index > 0, 500)},
            "light-tailed base",
        ),
        (qf.JointQR("y ~ x1", weights="w"), {"w": 10}, "Weights are frequencies"),
        (qf.JointQR("y ~ x1", qf.Autoregressive("cluster", "time")), {}, "not on a regular grid"),
        (qf.JointQR("y ~ x1", MARKOV), {"cluster": lambda r: r.index}, "Every cluster has one row"),
    ],
)
def test_doubtful_data_gets_a_notice(rows_of, model, change, notice):
    with pytest.warns(qf.Notice, match=notice):
        fit = replace(model, **QUICK).fit(rows_of("markov").assign(**change))
    assert any(notice in text for text in fit.notices)


def test_labels_are_text(rows_of, tmp_path):
    rows = rows_of("exchangeable")
    rows["cluster"] = rows["cluster"].astype(str).replace({"8": "007"})
    qf.JointQR("y ~ x1", qf.Exchangeable("cluster"), **QUICK).fit(rows).save(tmp_path / "fit.qf")
    fit = qf.load(tmp_path / "fit.qf")
    assert {"7", "007"} <= set(fit.clusters()["cluster"])
    medians = fit.predict({"x1": 0, "cluster": ["7", 7, "007", "07", "new"]}).quantile(0.5)
    assert medians[0] == medians[1] != medians[2] != medians[3] == medians[4]


@pytest.mark.parametrize("as_text", [False, True])
def test_monthly_dates_are_a_regular_grid(fitted, rows_of, as_text, tmp_path):
    rows, plain = rows_of("markov"), fitted("markov")

    def dated(frame):
        dates = pd.date_range("2021-01-01", periods=20, freq="MS")[frame["visit"]]
        return frame.assign(visit=dates.strftime("%Y-%m-%d") if as_text else dates)

    plain.model.fit(dated(rows), seed=1).save(tmp_path / "fit.qf")
    fit, new = qf.load(tmp_path / "fit.qf"), rows[:3].assign(visit=11)
    assert not fit.notices
    np.testing.assert_allclose(
        fit.predict(dated(new)).quantile(0.9), plain.predict(new).quantile(0.9)
    )
    assert fit.plot("trajectories", clusters=[20]).axes


def test_the_order_of_rows_does_not_change_the_density(posterior_of):
    from quantfield.joint.sampler.chains import evaluate

    for structure in ("exchangeable", "markov", "temporal", "spatial"):
        first, second = (
            posterior_of(structure),
            posterior_of(structure, change=lambda rows: rows[::-1]),
        )
        theta = first.start(np.random.default_rng(0))
        assert evaluate(first.density, theta)[0] == pytest.approx(
            evaluate(second.density, theta)[0], abs=1e-4
        )


def test_simulation_names_what_is_missing(rows_of, true_coefficients):
    rows = rows_of("markov").drop(columns="level")
    for model, options, complaint in [
        (qf.JointQR("y ~ x1", MARKOV), {}, "Give strength="),
        (qf.JointQR("y ~ x1", MARKOV), {"strength": 1}, "below 1"),
        (qf.JointQR("y ~ x1", MARKOV), {"strength": {1: 0.5}}, "no value for the cluster"),
        (qf.JointQR("y ~ x1", MARKOV, "t"), {"strength": 0.5}, "needs df"),
        (qf.JointQR("y ~ x1", qf.Spatial(("s1", "s2"))), {"strength": 0.5}, "one range"),
        (qf.JointQR("y ~ x1 + s1"), {}, "a column for each of Intercept, x1, s1"),
    ]:
        with pytest.raises(qf.InputError, match=complaint):
            model.simulate(rows, true_coefficients, **options)


@pytest.mark.parametrize("groups", [("school", "class"), ["school", "class"]])
def test_nested_groups_are_refused_with_what_is_supported(groups):
    with pytest.raises(qf.InputError, match="supports one level of clustering"):
        qf.Exchangeable(groups)
    with pytest.raises(qf.InputError, match="supports one level of clustering"):
        qf.Temporal(groups, "time")
