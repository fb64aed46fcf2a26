"""Folds like the map, against the true error of simulated maps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import quantfield as qf

RANGE, NUGGET = 300.0, 0.02
CELLS = np.stack(np.meshgrid(*[np.arange(25, 1000, 50.0)] * 2), axis=-1).reshape(-1, 2)


def table(points, **columns):
    return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], **columns})


def clustered(rng):
    return np.repeat(rng.uniform(50, 950, (15, 2)), 10, axis=0) + rng.normal(0, 12, (150, 2))


def scattered(rng):
    return rng.uniform(0, 1000, (150, 2))


def squared_errors(sites, targets):
    """The exact mean squared error of simple kriging, for an exponential field."""
    among = np.exp(-cdist(sites, sites) / RANGE) + NUGGET * np.eye(len(sites))
    across = np.exp(-cdist(sites, targets) / RANGE)
    return 1 + NUGGET - (across * np.linalg.solve(among, across)).sum(axis=0)


def validated(sites, *folds, **options):
    data = table(sites, z=np.arange(len(sites)) % 7)
    return qf.validate(qf.LinearQR("z"), data, *folds, baseline=False, levels=0.5, **options)


def error_ratio(sites, *folds, **options):
    """The RMSE that these folds lead one to expect, over the map's true RMSE."""
    fold = validated(sites, *folds, **options).predictions.fold.to_numpy()
    held = [squared_errors(sites[fold != k], sites[fold == k]) for k in np.unique(fold)]
    return np.sqrt(np.concatenate(held).mean() / squared_errors(sites, CELLS).mean())


@pytest.mark.parametrize("seed", range(5))
def test_on_clustered_sites_they_find_the_maps_error_and_random_folds_do_not(seed):
    sites = clustered(np.random.default_rng(seed))
    assert error_ratio(sites) < 0.5
    assert error_ratio(sites, "map", at=table(CELLS)) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_on_scattered_sites_they_are_about_random_folds(seed):
    sites = scattered(np.random.default_rng(seed))
    assert error_ratio(sites, "map") == pytest.approx(error_ratio(sites), rel=0.1)


def test_by_default_the_map_is_the_default_grid():
    sites = clustered(np.random.default_rng(0))
    fit = qf.LinearQR("z", coords=("x", "y")).fit(table(sites, z=np.arange(150) % 7))
    cells = fit.grid(levels=0.5, cell=10).to_dataframe().dropna().reset_index()[["x", "y"]]
    stated = float(validated(sites, "map").folds.split(" and ")[1].split()[0])
    assert stated == pytest.approx(cdist(cells, sites).min(axis=1).mean(), rel=0.05)


def test_targets_can_be_a_raster_a_mask_or_in_another_crs():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    sites = 2e5 + clustered(np.random.default_rng(0))
    data, axis = table(sites, z=np.arange(150) % 7), 2e5 + np.arange(25, 1000, 50.0)
    points = geopandas.GeoSeries.from_xy(*(2e5 + CELLS).T, crs=28992).to_crs(4326)
    model = qf.LinearQR("z", coords=("x", "y"), crs=28992)
    for places in (
        {"at": xr.Dataset({"land": (("y", "x"), np.ones((20, 20)))}, {"x": axis, "y": axis})},
        {"at": points.to_frame("geometry")},
        {"mask": shapely.box(2e5, 2e5, 2.01e5, 2.01e5)},
    ):
        folds = qf.validate(model, data, 4, baseline=False, **places).folds
        assert folds.startswith("4 folds like the map")
        stated = float(folds.split(" and ")[1].split()[0])
        assert stated == pytest.approx(cdist(2e5 + CELLS, sites).min(axis=1).mean(), rel=0.05)


def test_a_map_that_no_folds_can_match_gets_a_notice():
    result = validated(scattered(np.random.default_rng(0)), at=table(CELLS + 3000))
    assert "No folds reach the map's distances" in result.notices[0]
    assert result.predictions.fold.value_counts().max() <= 75
