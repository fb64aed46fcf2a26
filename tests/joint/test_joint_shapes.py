"""The default follows the noise's shape, and a fit says when the model does not hold."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quantfield as qf
from quantfield.joint.adequacy import assess_levels
from quantfield.joint.marginal.grid import SCORES
from quantfield.joint.marginal.shape import OUTLINE_TERMS
from quantfield.joint.sampler.chains import evaluate
from studies import joint_noise as noise

QUICK = {"chains": 2, "ess": 50}


def skewed_rows(count=1000):
    return noise.simulate(stats.expon(), count, "independent", [0])


@pytest.mark.filterwarnings("ignore:Some targets combine")
@pytest.mark.parametrize("shape", ["exponential", "minus Weibull(0.8)", "beta(2, 5)", "t(2)"])
def test_quantiles_and_slopes_are_right_under_noise_of_any_shape(shape):
    law, levels = noise.SHAPES[shape], noise.LEVELS
    fit = qf.JointQR(noise.FORMULA, **QUICK).fit(noise.simulate(law, 1000, "independent", [0]))
    assert fit.converged
    assert not fit.notices
    gaps = noise.shares_under(fit, law) - levels
    assert (np.abs(gaps) < 3.5 * np.sqrt(levels * (1 - levels) / 1000)).all()
    table = fit.coefficients(levels)
    assert (np.abs(table["estimate"] - noise.truth(law, levels).T.ravel()) < 4 * table["sd"]).all()


@pytest.mark.parametrize("rows", ["spatial", "clustered"])
def test_dependent_rows_keep_the_edge_of_skewed_noise(rows):
    data = noise.simulate(stats.expon(), 200, rows, [0])
    fit = noise.fitted(data, rows, "auto", 50)
    assert fit.converged
    low = fit.coefficients(0.02)
    assert np.abs(low["estimate"] - noise.truth(stats.expon(), np.array([0.02]))[0]).max() < 0.15


def test_the_planes_are_pinned_at_a_sharp_edge(posterior_of):
    for sign in (1, -1):
        rows = skewed_rows().eval(f"y = {sign} * y")
        posterior = posterior_of("independent", formula=noise.FORMULA, change=lambda _, r=rows: r)
        assert sign * posterior.marginal.margin.shape.anchor @ SCORES < -2


def test_the_shape_has_a_multivariate_t_prior(posterior_of):
    density = posterior_of("independent").density
    rows, margin = density.target.rows, density.target.margin
    density = density._replace(
        target=density.target._replace(rows=rows._replace(weight=0 * rows.y))
    )
    origin, moved = np.zeros((2, density.shared_coordinates))
    terms = moved[1 + margin.columns : margin.scales_at]
    terms[:] = np.random.default_rng(0).normal(size=terms.size)
    expected = 0.0
    for group, df in zip(np.split(terms, [OUTLINE_TERMS]), margin.shape.df, strict=True):
        law = stats.multivariate_t(0 * group, df=df)
        expected += law.logpdf(group) - law.logpdf(0 * group)
    assert evaluate(density, moved)[0] - evaluate(density, origin)[0] == pytest.approx(expected)


def test_a_base_of_the_wrong_shape_is_pointed_out_everywhere(tmp_path):
    with pytest.warns(qf.Notice, match="does not hold.*below their"):
        fit = qf.JointQR(noise.FORMULA, base="logistic", **QUICK).fit(skewed_rows())
    fit.save(tmp_path / "fit.qf")
    assert qf.load(tmp_path / "fit.qf").notices == fit.notices
    assert "Residuals:  NOT UNIFORM" in fit.summary()
    fit.report(tmp_path / "report.html", folds=None)
    assert "The model does not hold" in (tmp_path / "report.html").read_text()


def test_a_missing_curve_is_pointed_out_though_the_margin_fits():
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"x": random.uniform(-1, 1, 400)})
    rows["y"] = 2 * rows["x"] ** 2 + random.normal(size=400)
    with pytest.warns(qf.Notice, match="does not hold.*where 'x' is"):
        qf.JointQR("y ~ x", **QUICK).fit(rows)
    assert "no sign" in qf.JointQR("y ~ x + I(x**2)", **QUICK).fit(rows).summary()


def test_uniform_levels_are_seldom_rejected_whatever_their_weights():
    random = np.random.default_rng(0)
    columns = {"a": random.random(300), "b": 1.0 * (random.random(300) < 0.1)}
    for weights in (np.ones(300), random.integers(0, 6, 300).astype(float)):
        held = [assess_levels(random.random(300), weights, columns).holds for _ in range(200)]
        assert np.mean(held) >= 0.97


def test_a_tail_that_alone_is_wrong_is_rejected_by_the_binomial_law():
    levels = (np.arange(1000) + 0.5) / 1000
    levels[960:990] = 0.995
    found = assess_levels(levels, np.ones(1000), {})
    assert "4.0% lie above their 0.99 quantile" in found.worst
    assert found.p_value == pytest.approx(11 * 2 * stats.binom.sf(39, 1000, 0.01))


def test_the_published_priors_keep_the_logistic_base(rows_of):
    fit = qf.JointQR("y ~ x1", prior="tempered", **QUICK).fit(rows_of("independent"))
    assert fit.converged
    assert "logistic, with the tempered prior" in fit.summary()
    with pytest.raises(qf.InputError, match="warps a fixed law"):
        qf.JointQR("y ~ x1", base="flexible", prior="published")


def test_an_unconverged_published_prior_names_the_tempered_one(rows_of):
    with pytest.warns(qf.Notice) as said:
        qf.JointQR("y ~ x1", prior="published", chains=2, max_draws=8).fit(rows_of("independent"))
    assert any("prior='tempered'" in str(each.message).replace('"', "'") for each in said)


def test_the_schools_top_quantile_is_passed_by_about_one_row_in_a_hundred(shared):
    from examples import schools

    pupils = schools.prepare(qf.read_table(shared / "data" / "hsb.csv"))
    model = qf.JointQR(schools.FORMULA, qf.Exchangeable("school"), chains=2, ess=20)
    top = model.fit(pupils).predict(pupils, fresh=True, draws=32).quantile(0.99)
    assert 0.005 < (pupils["mathach"] > top).mean() < 0.015


@pytest.mark.filterwarnings("ignore:In .* of the draws the tail")
def test_a_few_heavy_draws_do_not_make_the_mean_of_a_logged_response():
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"y": np.exp(0.7 * random.normal(size=60))})
    fit = qf.JointQR("log(y) ~ 1", **QUICK).fit(rows)
    assert fit.predict(rows[:1]).mean() == pytest.approx(rows["y"].mean(), rel=0.2)


def test_censored_rows_get_levels_unrelated_to_a_covariate_from_seed_zero():
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"x": random.random(200)})
    rows["y"] = np.maximum(rows["x"] + random.normal(size=200) - 0.5, 0)
    assert not qf.JointQR("y ~ x", limits=(0, None), **QUICK).fit(rows).notices
