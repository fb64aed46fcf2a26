"""The marginal model against plain versions, and every gradient against finite differences."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

from quantfield.joint.marginal.grid import SCORES
from quantfield.joint.marginal.priors import TERMS
from quantfield.joint.sampler.chains import evaluate

BASES = ["flexible", "logistic", "t", "gamma", "pareto"]


def censor(rows):
    return rows.assign(side=np.resize(["left", "", "", "right", ""], len(rows)))


def repeat_sites(rows):
    return rows.assign(s1=rows["s1"].round(1), s2=rows["s2"].round(1))


def with_outliers(rows):
    return rows.assign(
        y=rows["y"] * np.r_[3, 0.01, np.ones(len(rows) - 2)], w=np.resize([0, 1, 2.5], len(rows))
    )


WIDE = "y ~ bs(x1, df=5) + s1 * s2 + time"
CASES = {
    **{base: ("independent", "gaussian", base, "y ~ x1 + s1", with_outliers, {}) for base in BASES},
    "intercept": ("independent", "gaussian", "t", "y ~ 1", None, {}),
    "flexible intercept": ("independent", "gaussian", "flexible", "y ~ 1", None, {}),
    "flexible wide": ("independent", "gaussian", "flexible", WIDE, None, {}),
    "tempered": ("independent", "gaussian", "auto", "y ~ x1 + s1", None, {"prior": "tempered"}),
    "wide": ("independent", "gaussian", "logistic", WIDE, None, {}),
    "published": ("spatial", "gaussian", "t", "y ~ x1 + s1", None, {"prior": "published"}),
    "weights": (
        "independent",
        "gaussian",
        "t",
        "y ~ x1",
        lambda r: censor(with_outliers(r)),
        {"weights": "w", "censored": "side"},
    ),
    "repeats": ("spatial", "t", "logistic", "y ~ x1", repeat_sites, {}),
    "neighbor repeats": ("neighbors", "gaussian", "logistic", "y ~ x1", repeat_sites, {}),
    **{
        f"{structure} {copula}": (
            structure,
            copula,
            "auto",
            "y ~ x1",
            censor,
            {"censored": "side"},
        )
        for structure in ("spatial", "neighbors", "exchangeable", "markov", "temporal")
        for copula in ("gaussian", "t", "gumbel", "clayton")[: 4 if structure == "markov" else 2]
    },
}


@pytest.mark.parametrize("case", CASES)
def test_gradient_matches_finite_differences(posterior_of, case):
    *arguments, options = CASES[case]
    posterior = posterior_of(*arguments, **options)
    theta = posterior.start(np.random.default_rng(3))
    rises = [
        evaluate(posterior.density, theta + step)[0] - evaluate(posterior.density, theta - step)[0]
        for step in 1e-6 * np.eye(len(theta))
    ]
    np.testing.assert_allclose(
        evaluate(posterior.density, theta)[1], np.array(rises) / 2e-6, rtol=1e-5, atol=1e-5
    )


@pytest.mark.parametrize("base", BASES)
def test_rows_solve_their_quantile_function_also_in_the_tails(posterior_of, base):
    posterior = posterior_of("independent", base=base, change=with_outliers)
    marginal, theta = posterior.marginal, posterior.start(np.random.default_rng(1))[None]
    curves, latents = marginal.curves(theta), posterior.latents(theta)
    x, y = marginal.rows.x[:, :2], marginal.rows.y * marginal.scale + marginal.offset

    def quantile(z, row):
        return curves.at(np.array([z]))[0, 0] @ x[row]

    for row in range(20):
        z = optimize.brentq(lambda z, row=row: quantile(z, row) - y[row], -20, 20, xtol=1e-13)
        assert latents.located[row, 0] == pytest.approx(z, abs=1e-8)
        slope = (quantile(z + 1e-6, row) - quantile(z - 1e-6, row)) / 2e-6
        assert latents.slopes[row, 0] == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("base", BASES)
def test_the_likelihood_of_a_row_integrates_to_one(posterior_of, base):
    posterior = posterior_of("independent", base=base)
    marginal, theta = posterior.marginal, posterior.start(np.random.default_rng(2))[None]
    grid = marginal.curves(theta).at(np.linspace(-6, 6, 20_000))[0] @ marginal.rows.x[0, :2]
    y = (grid - marginal.offset) / marginal.scale
    marginal.rows = marginal.rows._replace(
        x=np.repeat(marginal.rows.x[:1], y.size, axis=0), y=y, weight=np.ones(y.size)
    )
    structure = type(posterior.structure)(np.arange(y.size), np.array([0, y.size]))
    observed = np.zeros(y.size, int)
    latents = type(posterior)(marginal, structure, False, observed, posterior.tuning).latents(theta)
    density = stats.norm.pdf(latents.located[:, 0]) / latents.slopes[:, 0]
    assert integrate.trapezoid(density, grid) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("base", "law"),
    [
        ("flexible", stats.norm()),
        ("logistic", stats.logistic()),
        ("t", stats.t(6)),
        ("gamma", stats.gamma(4.2)),
        ("pareto", stats.genpareto(1 / 6)),
    ],
)
def test_flat_curves_give_the_base_law(posterior_of, base, law):
    marginal = posterior_of("independent", base=base).marginal
    levels = np.array([0.5, 0.9, 0.001, 0.05, 0.3, 0.7, 0.99, 0.999])
    found = marginal.curves(np.zeros((1, marginal.dimension))).at(special.ndtri(levels))[0, :, 0]
    origin = (0, 0) if marginal.base.positive else (found[0], law.ppf(0.5))
    shapes = [(q - o) / (q[1] - o) for q, o in zip((found, law.ppf(levels)), origin, strict=True)]
    np.testing.assert_allclose(*shapes, rtol=0.02, atol=0.002)


def test_published_slopes_follow_the_printed_formula(posterior_of):
    marginal = posterior_of("independent", formula="y ~ x1 + s1", prior="published").marginal
    theta, omega = np.zeros((1, marginal.dimension)), np.array([0.8, -1.5])
    theta[0, marginal.margin.terms_at + TERMS :] = np.repeat(omega, TERMS)
    slopes, x = marginal.curves(theta).slopes[0], marginal.rows.x[:, 1:3]
    radius = np.max(-x @ omega) / np.linalg.norm(omega)
    expected = omega / (radius * np.sqrt(1 + omega @ omega))
    np.testing.assert_allclose(
        slopes[:, 1:] / slopes[:, :1], np.tile(expected, (len(SCORES), 1)), rtol=1e-7
    )


@pytest.fixture(scope="module")
def marginal_of(posterior_of):
    @cache
    def build(base, prior):
        formula = "y ~ x1 + s1 + time"
        return posterior_of("independent", base=base, formula=formula, prior=prior).marginal

    return build


@given(
    st.integers(0, 10**6),
    st.floats(0.1, 3),
    st.sampled_from([(base, "default") for base in BASES] + [(b, "published") for b in BASES[1:]]),
)
def test_planes_never_cross_at_any_training_row(marginal_of, seed, size, choice):
    marginal = marginal_of(*choice)
    theta = np.random.default_rng(seed).normal(0, size, (1, marginal.dimension))
    theta[0, marginal.margin.scales_at : marginal.margin.terms_at] /= 3
    quantiles = marginal.curves(theta).at(np.linspace(-5, 5, 101))[0] @ marginal.rows.x[:, :4].T
    slack = 1e-12 * np.abs(quantiles).max()
    assert (np.diff(quantiles, axis=0) >= -slack).all()
    assert not marginal.base.positive or (quantiles >= -slack).all()


def test_a_weight_of_two_is_a_repeated_row(posterior_of):
    posterior = posterior_of("independent", change=censor, censored="side")
    theta, (structure, target, size) = posterior.start(np.random.default_rng(0)), posterior.density

    def weighted(factor):
        rows = target.rows._replace(weight=factor * target.rows.weight)
        coupling = target.coupling._replace(hidden_weight=factor * target.coupling.hidden_weight)
        return evaluate(
            type(posterior.density)(structure, target._replace(rows=rows, coupling=coupling), size),
            theta,
        )[0]

    latents, sides = posterior.latents(theta[None]), posterior.censoring
    z, slopes = latents.located[:, 0], latents.slopes[:, 0] / posterior.marginal.scale
    likelihood = np.where(
        sides == 0, -0.5 * z**2 - np.log(slopes), stats.norm.logcdf(-sides * z)
    ).sum()
    assert weighted(2.0) - weighted(1.0) == pytest.approx(likelihood)
