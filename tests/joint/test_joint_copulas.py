"""Each copula's density, conditional law and simulator against independent versions."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist

import quantfield as qf
from quantfield.joint import pointwise
from quantfield.joint.assembly import arrange
from quantfield.joint.copulas import density as compiled
from quantfield.joint.copulas.laws import PairLaw, log_density
from quantfield.joint.copulas.layout import LOG_DET, QUADRATIC, SHARES, pointer_to
from quantfield.joint.copulas.pairs import depth_of
from quantfield.joint.copulas.registry import LOOPS, PAIRS
from quantfield.joint.copulas.student import convert_scores
from quantfield.joint.posterior import apply_structure
from quantfield.joint.sampler.chains import evaluate
from quantfield.joint.scores import EARLIER, OTHERS

ELLIPTICAL = ["spatial", "exchangeable", "markov", "temporal"]
COPULA_CDF = {
    "gumbel": lambda u, v, t: np.exp(-(((-np.log(u)) ** t + (-np.log(v)) ** t) ** (1 / t))),
    "clayton": lambda u, v, t: (u**-t + v**-t - 1) ** (-1 / t),
}


def correlation_matrix(name, rows, strength, reach):
    """The textbook matrix, for one strength per row."""
    same = rows["cluster"].to_numpy()[:, None] == rows["cluster"].to_numpy()
    matern = qf.kernels.Matern(reach, smoothness=2).correlation
    if name == "markov":
        matrix = same * np.sin(np.pi / 2 * strength[:, None]) ** cdist(
            rows[["visit"]], rows[["visit"]]
        )
    elif name == "exchangeable":
        matrix = same * strength[:, None]
    elif name == "temporal":
        matrix = same * strength[:, None] * matern(cdist(rows[["time"]], rows[["time"]]))
    else:
        matrix = strength[:, None] * matern(cdist(rows[["s1", "s2"]], rows[["s1", "s2"]]))
    np.fill_diagonal(matrix, 1)
    return matrix


def loop_terms(posterior, scores, strength, position):
    """z'R⁻¹z + log |R| by the compiled loop, and R⁻¹z."""
    coupling, slots = posterior.density.target.coupling, posterior.structure.slots
    room = compiled.empty_latent(coupling)
    room.vectors[compiled.SCORES, slots], room.groups[compiled.STRENGTH] = scores, strength
    apply_structure(pointer_to(LOOPS[posterior.structure.loop]), coupling.layout, room, position)
    return room.terms[[QUADRATIC, LOG_DET]].sum(), room.vectors[compiled.PULL, slots]


def on_grid(posterior, seed=0):
    """One draw whose strengths and range lie on the nodes of the tables, where they are exact."""
    random, structure = np.random.default_rng(seed), posterior.structure
    latents = posterior.latents(posterior.start(random)[None])
    strength = SHARES[random.integers(3, 10, len(structure.sizes))][:, None]
    reach = 1.0 if structure.ranges is None else structure.ranges[5]
    return latents._replace(strength=strength, position=np.array([5.0])), reach


def by_row(structure, values):
    return values[structure.groups[structure.slots], 0]


@pytest.mark.parametrize("name", ELLIPTICAL)
@pytest.mark.parametrize("repeats", [False, True])
def test_loops_match_the_dense_matrix(posterior_of, rows_of, name, repeats):
    rows = rows_of(name).round({"s1": 1, "s2": 1} if repeats else {})
    posterior = posterior_of(name, change=lambda _: rows)
    (latents, reach), structure = on_grid(posterior), posterior.structure
    matrix, z = (
        correlation_matrix(name, rows, by_row(structure, latents.strength), reach),
        latents.located[:, 0],
    )
    value, pull = loop_terms(posterior, z, latents.strength[:, 0], 5.0)
    assert value == pytest.approx(
        z @ np.linalg.solve(matrix, z) + np.linalg.slogdet(matrix)[1], abs=2e-3
    )
    np.testing.assert_allclose(pull, np.linalg.solve(matrix, z), atol=2e-3)
    np.testing.assert_allclose(
        structure.diagonal(latents)[structure.slots, 0], np.diag(np.linalg.inv(matrix)), rtol=1e-3
    )


