"""Scores, summaries, figures and model files."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import quantfield as qf
from quantfield.joint import JointFit, pointwise
from quantfield.joint.scores import FIELD
from quantfield.plotting import plots_of, style

COLUMNS = ["estimate", "sd", "lower", "upper", "ess", "rhat"]


def test_tables_have_the_promised_columns(fitted):
    fit = fitted("neighbors", "t", "t")
    assert list(fit.coefficients(0.5)) == ["term", "level", *COLUMNS]
    assert list(fit.parameters()) == ["term", *COLUMNS]
    assert fit.parameters()["term"].tolist() == ["alpha", "range", "copula_df", "base_df"]
    assert fitted("independent").parameters().empty


def test_contrasts_are_linear_in_the_coefficients(fitted):
    fit = fitted("independent")
    (low, high), (slope_low, slope_high) = (
        fit.coefficients([0.1, 0.9])["estimate"].to_numpy().reshape(2, 2)
    )
    contrast = fit.contrast({"Intercept": 1, "x1": 2}, 0.9, minus=0.1).iloc[0]
    assert contrast["estimate"] == pytest.approx(high - low + 2 * (slope_high - slope_low))
    assert fit.contrast("x1", 0.9, minus=0.1)["positive"].item() > 0.95
    with pytest.raises(qf.InputError, match="no term 'x2'"):
        fit.contrast("x2")


@pytest.mark.parametrize(
    "model",
    [("spatial",), ("exchangeable", "t"), ("temporal",), ("markov", "clayton")],
    ids=" ".join,
)
def test_latent_levels_residuals_and_local_curves(fitted, rows_of, model):
    fit, rows = fitted(*model), rows_of(model[0])
    assert np.corrcoef(fit.latent_levels()["estimate"], rows["level"])[0, 1] > 0.95
    assert stats.kstest(fit.residuals()["level"], "uniform").pvalue > 0.001
    field = fit.latent_field()["estimate"]
    assert np.corrcoef(field, special.ndtri(rows["level"]))[0, 1] > 0.6
    curves = fit.local_coefficients(
        rows.iloc[[field.argmin(), field.argmax()]].drop(columns="x1"), 0.5
    )
    low, high = curves.query("term == 'Intercept'")["estimate"]
    assert low < fit.coefficients(0.5)["estimate"][0] < high


def test_correlation_and_cluster_strengths(fitted):
    fit = fitted("spatial")
    curve = fit.correlation([0, 0.2, 5])
    assert curve["estimate"][0] == pytest.approx(fit.parameters()["estimate"][0])
    assert (
        curve["lower"][1]
        < 0.7 * qf.kernels.Matern(0.2, smoothness=2).correlation(0.2)
        < curve["upper"][1]
    )
    assert curve["upper"][2] < 1e-3
    clusters = fitted("exchangeable").clusters()
    assert clusters["rows"].sum() == 150
    assert clusters["estimate"].mean() == pytest.approx(2 / np.pi * np.arcsin(0.7), abs=0.2)
    assert (fitted("markov", "clayton").clusters()["lower_tail"] > 0.3).all()


def test_independent_waic_and_loo_match_plain_versions(fitted, rows_of):
    fit, rows = fitted("independent", "gaussian", "logistic"), rows_of("independent")
    tree = fit.to_arviz()
    terms = tree["log_likelihood"]["y"].to_numpy().reshape(-1, len(rows))
    fitted_density = fit.predict(rows, draws=len(terms)).logpdf(rows["y"])
    assert fit.waic().value == pytest.approx(
        -2 * (fitted_density - terms.var(axis=0, ddof=1)).sum()
    )
    unsmoothed = 2 * np.log(np.exp(-terms).mean(axis=0)).sum()
    assert fit.loo().value == pytest.approx(unsmoothed, abs=0.5)
    assert tree["posterior"]["coefficient"].dims == ("chain", "draw", "term", "level")


def test_conditional_waic_matches_drawing_the_field(fitted, rows_of):
    fit, rows = fitted("exchangeable"), rows_of("exchangeable")
    posterior, draw = fit._posterior, fit._draws[:1]
    latents, terms = (
        posterior.latents(draw),
        pointwise.row_terms(posterior, fit.sample, draw, FIELD),
    )
    z, own = latents.located[:, 0], np.flatnonzero(rows["cluster"] == rows["cluster"][0])
    phi = latents.strength[posterior.structure.groups[posterior.structure.slots[0]], 0]
    common = 1 + (len(own) - 1) * phi
    field = stats.norm(phi * z[own].sum() / common, np.sqrt(phi * (1 - phi) / common)).ppf(
        (np.arange(10**5) + 0.5) / 10**5
    )
    each = stats.norm.logpdf(z[0], field, np.sqrt(1 - phi)) - np.log(latents.slopes[0, 0])
    np.testing.assert_allclose(
        [part[0, 0] for part in terms],
        [np.log(np.exp(each).mean()), each.mean(), each.var()],
        rtol=1e-3,
    )


@pytest.mark.parametrize("target", ["new", "within", "last"])
def test_compare_prefers_the_dependent_model(fitted, rows_of, target):
    fit, rows = fitted("temporal"), rows_of("temporal")
    plain = qf.JointQR("y ~ x1", chains=2, ess=30).fit(rows)
    for method in ("waic", "loo"):
        table = qf.compare({"plain": plain, "temporal": fit}, target, method=method)
        assert table.index.tolist() == ["temporal", "plain"]
        assert table["value"].iloc[0] == getattr(fit, method)(target).value
    if target == "new":
        scores = {"plain": plain.waic("new", group=rows["cluster"]), "temporal": fit.waic()}
        pd.testing.assert_frame_equal(
            qf.compare(scores), qf.compare({"plain": plain, "temporal": fit})
        )


def test_compare_refuses_scores_that_are_not_comparable(fitted, rows_of):
    markov, rows = fitted("markov"), rows_of("markov")
    exchangeable = qf.JointQR("y ~ x1", qf.Exchangeable("cluster"), chains=2, ess=20)
    same = exchangeable.fit(rows)
    assert qf.compare({"a": markov, "b": same}, "new").index[0] == "a"
    for items, target, complaint in [
        ((markov.waic("within"), same.waic("within")), None, "predict from"),
        ((markov, fitted("exchangeable")), "new", "different rows, responses"),
        (
            (markov, exchangeable.fit(rows.assign(cluster=rows["cluster"] // 2))),
            "new",
            "or clusters",
        ),
        ((markov.waic("new"), markov.waic("within")), None, "their targets"),
        ((markov.waic(), markov.loo()), None, "one score is waic"),
        ((markov, same), "last", "needs times"),
        ((markov, "text"), None, "takes JointQR fits"),
    ]:
        with pytest.raises(qf.InputError, match=complaint):
            qf.compare(dict(zip("ab", items, strict=True)), target)
    with pytest.raises(qf.InputError, match="no clusters"):
        fitted("spatial").waic("new")


def test_every_plot_draws_or_says_why_not(fitted):
    drawn = set()
    for fit in (fitted("independent"), fitted("spatial"), fitted("markov")):
        for kind in set(plots_of(fit)) - drawn | {"levels"}:
            try:
                figure = fit.plot(kind)
            except qf.InputError:
                continue
            assert style.png_bytes(figure, dpi=20).startswith(b"\x89PNG")
            drawn.add(kind)
    assert drawn == set(plots_of(fit))


@pytest.mark.parametrize(
    "model",
    [("independent",), ("neighbors", "t", "t"), ("markov", "clayton"), ("temporal",)],
    ids=" ".join,
)
def test_a_saved_fit_gives_identical_results(fitted, rows_of, model, tmp_path):
    fit, rows = fitted(*model), rows_of(model[0])[:5]
    fit.save(tmp_path / "fit.qf")
    loaded = qf.load(tmp_path / "fit.qf")
    assert loaded.model == fit.model
    assert loaded.summary() == fit.summary()
    assert loaded.waic().value == fit.waic().value
    np.testing.assert_array_equal(
        loaded.predict(rows).quantile(0.9), fit.predict(rows).quantile(0.9)
    )


@pytest.mark.parametrize("part", ["draws", "root", "positions", "records"])
def test_stored_draws_of_another_shape_are_refused(fitted, part):
    state = fitted("temporal").state()
    state["chains"][part] = state["chains"][part][..., :-1]
    with pytest.raises(qf.InputError, match="do not match"):
        JointFit.from_state(state)
