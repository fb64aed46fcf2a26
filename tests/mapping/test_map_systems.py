"""Maps lie in the right place in any system, for GDAL too, and replace earlier ones safely."""

import json
import os
import shutil
import sqlite3
import subprocess
from contextlib import closing

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray

import quantfield as qf
from quantfield.data.crs import moved
from quantfield.mapping.figure import map_figure

geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")

EQUAL_EARTH = "+proj=eqearth +lon_0=150 +datum=WGS84"
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=39.25 +lon_0=18 +datum=WGS84"
# A CRS, and the south-west corner and side of a survey in it.
SYSTEMS = {
    "metres": ("EPSG:32632", 451e3, 5411e3, 1000),
    "northing first": ("EPSG:2180", 600e3, 400e3, 1000),
    "survey feet": ("EPSG:2263", 980e3, 190e3, 1000),
    "feet": ("EPSG:2222", 700e3, 900e3, 1000),
    "kilometres": ("+proj=utm +zone=32 +datum=WGS84 +units=km", 451, 5411, 10),
    "degrees": ("EPSG:4326", 9, 48, 1),
    "across 180": ("EPSG:4326", 175, -20, 10),
    "grads": ("EPSG:4807", 185, 92, 1),
    "equal earth": (EQUAL_EARTH, 0, 0, 1000),
    "rotated pole": (ROTATED, 1, 1, 10),
    "none": (None, 200, 200, 100),
}


def fit_in(krige, samples, system):
    crs, west, south, side = SYSTEMS[system]
    east, north = (samples["x"] - 180_000) / 1000, (samples["y"] - 330_000) / 1000
    return krige("z", samples.assign(x=west + side * east, y=south + side * north), crs=crs), side


def assert_same_places(found, truth, read_crs, crs):
    """Positions agree as numbers, and in degrees by each side's own CRS."""
    assert bool(read_crs) == bool(crs)
    np.testing.assert_allclose(found, truth, rtol=1e-9, atol=1e-9)
    if crs:
        sides = (moved(*np.array(truth), side, "EPSG:4326") for side in (read_crs, crs))
        np.testing.assert_allclose(*sides, rtol=0, atol=1e-8)


@pytest.mark.parametrize("system", SYSTEMS)
def test_rasters_are_read_back_with_their_place_crs_and_blanks(krige, samples, tmp_path, system):
    fit, side = fit_in(krige, samples, system)
    truth = fit.grid(cell=side / 10, levels=0.5)["q0.5"]
    assert truth.isnull().any()
    for path in (tmp_path / "z.tif", tmp_path / "z.nc"):
        fit.write_map(path, cell=side / 10, levels=0.5)
        with rasterio.open(path) as file:
            centres = file.xy([0, file.height - 1], [0, file.width - 1])
            corners = [truth["x"][[0, -1]], truth["y"][[0, -1]]]
            assert_same_places(centres, corners, file.crs and file.crs.to_wkt(), fit.space.crs)
            np.testing.assert_array_equal(file.read_masks(1) == 0, truth.isnull())
            np.testing.assert_allclose(file.read(1), truth, rtol=1e-6)
        np.testing.assert_allclose(fit.grid(at=path, levels=0.5)["q0.5"], truth, rtol=1e-6)


@pytest.mark.skipif(not shutil.which("gdalinfo"), reason="needs GDAL's programs")
@pytest.mark.parametrize("system", SYSTEMS)
def test_gdals_programs_read_each_output(krige, samples, tmp_path, system):
    def output(*words):
        return subprocess.run(words, capture_output=True, text=True, check=True).stdout

    fit, side = fit_in(krige, samples, system)
    cells = fit.grid(cell=side / 10, levels=0.5)["q0.5"].to_dataframe().reset_index()
    for name in ("z.tif", "z.nc", "z.gpkg"):
        fit.write_map(path := tmp_path / name, cell=side / 10, levels=0.5)
        if name == "z.gpkg":
            truth, listing = cells.dropna(), output("ogr2ogr", "-f", "GeoJSON", "/vsistdout/", path)
            features = json.loads(listing)["features"]
            found = [[*f["geometry"]["coordinates"], f["properties"]["q0.5"]] for f in features]
            crs = fit.space.crs and output("gdalsrsinfo", "-o", "wkt2", path)
        else:
            truth, listing = cells, output("gdal_translate", "-of", "XYZ", path, "/vsistdout/")
            found = np.loadtxt(listing.splitlines())
            described = json.loads(output("gdalinfo", "-json", path))
            crs = described.get("coordinateSystem", {}).get("wkt")
            assert str(described["bands"][0]["noDataValue"]).lower() == "nan"
        x, y, values = np.transpose(found)
        assert_same_places([x, y], [truth["x"], truth["y"]], crs, fit.space.crs)
        np.testing.assert_allclose(values, truth["q0.5"], rtol=1e-6)


