"""Properties that hold for every family, condition and level."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quantfield.families import Cauchy, Gaussian, Laplace, Mixture, Slash, Student

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)


def log_uniform(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


families = st.one_of(
    st.just(Gaussian()),
    st.builds(Student, log_uniform(1.05, 1000)),
    st.builds(Laplace, log_uniform(0.01, 100)),
    st.builds(Slash, log_uniform(1.05, 100)),
    st.builds(
        lambda p, s: Mixture([p, 1 - p], [1, s]), st.floats(0.001, 0.999), log_uniform(0.02, 50)
    ),
)
laws = st.builds(
    lambda family, n, ratio: family.conditional(n, n * ratio),
    families,
    st.sampled_from([0, 1, 2, 5, 30, 1000, 100_000]),
    log_uniform(1e-3, 1e3),
)
tails = log_uniform(1e-14, 0.49)
kinds = st.sampled_from(["quantile", "expectile"])
methods = st.sampled_from(["exact", "regression", "extremal"])


@quick
@given(laws, kinds, methods, st.integers(2, 45))
def test_ordered_in_the_level_and_symmetric(law, kind, method, power):
    if method == "extremal" and "Laplace" in repr(law):
        method = "exact"
    # Powers of two, so that the mirrored levels are exact.
    lower = 2.0 ** -np.array([power + 3, power + 1, power])
    values = getattr(law, kind)(np.concatenate([lower, [0.5], 1 - lower[::-1]]), method=method)
    assert np.isfinite(values).all()
    assert (np.diff(values) > 0 if method == "exact" else np.diff(values) >= 0).all()
    np.testing.assert_allclose(values, -values[::-1], rtol=1e-14)


@quick
@given(laws, tails)
def test_cdf_inverts_quantile(law, tail):
    x = law.quantile(tail)
    assert law.cdf(x) == pytest.approx(tail, rel=1e-7, abs=0)
    assert law.survival(-x) == law.cdf(x)


@quick
@given(laws, tails)
def test_expectile_balances_the_two_excesses(law, tail):
    e = law.expectile(tail)
    assert tail * law.excess(e) == pytest.approx((1 - tail) * law.excess(-e), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "family",
    [
        Gaussian(),
        Cauchy(),
        Student(3),
        Student(500),
        Mixture([0.1, 0.9], [3, 1]),
        Laplace(2),
        Slash(2),
    ],
    ids=repr,
)
def test_finite_and_ordered_with_100_000_observations(family):
    law = family.conditional(100_000, np.array([[1.0], [4e4], [1e5], [2.5e5], [1e8]]))
    levels = [1e-12, 1e-6, 0.05, 0.4, 0.5, 0.6, 1 - 1e-12]
    for method in ["exact"] if isinstance(family, Laplace) else ["exact", "extremal"]:
        has_mean = method == "exact" or not isinstance(family, Cauchy)
        for predict in [law.quantile, law.expectile] if has_mean else [law.quantile]:
            values = predict(levels, method=method)
            assert np.isfinite(values).all()
            assert (np.diff(values) >= 0).all()


@pytest.mark.parametrize(
    "family", [Gaussian(), Student(3), Mixture([0.5, 0.5], [1, 2]), Slash(2)], ids=repr
)
def test_shapes_and_special_values(family):
    law = family.conditional(np.full((4, 1), 5), np.arange(4.0)[:, None])
    for method in ("exact", "regression", "extremal"):
        assert law.quantile([0.1, 0.5, 0.9], method=method).shape == (4, 3)
    levels = np.array([0.1, 0.9])[:, None, None]
    np.testing.assert_array_equal(law.quantile(levels)[..., 0].T, law.quantile([0.1, 0.9]))
    np.testing.assert_array_equal(law.expectile([0.1, 0.9])[:, 1:], law.expectile(0.9))
    assert law.sample(3, 0).shape == (4, 3)
    assert family.conditional(np.empty((0, 1)), np.empty((0, 1))).quantile([0.1, 0.2]).shape == (
        0,
        2,
    )
    scalar = family.conditional(5, 1.0)
    assert isinstance(scalar.quantile(0.3), float)
    np.testing.assert_array_equal(scalar.cdf([-np.inf, 0, np.inf, np.nan]), [0, 0.5, 1, np.nan])
    np.testing.assert_array_equal(scalar.logpdf([np.inf, np.nan]), [-np.inf, np.nan])
    np.testing.assert_array_equal(scalar.excess([-np.inf, np.inf]), [np.inf, 0])
