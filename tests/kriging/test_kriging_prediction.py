from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import quantfield as qf
from quantfield import families, kernels
from quantfield.data.rows import Rows
from quantfield.kriging.distributions import RowDistributions
from quantfield.kriging.prediction import KrigingPrediction
from quantfield.transforms import FixedTransform, Identity, Spline

TRANSFORMS = {
    "none": Identity(),
    "log": FixedTransform("log", 40.0),
    "sqrt": FixedTransform("sqrt", 9.0),
    "spline": Spline(np.array([-1.0, 0.5, 2, 9]), np.array([2.0, 0.4, 1.5, 9])),
    "floored": Spline(np.array([0.2, 0.5, 2, 9]), np.array([0.3, 0.4, 1.5, 9]), 0.0),
}
FAMILIES = [families.Gaussian(), families.Student(2.5), families.Laplace(1), families.Slash(3)]


def prediction(family, transform, location=(0.7, -1.5, 4.5), scale=(0.8, 0.5, 1.2)):
    location, scale = np.array(location), np.array(scale)
    laws = RowDistributions(
        location, scale, np.ones(len(scale)), family, np.array(1.0), np.array(0.6)
    )
    return KrigingPrediction(Rows.complete(len(scale)), laws, TRANSFORMS[transform])


@pytest.mark.parametrize("drift", [False, True])
@pytest.mark.parametrize(
    ("kernel", "name", "length"),
    [
        (kernels.Exponential(300, 9e4, 1e4), "exponential", 900),
        (kernels.Spherical(900, 9e4, 0), "spherical", 900),
        (kernels.SquaredExponential(400, 9e4, 5e3), "gaussian", 700),
        (kernels.Exponential(300, 9e4, 1e4, ratio=0.5, angle=30), "exponential", 900),
    ],
    ids=repr,
)
def test_fixed_gaussian_kriging_agrees_with_pykrige(kernel, name, length, drift):
    pykrige = pytest.importorskip("pykrige")
    data, grid = qf.datasets.meuse(), qf.datasets.meuse_grid()[::10]
    settings = {
        "variogram_model": name,
        "variogram_parameters": {"psill": 9e4, "range": length, "nugget": kernel.nugget},
        "anisotropy_scaling": 1 / (kernel.ratio or 1),
        "anisotropy_angle": 90 - (kernel.angle or 90),
    }
    arguments = 1.0 * data["x"], 1.0 * data["y"], data["zinc"]
    where = "points", 1.0 * grid["x"].to_numpy(), 1.0 * grid["y"].to_numpy()
    if drift:
        rival = pykrige.UniversalKriging(
            *arguments,
            **settings,
            drift_terms=["specified"],
            specified_drift=[data["dist"].to_numpy()],
        )
        mean, variance = rival.execute(*where, specified_drift_arrays=[grid["dist"].to_numpy()])
    else:
        mean, variance = pykrige.OrdinaryKriging(*arguments, **settings).execute(*where)
    formula = "zinc ~ dist" if drift else "zinc"
    ours = (
        qf.Kriging(formula, family="gaussian", kernel=kernel, transform="none")
        .fit(data)
        .predict(grid)
    )
    np.testing.assert_allclose(ours.mean(), mean, rtol=1e-8)
    np.testing.assert_allclose(
        (ours.quantile(stats.norm.cdf(1)) - ours.mean()) ** 2, variance, rtol=1e-8
    )


def test_every_neighbour_gives_the_dense_prediction(simulate):
    data, targets = simulate(50), simulate(30, seed=1)
    kernel, family = kernels.Matern(0.3, 1, 0.1, smoothness=1.2), families.LocalStudent(4, 6)
    dense, near = (
        qf.Kriging("value ~ u", kernel=kernel, family=family, neighbors=count)
        .fit(data)
        .predict(targets)
        for count in (None, 50)
    )
    np.testing.assert_allclose(near.quantile([0.01, 0.7]), dense.quantile([0.01, 0.7]), atol=1e-9)


def test_the_local_student_is_the_t_given_the_nearest_few(simulate):
    data, target = simulate(40), pd.DataFrame({"x": [0.4], "y": [0.6]})
    kernel = kernels.Exponential(0.3, 1, 0.1)
    model = qf.Kriging("value ~ 0", kernel=kernel, family=families.LocalStudent(3, 6))
    found = model.fit(data).predict(target)
    near = data.iloc[np.argsort(np.hypot(data["x"] - 0.4, data["y"] - 0.6))[:6]]
    matrix = kernel.covariance(near[["x", "y"]], near[["x", "y"]]) + 0.1 * np.eye(6)
    q = near["value"] @ np.linalg.solve(matrix, near["value"])
    expected = stats.t(9, found.location, found.scale * np.sqrt((3 + q) / 9))
    np.testing.assert_allclose(found.quantile(0.99), expected.ppf(0.99))


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_means_shortfalls_and_expectiles_are_integrals_of_the_quantiles(family, transform):
    found = prediction(family, transform)
    scores = np.linspace(-7.5, 7.5, 6001)
    x = family.conditional(1, 0.6).quantile(stats.norm.cdf(scores))
    quantiles = TRANSFORMS[transform].inverse(found.location[:, None] + found.scale[:, None] * x)

    def average(values):
        return integrate.trapezoid(values * stats.norm.pdf(scores), scores)

    close = {"rtol": 2e-4, "atol": 2e-5}
    np.testing.assert_allclose(found.mean(), average(quantiles), **close)
    np.testing.assert_allclose(found.expectile(0.5), found.mean(), rtol=1e-7)
    for level in (0.02, 0.4, 0.97):
        gaps = quantiles - found.quantile([level])
        above = found.quantile(level) + average(np.maximum(gaps, 0)) / (1 - level)
        below = found.quantile(level) + average(np.minimum(gaps, 0)) / level
        np.testing.assert_allclose(found.shortfall(level), above, **close)
        np.testing.assert_allclose(found.shortfall(level, tail="lower"), below, **close)
        gaps = quantiles - found.expectile([level])
        gains, losses = average(np.maximum(gaps, 0)), average(np.maximum(-gaps, 0))
        np.testing.assert_allclose(level * gains, (1 - level) * losses, **close)


