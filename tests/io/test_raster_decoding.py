"""Rasters mean what netCDF4 and GDAL take them to mean, as files and as xarray objects."""

from contextlib import ExitStack

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rasterio.shutil
import xarray
from hypothesis import given
from hypothesis import strategies as st
from rasterio.warp import Resampling, reproject

from quantfield.data.crs import moved, same_crs
from quantfield.errors import InputError, Notice
from quantfield.io.rasters import open_raster, text_grids
from quantfield.io.rasters.sampling import values_at
from quantfield.io.tables import is_raster

X, Y = 500_500 + 1000.0 * np.arange(6), 5_503_500 - 1000.0 * np.arange(4)
BOUNDS = (500_000, 5_500_000, 506_000, 5_504_000)
VALUES = np.arange(24.0).reshape(4, 6)
UTM = pyproj.CRS(32632).to_cf()


def first_band(source):
    with ExitStack() as stack:
        band = open_raster(source, stack)[0]
        return band, band.read(slice(0, band.grid.height))


@pytest.mark.filterwarnings("ignore:variable .a. has multiple fill values")
@given(
    st.sampled_from(["f4", "f8", "i2", "u2", "i4"]),
    st.sampled_from([None, 0.1, -0.25]),
    st.sampled_from([None, 7]),
    st.sets(st.sampled_from(["missing_value", "valid_range", "valid_min", "valid_max"])),
    st.sampled_from(["NETCDF4", "NETCDF3_64BIT_DATA"]),
)
def test_fills_ranges_and_scales_are_those_of_netcdf4(
    tmp_path_factory, kind, scale, fill, limits, version
):
    path = tmp_path_factory.mktemp("cf") / "a.nc"
    stated = {"missing_value": 9, "valid_range": [3, 20], "valid_min": 2, "valid_max": 21}
    with netCDF4.Dataset(path, "w", format=version) as file:
        for name, centres in (("y", Y), ("x", X)):
            file.createDimension(name, len(centres))
            file.createVariable(name, "f8", (name,))[:] = centres
        variable = file.createVariable("a", kind, ("y", "x"), fill_value=fill)
        variable[:, :5] = VALUES[:, :5]  # The last column is never written.
        variable.setncatts({name: np.array(stated[name], kind) for name in limits})
        if scale:
            variable.setncatts({"scale_factor": np.float32(scale), "add_offset": np.float32(5)})
    with netCDF4.Dataset(path) as file:
        truth = file["a"][:].astype(float).filled(np.nan)
    assert is_raster(path) and np.isnan(truth[:, 5]).all()
    loaded = (xarray.load_dataset(path, engine="netcdf4", decode_cf=way) for way in (True, False))
    for source in (path, *loaded):
        np.testing.assert_allclose(first_band(source)[1], truth, rtol=1e-6, atol=1e-6)


def test_a_valid_range_of_the_unpacked_type_is_in_unpacked_units():
    attributes = {"scale_factor": np.float32(0.5), "valid_range": np.float32([1, 10])}
    data = xarray.DataArray(VALUES.astype("i2"), {"y": Y, "x": X}, attrs=attributes)
    truth = np.where((VALUES >= 2) & (VALUES <= 20), VALUES / 2, np.nan)
    np.testing.assert_array_equal(first_band(data)[1], truth)


@pytest.mark.parametrize(
    "attributes",
    [
        ({"axis": "X"}, {"axis": "Y"}),
        (
            {"standard_name": "projection_x_coordinate"},
            {"standard_name": "projection_y_coordinate"},
        ),
    ],
)
@pytest.mark.parametrize(("units", "metres"), [("m", 1), ("km", 1000), ("ft", 0.3048)])
@pytest.mark.parametrize("with_text", [True, False])
def test_axes_and_their_units_are_found_by_their_attributes(attributes, units, metres, with_text):
    mapping = dict(UTM)
    if not with_text:
        del mapping["crs_wkt"]
        mapping["false_easting"] /= metres
    coordinates = {
        "across": ("i", X / metres, attributes[0] | {"units": units}),
        "j": ("j", Y[::-1] / metres, attributes[1] | {"units": units}),
        "other": ((), 0, pyproj.CRS(4326).to_cf()),
        "utm": ((), 0, mapping),
    }
    variable = (("i", "j"), VALUES[::-1].T, {"grid_mapping": "other: lat lon utm: across j"})
    band, values = first_band(xarray.Dataset({"a": variable}, coordinates))
    np.testing.assert_array_equal(values, VALUES)
    corners = moved(band.grid.bounds[::2], band.grid.bounds[1::2], band.grid.crs, "EPSG:32632")
    np.testing.assert_allclose(np.ravel(corners, "F"), BOUNDS, rtol=0, atol=1e-3)


