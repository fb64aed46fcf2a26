"""Fields with known parameters, against plain linear algebra and simulated truth."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import quantfield as qf
from quantfield.families import Cauchy, Gaussian, Laplace, LocalStudent, Mixture, Slash, Student
from quantfield.kernels import Exponential, Matern, SquaredExponential

FAMILIES = [Gaussian(), Student(3), Mixture([0.1, 0.9], [1, 1 / 3]), Laplace(2), Slash(2)]
KERNEL = Matern(0.3, 2.0, 0.1, smoothness=1.2, ratio=0.5, angle=30)
POINTS = np.random.default_rng(0).random((12, 2))
SITES, TARGETS = POINTS[:8], POINTS[8:]
VALUES = np.random.default_rng(1).normal(3, 2, 8)
SIGMA = KERNEL.covariance(POINTS, POINTS) + 0.1 * np.eye(12)


def slope(points):
    return 2 + points[:, 0]


def test_student_prediction_is_the_textbook_formula():
    conditioned = qf.EllipticalField(Student(3), KERNEL, mean=slope).condition(SITES, VALUES)
    residuals = VALUES - slope(SITES)
    weights = np.linalg.solve(SIGMA[:8, :8], SIGMA[:8, 8:])
    location = slope(TARGETS) + residuals @ weights
    scale = np.sqrt(np.diag(SIGMA[8:, 8:] - SIGMA[8:, :8] @ weights))
    q = residuals @ np.linalg.solve(SIGMA[:8, :8], residuals)
    exact = stats.t(11, location, scale * np.sqrt((3 + q) / 11))
    prediction = conditioned.predict(TARGETS)
    assert (conditioned.n, conditioned.q) == (8, pytest.approx(q))
    np.testing.assert_allclose(prediction.quantile(0.99), exact.ppf(0.99), rtol=1e-10)
    np.testing.assert_allclose(prediction.logpdf(1.0), exact.logpdf(1.0), rtol=1e-10)
    regression = stats.t(3, location, scale).ppf(0.99)
    np.testing.assert_allclose(prediction.quantile(0.99, method="regression"), regression, 1e-10)
    extremal = Student(3).conditional(8, q).expectile(0.99, method="extremal")
    found = prediction.expectile(0.99, method="extremal")
    np.testing.assert_allclose(found, location + scale * extremal, rtol=1e-10)


def test_joint_density():
    field = qf.EllipticalField(Student(3), KERNEL, mean=slope)
    values = field.simulate(POINTS, size=3, seed=0)
    expected = stats.multivariate_t(slope(POINTS), SIGMA, df=3).logpdf(values)
    np.testing.assert_allclose(field.logpdf(POINTS, values), expected, rtol=1e-10)
    assert field.logpdf(POINTS, values[0]) == pytest.approx(expected[0])


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_exact_quantiles_have_nominal_coverage(family):
    field = qf.EllipticalField(family, KERNEL, mean=slope)
    values = field.simulate(POINTS[:9], size=20_000, seed=2)
    residuals = values[:, :8] - slope(SITES)
    q = np.einsum("ij,ji->i", residuals, np.linalg.solve(SIGMA[:8, :8], residuals.T))
    location = field.regression_predictor(SITES, POINTS[8:9], 0.5).predict(values[:, :8])
    first = field.condition(SITES, values[0, :8]).predict(POINTS[8:9])
    levels = np.array([0.01, 0.25, 0.9, 0.99])
    quantiles = location + first.scale * family.conditional(8, q[:, None]).quantile(levels)
    np.testing.assert_allclose(first.quantile(levels), quantiles[:1], rtol=1e-8)
    # Within the calm and the rough fields alike, which the regression predictor fails.
    for half in (q < np.median(q), q >= np.median(q)):
        coverage = (values[half, 8:] <= quantiles[half]).mean(axis=0)
        assert (np.abs(coverage - levels) < 4 * np.sqrt(levels * (1 - levels) / half.sum())).all()


@pytest.mark.parametrize("kind", ["quantile", "expectile"])
def test_regression_predictor_is_optimal_and_has_the_stated_law(kind):
    field = qf.EllipticalField(Laplace(2), KERNEL, mean=slope)
    affine = field.regression_predictor(SITES, TARGETS, 0.9, kind=kind)
    by_method = getattr(field.condition(SITES, VALUES).predict(TARGETS), kind)
    np.testing.assert_allclose(affine.predict(VALUES), by_method(0.9, method="regression"))
    values = field.simulate(POINTS, size=20_000, seed=3)
    predicted = affine.predict(values[:, :8])
    below = (predicted <= affine.distribution.quantile(0.8)).mean(axis=0)
    np.testing.assert_allclose(below, 0.8, atol=0.012)
    # At the minimum, the loss has no slope in the intercept or in any weight.
    errors = values[:, 8] - predicted[:, 0]
    score = (0.9 - (errors < 0)) * (np.abs(errors) if kind == "expectile" else 1)
    slopes = score[:, None] * np.column_stack([np.ones(len(values)), values[:, :8] - slope(SITES)])
    assert (np.abs(slopes.mean(axis=0)) < 4 * stats.sem(slopes)).all()


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.sampled_from([*FAMILIES, LocalStudent(4, 3)]), st.floats(-1e3, 1e3), st.integers(-6, 6))
def test_results_shift_and_scale_with_the_data(family, shift, power):
    factor = 10.0**power
    scaled = KERNEL.replace(variance=2 * factor**2, nugget=0.1 * factor**2, range=300)
    plain = qf.EllipticalField(family, KERNEL, 1).condition(SITES, VALUES).predict(TARGETS)
    field = qf.EllipticalField(family, scaled, (1 + shift) * factor)
    moved = field.condition(SITES * 1e3 + 8e6, (VALUES + shift) * factor).predict(
        TARGETS * 1e3 + 8e6
    )
    for name in ("quantile", "expectile", "shortfall"):
        back = getattr(moved, name)([0.01, 0.9]) / factor - shift
        np.testing.assert_allclose(back, getattr(plain, name)([0.01, 0.9]), atol=1e-7)


def test_neighbours_approximate_the_same_field():
    points = np.random.default_rng(4).random((420, 2))
    field = qf.EllipticalField(Slash(2), Exponential(0.1, 1, 0))
    values = field.simulate(points[:400], seed=5)[0]
    dense, sparse = (field.condition(points[:400], values, count) for count in (None, 40))
    assert sparse.q == pytest.approx(dense.q, rel=2e-3)
    expected = dense.predict(points[400:]).quantile(0.99)
    np.testing.assert_allclose(
        sparse.predict(points[400:]).quantile(0.99), expected, atol=0.02 * values.std()
    )


@pytest.mark.parametrize("family", [*FAMILIES, Cauchy(), LocalStudent(4, 3)], ids=repr)
def test_a_data_site_with_no_nugget_gives_the_datum(family):
    conditioned = qf.EllipticalField(family, Exponential(0.3, 1, 0)).condition(SITES, VALUES)
    expected = np.column_stack([VALUES, VALUES])
    np.testing.assert_allclose(conditioned.predict(SITES).quantile([1e-12, 0.9]), expected)
    for neighbors in (None, 5):
        maps = conditioned.simulate(POINTS, size=2, seed=0, neighbors=neighbors)
        np.testing.assert_allclose(maps[:, :8], expected.T)


def test_awkward_sites_get_a_notice_and_an_answer():
    field = qf.EllipticalField(Student(3), Exponential(0.3, 1, 0))
    with pytest.warns(qf.Notice, match="2 observation.* repeat"):
        repeated = field.condition([0.1, 0.1, 0.1 + 1e-13, 0.7], [1, 2, 6, 0])
    assert repeated.predict([0.1]).quantile(0.9) == pytest.approx(3)
    with pytest.warns(qf.Notice, match="1 lack a value"):
        gappy = field.condition([0.1, 0.4, 0.7], [1, np.nan, 0])
    assert np.isnan(gappy.predict([0.2, np.nan]).mean()).tolist() == [False, True]
    line = np.linspace(0, 1, 60)
    with pytest.warns(qf.Notice, match="small nugget"):
        smooth = qf.EllipticalField(Gaussian(), SquaredExponential(0.5, 1, 0)).condition(
            line, line**2
        )
    assert smooth.predict([0.505]).mean() == pytest.approx(0.505**2, abs=1e-3)


FIELD = qf.EllipticalField(Cauchy(), KERNEL)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: qf.EllipticalField(Student(), KERNEL), "leaves df"),
        (lambda: qf.EllipticalField(LocalStudent(3), KERNEL), "neighbors"),
        (lambda: qf.EllipticalField(Gaussian(), Exponential(variance=1, nugget=0)), "no range"),
        (lambda: qf.EllipticalField(KERNEL, Gaussian()), "family and then a kernel"),
        (lambda: qf.EllipticalField(Gaussian(), KERNEL, [1, 2]), "function of the points"),
        (lambda: qf.EllipticalField(Gaussian(), KERNEL, np.sin).predict(SITES), "8 finite"),
        (lambda: FIELD.predict(SITES).mean(), "does not exist"),
        (lambda: FIELD.condition(SITES, VALUES[1:]), "each of the 8 sites"),
        (lambda: FIELD.condition(SITES, VALUES, 0), "at least 1"),
        (lambda: FIELD.condition(SITES, VALUES).predict([0.1, 0.2]), "sites have 2"),
        (lambda: FIELD.simulate(SITES.T), "one to three columns"),
        (lambda: FIELD.simulate(SITES, size=0), "size"),
        (lambda: FIELD.simulate(np.ones((500, 2)), neighbors=400), "at most 300"),
        (lambda: FIELD.simulate(SITES, seed=-1), "seed"),
        (lambda: FIELD.simulate(SITES, size=10**13), "simulate_area"),
        (lambda: FIELD.simulate_area(SITES, weights=[1, 2]), "each of the 8"),
        (lambda: FIELD.simulate_area(SITES, weights=np.zeros(8)), "empty"),
    ],
)
def test_bad_field_input_says_why(action, message):
    with pytest.raises(qf.InputError, match=message):
        action()