@given(
    st.sampled_from(FAMILIES),
    st.sampled_from(list(TRANSFORMS)),
    st.lists(st.floats(1e-9, 1 - 1e-9), min_size=2, max_size=4),
)
def test_quantiles_are_ordered_and_the_cdf_inverts_them(family, transform, levels):
    found, levels = prediction(family, transform), np.sort(levels)
    quantiles = found.quantile(levels)
    assert (np.diff(quantiles) >= -1e-12 * np.abs(quantiles[:, 1:])).all()
    np.testing.assert_array_equal(found.quantile(levels[0]), quantiles[:, 0])
    y = quantiles[:, 0]
    continuous = y > TRANSFORMS[transform].floor + 1e-9
    np.testing.assert_allclose(found.cdf(y)[continuous], levels[0], rtol=1e-6)
    np.testing.assert_allclose(found.exceedance(y[0]), 1 - found.cdf(y[0]), atol=1e-12)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_the_density_is_the_slope_of_the_cdf(transform):
    found = prediction(families.Student(4), transform)
    for y in (0.1, 1.3, 60.0):
        slope = (found.exceedance(y - 1e-5) - found.exceedance(y + 1e-5)) / 2e-5
        np.testing.assert_allclose(np.exp(found.logpdf(y)), slope, rtol=1e-5)


def test_a_floor_is_an_atom_with_nothing_below():
    found = prediction(families.Gaussian(), "floored")
    assert found.cdf(0)[1] > 0.9
    assert found.quantile(0.5)[1] == 0
    np.testing.assert_allclose(found.logpdf(0), np.log(found.cdf(0)))
    assert (found.cdf(-1e-9) == 0).all()
    assert (found.logpdf(-1) == -np.inf).all()
    assert (found.exceedance(-1) == 1).all()


def test_a_log_formula_gives_the_lognormal_in_the_columns_units():
    data = qf.datasets.meuse()
    options = {"family": "gaussian", "kernel": kernels.Exponential(400, 0.6, 0.05)}
    logs = qf.Kriging("z", **options).fit(data.assign(z=np.log(data["zinc"]))).predict(data)
    found = qf.Kriging("log(zinc) ~ 1", **options).fit(data).predict(data)
    law = stats.lognorm(logs.scale, scale=np.exp(logs.location))
    np.testing.assert_allclose(found.quantile(0.999), law.ppf(0.999))
    np.testing.assert_allclose(found.mean(), law.mean(), rtol=1e-7)
    np.testing.assert_allclose(found.logpdf(data["zinc"]), law.logpdf(data["zinc"]))


@pytest.mark.parametrize("method", ["exact", "regression", "extremal"])
def test_methods_are_those_of_the_standardised_law(method):
    found, law = prediction(families.Student(3), "none"), families.Student(3).conditional(1, 0.6)
    for kind in ("quantile", "expectile"):
        expected = found.location + found.scale * getattr(law, kind)(0.99, method=method)
        np.testing.assert_allclose(getattr(found, kind)(0.99, method=method), expected)


def test_an_extremal_expectile_under_a_transform_is_refused():
    with pytest.raises(qf.InputError, match="transform='none'"):
        prediction(families.Student(3), "log").expectile(0.99, method="extremal")


def test_one_fit_predicts_from_several_threads_at_once():
    fit = qf.Kriging("zinc", neighbors=15, kernel="exponential").fit(qf.datasets.meuse())
    grid = qf.datasets.meuse_grid()
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: fit.predict(grid).quantile(0.9), range(8)))
    for result in results:
        np.testing.assert_array_equal(result, fit.predict(grid).quantile(0.9))


def test_shapes_follow_the_levels_and_rows(zinc_fit):
    grid = qf.datasets.meuse_grid()[:7]
    found = zinc_fit.predict(grid)
    for function in (found.quantile, found.expectile, found.shortfall, found.exceedance):
        assert function(0.5).shape == (7,)
        assert function([0.5]).shape == (7, 1)
    assert zinc_fit.predict(grid[:0]).quantile([0.1, 0.9]).shape == (0, 2)
    assert zinc_fit.predict(grid[:0]).mean().shape == (0,)
    np.testing.assert_allclose(zinc_fit.predict(grid[::-1]).mean()[::-1], found.mean())
    with pytest.raises(qf.InputError, match="7 rows"):
        found.cdf([1, 2])
