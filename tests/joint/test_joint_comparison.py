"""Scores of new clusters, and the choice between WAIC and leave-one-out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import quantfield as qf
from quantfield.errors import collect_notices
from quantfield.joint.new_clusters import strength_correction
from quantfield.joint.structures.base import matern
from studies import joint_designs as designs


def cluster_densities(structure, latents, cluster, strengths):
    """The log density of one cluster's scores at each strength, from dense formulas."""
    own = slice(*structure.starts[cluster : cluster + 2])
    values = latents.values[own, 0]
    if structure.loop == "clayton":
        u, theta = special.ndtr(values), 2 * strengths[:, None] / (1 - strengths[:, None])
        powers = -theta * np.log(u)
        both = np.logaddexp(powers[:, 1:], powers[:, :-1])
        links = np.log1p(theta) - (1 + theta) * np.log(u[1:] * u[:-1])
        return (links - (2 + 1 / theta) * (both + np.log1p(-np.exp(-both)))).sum(axis=1)
    times, share = structure.panel.times[own], strengths[:, None, None]
    lags = np.abs(times[:, None] - times)
    if structure.loop == "autoregressive":
        matrices = np.sin(np.pi / 2 * share) ** lags
    else:
        reach = np.inf if structure.ranges is None else structure.range_at(latents.position)[0]
        matrices = share * matern(lags / reach, 2.0) + (1 - share) * np.eye(len(times))
    form, log_det = np.linalg.inv(matrices) @ values @ values, np.linalg.slogdet(matrices)[1]
    if latents.df is not None:
        form = (latents.df + len(values)) * np.log1p(form / latents.df)
    return -0.5 * (form + log_det)


@pytest.mark.parametrize(
    ("structure", "copula", "size"),
    [
        ("exchangeable", "gaussian", 0.3),
        ("exchangeable", "t", 15),
        ("markov", "gaussian", 3),
        ("markov", "clayton", 3),
        ("temporal", "t", 1),
    ],
)
def test_a_new_clusters_strength_is_integrated_out(posterior_of, structure, copula, size):
    posterior = posterior_of(structure, copula)
    draw, coupling = posterior.start(np.random.default_rng(0))[None], posterior.coupling
    draw[0, coupling.strength_at + 1] = np.log(size)
    latents, mean = posterior.latents(draw), special.expit(draw[0, coupling.strength_at])
    prior = stats.beta(mean * size, (1 - mean) * size).ppf((np.arange(4000) + 0.5) / 4000)
    prior = np.maximum(coupling.ceiling * prior, 1e-7)
    expected = []
    for cluster, own in enumerate(latents.strength[:, 0]):
        each = cluster_densities(posterior.structure, latents, cluster, np.r_[own, prior])
        expected.append(special.logsumexp(each[1:], b=1 / len(prior)) - each[0])
    got = strength_correction(posterior, draw, latents)[:, 0]
    np.testing.assert_allclose(got, expected, atol=0.02)


def test_the_integral_resolves_the_narrow_peak_of_a_large_cluster(posterior_of):
    posterior = posterior_of(
        "exchangeable", change=lambda rows: rows.assign(cluster=rows.index % 2)
    )
    random, coupling = np.random.default_rng(0), posterior.coupling
    draw = posterior.start(random)[None]
    scores = posterior.structure.correlate(random.standard_normal(150), np.array([0.3, 0.9]), 1.0)
    latents = posterior.latents(draw)._replace(
        values=scores[:, None], strength=np.array([[0.3], [0.9]])
    )
    mean, size = (
        special.expit(draw[0, coupling.strength_at]),
        np.exp(draw[0, coupling.strength_at + 1]),
    )
    prior = stats.beta(mean * size, (1 - mean) * size)
    edges = special.expit(np.linspace(-12, 8, 401))
    strengths = coupling.ceiling * (edges[1:] + edges[:-1]) / 2
    for cluster, got in enumerate(strength_correction(posterior, draw, latents)[:, 0]):
        own = latents.strength[cluster]
        each = cluster_densities(posterior.structure, latents, cluster, np.r_[own, strengths])
        expected = special.logsumexp(each[1:], b=np.diff(prior.cdf(edges))) - each[0]
        assert got == pytest.approx(expected, abs=0.01)


def test_knowing_a_clusters_strength_flatters_its_score(fitted):
    fit = fitted("exchangeable")
    new, known = fit.waic("new"), fit.waic("cluster")
    assert known.pointwise.index.equals(new.pointwise.index)
    assert known.value - 2 * known.penalty < new.value - 2 * new.penalty
    # With the strengths gone only the shared parameters are fitted, and the two methods agree.
    assert new.penalty < known.penalty
    assert fit.loo("new").value == pytest.approx(new.value, abs=1.5)


@pytest.fixture(scope="module")
def rivals():
    """A field with a nugget of 30%: the true model, one that lacks the nugget, and new rows."""
    sites = designs.sites(np.random.default_rng(0), 500, 1)
    true = qf.JointQR("y ~ x1", qf.Spatial(("s1", "s2"), range=0.1), base="logistic")
    rows = true.simulate(
        sites, lambda u: [10, 1] + special.ndtri(u)[:, None] * [1, 0.3], strength=0.7, seed=0
    )
    rough = replace(true, dependence=qf.Spatial(("s1", "s2"), smoothness=0.5, range=0.03))
    models = {"true": true, "rough": rough}
    fits = {name: replace(m, chains=2, ess=60).fit(rows[:200]) for name, m in models.items()}
    return fits, rows[200:]


def test_compare_picks_the_better_predictor_of_a_field(rivals):
    fits, new = rivals
    held_out = pd.Series({name: f.predict(new).logpdf(new["y"]).sum() for name, f in fits.items()})
    table = qf.compare(fits)
    assert table.index[0] == held_out.idxmax() == "true"
    assert (table["method"] == "loo").all()


def test_conditional_waic_says_when_it_misleads(rivals):
    fits, _ = rivals
    with collect_notices() as said:
        scores = {"true": fits["true"].waic()}
        assert not said
        scores["rough"] = fits["rough"].waic()
        assert "flatters" in said[0]
    for items, method in ((fits, "waic"), (scores, None)):
        with pytest.warns(qf.Notice, match="leave-one-out, .* prefers 'true'"):
            assert qf.compare(items, method=method).index[0] == "rough"


@pytest.mark.parametrize(
    ("structure", "copula", "target", "method"),
    [
        ("independent", "gaussian", None, "waic"),
        ("exchangeable", "gaussian", None, "waic"),
        ("exchangeable", "gaussian", "within", "loo"),
        ("markov", "clayton", "within", "waic"),
    ],
)
def test_waic_stays_the_default_where_it_conditions_on_no_field(
    fitted, structure, copula, target, method
):
    fit = fitted(structure, copula)
    assert qf.compare({"a": fit, "b": fit}, target)["method"].tolist() == [method] * 2
