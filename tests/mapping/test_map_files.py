"""Every format holds, at each place, what `predict` gives there."""

import csv
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray

import quantfield as qf
from quantfield.mapping import destination

NAMES = ["q0.05", "q0.5", "e0.95", "p_gt_30", "mean"]
OUTPUTS = {"levels": [0.05, 0.5], "expectiles": 0.95, "exceed": 30, "mean": True}


def expected(fit, places):
    law = fit.predict(places)
    columns = [law.quantile([0.05, 0.5]), law.expectile(0.95), law.exceedance(30), law.mean()]
    return np.column_stack(columns)


def test_geotiff_is_north_up_and_sampling_it_gives_that_place(fit, tmp_path):
    (tmp_path / "z.tif.ovr").write_text("an earlier map's overviews")
    fit.write_map(tmp_path / "z.tif", cell=10, **OUTPUTS)
    assert not (tmp_path / "z.tif.ovr").exists()
    places = pd.DataFrame({"x": [180_205.0, 180_795.0], "y": [330_755.0, 330_305.0]})
    with rasterio.open(tmp_path / "z.tif") as raster:
        assert (raster.descriptions, raster.crs.to_epsg()) == (tuple(NAMES), 28992)
        assert (raster.transform.a, raster.transform.e) == (10, -10)
        sampled = list(raster.sample(places.to_numpy()))
    np.testing.assert_allclose(sampled, expected(fit, places), rtol=1e-6, atol=1e-30)


def test_netcdf_equals_the_grid_in_python_and_gdal_can_place_it(fit, tmp_path):
    fit.write_map(tmp_path / "z.nc", cell=10, **OUTPUTS)
    grid = fit.grid(cell=10, **OUTPUTS)
    with xarray.open_dataset(tmp_path / "z.nc", engine="netcdf4") as stored:
        assert list(stored.data_vars) == NAMES
        xarray.testing.assert_allclose(stored, grid, rtol=1e-6)
    with rasterio.open(f"netcdf:{tmp_path / 'z.nc'}:mean") as raster:
        assert raster.crs.to_epsg() == 28992
        sampled = next(raster.sample([(180_205, 330_755)]))[0]
    assert sampled == pytest.approx(grid["mean"].sel(x=180_205, y=330_755).item(), rel=1e-6)


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".geoparquet", ".gpkg"])
def test_tables_of_a_grid_hold_its_filled_cells(fit, tmp_path, suffix):
    fit.write_map(tmp_path / f"z{suffix}", cell=12, **OUTPUTS)
    table = qf.read_table(tmp_path / f"z{suffix}")
    assert list(table) == ["x", "y", *NAMES]
    assert len(table) == fit.grid(cell=12)["q0.5"].count()
    assert table.attrs.get("crs") == (None if suffix == ".csv" else "EPSG:28992")
    np.testing.assert_allclose(table[NAMES], expected(fit, table), rtol=1e-9)


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".geoparquet", ".gpkg"])
def test_target_rows_keep_their_place_and_columns(trend_fit, samples, tmp_path, suffix):
    targets = samples[["x", "y", "height"]][:4].assign(fid=["007", "7", "7", None], mean=1.5)
    targets.loc[1, "height"] = targets.loc[2, "x"] = np.nan
    trend_fit.write_map(tmp_path / f"z{suffix}", at=targets, **OUTPUTS)
    table = qf.read_table(tmp_path / f"z{suffix}")
    assert list(table)[-8:] == ["height", "fid", "mean_input", *NAMES]
    assert table["fid"][:3].tolist() == ["007", "7", "7"]
    assert table["q0.5"].isna().tolist() == [False, True, True, False]
    np.testing.assert_allclose(table[NAMES], expected(trend_fit, targets), rtol=1e-9)


def test_text_in_a_csv_cannot_become_a_spreadsheet_formula(fit, samples, tmp_path):
    cells = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =A1", "-5", "plain"]
    targets = samples[["x", "y"]][:7].assign(**{"=name": cells})
    fit.write_map(tmp_path / "z.csv", at=targets)
    with open(tmp_path / "z.csv", newline="") as stream:
        written = [row[2] for row in csv.reader(stream)]
    assert written == ["'=name", *(f"'{cell}" for cell in cells[:5]), "-5", "plain"]


def test_a_narrow_spread_on_a_large_value_survives_the_raster(krige, samples, tmp_path):
    fit = krige("z ~ 1", samples.assign(z=samples["z"] + 1e8))
    fit.write_map(tmp_path / "z.tif", cell=50, levels=0.5)
    with rasterio.open(tmp_path / "z.tif") as raster:
        np.testing.assert_allclose(raster.read(1), fit.grid(cell=50)["q0.5"], rtol=0, atol=1e-6)


def test_working_memory_does_not_grow_with_the_grid(fit, tmp_path, monkeypatch):
    monkeypatch.setenv("QUANTFIELD_THREADS", "1")
    monkeypatch.setattr("quantfield.mapping.targets.LARGEST_TILE", 4096)
    peaks = []
    for cell in (50, 10, 2):
        tracemalloc.start()
        fit.write_map(tmp_path / "z.tif", cell=cell, full=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


FULL_DISK = """
import resource, signal, sys
import quantfield as qf
fit = qf.load(sys.argv[1])
fit.grid(cell=100)
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for path in sys.argv[2:]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, -1))
    try:
        fit.write_map(path, cell=10)
    except qf.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_loses_no_earlier_file(fit, tmp_path):
    fit.save(tmp_path / "z.qf")
    paths = [tmp_path / f"z.{suffix}" for suffix in ("tif", "nc", "csv", "parquet", "gpkg")]
    for path in paths:
        path.write_text("earlier")
    command = [sys.executable, "-B", "-c", FULL_DISK, tmp_path / "z.qf", *paths]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert run.stdout.count("Cannot write") == len(paths)
    assert {path.read_text() for path in paths} == {"earlier"}
    assert len(list(tmp_path.iterdir())) == len(paths) + 1


def test_jobs_too_large_are_refused_before_they_start(fit, tmp_path, monkeypatch):
    usage = destination.shutil.disk_usage(tmp_path)._replace(free=10**9)
    monkeypatch.setattr(destination.shutil, "disk_usage", lambda path: usage)
    with pytest.raises(qf.InputError, match="of memory.*write_map"):
        fit.grid(cell=0.002)
    with pytest.raises(qf.InputError, match="of disk, and 1 GB is free.*cell="):
        fit.write_map(tmp_path / "z.tif", cell=0.02)
    with pytest.raises(qf.InputError, match="over the limit"):
        fit.write_map(tmp_path / "z.tif", cell=1e-300)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 95}, "write 0.95"),
        ({"levels": []}, "Nothing was asked"),
        ({"exceed": np.nan}, "finite"),
        ({"cell": -1}, "positive"),
        ({"cells": 5}, "no option 'cells'"),
        ({"cell": 5, "at": "a.csv"}, "Give one"),
        ({"bounds": (5, 0, 1, 1)}, "order"),
        ({"fresh": True}, "only to a joint"),
        ({"fixed": {"depth": 1}}, "does not use"),
        ({"plot": "z.doc"}, "End the name in .png"),
    ],
)
def test_bad_options(fit, tmp_path, options, message):
    with pytest.raises(qf.InputError, match=message):
        fit.write_map(tmp_path / "z.tif", **options)
    assert not list(tmp_path.iterdir())
