"""Simulated maps have the right joint law, and agree with the predictions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quantfield as qf
from quantfield.families import Gaussian, LocalStudent, Slash, Student
from quantfield.geometry.ordering import maxmin_order
from quantfield.kernels import Exponential, Matern, SquaredExponential

KERNEL = Matern(0.3, 2.0, 0.3, smoothness=1.0, ratio=0.6, angle=70)
GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 9)] * 2), axis=-1).reshape(-1, 2)
SITES = np.random.default_rng(0).random((15, 2))
VALUES = np.random.default_rng(1).normal(size=15)


def assert_follows(maps, prediction):
    levels = np.array([0.05, 0.5, 0.95])
    below = (maps[:, :, None] <= prediction.quantile(levels)).mean(axis=0)
    assert (np.abs(below - levels) < 4.5 * np.sqrt(levels * (1 - levels) / len(maps))).all()


@pytest.mark.parametrize("neighbors", [None, 30])
@pytest.mark.parametrize("nugget", [True, False])
def test_conditional_maps_have_the_kriging_covariance(neighbors, nugget):
    conditioned = qf.EllipticalField(Gaussian(), KERNEL, 5).condition(SITES, VALUES)
    maps = conditioned.simulate(GRID, size=20_000, seed=0, neighbors=neighbors, nugget=nugget)
    cross = KERNEL.covariance(SITES, GRID)
    among = KERNEL.covariance(SITES, SITES) + 0.3 * np.eye(15)
    expected = KERNEL.covariance(GRID, GRID) - cross.T @ np.linalg.solve(among, cross)
    expected += 0.3 * nugget * np.eye(len(GRID))
    deviations = np.sqrt(np.diag(expected))
    assert np.abs((np.cov(maps.T) - expected) / np.outer(deviations, deviations)).max() < 0.05
    np.testing.assert_allclose(maps.mean(axis=0), conditioned.predict(GRID).mean(), atol=0.04)


@pytest.mark.parametrize(
    "family",
    [Student(2), Slash(1), LocalStudent(3, 4), LocalStudent(3, 4, tail=5, reach=0.2)],
    ids=repr,
)
def test_each_cell_follows_its_prediction(family):
    conditioned = qf.EllipticalField(family, KERNEL).condition(SITES[:5], 3 * VALUES[:5])
    assert_follows(
        conditioned.simulate(GRID[::8], size=8000, seed=1), conditioned.predict(GRID[::8])
    )


def test_the_mean_of_a_student_field_is_student():
    conditioned = qf.EllipticalField(Student(3), KERNEL).condition(SITES[:1], [2.0])
    weights = np.linspace(1, 2, len(GRID))
    draws = conditioned.simulate_area(GRID, weights=weights, size=10_000, seed=2)
    cross = KERNEL.covariance(SITES[:1], GRID)[0]
    covariance = (
        KERNEL.covariance(GRID, GRID) + 0.3 * np.eye(len(GRID)) - np.outer(cross, cross) / 2.3
    )
    weights /= weights.sum()
    scale = np.sqrt(weights @ covariance @ weights * (3 + 4 / 2.3) / 4)
    assert stats.kstest(draws.mean, stats.t(4, weights @ cross * 2 / 2.3, scale).cdf).pvalue > 1e-3


def test_area_draws_summarise_the_same_maps():
    field = qf.EllipticalField(Student(4), KERNEL)
    cells, weights = GRID.copy(), np.arange(len(GRID)) % 3
    cells[1] = np.nan
    with pytest.warns(qf.Notice, match="1 cell"):
        draws = field.simulate_area(cells, thresholds=[0, 1.5], weights=weights, size=50, seed=3)
    maps = field.simulate(cells, size=50, seed=3)
    kept = (weights > 0) & ~np.isnan(maps[0])
    np.testing.assert_allclose(draws.mean, np.average(maps[:, kept], 1, weights[kept]))
    np.testing.assert_array_equal(draws.maximum, maps[:, kept].max(axis=1))
    np.testing.assert_allclose(draws.share[:, 1], np.average(maps[:, kept] > 1.5, 1, weights[kept]))
    assert list(draws.quantile()) == ["mean", "maximum", "share_gt_0", "share_gt_1.5"]
    assert field.simulate_area(GRID, thresholds=1, size=5).share.shape == (5,)
    assert list(field.simulate_area(GRID, size=5).to_frame()) == ["mean", "maximum"]


def test_a_seed_fixes_each_draw_whatever_the_threads_or_size(monkeypatch):
    field = qf.EllipticalField(Slash(2), Exponential(0.1, 1, 0))
    points = np.random.default_rng(4).random((9000, 3))
    maps = field.simulate(points, size=20, seed=7)
    monkeypatch.setenv("QUANTFIELD_THREADS", "1")
    np.testing.assert_array_equal(field.simulate(points, size=11, seed=7), maps[:11])
    assert len(np.unique(maps[:, 0])) == 20


@pytest.mark.parametrize("neighbors", [None, 30])
def test_a_smooth_kernel_on_close_and_repeated_points(neighbors):
    line = np.append(np.linspace(0, 3, 400), 0.0)
    field = qf.EllipticalField(Gaussian(), SquaredExponential(0.3, 1, 0))
    maps = field.simulate(line, size=2000, seed=5, neighbors=neighbors)
    np.testing.assert_allclose(maps.var(axis=0), 1, atol=0.15)
    np.testing.assert_allclose(maps[:, 0], maps[:, -1], atol=1e-4)


@pytest.mark.parametrize(
    "family", [LocalStudent(3, 4), LocalStudent(1, 4, tail=5, reach=0.2)], ids=repr
)
def test_local_student_maps_follow_their_own_conditionals(family):
    field = qf.EllipticalField(family, Exponential(0.4, 1, 0.05))
    last = maxmin_order(SITES)[-1]
    others = np.delete(np.arange(len(SITES)), last)
    maps = field.simulate(SITES, size=600, seed=6)
    predictions = [
        field.condition(SITES[others], row[others]).predict(SITES[[last]]) for row in maps
    ]
    ranks = np.concatenate([p.cdf(row[last]) for p, row in zip(predictions, maps, strict=True)])
    widths = np.array([np.ptp(p.quantile([0.1, 0.9])) for p in predictions])
    for half in (widths < np.median(widths), widths >= np.median(widths)):
        assert stats.kstest(np.abs(2 * ranks[half] - 1), "uniform").pvalue > 1e-3


@pytest.fixture(scope="module")
def meuse_fit():
    return qf.Kriging("log(zinc) ~ sqrt(dist)", crs=28992, kernel="exponential").fit(
        qf.datasets.meuse()
    )


@pytest.mark.filterwarnings("ignore::quantfield.Notice")
def test_maps_from_a_fit_follow_its_prediction(meuse_fit):
    new = qf.datasets.meuse_grid().iloc[::300].copy()
    new.loc[0, "dist"] = 6.0  # So far outside the data that the trend's error matters.
    assert_follows(meuse_fit.simulate(new, size=8000, seed=0), meuse_fit.predict(new))
    new.loc[300, "dist"] = np.nan
    for conditional in (True, False):
        maps = meuse_fit.simulate(new, size=3, seed=0, conditional=conditional)
        assert np.isnan(maps).sum(axis=0).tolist() == [0, 3] + [0] * (len(new) - 2)
        assert np.nanmin(maps) > 0


@pytest.mark.filterwarnings("ignore::quantfield.Notice")
def test_unconditional_maps_from_a_local_fit_do_not_depend_on_the_cell_size():
    data = pd.DataFrame({"x": SITES[:, 0], "y": SITES[:, 1], "z": VALUES})
    fit = qf.Kriging("z ~ 1", family=LocalStudent(1, 4, tail=3), kernel=KERNEL).fit(data)
    fine = pd.DataFrame(np.random.default_rng(2).random((300, 2)), columns=["x", "y"])
    maps = fit.simulate(fine, size=2000, seed=0, conditional=False)
    marginal = qf.EllipticalField(Student(3), KERNEL, fit.coefficients().estimate[0])
    assert_follows(maps, marginal.predict(fine))


def test_area_from_a_fit(meuse_fit):
    new = qf.datasets.meuse_grid().iloc[100:2000:50].assign(area=2.0)
    draws = meuse_fit.simulate_area(new, thresholds=500, weights="area", size=4000, seed=1)
    prediction = meuse_fit.predict(new)
    assert abs(draws.mean.mean() - prediction.mean().mean()) < 4 * stats.sem(draws.mean)
    assert abs(draws.share.mean() - prediction.exceedance(500).mean()) < 4 * stats.sem(draws.share)


def test_maps_from_a_replicated_fit_follow_its_prediction():
    maps = qf.EllipticalField(Student(4), KERNEL).simulate(SITES, size=20, seed=8)
    day, (x, y) = np.repeat(np.arange(20), 15), np.tile(SITES, (20, 1)).T
    data = pd.DataFrame({"day": day, "x": x, "y": y, "z": maps.ravel() + day + x})
    fit = qf.Kriging("z ~ x", family=Student(4), kernel=KERNEL, replicate="day").fit(data)
    new = pd.DataFrame({"day": [3, 11, 3, 11], "x": [0.5, 0.5, 9, 9], "y": 0.5})
    with pytest.warns(qf.Notice, match="extrapolated"):
        assert_follows(fit.simulate(new, size=20_000, seed=9), fit.predict(new))
