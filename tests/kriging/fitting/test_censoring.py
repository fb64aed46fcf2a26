"""Censored cells."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import quantfield as qf
from quantfield import kernels
from quantfield.transforms.spline import Spline

PLAIN = {"family": "gaussian", "transform": "none"}


def test_censored_predictions_match_rejection_sampling():
    kernel = kernels.Exponential(1.0, 1, 0.1)
    data = pd.DataFrame(
        {"x": [0, 0.3, 0.6, 0.9, 1.5], "value": [0.4, "<-0.2", "<0.1", -0.5, ">0.5"]}
    )
    found = (
        qf.Kriging("value ~ 0", "x", kernel=kernel, **PLAIN).fit(data).predict({"x": [0.45, 1.4]})
    )
    points = np.array([[0, 0.9, 0.3, 0.6, 1.5, 0.45, 1.4]]).T
    joint = kernel.covariance(points, points) + 0.1 * np.eye(7)
    weights = np.linalg.solve(joint[:2, :2], joint[:2, 2:])
    draws = np.random.default_rng(0).multivariate_normal(
        [0.4, -0.5] @ weights, joint[2:, 2:] - joint[2:, :2] @ weights, 1_000_000
    )
    kept = draws[(draws[:, 0] < -0.2) & (draws[:, 1] < 0.1) & (draws[:, 2] > 0.5), 3:]
    np.testing.assert_allclose(found.mean(), kept.mean(axis=0), atol=0.02)
    np.testing.assert_allclose(found.scale, kept.std(axis=0), rtol=0.03)


def test_detection_limits_give_the_censored_likelihoods_estimates(simulate):
    """With a range too short to matter, kriging is SciPy's fit of a censored normal sample."""
    data = simulate(300).eval("value = exp(u)")
    below = data["value"] < 0.8
    options = {"family": "gaussian", "kernel": kernels.Exponential(range=1e-9, nugget=0)}
    cells = data.assign(value=data["value"].astype(str).mask(below, "<0.8"))
    fit = qf.Kriging("log(value) ~ 1", **options).fit(cells)
    assert f"{below.sum()} censored" in fit.summary()
    marked = data.assign(value=data["value"].clip(lower=0.8), flag=np.where(below, "left", ""))
    mean, deviation = stats.norm.fit(
        stats.CensoredData.left_censored(np.log(marked["value"]), below)
    )
    assert fit.coefficients()["estimate"][0] == pytest.approx(mean, abs=0.01)
    assert np.sqrt(fit.kernel.variance) == pytest.approx(deviation, rel=0.01)
    by_column = qf.Kriging("log(value) ~ 1", censored="flag", **options).fit(marked)
    assert by_column.kernel.variance == pytest.approx(fit.kernel.variance)


def test_wholly_censored_data_are_refused(simulate):
    with pytest.raises(qf.InputError, match="censored"):
        qf.Kriging("value").fit(simulate(20).assign(value=["<1", "<2"] * 10))


def test_a_steep_curve_does_not_crowd_values_just_under_their_limit():
    steep = Spline(np.array([2.0, 2.5, 9.0]), np.array([0.2, 1.0, 7.0]), 0.0)
    continued = steep.continued(8, 0, is_hidden=True)
    below = steep.forward(np.array([2.0])) - np.array([1.0, 4.0, 8.0])
    assert continued.inverse(below) == pytest.approx(2 * np.exp(-0.1 * np.array([1, 4, 8])))


@pytest.mark.parametrize("spread", ["covariates", "auto"])
@pytest.mark.parametrize("growth", [0.3, 0.0, -0.3])
def test_a_varying_spread_follows_the_tobit_likelihood(spread, growth):
    """Rows far below their limit say nothing of the spread there, and must not shrink it."""
    rng = np.random.default_rng(0)
    w = rng.normal(size=500)
    z = 2 * w + np.exp(growth * w) * rng.normal(size=500)

    def law(p, w):
        return stats.norm(p[0] + p[1] * w, np.exp(p[2] + p[3] * w))

    def loss(p):
        return -np.where(z < 0, law(p, w).logcdf(0), law(p, w).logpdf(z)).sum()

    best = optimize.minimize(loss, [0, 1, 0, 0]).x
    cells = {"x": np.arange(500), "w": w, "z": np.where(z < 0, "<0", z.astype(str))}
    kernel, at = kernels.Exponential(range=1e-9, nugget=0), np.array([-0.5, 0.5, 1.5])
    model = qf.Kriging("z ~ w", "x", kernel=kernel, trend="linear", spread=spread, **PLAIN)
    found = model.fit(pd.DataFrame(cells)).predict({"x": [0.5] * 3, "w": at})
    np.testing.assert_allclose(found.location, law(best, at).mean(), atol=0.15)
    np.testing.assert_allclose(found.scale, law(best, at).std(), rtol=0.15)
