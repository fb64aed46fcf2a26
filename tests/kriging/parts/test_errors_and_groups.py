"""Known errors, effects that groups share, and predictions without the noise."""

import numpy as np
import pytest

import quantfield as qf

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
