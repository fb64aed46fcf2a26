"""Maps without the nugget, and the columns that targets may have or lack."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

import quantfield as qf
from quantfield.mapping import summarise_polygons

AXES = {"y": 330_900 - 200.0 * np.arange(4), "x": 180_100 + 200.0 * np.arange(5)}


def raster(**bands):
    return xr.Dataset({name: (("y", "x"), cells) for name, cells in bands.items()}, AXES)


def test_without_the_nugget_the_variance_is_less_by_just_that(fit):
    def variance(**options):
        grid = fit.grid(cell=100, full=True, levels=[0.5, 0.9], **options)
        return ((grid["q0.9"] - grid["q0.5"]) / norm.ppf(0.9)) ** 2

    np.testing.assert_allclose(variance() - variance(nugget=False), 0.1, rtol=1e-4)


def test_simulated_areas_leave_the_nugget_out_too(samples):
    shapely = pytest.importorskip("shapely")
    kernel = qf.kernels.Exponential(range=400, variance=1, nugget=9)
    fit = qf.Kriging("z", family="gaussian", transform="none", kernel=kernel).fit(samples)
    area = shapely.box(180_200, 330_200, 180_700, 330_700)
    noisy, smooth = (
        summarise_polygons(fit, area, cell=50, simulations=50, nugget=nugget)["area_max_q0.5"][0]
        for nugget in (True, False)
    )
    # The largest of 100 independent errors of deviation 3 is about 7.5.
    assert noisy - smooth > 4


def test_only_some_fits_leave_out_a_nugget(fit, samples):
    with pytest.raises(qf.InputError, match="nugget=False applies only to a kriging"):
        qf.LinearQR("z", coords=("x", "y")).fit(samples).grid(nugget=False)
    with pytest.raises(qf.InputError, match="True or False"):
        fit.grid(nugget=0.5)


def test_a_group_or_an_error_is_used_if_the_raster_has_it(krige, samples):
    line = np.arange(len(samples)) % 4
    data = samples.assign(line=line, z=samples.z + 5 * line, sd=0.2)
    fit = krige("z ~ (1 | line)", data, error="sd")
    lines = np.resize([0, 3, 9, np.nan], (4, 5))
    for bands in ({"land": np.ones((4, 5))}, {"land": np.ones((4, 5)), "line": lines, "sd": lines}):
        cells = raster(**bands).to_dataframe().reset_index()
        found = fit.grid(at=raster(**bands), levels=0.9)["q0.9"].to_numpy().ravel()
        assert np.isfinite(found).all()
        np.testing.assert_allclose(found, fit.predict(cells).quantile(0.9))


def test_an_unseen_class_is_mapped_and_flagged(krige, samples, tmp_path):
    fit = krige("z ~ soil", samples.assign(soil=np.resize(["clay", "loam", "sand"], 60)))
    targets = samples[:2].assign(soil=["clay", "peat"])
    fit.write_map(tmp_path / "z.csv", at=targets, extrapolated=True)
    written = pd.read_csv(tmp_path / "z.csv")
    assert written["q0.5"].notna().all() and written["extrapolated"].tolist() == [0, 1]


def test_far_targets_are_pointed_out_once(fit, samples, tmp_path):
    with pytest.warns(qf.Notice) as notices:
        fit.write_map(tmp_path / "z.csv", at=samples[["x", "y"]] / 1e4)
    assert sum("far from" in str(notice.message) for notice in notices) == 1