@pytest.mark.parametrize("crs", [4326, 3460])
@pytest.mark.parametrize("form", ["parts", "one feature", "mercator", "raster"])
def test_a_mask_cut_at_180_gives_the_map_of_the_whole_one(krige, samples, raster, crs, form):
    lon, lat = 177 + (samples["x"] - 180_000) / 200, -19 + (samples["y"] - 330_000) / 400
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    fit = krige("z", samples.assign(x=x, y=y), crs=crs)
    parts = [shapely.box(177, -19, 180, -16), shapely.box(-180, -19, -178, -16)]
    cut = geopandas.GeoSeries([shapely.MultiPolygon(parts)] if "one" in form else parts, crs=4326)
    if form == "mercator":
        cut = cut.to_crs(3857)
    elif form == "raster":
        cut = raster(
            "m.tif",
            lambda x, y: (x % 360 > 177) & (x % 360 < 182),
            (-180, -19, 180, -16),
            1,
            crs=4326,
        )
    whole = geopandas.GeoSeries([shapely.box(177, -19, 182, -16)], crs=4326)
    cell = 0.25 if crs == 4326 else 25_000
    xarray.testing.assert_allclose(*(fit.grid(mask=mask, cell=cell) for mask in (cut, whole)))


def test_a_trend_in_longitude_maps_alike_in_either_convention(krige, samples):
    data = samples.assign(x=250 + (samples["x"] - 180_000) / 50, y=(samples["y"] - 330_000) / 50)
    fits = (krige("z ~ x", rows, crs=4326) for rows in (data, data.assign(x=data["x"] - 360)))
    xarray.testing.assert_allclose(*(fit.grid(cell=2) for fit in fits))


def test_a_model_without_a_crs_takes_the_masks_if_it_can(krige, samples):
    fit = krige("z", samples)
    field = geopandas.GeoSeries([shapely.box(180_200, 330_200, 180_600, 330_700)], crs=28992)
    assert fit.grid(mask=field, cell=50).attrs["crs"] == "EPSG:28992"
    with pytest.raises(qf.InputError, match="not degrees.*crs="):
        fit.grid(mask=field.to_crs(4326))
    with pytest.raises(qf.InputError, match="misses every site: the mask"):
        fit.grid(mask=field.to_crs(32631))


def test_a_mask_without_a_crs_is_in_the_sites_whatever_the_targets(fit, raster):
    at = raster("a.tif", 1, (5.73, 50.955, 5.76, 50.975), 0.001, crs=4326)
    field = shapely.box(180_200, 330_200, 180_600, 330_700)
    masks = (field, geopandas.GeoSeries([field], crs=28992))
    xarray.testing.assert_equal(*(fit.grid(at=at, mask=mask) for mask in masks))


def test_bounds_that_are_adjusted_are_pointed_out(fit):
    with pytest.warns(qf.Notice, match="edges are 181200 and 329800"):
        fit.grid(bounds=(180_000, 330_000, 181_000, 331_000), cell=300)