def test_longitudes_across_180_make_one_grid():
    coordinates = {
        "lat": [3.5, 2.5, 1.5, 0.5],
        "lon": [177.5, 178.5, 179.5, -179.5, -178.5, -177.5],
    }
    band, values = first_band(xarray.DataArray(VALUES, coordinates))
    assert (band.grid.bounds, band.grid.crs) == ((177, 0, 183, 4), "EPSG:4326")
    np.testing.assert_array_equal(values, VALUES)


@pytest.fixture
def geotiff(tmp_path):
    size = {"width": 6, "height": 4, "count": 1, "dtype": "float32", "nodata": 1.70141e38}
    move = rasterio.Affine(1000, 0, BOUNDS[0], 0, -1000, BOUNDS[3])
    with rasterio.open(tmp_path / "a.tif", "w", **size, crs="EPSG:32632", transform=move) as file:
        file.write(np.where(VALUES == 8, 1.70141e38, VALUES), 1)
    return tmp_path / "a.tif"


@pytest.mark.parametrize("driver", ["GSAG", "GSBG", "GS7BG", "AAIGrid", "netCDF"])
def test_each_format_of_one_grid_reads_alike(geotiff, driver):
    path = geotiff.with_name("odd!;#?.grd")
    rasterio.shutil.copy(geotiff, geotiff.with_name("b.grd"), driver=driver)
    for part in geotiff.parent.glob("b.*"):
        part.rename(part.with_name(part.name.replace("b", path.stem, 1)))
    band, values = first_band(path)
    assert (band.grid.bounds, band.grid.crs, band.alias) == (BOUNDS, "EPSG:32632", path.stem)
    np.testing.assert_array_equal(values, np.where(VALUES == 8, np.nan, VALUES))


@pytest.mark.parametrize(
    "text",
    [
        "DSAA\n3 2\n0 20\n5 10\n1 5\n1 2 1.70141E+038\n4 5 2e38\n",
        "DSAA  \r\n 3 2\r\n0 20\r\n5 10\r\n1 5\r\n1 2\r\n1.70141e38\r\n\r\n4 5 1.70141e38\r\n",
        "\ufeffNCOLS 3\nNROWS 2\nXLLCENTER 0\nYLLCENTER 5\nDX 10\nDY 5\n"
        "NODATA_VALUE -1\n4 5 -1\n1 2 -1\n",
    ],
)
def test_text_grids_as_programs_and_editors_write_them(tmp_path, text):
    (tmp_path / "a.grd").write_bytes(text.encode())
    (tmp_path / "a.prj").write_text(pyproj.CRS(32632).to_wkt("WKT1_ESRI"))
    band, values = first_band(tmp_path / "a.grd")
    assert (band.grid.bounds, band.grid.crs) == ((-5, 2.5, 25, 12.5), "EPSG:32632")
    np.testing.assert_array_equal(values, [[4, 5, np.nan], [1, 2, np.nan]])


@pytest.mark.parametrize("smooth", [True, False])
def test_values_between_cells_are_those_of_gdals_warp(geotiff, smooth):
    move, truth = rasterio.Affine(170, 0, 499_711, 0, -170, 5_504_313), np.empty((28, 40))
    way = Resampling.bilinear if smooth else Resampling.nearest
    with rasterio.open(geotiff) as file:
        onto = {"dst_transform": move, "dst_crs": file.crs, "dst_nodata": np.nan}
        reproject(rasterio.band(file, 1), truth, resampling=way, **onto)
    x, y = np.meshgrid(move.c + 170 * (np.arange(40) + 0.5), move.f - 170 * (np.arange(28) + 0.5))
    lon, lat = moved(x.ravel(), y.ravel(), "EPSG:32632", "EPSG:4326")
    with ExitStack() as stack:
        found = values_at(open_raster(geotiff, stack)[0], lon, lat, "EPSG:4326", smooth=smooth)
    np.testing.assert_allclose(found, truth.ravel(), atol=1e-5)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_step_is_named_by_as_much_of_its_date_as_tells_it_apart(calendar):
    units = {"units": "hours since 2020-01-30", "calendar": calendar}
    coordinates = {"time": ("time", [12, 36, 108], units), "y": Y, "x": X}
    (axis,) = open_raster(
        xarray.DataArray(np.zeros((3, 4, 6)), coordinates, ("time", "y", "x")), ExitStack()
    )[0].axes
    assert axis.matching("2020") == [0, 1, 2] and axis.matching("2020-1-29") == []
    assert axis.matching("2020-01-30") == axis.matching(pd.Timestamp("2020-01-30")) == [0]
    assert [axis.matching(axis.label(step)) for step in range(3)] == [[0], [1], [2]]


