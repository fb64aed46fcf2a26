"""The numerics of the flexible trend, each against a plain version."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import approx_fprime, minimize
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal
from sklearn.tree import ExtraTreeRegressor

import quantfield as qf
from quantfield.kriging.fitting.flexible import relevance, smooth
from quantfield.kriging.fitting.flexible.marginal import VAGUE, Marginal
from quantfield.kriging.fitting.flexible.pilot import fit_pilot
from quantfield.kriging.fitting.flexible.priors import Priors
from quantfield.kriging.fitting.flexible.regression import regress
from quantfield.kriging.fitting.flexible.trees import as_arrays, grow
from quantfield.kriging.fitting.flexible.triangles import inverse_root
from quantfield.kriging.flexible.features import Features, Inputs
from quantfield.kriging.flexible.forest import Forest
from quantfield.kriging.flexible.matern import correlations
from quantfield.parallel import serial_blas


def field_among(places):
    return np.exp(-np.abs(places[:, None] - places))


def matern(first, second):
    distance = cdist(first, second)
    return (1 + distance) * np.exp(-distance)


@pytest.mark.parametrize("scale", [0.01, 1, 100])
def test_correlations_follow_their_formula(scale):
    rows = scale * np.random.default_rng(0).standard_normal((37, 5))
    assert correlations(rows[:9], rows) == pytest.approx(matern(rows[:9], rows), abs=1e-9)


@pytest.mark.parametrize("size", [1, 100, 333])
def test_the_inverse_root_is_that_of_cholesky(size):
    matrix = field_among(np.linspace(0, 30, size))
    expected = np.linalg.inv(np.linalg.cholesky(matrix))
    assert np.allclose(inverse_root(np.tril(matrix)), expected, atol=1e-10)
    with pytest.raises(np.linalg.LinAlgError):
        inverse_root(-matrix)


@pytest.mark.parametrize(("kind", "error"), [(np.float64, 1e-9), (np.float32, 1e-4)])
@pytest.mark.parametrize("seed", range(3))
def test_leaving_a_site_out_equals_fitting_again(seed, kind, error):
    generator = np.random.default_rng(seed)
    sites = np.unique(generator.integers(14, size=25), return_inverse=True)[1]
    covariance = field_among(sites / 5) + 0.3 * np.eye(25)
    basis, z = generator.standard_normal((25, 6)), generator.standard_normal(25)
    whitener = sparse.csr_array(np.linalg.inv(np.linalg.cholesky(covariance)))
    found, total = regress(basis.astype(kind), z, whitener, sites), covariance + basis @ basis.T
    for site in np.unique(sites):
        held, kept = sites == site, sites != site
        solved = np.linalg.solve(total[np.ix_(kept, kept)], z[kept])
        trend, left = basis[held] @ basis[kept].T @ solved, z[held] - total[held][:, kept] @ solved
        assert found.trend[held] == pytest.approx(trend, abs=error)
        assert found.errors[held] == pytest.approx(left, abs=error)


def marginal_of(count, noise, seed=0):
    """A curve in the first covariate and a slope in the second."""
    generator, blocks = np.random.default_rng(seed), np.array([0, 1, 1, 2])
    linear, curved = generator.standard_normal((2, count, 4))
    inputs = Inputs(
        linear, blocks, np.array([0, 0, 1, 1]), np.arange(4), curved, blocks, np.zeros((count, 2))
    )
    field = 0.1 * field_among(generator.random(count))
    firm = 0.3 * (np.arange(count) % 4 == 0)
    errors = np.linalg.cholesky(field + np.diag(noise + firm)) @ generator.standard_normal(count)
    z = np.sin(2 * curved[:, 0]) + 0.5 * linear[:, 1] + errors
    return Marginal(inputs, z, field, np.full(count, noise), firm)


def plain_loss(position, priors, marginal):
    found, inputs = priors.at(position).variances, marginal.inputs
    total = VAGUE + (inputs.linear * found.slopes) @ inputs.linear.T + found.field * marginal.field
    total += found.surface * matern(inputs.curved * found.rates, inputs.curved * found.rates)
    total += np.diag(found.noise * marginal.noise + marginal.firm_noise + 1e-6)
    constant = len(total) * np.log(2 * np.pi) / 2
    return position @ position / 2 - multivariate_normal(cov=total).logpdf(marginal.z) - constant


# The least noise needs double precision, and 130 rows need more than one block.
@pytest.mark.parametrize(("count", "noise"), [(10, 0.2), (130, 0.2), (130, 2e-3), (130, 1e-6)])
def test_the_marginal_likelihood_and_its_gradient_match_a_plain_one(count, noise):
    marginal = marginal_of(count, noise)
    priors = Priors(marginal.inputs)
    position = 0.3 * np.random.default_rng(1).standard_normal(len(priors.lowest))
    found = priors.quadratic(marginal, position)
    assert found.loss == pytest.approx(plain_loss(position, priors, marginal), rel=1e-4)
    differences = approx_fprime(position, plain_loss, 1e-5, priors, marginal)
    assert found.gradient == pytest.approx(differences, rel=1e-3, abs=1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_a_general_optimiser_cannot_improve_on_the_relevance(seed):
    marginal = marginal_of(80, 0.02, seed)
    # A pilot that was far out takes the noise's factor to its bound.
    marginal = marginal._replace(noise=marginal.noise * 1e4 ** (seed == 0))
    priors = Priors(marginal.inputs)
    mode = relevance.find_mode(priors, marginal, np.zeros(len(priors.lowest)), 1e-3).position
    bounds = [(lowest, 5) for lowest in priors.lowest]
    polished = minimize(plain_loss, mode, (priors, marginal), bounds=bounds)
    assert (mode >= priors.lowest - 1e-9).all()
    assert plain_loss(mode, priors, marginal) < polished.fun + 0.05
    rates = priors.at(mode).variances.rates
    assert rates[0] > 2 * rates[1]


def test_the_search_for_very_many_terms_finds_the_same_relevance(monkeypatch):
    marginal = marginal_of(80, 0.02)
    expected = relevance.learn_relevance(marginal).variances
    monkeypatch.setattr(relevance, "_MOST_FOR_NEWTON", 0)
    found = relevance.learn_relevance(marginal).variances
    assert np.hstack(found) == pytest.approx(np.hstack(expected), rel=0.1)


def test_neither_threads_nor_single_precision_change_the_smooth_part(monkeypatch):
    generator = np.random.default_rng(0)
    table = pd.DataFrame(generator.random((800, 4)), columns=["x", "y", "a", "b"])
    table["z"] = np.sin(6 * table.a * table.b) + table.x + 0.1 * generator.standard_normal(800)
    model = qf.Kriging("z ~ a + b", transform="identity", family="gaussian")
    sample = model.sample(table)
    inputs = Features.learn(sample).of_sample(sample)
    pilot = fit_pilot(model, sample, inputs.linear[:, :4], lambda: None)

    def trend(threads):
        monkeypatch.setenv("QUANTFIELD_THREADS", str(threads))
        with serial_blas():
            fit = smooth.fit_smooth(inputs.take(pilot.order), pilot, np.arange(800))
        return fit.regression.trend

    single = trend(1)
    assert np.array_equal(trend(3), single)
    monkeypatch.setattr(smooth, "_MOST_SIGNAL_FOR_SINGLE", 0)
    assert 0 < np.abs(trend(1) - single).max() < 5e-3


def test_stored_trees_predict_as_their_library_does():
    features, others = np.random.default_rng(0).standard_normal((2, 300, 5))
    learner = ExtraTreeRegressor(random_state=0).fit(features, np.sin(features).sum(axis=1))
    assert as_arrays(learner).at(others) == pytest.approx(learner.predict(others), abs=1e-6)


def test_no_row_is_predicted_from_its_own_site():
    generator = np.random.default_rng(1)
    sites = np.repeat(np.arange(100), 4)
    features, values = generator.random((100, 3))[sites], generator.standard_normal(100)[sites]
    forest, left_out = grow(features, values, sites, 30, 2)
    assert np.corrcoef(forest.at(features), values)[0, 1] > 0.8
    assert np.corrcoef(left_out, values)[0, 1] < 0.25


@pytest.mark.parametrize("fault", [{"rights": [0, 0, 0]}, {"columns": [5, -1, -1]}, {"roots": [3]}])
def test_trees_that_loop_or_stray_are_refused(fault):
    whole = {"roots": [0], "columns": [0, -1, -1], "values": [0.5, 1, 2], "rights": [2, 0, 0]}
    assert list(Forest.from_state(whole, 1).at(np.array([[0.0], [1.0]]))) == [1, 2]
    with pytest.raises(qf.InputError, match="trees"):
        Forest.from_state(whole | fault, 1)
