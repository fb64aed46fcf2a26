"""Known errors, effects that groups share, and predictions without the noise."""

import numpy as np
import pandas as pd
import pytest

import quantfield as qf
from quantfield.kriging.variogram import empirical_variograms

KERNEL = qf.kernels.Exponential(0.25, 1, 0.05)
PLAIN = {"kernel": KERNEL, "family": "gaussian", "transform": "none"}


def ordinary_kriging(among_sites, with_targets, variances, values):
    """Means and variances, from the bordered system."""
    count = len(values)
    system = np.block([[among_sites, np.ones((count, 1))], [np.ones(count), 0]])
    right = np.vstack([with_targets, np.ones(len(variances))])
    weights = np.linalg.solve(system, right)
    return values @ weights[:count], variances - (weights * right).sum(axis=0)


def between(first, second):
    return KERNEL.covariance(first[["x", "y"]].to_numpy(), second[["x", "y"]].to_numpy())


@pytest.mark.parametrize("neighbors", [None, 60])
@pytest.mark.parametrize("nugget", [True, False])
def test_known_errors_add_to_the_diagonal(simulate, neighbors, nugget):
    data, new = (simulate(*size).eval("sd = abs(u)") for size in ((60, 0), (8, 1)))
    fit = qf.Kriging("value", error="sd", neighbors=neighbors, **PLAIN).fit(data)
    among = between(data, data) + np.diag(0.05 + data["sd"] ** 2)
    for targets, errors in ((new, new["sd"]), (new.drop(columns="sd"), np.zeros(8))):
        own = 1 + nugget * (0.05 + np.asarray(errors) ** 2)
        expected = ordinary_kriging(among, between(data, new), own, data["value"].to_numpy())
        found = fit.predict(targets, nugget=nugget)
        np.testing.assert_allclose([found.mean(), found.scale**2], expected, rtol=1e-6)


@pytest.fixture(scope="module")
def lines(simulate):
    data = simulate(180).assign(line=np.arange(180) % 30)
    offsets = np.random.default_rng(0).normal(size=30)
    return data.assign(value=data["value"] + (0.7 * offsets / offsets.std())[data["line"]])


@pytest.mark.parametrize("neighbors", [None, 180])
def test_a_group_shares_an_effect_and_a_new_one_gets_its_variance(lines, simulate, neighbors):
    fit = qf.Kriging("value ~ (1 | line)", neighbors=neighbors, **PLAIN).fit(lines)
    (variance,) = fit.conditioned.parameters.noise.group_variances
    assert variance == pytest.approx(0.7**2, rel=0.3)
    labels, values = lines[["line"]].to_numpy(), lines["value"].to_numpy()
    among = between(lines, lines) + 0.05 * np.eye(180) + variance * (labels == labels.T)
    new = simulate(4, seed=1).assign(line=[0, 7, 99, 99])
    shared, widening = variance * (labels == [0, 7, 99, 99]), fit.conditioned.diagnostics.widening
    for found, with_groups, own in (
        (fit.predict(new), shared, 1.05 + variance),
        (fit.predict(new.drop(columns="line")), 0, 1.05 + variance),
        (fit.predict(new.drop(columns="line"), nugget=False), 0, 1.0),
    ):
        across = between(lines, new) + with_groups
        expected = ordinary_kriging(among, across, np.full(4, own), values)
        moments = [found.location, (found.scale / widening) ** 2]
        np.testing.assert_allclose(moments, expected, rtol=1e-5)


def test_simulated_cells_of_one_new_group_share_its_effect(lines):
    fit = qf.Kriging("value ~ (1 | line)", **PLAIN).fit(lines)
    new = {"x": [0.1, 0.9, 0.1], "y": [0.1, 0.9, 0.9], "line": [98, 98, 99]}
    covariance = np.cov(fit.simulate(new, size=20_000, seed=0).T)
    (variance,) = fit.conditioned.parameters.noise.group_variances
    assert covariance[0, 1] - covariance[0, 2] == pytest.approx(variance, abs=0.04)


