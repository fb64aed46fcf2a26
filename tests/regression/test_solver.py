"""The solver's objective against SciPy's HiGHS."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from quantfield.errors import ComputationError
from quantfield.regression.rows import WeightedRows
from quantfield.regression.solver import solve
from quantfield.regression.whitening import Whitened

KINDS = ("plain", "rounded", "integers", "dummies", "repeated", "exact", "cauchy", "weights")


def check_loss(x, y, weight, level, coefficients):
    gap = y - x @ coefficients
    return weight @ (gap * (level - (gap < 0)))


def highs(x, y, weight, level):
    """The coefficients are the multipliers of the dual programme, which is the smaller one."""
    bounds = np.column_stack([weight * (level - 1), weight * level])
    tolerances = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    result = linprog(
        -y, A_eq=sparse.csr_array(x.T), b_eq=np.zeros(x.shape[1]), bounds=bounds, options=tolerances
    )
    return -result.eqlin.marginals


def problem(kind, rows, terms, seed):
    generator = np.random.default_rng(seed)
    x, weight = generator.normal(size=(rows, terms)), generator.uniform(0.1, 2, rows)
    if kind in ("integers", "exact"):
        x = generator.integers(0, 3, (rows, terms)).astype(float)
    elif kind == "dummies":
        x = np.eye(terms)[np.arange(rows) % terms]
    elif kind == "repeated":
        x = x[np.arange(rows) % (terms + 2)]
    x[:, 0] = 1
    if np.linalg.matrix_rank(x) < terms:
        return problem(kind, rows, terms, seed + 1)
    noise = generator.standard_cauchy(rows) if kind == "cauchy" else generator.normal(size=rows)
    y = x @ generator.integers(-2, 3, terms) + noise * (noise > 1 if kind == "exact" else 1)
    if kind == "rounded":
        x, y = x.round(1), y.round(1)
    elif kind in ("integers", "dummies", "repeated"):
        y, weight = y.round(), np.ones(rows)
    elif kind == "weights":
        weight = 10 ** generator.uniform(-4, 4, rows)
    return x, y, weight


def as_rows(x, y, weight):
    return WeightedRows(np.ascontiguousarray(x.T), y, weight, np.linalg.norm(x, axis=1))


def assert_optimal(x, y, weight, level, coefficients):
    ours = check_loss(x, y, weight, level, coefficients)
    theirs = check_loss(x, y, weight, level, highs(x, y, weight, level))
    assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-13 * weight @ np.abs(y))


@settings(max_examples=250)
@given(
    st.sampled_from(KINDS),
    st.integers(10, 300),
    st.integers(1, 8),
    st.sampled_from([0.001, 0.1, 0.25, 0.5, 2 / 3, 0.99]),
    st.integers(0, 10_000),
)
def test_objective_matches_highs(kind, rows, terms, level, seed):
    x, y, weight = problem(kind, rows, terms, seed)
    assert_optimal(x, y, weight, level, solve(as_rows(x, y, weight), level))


@pytest.mark.parametrize("kind", KINDS)
def test_large_problems_are_solved_through_a_band(kind):
    x, y, weight = problem(kind, 3000, 4, 1)
    assert_optimal(x, y, weight, 0.3, solve(as_rows(x, y, weight), 0.3))


@pytest.mark.parametrize("kind", KINDS)
def test_the_start_does_not_change_the_minimiser(kind):
    rows = as_rows(*problem(kind, 240, 3, 2))
    starts = np.random.default_rng(0).normal(size=(12, 3)) * np.geomspace(0.01, 1e9, 12)[:, None]
    for start in starts:
        np.testing.assert_allclose(solve(rows, 0.5, start), solve(rows, 0.5), atol=1e-10)


@pytest.mark.parametrize("seed", range(24))
def test_badly_scaled_columns_and_responses(seed):
    """HiGHS gets the well-scaled twin, whose optimum is the same up to a known factor."""
    x, y, weight = problem(KINDS[seed % len(KINDS)], 150, 5, seed)
    generator = np.random.default_rng(seed)
    scaled = (x + np.array([0, 1e5, 0, -3e4, 0])) * 10.0 ** generator.integers(-9, 9, 5)
    scaled[:, 0], factor = 1, 10.0 ** generator.integers(-9, 9)
    coefficients, _ = Whitened.of(scaled, y * factor, weight, intercept=True).solve(0.2)
    ours = check_loss(scaled, y * factor, weight, 0.2, coefficients)
    theirs = check_loss(x, y, weight, 0.2, highs(x, y, weight, 0.2))
    assert ours == pytest.approx(theirs * factor, rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_rows_that_differ_in_size_a_million_times(kind):
    x, y, weight = problem(kind, 46, 30, 0)
    size = 10 ** np.random.default_rng(0).uniform(-3, 3, 46)
    x, y = x * size[:, None], y * size
    assert_optimal(x, y, weight, 0.75, Whitened.of(x, y, weight, intercept=False).solve(0.75)[0])


def test_a_category_that_the_sample_misses_is_still_fitted():
    x, y, weight = problem("plain", 5000, 3, 3)
    x[:, 2] = np.arange(5000) == 17
    assert_optimal(x, y, weight, 0.5, solve(as_rows(x, y, weight), 0.5))


def test_a_hundred_thousand_ties_end_at_the_group_quantiles():
    generator = np.random.default_rng(4)
    group = generator.integers(0, 4, 100_000)
    y = generator.poisson(1 + group).astype(float)
    expected = [np.quantile(y[group == g], 0.7, method="inverted_cdf") for g in range(4)]
    found = solve(as_rows(np.eye(4)[group], y, np.ones(len(y))), 0.7)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_collinear_terms_are_an_error():
    x, y, weight = problem("plain", 50, 3, 5)
    x[:, 2] = 2 * x[:, 1]
    with pytest.raises(ComputationError, match="collinear"):
        solve(as_rows(x, y, weight), 0.5)