def test_a_rotated_raster_keeps_its_values_in_their_places(geotiff):
    with rasterio.open(geotiff, "r+") as file:
        file.transform = move = file.transform @ rasterio.Affine.rotation(90)
    across, down = np.meshgrid(np.arange(6) + 0.5, np.arange(4) + 0.5)
    x, y = move @ (across.ravel(), down.ravel())
    with ExitStack() as stack:
        found = values_at(open_raster(geotiff, stack)[0], x, y, None, smooth=False)
    np.testing.assert_array_equal(found, np.where(VALUES == 8, np.nan, VALUES).ravel())


@pytest.mark.parametrize("driver", ["GSAG", "GSBG", "GS7BG", "AAIGrid", "netCDF"])
def test_a_grid_that_is_cut_short_is_refused(tmp_path, driver):
    size = {"width": 60, "height": 40, "count": 1, "dtype": "float32"}
    move, path = rasterio.Affine(1, 0, 5, 0, -1, 50), tmp_path / "a.grd"
    with rasterio.open(tmp_path / "a.tif", "w", **size, transform=move) as file:
        file.write(np.ones((1, 40, 60)))
    rasterio.shutil.copy(tmp_path / "a.tif", path, driver=driver)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(InputError, match="Cannot read"):
        first_band(path)


def test_grids_that_cannot_be_placed_are_refused():
    with pytest.raises(InputError, match="no numeric variable on a regular grid"):
        first_band(xarray.DataArray(VALUES, dims=("a", "b")))
    with pytest.raises(InputError, match="not evenly spaced"):
        first_band(xarray.DataArray(VALUES, {"y": [0, 1, 2.4, 3], "x": X}))


ESRI = "yllcenter 5500500\nxllcorner 500000\nncols 6\nnrows 4\ncellsize 1000\nNODATA_value -9999\n"
SURFER = "DSAA\n6 4\n500500 505500\n5500500 5503500\n0 23\n"
HOLED = np.where(VALUES == 8, np.nan, VALUES)


@given(
    st.booleans(),
    st.lists(st.integers(-(10**13), 10**13), min_size=24, max_size=24),
    st.sampled_from([(" ", "."), ("\t", ","), (";", ","), (",", "."), (", ", "."), ("\n", ",")]),
    st.sampled_from(["{:.2f}", "{:.15E}", "{:.15D}"]),
    st.sampled_from(["NA", "nan", "*", "-nan(ind)", "1.70141e38"]),
    st.sampled_from(["", "\n", "\r\n\r\n"]),
)
def test_a_text_grid_keeps_every_number_however_it_is_spelt(
    tmp_path_factory, is_surfer, cents, marks, form, blank, end
):
    truth = np.where(np.isnan(HOLED), np.nan, (np.reshape(cents, (4, 6)) + 0.0) / 100)
    truth[truth == -9999] = 0

    def word(value):
        text = form.replace("D", "E").format(value)
        text = text.replace("E", "D") if "D" in form else text
        return (blank if np.isnan(value) else text).replace(".", marks[1])

    rows = (marks[0].join(map(word, row)) for row in (truth[::-1] if is_surfer else truth))
    path = tmp_path_factory.mktemp("text") / "a.grd"
    path.write_bytes(((SURFER if is_surfer else ESRI) + "\n".join(rows) + end).encode())
    band, values = first_band(path)
    assert band.grid.bounds == BOUNDS
    np.testing.assert_allclose(values, truth, rtol=1e-15)


