"""Default grids, rasters of covariates, masks, polygons and the globe."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray

import quantfield as qf
from quantfield.mapping import summarise_polygons

shapely = pytest.importorskip("shapely")
geopandas = pytest.importorskip("geopandas")

X, Y = 180_025 + 50.0 * np.arange(20), 330_025 + 50.0 * np.arange(16)
HEIGHT = np.add.outer(Y - 330_000, (X - 180_000) / 3) / 1500
HEIGHT[2, 3] = np.nan
FIELD = shapely.box(180_200, 330_200, 180_600, 330_700).difference(
    shapely.box(180_300, 330_300, 180_400, 330_400)
)


def cells_of(grid):
    return grid["q0.5"].to_dataframe().reset_index()


def write_raster(path, values, *, ascending=False):
    move = (50, 0, 180_000, 0, 50, 330_000) if ascending else (50, 0, 180_000, 0, -50, 330_800)
    size = {"width": 20, "height": 16, "count": 1, "dtype": "float64", "nodata": -9999}
    with rasterio.open(path, "w", **size, crs="EPSG:28992", transform=rasterio.Affine(*move)) as f:
        f.write(np.nan_to_num(values if ascending else values[::-1], nan=-9999), 1)
    return path


def test_the_default_grid_is_blank_beyond_the_margin(fit, samples):
    cells = cells_of(fit.grid(cell=10, margin=80))
    hull = shapely.MultiPoint(samples[["x", "y"]].to_numpy()).convex_hull
    distance = shapely.distance(hull, shapely.points(cells["x"], cells["y"]))
    assert cells["q0.5"][distance < 79.8].notna().all()
    assert cells["q0.5"][distance > 80].isna().all() and (distance > 80).any()
    assert fit.grid(cell=50, full=True)["q0.5"].notnull().all()
    assert fit.grid(cell=50, bounds=(180_000, 330_000, 181_000, 330_800))["q0.5"].count() == 320


def test_sites_on_a_line_and_other_dimensions(krige, samples, tmp_path):
    line = krige("z ~ 1", samples.assign(y=samples["x"]))
    assert 0 < line.grid(cell=20)["q0.5"].notnull().mean() < 0.3

    deep = krige("z ~ 1", samples, coords=("x", "y", "height"))
    with pytest.raises(qf.InputError, match="fixed={'height': VALUE}"):
        deep.grid()
    cells = cells_of(deep.grid(cell=100, full=True, fixed={"height": 1}))
    np.testing.assert_allclose(cells["q0.5"], deep.predict(cells.assign(height=1)).quantile(0.5))

    transect = krige("z ~ 1", samples, coords="x")
    transect.write_map(tmp_path / "z.csv", cell=10, plot=tmp_path / "z.png")
    table = pd.read_csv(tmp_path / "z.csv")
    np.testing.assert_allclose(table["q0.5"], transect.predict(table).quantile(0.5))


@pytest.mark.parametrize("form", ["tif", "ascending tif", "netcdf", "xarray", "shuffled table"])
def test_covariates_on_a_grid_in_any_order(trend_fit, tmp_path, form):
    at = data = xarray.Dataset({"Height": (("y", "x"), HEIGHT)}, {"x": X, "y": Y})
    table = data.to_dataframe().reset_index()
    if form.endswith("tif"):
        at = write_raster(tmp_path / "height.tif", HEIGHT, ascending=form != "tif")
    elif form == "netcdf":
        data.transpose("x", "y").to_netcdf(at := tmp_path / "a.nc", engine="netcdf4")
    elif form == "shuffled table":
        at = table.dropna().sample(frac=1, random_state=0)
    median = trend_fit.grid(at=at)["q0.5"]
    np.testing.assert_allclose(median["y"], Y[::-1])
    truth = trend_fit.predict(table).quantile(0.5).reshape(16, 20)
    np.testing.assert_allclose(median[::-1], truth)


def test_what_cannot_make_a_raster_is_refused(trend_fit, samples, tmp_path):
    with pytest.raises(qf.InputError, match="needs 'height' at every cell"):
        trend_fit.grid()
    with pytest.raises(qf.InputError, match="regular grid"):
        trend_fit.grid(at=samples.round())
    rasters = [write_raster(tmp_path / f"{name}.tif", HEIGHT) for name in "ab"]
    with pytest.raises(qf.InputError, match="one band called 'height'.*'a', 'b'"):
        trend_fit.grid(at=rasters)
    with pytest.raises(qf.InputError, match="would overwrite"):
        trend_fit.write_map(rasters[0], at=rasters[0])


@pytest.mark.parametrize("form", ["file", "frame", "bare degrees", "stated"])
def test_targets_in_another_crs_are_reprojected(fit, samples, tmp_path, form):
    to_degrees = pyproj.Transformer.from_crs(28992, 4326, always_xy=True)
    lon, lat = to_degrees.transform(samples["x"] + 9, samples["y"])
    options = {"at": geopandas.GeoDataFrame(geometry=shapely.points(lon, lat), crs=4326)}
    if form == "file":
        # The attributes are in yet another CRS, and must not be taken for the geometry.
        options["at"].assign(lon=lon, lat=lat).to_crs(3857).to_file(tmp_path / "at.gpkg")
        options = {"at": tmp_path / "at.gpkg"}
    elif form == "bare degrees":
        options = {"at": pd.DataFrame({"lon": lon, "lat": lat})}
    elif form == "stated":
        options = {"at": pd.DataFrame({"x": lon, "y": lat}), "at_crs": 4326}
    fit.write_map(tmp_path / "z.csv", **options)
    truth = fit.predict(samples.assign(x=samples["x"] + 9)).quantile(0.5)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "z.csv")["q0.5"], truth, rtol=1e-5)


def test_targets_in_an_undeclared_crs_are_pointed_out(samples, tmp_path):
    fit = qf.LinearQR("z", coords=("x", "y"), crs=28992).fit(samples)
    with pytest.warns(qf.Notice, match="far from the sites.*at_crs="):
        fit.write_map(tmp_path / "z.csv", at=pd.DataFrame({"x": [5.74], "y": [50.97]}))


def test_an_ascii_grid_of_covariates(trend_fit, tmp_path):
    heading = "ncols 2\nnrows 2\nxllcorner 180000\nyllcorner 330000\ncellsize 500\n"
    (tmp_path / "dem.asc").write_text(heading + "NODATA_value -9\n0.5 -9\n0.25 1\n")
    median = trend_fit.grid(at=tmp_path / "dem.asc")["q0.5"].to_numpy()
    truth = trend_fit.predict({"x": [180_250], "y": [330_750], "height": [0.5]}).quantile(0.5)
    np.testing.assert_allclose(median[0], [truth[0], np.nan])


def test_masks(fit, tmp_path):
    geopandas.GeoSeries([FIELD], crs=28992).to_crs(4326).to_file(tmp_path / "field.geojson")
    inside = shapely.contains_xy(FIELD, *np.meshgrid(X, Y))
    for mask in (tmp_path / "field.geojson", FIELD, write_raster(tmp_path / "m.tif", 1.0 * inside)):
        cells = cells_of(fit.grid(cell=50, mask=mask)).dropna()
        assert len(cells) == FIELD.area / 50**2
        assert shapely.contains_xy(FIELD, cells["x"], cells["y"]).all()
    with pytest.raises(qf.InputError, match="would be blank"):
        fit.grid(mask=FIELD, bounds=(0, 0, 10, 10), cell=1)


def test_summaries_per_polygon(fit):
    speck = shapely.Point(180_501, 330_501).buffer(0.5)
    zones = geopandas.GeoDataFrame(
        {"name": ["field", "overlapping", "speck"]},
        geometry=[FIELD, shapely.box(180_500, 330_500, 180_900, 330_900), speck],
        crs=28992,
    )
    found = summarise_polygons(fit, zones.to_crs(4326), cell=5, levels=0.5)
    assert list(found) == ["name", "cells", "avg_q0.5", "min_q0.5", "max_q0.5", "geometry"]
    for row in range(2):
        cells = fit.grid(cell=5, mask=zones.geometry[row])["q0.5"]
        truth = [cells.count(), cells.mean(), cells.min(), cells.max()]
        np.testing.assert_allclose(found.iloc[row, 1:5].astype(float), truth)
    centre = fit.predict({"x": [180_501], "y": [330_501]}).quantile(0.5)
    assert found["avg_q0.5"][2] == pytest.approx(centre[0], rel=1e-4)


def test_simulated_areas_centre_on_the_map_and_are_narrower_than_its_cells(fit):
    zones = geopandas.GeoSeries([shapely.Point(0, 0), FIELD], crs=28992)
    grid = {"cell": 50, "bounds": (180_000, 330_000, 181_000, 331_000)}
    found = summarise_polygons(fit, zones, exceed=28, mean=True, simulations=1000, **grid)
    assert found.filter(like="area_").iloc[0].isna().all()
    area = found.iloc[1]
    width = area["area_mean_q0.95"] - area["area_mean_q0.05"]
    assert area["area_mean_q0.5"] == pytest.approx(area["avg_mean"], abs=0.05 * width)
    assert 0 < width < 0.6 * (area["avg_q0.95"] - area["avg_q0.05"])
    assert area["area_max_q0.5"] > area["max_mean"]
    assert area["area_share_gt_28_q0.05"] < area["avg_p_gt_28"] < area["area_share_gt_28_q0.95"]


def test_a_map_across_180_degrees_is_the_same_in_either_convention(krige, samples):
    lon, lat = 170 + (samples["x"] - 180_000) / 50, (samples["y"] - 330_000) / 100
    grids = [
        krige("z ~ 1", pd.DataFrame({"lon": east, "lat": lat, "z": samples["z"]})).grid(cell=0.5)
        for east in (lon, (lon + 180) % 360 - 180)
    ]
    xarray.testing.assert_allclose(*grids)
    assert 165 < grids[0]["x"].min() < grids[0]["x"].max() < 195


def test_a_global_map_has_no_seam(krige):
    rng = np.random.default_rng(1)
    lon, lat = rng.uniform(20, 380, 300), np.degrees(np.arcsin(rng.uniform(-1, 1, 300)))
    z = np.sin(np.radians(lon)) * np.cos(np.radians(lat))
    fit = krige("z ~ 1", pd.DataFrame({"lon": lon, "lat": lat, "z": z}), reach=5000, crs=4326)
    median = fit.grid(cell=2.5)["q0.5"].sel(y=slice(60, -60))
    assert (median["x"][0], median["x"][-1]) == (-178.75, 178.75)
    centred = fit.grid(cell=2.5, bounds=(0, -60, 360, 60))["q0.5"]
    np.testing.assert_allclose(median, np.roll(centred, 72, axis=1), atol=1e-9, equal_nan=False)
    bends = np.abs(median.roll(x=-1) - 2 * median + median.roll(x=1)).max("y").to_numpy()
    assert bends[[0, -1]].max() <= bends[1:-1].max()
    pacific = geopandas.GeoSeries([shapely.box(170, -10, 190, 10)], crs=4326)
    assert fit.grid(cell=5, mask=pacific, bounds=(-180, -90, 180, 90))["q0.5"].count() == 16


def test_the_argo_map_has_no_seam(shared, krige):
    floats = qf.read_table(shared / "data" / "argo2016.csv")[::4]
    median = krige("temp100 ~ 1", floats, reach=2000, crs=4326).grid(cell=2, levels=0.5)["q0.5"]
    steps = np.abs(median - median.roll(x=1)).mean("y").to_numpy()
    assert len(steps) == 180
    assert set(median.count("x").to_numpy()) <= {0, 180}
    assert steps[0] < np.quantile(steps[1:], 0.9)
