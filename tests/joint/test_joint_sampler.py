"""Convergence, reproducibility, budgets and failures of the sampler."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import quantfield as qf
from quantfield import cluster
from quantfield.joint import sampling
from quantfield.joint.sampler import chains as sampler
from quantfield.joint.sampler import convergence, nuts
from quantfield.joint.sampler.diagnostics import diagnose
from studies import joint_calibration

QUICK = qf.JointQR("y ~ x1", qf.Exchangeable("cluster"), chains=2, ess=20)
LEVELS = [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]


def test_simulation_based_calibration_with_censoring():
    p_values = joint_calibration.calibrate("spatial", 50)
    assert p_values.min() > 0.01 / len(p_values)


@pytest.mark.parametrize("draws", [8, 11, 12, 15, 101, 600])
def test_the_diagnostics_are_those_of_arviz(draws):
    random = np.random.default_rng(0)
    values = random.standard_t(2, (2, 20, 3, draws)).cumsum(axis=-1)
    values[0] = values[0].round()
    values[1, 0] = random.normal(size=(3, draws)) * [[1], [1], [9]]
    values[1, 1, 0, 0] = np.nan
    values[1, 2:11] = random.normal(size=(9, 3, draws))
    values[1, 2:6] += (-1) ** np.arange(draws)
    ess, rhat = diagnose(values)
    np.testing.assert_allclose(ess, array_stats.ess(values), rtol=1e-9)
    np.testing.assert_allclose(rhat, array_stats.rhat(values), rtol=1e-9)
    assert diagnose(np.ones((1, 3, draws))) == (array_stats.ess(np.ones((3, draws))), 1)
    assert diagnose(values[:0, 0])[0].shape == (0,)


def test_with_no_data_the_draws_follow_the_prior(posterior_of):
    density = posterior_of("independent", base="logistic").density
    rows = density.target.rows._replace(weight=0 * density.target.rows.weight)
    density = density._replace(target=density.target._replace(rows=rows))
    chains = sampler.start_chains(density, np.zeros((2, density.shared_coordinates)), 0)
    while chains.rounds <= len(sampler.WARM_UP):
        chains = sampler.warm_up(density, chains, None)
    draws = sampler.advance(density, chains, 1000, None).draws[:, ::4, 3:]
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001
    assert draws.std() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    "structure", ["independent", "spatial", "neighbors", "exchangeable", "markov", "temporal"]
)
def test_fits_converge_and_recover_the_truth(fitted, true_coefficients, structure):
    fit = fitted(structure)
    table = fit.coefficients(LEVELS)
    assert fit.converged
    assert table["ess"].min() >= 60
    assert (
        np.abs(table["estimate"] - true_coefficients(np.array(LEVELS)).T.ravel())
        < 3.5 * table["sd"]
    ).all()
    if structure != "independent":
        strength = fit.parameters().iloc[0]
        assert abs(strength["estimate"] - 0.7) < 3.5 * strength["sd"]


def test_a_seed_fixes_the_draws_whatever_the_threads(rows_of, monkeypatch):
    rows, draws = rows_of("exchangeable"), []
    for threads, seed in (("1", 5), ("2", 5), ("2", 6)):
        monkeypatch.setenv("QUANTFIELD_THREADS", threads)
        draws.append(QUICK.fit(rows, seed=seed)._draws)
    np.testing.assert_array_equal(draws[0], draws[1])
    assert not np.array_equal(draws[0][:10], draws[2][:10])


def test_a_seed_fixes_the_draws_wherever_the_arrays_lie_in_memory(posterior_of):
    posterior, random = posterior_of("exchangeable"), np.random.default_rng(0)
    start, clutter, ends = sampling.start(posterior, 2, 5), [], set()
    for _ in range(150):
        clutter = clutter[::2] + [np.ones(size) for size in random.integers(1, 400, 200)]
        ends.add(sampler.warm_up(posterior.density, start, None).positions.tobytes())
    assert len(ends) == 1


def test_chains_on_worker_processes_equal_local_ones(rows_of):
    distributed = pytest.importorskip("distributed")
    rows = rows_of("exchangeable")
    local = QUICK.fit(rows)
    with cluster.local_cluster(1) as workers, distributed.Client(workers) as client:
        np.testing.assert_array_equal(QUICK.fit(rows, client=client)._draws, local._draws)


@pytest.mark.parametrize("budget", [{"max_draws": 30}, {"max_seconds": 1e-3}])
def test_a_spent_budget_is_said_plainly_and_can_be_extended(rows_of, budget, tmp_path):
    model = replace(QUICK, ess=150, **budget)
    with pytest.warns(qf.Notice, match="NOT converged"):
        fit = model.fit(rows_of("exchangeable"), checkpoint=tmp_path / "run.qf")
    assert not fit.converged
    assert "NOT CONVERGED" in fit.summary()
    longer = qf.load(tmp_path / "run.qf").extend(draws=200, ess=20)
    assert longer.converged
    assert not longer.notices
    np.testing.assert_array_equal(longer._draws, fit.extend(draws=200)._draws)
    np.testing.assert_array_equal(longer._chains.draws[:, :30], fit._chains.draws[:, :30])


def test_an_interrupted_fit_resumes_from_its_checkpoint(rows_of, tmp_path):
    def interrupt(label, done, total):
        if label == "Sampling" and (tmp_path / "run.qf").exists():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        replace(QUICK, ess=1000).fit(
            rows_of("exchangeable"), progress=interrupt, checkpoint=tmp_path / "run.qf"
        )
    held = qf.load(tmp_path / "run.qf")
    assert not held.converged
    assert held.extend().converged


def test_stuck_chains_and_non_finite_densities_are_errors(fitted):
    fit = fitted("independent")
    goal, density = convergence.Goal(50, 500, 500, None), fit._posterior.density
    fresh = replace(fit._chains, draws=fit._chains.draws[:, :0], records=fit._chains.records[:, :0])
    with pytest.raises(qf.ComputationError, match="stuck"):
        convergence.sample(density, replace(fresh, step=1e4), goal, None)
    with pytest.raises(qf.ComputationError, match="not finite"):
        convergence.sample(density, replace(fresh, positions=fresh.positions + 1e4), goal, None)


def test_censoring_is_not_read_as_observation(rows_of, true_coefficients):
    rows = rows_of("exchangeable")
    cells = rows["y"].astype(str).where(rows["y"] > 9.8, "<9.8").where(rows["y"] < 11.5, ">11.5")
    fit = replace(QUICK, ess=60).fit(rows.assign(y=cells))
    table = fit.coefficients([0.1, 0.9])
    assert (
        np.abs(table["estimate"] - true_coefficients(np.array([0.1, 0.9])).T.ravel())
        < 3 * table["sd"]
    ).all()
    assert table["estimate"][0] < 9.4
    assert np.isfinite([fit.waic(target).value for target in ("new", "within")]).all()
    assert stats.kstest(fit.residuals()["level"], "uniform").pvalue > 0.001


def test_ties_at_the_edge_of_the_domain_do_not_trap_the_chains():
    children = qf.datasets.orthodont()
    model = qf.JointQR(
        "distance ~ age", qf.Exchangeable("subject"), chains=2, ess=50, max_draws=400
    )
    for seed in range(6):
        subjects = np.random.default_rng(seed).permutation(children["subject"].unique())[:18]
        fit = model.fit(children[children["subject"].isin(subjects)])
        assert fit.converged
        assert fit._chains.step > 0.05


def test_late_divergences_shorten_the_step_three_times_at_most(fitted):
    chains = fitted("independent")._chains
    records, first = chains.records.copy(), chains.records[0, 0, nuts.STEP]
    records[..., nuts.DIVERGED], records[..., nuts.ACCEPTANCE] = 0, 0.8
    chains = replace(chains, records=records, step=first)
    assert convergence._eased(chains).step == first
    records[1, -10:, nuts.DIVERGED] = 1
    for _ in range(5):
        chains = convergence._eased(chains)
    assert chains.step == pytest.approx(0.6**3 * first)


def test_a_few_large_clusters_converge(true_coefficients):
    rows = pd.DataFrame({"cluster": np.repeat([0, 1, 2, 3], [1000, 1, 300, 200])})
    rows["x1"] = np.random.default_rng(0).uniform(-1, 1, len(rows))
    model = replace(QUICK, max_draws=300)
    assert model.fit(model.simulate(rows, true_coefficients, strength=0.3)).converged


def test_pm25_agrees_with_the_authors_program(shared):
    from examples.pm25 import MODELS

    stations = pd.read_csv(shared / "data" / "pm25.csv")
    reference = pd.read_csv(shared / "reference" / "joint_pm25.csv").dropna()
    fit = replace(MODELS["Gaussian copula"], base="logistic").fit(stations, seed=1)
    every = fit.coefficients(np.arange(1, 20) / 20)
    assert every["ess"].min() >= 400
    assert every["rhat"].max() <= 1.02
    gaps = np.abs(fit.coefficients(LEVELS)["estimate"] - reference["mean"]) / reference["sd"]
    assert gaps.median() <= 0.5
    assert gaps.max() <= 1.5
    assert fit.parameters()["estimate"][0] == pytest.approx(0.86, abs=0.03)
    assert fit.waic().value == pytest.approx(1030, abs=15)