def test_a_text_grid_is_read_in_pieces_and_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(text_grids, "_PIECE", 37)
    np.savetxt(tmp_path / "a.grd", VALUES[::-1] / 8, "%g", header=SURFER, comments="")
    with ExitStack() as stack:
        window = open_raster(tmp_path / "a.grd", stack)[0].read(slice(1, 3), slice(2, 5))
    np.testing.assert_array_equal(window, VALUES[1:3, 2:5] / 8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ESRI + "1 " * 28, "6 x 4 cells, but it has 28"),
        (SURFER + "1 " * 23, "6 x 4 cells, but it has 23"),
        (ESRI + "1 " * 23 + "sea", "'sea', which is not a number"),
        (ESRI.replace("cellsize 1000", "cellsize 0"), "make no grid"),
        (ESRI.replace("cellsize 1000", ""), "no cellsize"),
        ("DSAA\n6 4\n1\n", "Surfer header"),
        ('<VRTDataset rasterXSize="6">', "a GDAL virtual raster. Save it as a GeoTIFF"),
    ],
)
def test_a_bad_text_grid_is_refused_by_its_cause(tmp_path, text, message):
    (tmp_path / "a.grd").write_text(text)
    with pytest.raises(InputError, match=message):
        first_band(tmp_path / "a.grd")


def written(path, bands, **profile):
    move = rasterio.Affine(1000, 0, BOUNDS[0], 0, -1000, BOUNDS[3])
    size = {"width": 6, "height": 4, "count": len(bands), "dtype": bands.dtype}
    with rasterio.open(path, "w", transform=move, **size, **profile) as file:
        file.write(bands)
    return path


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + pyproj.CRS(32632).to_wkt("WKT1_ESRI"),
        "Projection UTM\nZone 32\nDatum WGS84\nUnits METERS\nParameters\n",
    ],
)
def test_a_geotiff_without_a_crs_takes_that_of_its_prj(tmp_path, text):
    (tmp_path / "a.prj").write_text(text, "utf-8")
    assert same_crs(first_band(written(tmp_path / "a.tif", VALUES[None]))[0].grid.crs, "EPSG:32632")


@pytest.mark.parametrize("fill", [np.finfo("f4").min, netCDF4.default_fillvals["f4"]])
def test_an_undeclared_fill_at_the_end_of_single_precision_is_blank(tmp_path, fill):
    path = written(tmp_path / "a.tif", np.nan_to_num(HOLED, nan=fill).astype("f4")[None])
    with pytest.warns(Notice, match="taken for a blank"):
        np.testing.assert_array_equal(first_band(path)[1], HOLED)


@pytest.mark.parametrize("kind", ["u1", "f4"])
def test_an_alpha_band_gives_the_blanks_and_is_no_covariate(tmp_path, kind):
    bands = np.array([VALUES, 255 * (VALUES != 8)], kind)
    band, values = first_band(written(tmp_path / "elev.tif", bands, alpha="yes"))
    assert band.alias == "elev"
    np.testing.assert_array_equal(values, HOLED)


def test_the_fourth_of_four_named_bands_of_bytes_blanks_nothing(tmp_path):
    with rasterio.open(written(tmp_path / "a.tif", np.array([VALUES] * 4, "u1")), "r+") as file:
        file.descriptions = ("sand", "silt", "clay", "forest")
    np.testing.assert_array_equal(first_band(tmp_path / "a.tif")[1], VALUES)


@pytest.mark.parametrize(
    ("code", "attributes"),
    [
        (-999.9, {"missing_value": -999.9}),
        (1e20, {"missing_value": 1e20}),
        (-999, {"missing_value": "-999.f"}),
        (-999, {"valid_range": "0, 100"}),
        (-999, {"valid_min": "0", "scale_factor": "1.0", "missing_value": "none"}),
    ],
)
def test_codes_of_another_type_than_the_values_still_apply(tmp_path, code, attributes):
    stored = np.nan_to_num(HOLED, nan=code).astype("f4")
    data = xarray.DataArray(stored, {"y": Y, "x": X}, name="a")
    data.to_netcdf(tmp_path / "a.nc", encoding={"a": {"_FillValue": None}})
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
        file["a"].setncatts(attributes)
    sources = [tmp_path / "a.nc", data.assign_attrs(attributes)]
    sources += [] if "scale_factor" in attributes else [xarray.load_dataset(tmp_path / "a.nc")]
    for source in sources:
        np.testing.assert_array_equal(first_band(source)[1], HOLED)