def on_lines(offset):
    """Eight lines of 60 sites with a level error each, and targets anywhere."""
    rng = np.random.default_rng(0)
    lines = np.column_stack([np.repeat(np.arange(8) + 0.5, 60) / 8, np.tile(np.arange(60), 8) / 59])
    points = np.vstack([lines, rng.random((300, 2))])
    smooth = qf.kernels.Matern(0.2, 1, smoothness=1.5).covariance(points, points)
    z = np.linalg.cholesky(smooth + 1e-3 * np.eye(780)) @ rng.normal(size=780)
    z[:480] += offset * np.repeat(rng.normal(size=8), 60)
    table = pd.DataFrame(points, columns=["x", "y"]).assign(z=z)
    return table[:480], table[480:]


def test_the_offsets_of_lines_that_no_column_names_are_found(tmp_path):
    train, test = on_lines(0.6)
    with pytest.warns(qf.Notice, match="8 lines or clusters"):
        qf.Kriging("z").fit(train).save(tmp_path / "lines.qf")
    fit = qf.load(tmp_path / "lines.qf")
    grouped, ungrouped = (
        -model.predict(test, nugget=False).logpdf(test["z"]).mean()
        for model in (fit, qf.Kriging("z", kernel="matern").fit(train))
    )
    assert grouped < ungrouped - 1
    on_a_line = fit.predict(train[:50].eval("y = y + 0.002"))
    assert np.abs(on_a_line.mean() - train["z"][:50]).max() < 0.15
    across = [{"x": np.linspace(0.05, 0.25, n), "y": np.full(n, 0.4)} for n in (501, 5001)]
    coarse, fine = (np.abs(np.diff(fit.predict(line).quantile(0.5))).max() for line in across)
    assert fine < coarse / 7
    maps = fit.simulate(test[:100], size=1000, seed=0)
    assert np.mean(maps < fit.predict(test[:100]).quantile(0.9)) == pytest.approx(0.9, abs=0.01)


def test_lines_without_offsets_get_none():
    assert "lines or clusters" not in qf.Kriging("z").fit(on_lines(0)[0]).summary()


def test_rows_known_to_be_poor_do_not_spoil_the_default_map(simulate):
    data = simulate(300).assign(sd=np.where(np.arange(300) % 2, 3.0, 0.05))
    train, test = data[:100].eval("value = value + sd * u"), data[100:].drop(columns="sd")
    with_errors, without = (
        np.std(qf.Kriging("value", error=error).fit(train).predict(test).mean() - test["value"])
        for error in ("sd", None)
    )
    assert with_errors < 0.9 * without


def test_negative_errors_are_refused_by_row(simulate):
    data = simulate(20).assign(sd=0.1)
    data.loc[6, "sd"] = -0.1
    with pytest.raises(qf.InputError, match=r"'sd'.* negative in row 7\b"):
        qf.Kriging("value", error="sd").fit(data)


@pytest.mark.parametrize("is_relative", [False, True])
def test_beside_known_errors_a_fitted_transform_does_as_well_as_the_true_one(simulate, is_relative):
    losses, levels = np.zeros(2), np.array([0.01, 0.05, 0.5, 0.95, 0.99])
    for seed in range(3):
        data, noise = simulate(400, seed), np.random.default_rng([seed, 1]).standard_normal(400)
        truth = np.exp(data["value"]) if is_relative else data["value"]
        data["value"] = truth * np.exp(0.3 * noise) if is_relative else truth + 0.5 * noise
        data["sd"] = 0.3 * data["value"] if is_relative else 0.5
        for number, transform in enumerate(["auto", "log" if is_relative else "none"]):
            fit = qf.Kriging("value", error="sd", transform=transform).fit(data[:100])
            found = fit.predict(data[100:].drop(columns="sd")).quantile(levels)
            misses = truth[100:].to_numpy()[:, None] - found
            losses[number] += np.mean(misses * (levels - (misses < 0)))
    assert losses[0] < 1.1 * losses[1]


def test_the_fitted_variogram_holds_the_errors_and_the_groups(simulate):
    generator = np.random.default_rng(1)
    data = simulate(600).assign(sd=2.0, batch=np.arange(600) % 100)
    data["value"] += generator.normal(0, 2, 600) + np.tile(generator.normal(0, 2, 100), 6)
    fit = qf.Kriging("value ~ (1 | batch)", error="sd", **PLAIN).fit(data)
    (found,) = empirical_variograms(fit.conditioned, 5, None)
    fitted = np.interp(found.distances, *found.fitted)
    np.testing.assert_allclose(fitted, found.semivariances, rtol=0.15)