@pytest.mark.parametrize("repeats", [False, True])
def test_all_neighbors_equal_the_full_copula(posterior_of, rows_of, repeats):
    rows, terms = rows_of("spatial")[:40].round({"s1": 1, "s2": 1} if repeats else {}), []
    for neighbors in (None, 39):
        dependence = qf.Spatial(("s1", "s2"), range=0.1, neighbors=neighbors)
        posterior = posterior_of("spatial", dependence=dependence, change=lambda _: rows)
        terms.append(loop_terms(posterior, special.ndtri(rows["level"]), SHARES[8], 0.3))
    assert terms[0][0] == pytest.approx(terms[1][0], abs=1e-4)
    np.testing.assert_allclose(terms[0][1], terms[1][1], atol=1e-4)


@pytest.mark.parametrize("name", ["spatial", "temporal"])
def test_interpolation_between_nodes_is_close(posterior_of, rows_of, name):
    posterior, rows = posterior_of(name), rows_of(name)
    z, position = special.ndtri(rows["level"].to_numpy()), len(posterior.structure.ranges) - 6.5
    matrix = correlation_matrix(
        name, rows, np.full(len(z), 0.7), float(posterior.structure.range_at(position))
    )
    exact = z @ np.linalg.solve(matrix, z) + np.linalg.slogdet(matrix)[1]
    assert loop_terms(posterior, z, 0.7, position)[0] == pytest.approx(exact, abs=0.5)


@pytest.mark.parametrize("name", ["exchangeable", "markov"])
def test_t_density_matches_scipy(posterior_of, rows_of, name):
    student, gaussian, rows = posterior_of(name, "t"), posterior_of(name), rows_of(name)
    theta, at = student.start(np.random.default_rng(0)), student.coupling.df_at
    theta[at] = 1.0
    latents = student.latents(theta[None])
    df, z = latents.df[0], latents.located[:, 0]
    x = stats.t.ppf(stats.norm.cdf(z), df)
    matrix, expected = (
        correlation_matrix(name, rows, by_row(student.structure, latents.strength), 1.0),
        0.0,
    )
    for own in rows.groupby("cluster").indices.values():
        group = matrix[np.ix_(own, own)]
        expected += (
            stats.multivariate_t(shape=group, df=df).logpdf(x[own])
            - stats.t.logpdf(x[own], df).sum()
        )
        expected -= (
            stats.multivariate_normal(cov=group).logpdf(z[own]) - stats.norm.logpdf(z[own]).sum()
        )
    gain = evaluate(student.density, theta)[0] - evaluate(gaussian.density, np.delete(theta, at))[0]
    assert gain - (1 - np.e / 10) == pytest.approx(expected, abs=1e-3)


def dense_conditional_level(matrix, x, df, row, given):
    """P(X[row] <= x[row] | x[given]) for a multivariate normal or t."""
    weights = np.linalg.solve(matrix[np.ix_(given, given)], matrix[given, row])
    noise = (x[row] - weights @ x[given]) / np.sqrt(1 - weights @ matrix[given, row])
    if df is None:
        return stats.norm.cdf(noise)
    form = x[given] @ np.linalg.solve(matrix[np.ix_(given, given)], x[given])
    return stats.t.cdf(noise * np.sqrt((df + len(given)) / (df + form)), df + len(given))