@pytest.mark.parametrize(
    "mapping",
    [
        {"proj4": "+proj=utm +zone=32 +datum=WGS84"},
        {"grid_mapping_name": "transverse_mercator", "epsg_code": "EPSG:32632"},
        {"esri_pe_string": pyproj.CRS(32632).to_wkt("WKT1_ESRI")},
    ],
)
def test_a_crs_that_is_stated_outside_the_conventions(mapping):
    data = xarray.DataArray(VALUES, {"y": Y, "x": X}).assign_coords(crs=((), 0, mapping))
    assert same_crs(first_band(data)[0].grid.crs, "EPSG:32632")


@pytest.mark.parametrize("form", ["data", "mesh", "group"])
def test_axes_that_are_not_the_variables_own_coordinates(tmp_path, form):
    x, y = np.meshgrid(X, Y)
    axes = {"x": ("i", X), "y": ("j", Y)}
    if form == "mesh":
        axes = {"x": (("j", "i"), x), "y": (("j", "i"), y)}
    xarray.Dataset(axes).to_netcdf(tmp_path / "a.nc")
    values = xarray.Dataset({"a": (("j", "i"), VALUES)})
    values.to_netcdf(tmp_path / "a.nc", "a", group="soil/top" if form == "group" else None)
    band, found = first_band(tmp_path / "a.nc")
    assert (band.name, band.grid.bounds) == ("a", BOUNDS)
    np.testing.assert_array_equal(found, VALUES)


def test_fine_axes_in_single_precision_make_an_even_grid():
    centres = {"lat": 45 + np.arange(50) / 3600, "lon": 280 + np.arange(900) / 3600}
    data = xarray.DataArray(np.zeros((50, 900)), {k: v.astype("f4") for k, v in centres.items()})
    np.testing.assert_allclose(first_band(data)[0].grid.x, centres["lon"], rtol=0, atol=0.01 / 3600)


@pytest.mark.parametrize("version", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("unlimited", [[], ["y"]])
def test_a_classic_file_that_lacks_its_last_value_is_refused(tmp_path, version, unlimited):
    path, notes = tmp_path / "a.nc", {"title": "odd", "levels": np.int16([1, 2, 3])}
    data = xarray.DataArray(VALUES, {"y": Y, "x": X}, name="a", attrs=notes)
    data.to_netcdf(path, format=version, engine="netcdf4", unlimited_dims=unlimited)
    np.testing.assert_array_equal(first_band(path)[1], VALUES)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="cut short"):
        first_band(path)


def saved(path, values, driver="GTiff"):
    place = {"crs": 32632, "transform": rasterio.Affine(1000, 0, BOUNDS[0], 0, -1000, BOUNDS[3])}
    shape = {"width": 6, "height": 4, "count": 1, "dtype": values.dtype}
    with rasterio.open(path, "w", driver=driver, **shape, **place) as file:
        file.write(values, 1)
    return path


@pytest.mark.parametrize(
    ("code", "kind"), [(-9999, "i2"), (-32768, "i2"), (65535, "u2"), (1e20, "f4"), (-999.9, "f4")]
)
def test_an_undeclared_fill_code_is_blank_in_every_window(tmp_path, code, kind):
    values = np.where(VALUES < 8, code, VALUES).astype(kind)
    expected = np.where(VALUES < 8, np.nan, VALUES)
    labelled = xarray.DataArray(values, {"y": Y, "x": X}, name="a")
    for source in (saved(tmp_path / "a.tif", values), labelled):
        with ExitStack() as stack:
            band = open_raster(source, stack)[0]
            rows = [band.read(slice(row, row + 1)) for row in range(4)]
        np.testing.assert_array_equal(np.vstack(rows), expected)
    with pytest.warns(Notice, match="far from its other values"):
        first_band(tmp_path / "a.tif")


@pytest.mark.parametrize("values", [-9999 + 400 * VALUES, 9999 - VALUES, 65535.0 * (VALUES > 9)])
def test_a_code_among_like_values_or_as_a_mask_is_a_value(tmp_path, values):
    np.testing.assert_array_equal(first_band(saved(tmp_path / "a.tif", values))[1], values)


@pytest.mark.parametrize(
    ("name", "driver"), [("a.gpkg", "GPKG"), ("a.bil", "EHdr"), ("a.sdat", "SAGA"), ("a", "ENVI")]
)
def test_rasters_without_a_signature_are_refused_with_the_remedy(tmp_path, name, driver):
    path = saved(tmp_path / name, VALUES.astype("f4"), driver)
    assert is_raster(path)
    with pytest.raises(InputError, match="it is a (GeoPackage of|binary grid).*gdal_translate"):
        first_band(path)
