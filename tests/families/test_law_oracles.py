"""The laws against closed forms and plain integration."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from quantfield.families import Cauchy, Family, Gaussian, Laplace, Mixture, Slash, Student

LEVELS = np.array([1e-200, 1e-12, 1e-3, 0.2, 0.499999, 0.5, 0.9])
FAMILIES = [Gaussian(), Student(2.5), Mixture([0.2, 0.8], [3, 1]), Laplace(0.7), Slash(2.5)]


def mixing_density(family):
    if isinstance(family, Slash):
        return stats.beta(family.shape, 1).pdf, 1
    if isinstance(family, Student):
        return stats.chi(family.df, scale=family.df**-0.5).pdf, 12
    return lambda e: 2 / e**3 * math.exp(-1 / e**2 / family.variance) / family.variance, 12


@pytest.mark.parametrize("family", [Student(0.7), Laplace(5), Slash(0.4), Slash(7)], ids=repr)
@pytest.mark.parametrize(("n", "q"), [(2, 0.9), (9, 30.0)])
def test_against_plain_integration_over_the_mixing_law(family, n, q):
    density, top = mixing_density(family)

    def expect(function):
        def integrand(e):
            return density(e) * e**n * math.exp(-e * e * q / 2) * function(e)

        return integrate.quad(integrand, 0, top, epsabs=0, epsrel=1e-10)[0]

    law, x, total = family.conditional(n, q), 1.7, expect(lambda e: 1)
    survival = expect(lambda e: special.ndtr(-e * x)) / total
    normal = lambda z: math.exp(-z * z / 2) / math.sqrt(2 * math.pi)  # noqa: E731
    assert family.log_generator(n, q) == pytest.approx(math.log(total), abs=1e-8)
    assert family.precision(n, q) == pytest.approx(expect(lambda e: e * e) / total, rel=1e-8)
    assert law.variance() == pytest.approx(expect(lambda e: e**-2) / total, rel=1e-7)
    assert law.survival(x) == pytest.approx(survival, rel=1e-8)
    assert law.pdf(-x) == pytest.approx(expect(lambda e: e * normal(e * x)) / total, rel=1e-8)
    excess = expect(lambda e: normal(e * x) / e) / total - x * survival
    np.testing.assert_allclose(law.excess([x, -x]), [excess, excess + x], rtol=1e-7)


def test_closed_form_marginals():
    tail = np.minimum(LEVELS, 1 - LEVELS)
    sign = np.sign(LEVELS - 0.5)
    laplace = -sign * math.sqrt(3 / 2) * np.log(2 * tail)
    np.testing.assert_allclose(Laplace(3).marginal().quantile(LEVELS), laplace, rtol=1e-9)
    np.testing.assert_allclose(
        Cauchy().marginal().quantile(LEVELS), sign / np.tan(np.pi * tail), 1e-9
    )
    # For two degrees of freedom the expectiles are the quantiles.
    both = (2 * LEVELS - 1) / np.sqrt(2 * LEVELS * (1 - LEVELS))
    np.testing.assert_allclose(Student(2).marginal().quantile(LEVELS), both, rtol=1e-10)
    np.testing.assert_allclose(Student(2).marginal().expectile(LEVELS), both, rtol=1e-10)


def test_joint_density_is_the_multivariate_t():
    vectors = np.random.default_rng(0).normal(size=(6, 4))
    expected = stats.multivariate_t(np.zeros(4), df=3).logpdf(vectors)
    np.testing.assert_allclose(Student(3).logpdf(vectors), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("own", "built_in"),
    [
        (stats.chi(3, scale=3**-0.5), Student(3)),
        (stats.chi(1.05, scale=1.05**-0.5), Student(1.05)),
        (stats.beta(2, 1), Slash(2)),
    ],
    ids=["student", "barely-a-mean", "slash"],
)
def test_a_mixing_law_alone_gives_all_three_predictors(own, built_in):
    n, q = np.array([[0], [5], [1000], [100_000]]), np.array([[0], [1], [400], [250_000]])
    law, expected = Family(own).conditional(n, q), built_in.conditional(n, q)
    for kind in ("quantile", "expectile"):
        for method in ("exact", "regression", "extremal"):
            np.testing.assert_allclose(
                getattr(law, kind)(LEVELS[1:], method=method),
                getattr(expected, kind)(LEVELS[1:], method=method),
                rtol=1e-7,
            )


def test_a_subclass_with_two_narrow_modes_matches_the_discrete_mixture():
    class TwoModes(Family):
        def mixing_logpdf(self, epsilon):
            first, second = (stats.norm.logpdf(epsilon, mode, 1e-5) for mode in (1, 3))
            return np.logaddexp(math.log(0.1) + first, math.log(0.9) + second)

    expected = Mixture([0.1, 0.9], [1, 1 / 3]).conditional(5, 1.0).quantile(LEVELS[1:])
    np.testing.assert_allclose(TwoModes().conditional(5, 1.0).quantile(LEVELS[1:]), expected, 1e-6)


def test_tail_constants_are_the_papers():
    n, q, nu, gamma = 5, 1.3, 3, special.gamma
    ell = gamma((nu + n + 1) / 2) * gamma(nu / 2) / gamma((nu + n) / 2) / gamma((nu + 1) / 2)
    ell *= (1 + q / nu) ** ((n + nu) / 2) * nu ** (n / 2 + 1) / (nu + n)
    law = Student(nu).conditional(n, q)
    assert law.tail_constants().gamma == pytest.approx((n + nu) / nu)
    assert law.tail_constants().ell == pytest.approx(ell)
    assert law.tail_constants("expectile").ell == pytest.approx(ell * (nu - 1) / (nu + n - 1))
    uniform = gamma((n + 2) / 2) * q ** ((n + 1) / 2) * math.sqrt(2)
    uniform /= gamma((n + 1) / 2) * (n + 1) * stats.chi2.cdf(q, n + 1)
    assert Slash(1).conditional(n, q).tail_constants().ell == pytest.approx(uniform)
    assert Gaussian().conditional(n, q).tail_constants() == (1, 0)


@pytest.mark.parametrize("family", [f for f in FAMILIES if not isinstance(f, Laplace)], ids=repr)
@pytest.mark.parametrize("kind", ["quantile", "expectile"])
def test_extremal_predictors_converge_to_the_exact_value(family, kind):
    predict = getattr(family.conditional(5, 2.0), kind)
    assert predict(1e-60, method="extremal") == pytest.approx(predict(1e-60), rel=1e-9)


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_samplers_follow_their_laws(family):
    law = family.conditional(6, 15.0)
    generator = np.random.default_rng(1)
    by_mixing = generator.normal(size=20_000) / family.sample_mixing(20_000, n=6, q=15, seed=2)
    for draws in (law.sample(20_000, 3), by_mixing):
        assert stats.kstest(law.cdf(draws), "uniform").pvalue > 1e-3
    vectors = family.sample(20_000, dimension=3, seed=4)
    given_two = family.conditional(2, (vectors[:, :2] ** 2).sum(axis=1))
    assert stats.kstest(given_two.cdf(vectors[:, 2]), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_tables_over_many_rows_agree_with_solving_each(family):
    generator = np.random.default_rng(5)
    n = generator.choice([3, 8, 50], p=[0.001, 0.699, 0.3], size=(5000, 1))
    q = n * generator.lognormal(0, 0.7, (5000, 1))
    x = generator.standard_t(3, (5000, 1))
    rows = np.append(np.flatnonzero(n == 3), np.arange(20))
    many, few = family.conditional(n, q), family.conditional(n[rows], q[rows])
    for name in ("quantile", "expectile"):
        levels = [1e-9, 0.5, 0.95]
        np.testing.assert_allclose(
            getattr(many, name)(levels)[rows], getattr(few, name)(levels), 1e-9
        )
    for name in ("cdf", "logpdf", "excess"):
        np.testing.assert_allclose(getattr(many, name)(x)[rows], getattr(few, name)(x[rows]), 1e-8)