@pytest.mark.parametrize("name", ELLIPTICAL)
@pytest.mark.parametrize("copula", ["gaussian", "t"])
def test_conditional_laws_match_the_dense_formulas(posterior_of, rows_of, name, copula):
    posterior, rows = posterior_of(name, copula), rows_of(name)
    (latents, reach), structure = on_grid(posterior), posterior.structure
    df, x = None if latents.df is None else latents.df[0], latents.values[structure.slots, 0]
    group, strength = structure.groups[structure.slots], by_row(structure, latents.strength)
    matrix = correlation_matrix(name, rows, strength, reach)
    for given in (OTHERS,) if name == "spatial" else (OTHERS, EARLIER):
        found = special.ndtr(
            pointwise.row_law(posterior, latents, given).innovation(latents.located)[0]
        )
        for row in range(12):
            kept = (
                structure.slots != structure.slots[row]
                if given == OTHERS
                else structure.slots < structure.slots[row]
            )
            expected = dense_conditional_level(
                matrix, x, df, row, np.flatnonzero(kept & (group == group[row]))
            )
            assert found[row, 0] == pytest.approx(expected, abs=2e-4)

    # New rows: several steps after the last visit, before the first, and in a new cluster.
    known = rows["cluster"].value_counts().index[0]
    new = pd.DataFrame(
        {
            "cluster": [known, known, 99],
            "visit": [11, -2, 3],
            "time": [1.2, -0.1, 0.5],
            "s1": [0.5, 0.1, 9],
            "s2": [0.5, 0.9, 9],
        }
    )
    places = structure.places(
        new,
        new[["s1", "s2"]].to_numpy()
        - (rows[["s1", "s2"]].max() + rows[["s1", "s2"]].min()).to_numpy() / 2,
    )
    law = structure.forecaster(latents, lambda: posterior.solve(latents))(places)
    found, own = (
        special.ndtr(law.innovation(np.full((3, 1), 0.4))[0]),
        np.flatnonzero(rows["cluster"] == known),
    )
    matrix = correlation_matrix(
        name, pd.concat([rows, new]), np.r_[strength, [strength[own[0]]] * 3], reach
    )
    x = np.r_[x, [0.4 if df is None else stats.t.ppf(stats.norm.cdf(0.4), df)] * 3]
    for i, given in enumerate(
        [np.arange(len(rows))] * 3 if name == "spatial" else [own, own, own[:0]]
    ):
        assert found[i, 0] == pytest.approx(
            dense_conditional_level(matrix, x, df, len(rows) + i, given), abs=2e-4
        )
    np.testing.assert_allclose(law.score(special.ndtri(found)), 0.4, atol=1e-8)


@pytest.mark.parametrize("name", ELLIPTICAL)
def test_simulators_have_the_correlation_matrix(posterior_of, rows_of, name):
    rows = rows_of(name).round({"s1": 1, "s2": 1})
    posterior = posterior_of(name, change=lambda _: rows)
    (latents, reach), structure = on_grid(posterior), posterior.structure
    root = np.array(
        [structure.correlate(unit, latents.strength[:, 0], reach) for unit in np.eye(len(rows))]
    )
    expected = correlation_matrix(name, rows, by_row(structure, latents.strength), reach)
    np.testing.assert_allclose(
        (root.T @ root)[np.ix_(structure.slots, structure.slots)], expected, atol=1e-8
    )


def test_long_series_and_many_sites_are_simulated_with_the_right_correlation():
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"g": 1, "time": np.arange(6000.0)})
    for dependence in (qf.Temporal("g", "time", range=3), qf.Spatial("time", range=3)):
        drawn = qf.JointQR("y ~ 1", dependence).simulate(
            rows, special.ndtri, strength=0.8, seed=random.integers(99)
        )["y"]
        expected = 0.8 * qf.kernels.Matern(3, smoothness=2).correlation([1, 4])
        np.testing.assert_allclose(
            [drawn.var(), drawn.autocorr(1), drawn.autocorr(4)], [1, *expected], atol=0.1
        )


def test_t_scores_match_scipy_and_invert():
    z, df = np.linspace(-7, 7, 57)[:, None], np.array([0.6, 2, 7.3, 150, 5000])
    x, slopes = convert_scores(z, df, to_t=True)
    np.testing.assert_allclose(
        x, -np.sign(z) * stats.t.ppf(stats.norm.cdf(-np.abs(z)), df), rtol=3e-4, atol=1e-9
    )
    np.testing.assert_allclose(slopes, stats.norm.pdf(z) / stats.t.pdf(x, df), rtol=1e-3)
    np.testing.assert_allclose(convert_scores(x, df, to_t=False)[0], z + 0 * df, atol=1e-9)


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.parametrize("tau", [0.05, 0.4, 0.8])
def test_pair_laws_are_derivatives_of_the_copula(name, tau):
    pair, cdf, h = PAIRS[name], COPULA_CDF[name], 1e-5
    theta, (u, v) = pair.parameter(tau), np.meshgrid([0.05, 0.3, 0.6, 0.95], [0.1, 0.5, 0.9])
    law, z = PairLaw(pair, -np.log(v), np.array(theta)), special.ndtri(u)

    def conditional(u):
        return (cdf(u, v + h, theta) - cdf(u, v - h, theta)) / (2 * h)

    np.testing.assert_allclose(special.ndtr(law.innovation(z)[0]), conditional(u), atol=1e-7)
    density = np.exp(log_density(law, z)) / stats.norm.pdf(z)
    np.testing.assert_allclose(
        density, (conditional(u + h) - conditional(u - h)) / (2 * h), atol=1e-5, rtol=1e-5
    )
    np.testing.assert_allclose(law.score(law.innovation(z)[0]), z, atol=1e-8)