def test_what_described_the_old_raster_goes_and_what_did_not_stays(fit, krige, samples, tmp_path):
    path = tmp_path / "z.tif"
    fit_in(krige, samples, "equal earth")[0].write_map(path, cell=100)
    kept = {"z.qml", "z.prj", "z.aux", "z.png.aux.xml"}
    for name in (*kept, "z.tif.ovr", "z.tif.MSK", "z.tfw", "z.tif.vat.dbf"):
        (tmp_path / name).write_text("earlier")
    fit.write_map(path, cell=100)
    assert set(os.listdir(tmp_path)) == {"z.tif", *kept}


def test_a_failed_replacement_leaves_the_sidecars(krige, samples, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "open in another program")

    earlier = {name: name for name in ("z.tif", "z.tif.aux.xml", "z.tif.ovr")}
    for name in earlier:
        (tmp_path / name).write_text(name)
    fit = fit_in(krige, samples, "equal earth")[0]
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(qf.InputError, match="open in another program"):
        fit.write_map(tmp_path / "z.tif", cell=100)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == earlier


def test_a_geopackage_is_replaced_while_a_gis_has_it_open(fit, samples, tmp_path):
    path = tmp_path / "z.gpkg"
    fit.write_map(path, at=samples)
    with closing(sqlite3.connect(path)) as gis:
        gis.executescript("pragma journal_mode=wal; create table layer_styles(a);")
        assert (tmp_path / "z.gpkg-wal").stat().st_size > 0
        fit.write_map(path, at=pd.concat([samples] * 9))
        assert os.listdir(tmp_path) == ["z.gpkg"]
    assert len(qf.read_table(path)) == 540


@pytest.mark.parametrize("form", ["uncut", "both ways", "line"])
def test_a_mask_across_180_however_it_is_drawn(krige, samples, form):
    fit, _ = fit_in(krige, samples, "across 180")
    whole, uncut = shapely.box(177, -18, 183, -12), shapely.box(177, -18, -177, -12)
    shapes = {
        "uncut": [uncut],
        "line": [whole.exterior],
        "both ways": [
            shapely.box(177, -18, 183, -15),
            shapely.box(177, -15, 180, -12),
            shapely.box(-180, -15, -177, -12),
        ],
    }[form]
    found, truth = (
        fit.grid(mask=geopandas.GeoSeries(mask, crs=4326), cell=1, levels=0.5)["q0.5"]
        for mask in (shapes, [whole])
    )
    assert truth.count() == 36
    xarray.testing.assert_allclose(found, truth)


def test_a_wide_mask_round_the_sites_is_taken_as_written(krige, samples):
    fit, _ = fit_in(krige, samples, "degrees")
    wide = geopandas.GeoSeries([shapely.box(-170, 40, 170, 60)], crs=4326)
    assert fit.grid(mask=wide, cell=10, levels=0.5)["q0.5"].count() == 68


def test_coordinates_in_another_unit_than_their_crs_are_pointed_out(krige, samples, recwarn):
    krige("z", samples, crs=28992)
    assert not [seen for seen in recwarn if "misplaced" in str(seen.message)]
    with pytest.warns(qf.Notice, match="look like kilometres"):
        krige("z", samples.assign(x=samples["x"] / 1000, y=samples["y"] / 1000), crs=28992)
    with pytest.warns(qf.Notice, match="far outside the area"):
        krige("z", samples.assign(y=samples["y"] + 9e6), crs=28992)
    with pytest.raises(qf.InputError, match="different units"):
        named = samples.rename(columns={"x": "x_km", "y": "y_m"})
        krige("z", named, coords=("x_km", "y_m"), crs=28992)


def test_a_table_of_cells_across_180_is_one_grid(krige, samples):
    fit, _ = fit_in(krige, samples, "across 180")
    truth = fit.grid(bounds=(177, -18, 183, -12), cell=1, levels=0.5)["q0.5"]
    cells = truth.to_dataframe().reset_index()[["x", "y"]]
    cells["x"] = (cells["x"] + 180) % 360 - 180
    xarray.testing.assert_allclose(fit.grid(at=cells, levels=0.5)["q0.5"], truth)
    for at in (cells, cells + np.random.default_rng(0).uniform(0, 0.4, cells.shape)):
        west, east = map_figure(fit, at=at, levels=0.5).axes[0].get_xlim()
        assert 176 < west < east < 184
