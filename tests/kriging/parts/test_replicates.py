"""Replicated maps."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quantfield as qf
from quantfield import families, kernels


def replicated(maps, family, seed=0, sites=25):
    rng = np.random.default_rng(seed)
    points = rng.random((sites, 2))
    root = np.linalg.cholesky(
        kernels.Exponential(0.3, 1).covariance(points, points) + 0.1 * np.eye(sites)
    )
    values = family.sample(maps, dimension=sites, seed=rng) @ root.T + rng.normal(0, 5, (maps, 1))
    frame = pd.DataFrame(np.tile(points, (maps, 1)), columns=["x", "y"])
    frame["date"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(
        np.repeat(np.arange(maps), sites), "D"
    )
    return frame.assign(value=values.ravel()).sample(frac=1, random_state=seed)


def test_each_replicate_is_kriged_from_its_own_rows_with_its_own_mean_and_scale():
    data = replicated(3, families.Student(4))[10:]
    options = {"kernel": kernels.Exponential(0.3, 1, 0.1), "family": families.Student(4)}
    fit = qf.Kriging("value", replicate="date", **options).fit(data)
    targets = data.assign(x=data["x"] + 0.05)
    together = fit.predict(targets).quantile([0.1, 0.99])
    for date, rows in data.groupby("date"):
        alone = qf.Kriging("value", **options).fit(rows).predict(targets[targets["date"] == date])
        np.testing.assert_allclose(together[targets["date"] == date], alone.quantile([0.1, 0.99]))
    np.testing.assert_array_equal(
        fit.predict(targets.assign(date=targets["date"].dt.strftime("%Y-%m-%d"))).quantile(
            [0.1, 0.99]
        ),
        together,
    )
    with pytest.raises(qf.InputError, match="'2031-01-01', which was not seen"):
        fit.predict(targets.assign(date="2031-01-01"))


def test_replicates_reveal_heavy_tails_and_are_calibrated():
    data = replicated(80, families.Student(3))
    fit = qf.Kriging("value", replicate="date", kernel="exponential", transform="none").fit(
        data[400:]
    )
    assert not isinstance(fit.family, families.Gaussian)
    assert fit.kernel.range == pytest.approx(0.3, rel=0.35)
    assert stats.kstest(fit.predict(data[:400]).cdf(data["value"][:400]), "uniform").pvalue > 0.01
    assert len(fit.replicates()) == 80


@pytest.mark.parametrize("family", ["gaussian", "laplace"])
def test_a_dry_day_and_a_day_of_one_row_are_predicted(family):
    data = replicated(8, families.Gaussian()).sort_values("date")[24:]
    data["value"] = np.maximum(
        data["value"] - data.groupby("date")["value"].transform("mean") + 1, 0
    )
    data.iloc[-25:, -1] = 0
    found = (
        qf.Kriging("value", replicate="date", family=family, kernel="exponential")
        .fit(data)
        .predict(data)
    )
    assert np.isfinite(found.quantile([0.01, 0.99])).all()
    assert found.cdf(0)[-25:].min() > 0.9


def test_a_few_censored_rows_do_not_change_the_family():
    data = replicated(60, families.Student(8))
    data["value"] -= data.groupby("date")["value"].transform("mean")
    model = qf.Kriging(
        "value",
        replicate="date",
        family="student",
        kernel=kernels.Exponential(ratio=1),
        transform="none",
    )
    complete = model.fit(data)
    censored = model.fit(
        data.assign(value=data["value"].astype(str).mask(data["value"] < -1.5, "<-1.5"))
    )
    assert censored.family.df == pytest.approx(complete.family.df, rel=0.25)
    assert censored.kernel.variance == pytest.approx(complete.kernel.variance, rel=0.1)


def test_a_covariate_that_is_constant_within_replicates_is_named():
    data = replicated(3, families.Gaussian())
    with pytest.raises(qf.InputError, match="'day' is constant within each replicate"):
        qf.Kriging("value ~ day", replicate="date").fit(data.assign(day=data["date"].dt.day))


@pytest.mark.parametrize("family", ["student", "slash", "mixture", "laplace"])
def test_one_map_cannot_identify_a_global_family(simulate, family):
    with pytest.warns(qf.Notice, match="One map cannot identify"):
        qf.Kriging("value", family=family, kernel="exponential", transform="none").fit(simulate(30))


def test_a_saved_fit_predicts_identically(tmp_path, zinc_fit):
    data = replicated(6, families.Student(3)).astype({"value": object})
    data.iloc[:4, -1] = "<-9"
    several = qf.Kriging("value ~ x", replicate="date", neighbors=8, kernel="spherical").fit(data)
    for fit, targets in ((zinc_fit, qf.datasets.meuse_grid()), (several, data)):
        fit.save(tmp_path / "model.qf")
        loaded = qf.load(tmp_path / "model.qf")
        np.testing.assert_array_equal(
            loaded.predict(targets).quantile(0.9), fit.predict(targets).quantile(0.9)
        )
        assert loaded.summary() == fit.summary()
        assert loaded.model == fit.model


def test_a_replicate_of_one_value_does_not_widen_the_others(simulate):
    days = [simulate(20, day).eval("value = 10 + value").assign(day=day) for day in range(6)]
    data = pd.concat([days[0].assign(value=10.0), *days[1:]], ignore_index=True)
    with pytest.warns(qf.Notice, match="one value throughout"):
        fit = qf.Kriging("value", replicate="day").fit(data)
    found = fit.predict({"x": [0.5, 0.5], "y": [0.5, 0.5], "day": [0, 1]})
    assert found.quantile(0.5)[0] == pytest.approx(10, abs=0.1)
    assert np.abs(found.quantile([0.01, 0.99]) - 10).max() < 5