@pytest.mark.parametrize("name", ["gaussian", "t", *PAIRS])
@pytest.mark.parametrize("tau", [1e-6, 0.5, 0.99])
def test_chains_stay_finite_at_extreme_levels(posterior_of, name, tau):
    def no_gaps(rows):
        return rows.assign(visit=rows.groupby("cluster")["visit"].rank())

    posterior = posterior_of("markov", name, change=no_gaps)
    structure = posterior.structure
    z = np.random.default_rng(0).choice(
        special.ndtri([1e-12, 0.3, 1 - 1e-12]), (len(structure.slots), 1)
    )
    latents = posterior.latents(posterior.start(np.random.default_rng(0))[None])
    scores = z[np.argsort(structure.slots)]
    values = scores if latents.df is None else convert_scores(scores, latents.df, to_t=True)[0]
    latents = latents._replace(
        scores=scores, values=values, strength=np.full_like(latents.strength, tau)
    )
    law = pointwise.row_law(posterior, latents, EARLIER)
    value, pull = loop_terms(posterior, values[structure.slots, 0], tau, 0.0)
    for result in (value, pull, log_density(law, z), law.innovation(z)[0], law.score(z)):
        assert np.isfinite(result).all()
    if name != "t":
        assert -0.5 * value == pytest.approx(
            (log_density(law, z) + 0.5 * np.log(2 * np.pi)).sum(), rel=1e-6
        )


@pytest.mark.parametrize(
    ("name", "parameter", "lower", "upper"),
    [
        ("gaussian", np.sin(0.3 * np.pi), 0, 0),
        (
            "t",
            np.sin(0.3 * np.pi),
            *[
                2
                * stats.t.cdf(
                    -np.sqrt(4 * (1 - np.sin(0.3 * np.pi)) / (1 + np.sin(0.3 * np.pi))), 4
                )
            ]
            * 2,
        ),
        ("gumbel", 2.5, 0, 2 - 2 ** (1 / 2.5)),
        ("clayton", 3.0, 2 ** (-1 / 3), 0),
    ],
)
def test_table_4_2(name, parameter, lower, upper):
    """At Kendall's τ of 0.6: the parameter, the simulator's τ and margins, and the tails."""
    model = qf.JointQR("y ~ 1", qf.Autoregressive("g", "t"), name)
    rows = pd.DataFrame({"g": np.repeat(np.arange(20_000), 2), "t": np.tile([0, 1], 20_000)})
    first, second = (
        model.simulate(rows, lambda u: u, strength=0.6, df=3 if name == "t" else None)["y"]
        .to_numpy()
        .reshape(-1, 2)
        .T
    )
    assert stats.kendalltau(first, second).statistic == pytest.approx(0.6, abs=0.01)
    assert stats.kstest(second, "uniform").pvalue > 0.001
    assert arrange(model, rows[:4], None).parameter(0.6) == pytest.approx(parameter, abs=1e-5)
    if name == "t":
        assert (second[first < 0.01] < 0.01).mean() == pytest.approx(lower, abs=0.1)
    elif name in PAIRS:
        pair = PAIRS[name]
        np.testing.assert_allclose(pair.tail_dependence(np.array(parameter)), (lower, upper))
        # By l'Hôpital's rule, tail dependence is twice the limit of the law on the diagonal.
        depths = depth_of(np.array([-30.0, 30.0]))
        chances = np.exp(-pair.conditional(depths, depths, parameter))
        np.testing.assert_allclose(
            [2 * chances[0], 2 * (1 - chances[1])], (lower, upper), atol=1e-6
        )


@pytest.mark.parametrize("name", PAIRS)
def test_forecasts_several_steps_ahead_match_a_simulated_chain(name):
    pair, random = PAIRS[name], np.random.default_rng(0)
    theta, depths = pair.parameter(0.6), np.full(100_000, 2.0)
    for _ in range(3):
        depths = pair.inverse(random.exponential(size=depths.size), depths, theta)
    law = PairLaw(pair, np.array(2.0), np.array(theta)).after(np.array([2]), (1, 512))
    for level in (0.05, 0.3, 0.7):
        found = special.ndtr(law.innovation(np.array(special.ndtri(level)))[0]).mean()
        assert found == pytest.approx((np.exp(-depths) <= level).mean(), abs=0.02)
