"""GeoTIFF and Surfer's binary grids, which GDAL reads."""

from __future__ import annotations

import math
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from quantfield.arrays import Floats
from quantfield.data.crs import crs_text
from quantfield.errors import InputError, notify
from quantfield.io.gis_signatures import SURFER_BLANK, SURFER_DRIVERS
from quantfield.io.grid import Grid
from quantfield.io.rasters.band import RasterBand
from quantfield.io.rasters.beside import notes_beside, with_sidecars
from quantfield.io.tables import reading

# NetCDF's fill value is the least of those that single-precision files use without declaring it.
_LEAST_FILL = 9.969e36
_ROUNDING = 4 * float(np.finfo(np.float32).eps)


def image_bands(path: Path, driver: str, stack: ExitStack) -> list[RasterBand]:
    """The bands of a file, which stays open as long as `stack`."""
    import rasterio

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        file = stack.enter_context(rasterio.open(with_sidecars(path), driver=driver))
    if file.transform.is_identity or file.transform.is_degenerate:
        raise InputError("it has no position. Georeference it, or warp it to a north-up grid.")
    if any(kind.startswith("complex") for kind in file.dtypes):
        raise InputError("it holds complex numbers. Save their size, or one part, as a raster.")
    view = file
    if file.transform.b or file.transform.d or file.transform.a < 0:
        notify(f"{path.name} is rotated, so it is turned north-up by nearest cell.")
        view = stack.enter_context(_north_up(file))
    move = view.transform
    north = move.f + view.height * move.e if move.e > 0 else move.f
    grid = Grid(move.c, north, move.a, abs(move.e), view.width, view.height, _crs(file, path))
    count = file.count - _has_alpha(file)
    return [
        RasterBand(
            name or (path.stem if count == 1 else f"band_{band + 1}"),
            grid,
            partial(_read, file, view, path, band),
            classes={} if file.colorinterp[band].name == "palette" else None,
        )
        for band, name in enumerate(file.descriptions[:count])
    ]


def _has_alpha(file: Any) -> bool:
    """Whether the last band only says where the others are blank.

    GDAL calls the last of any four bands of bytes alpha, so there it must have no name.
    """
    is_marked = file.count > 1 and file.colorinterp[-1].name == "alpha"
    return is_marked and (file.descriptions[-1] or "alpha").casefold() == "alpha"


def _north_up(file: Any) -> Any:
    from rasterio.vrt import WarpedVRT

    # It stays in its own CRS, so any will do.
    unmoved = {"src_crs": "EPSG:3857", "crs": "EPSG:3857"}
    return WarpedVRT(file, dtype="float64", nodata=np.nan, src_nodata=file.nodata, **unmoved)


def _crs(file: Any, path: Path) -> str | None:
    import pyproj

    if file.crs:
        return crs_text(pyproj.CRS(file.crs.to_wkt()))
    return notes_beside(path).crs


def _valid_values(file: Any, band: int, window: Any, path: Path) -> Floats:
    """A window's stored values. GDAL's mask would read it again, so it serves only if stored."""
    stored, blank = file.read(band + 1, window=window), file.nodatavals[band]
    values: Floats = stored.astype(np.float64)
    if [flag.name for flag in file.mask_flag_enums[band]] == ["per_dataset"]:
        values[file.read_masks(band + 1, window=window) == 0] = np.nan
    if blank is not None and not math.isnan(blank):
        # As in GDAL, a code may be off by its rounding to single precision.
        slack = _ROUNDING * abs(blank) if stored.dtype.kind == "f" and math.isfinite(blank) else 0
        values[(values >= blank - slack) & (values <= blank + slack)] = np.nan
    if stored.dtype == np.float32 and (fills := np.abs(stored) >= _LEAST_FILL).any():
        if file.driver == "GTiff" and not abs(blank or 0) >= _LEAST_FILL:
            notify(f"{path.name} holds {stored[fills][0]:.6g}, which is taken for a blank cell.")
        values[fills] = np.nan
    return values


def _read(
    file: Any, view: Any, path: Path, band: int, steps: tuple[int, ...], rows: slice, columns: slice
) -> Floats:
    import rasterio

    ascending = view.transform.e > 0
    top, bottom = rows.start, rows.stop
    if ascending:
        top, bottom = view.height - bottom, view.height - top
    # GDAL's cache would otherwise grow with the raster, to a share of the machine's memory.
    with reading(path), rasterio.Env(GDAL_CACHEMAX=128 * 2**20):
        window = ((top, bottom), (columns.start, columns.stop))
        try:
            values = _valid_values(view, band, window, path)
            if _has_alpha(file):
                values[view.read(file.count, window=window) == 0] = np.nan
        except rasterio.errors.RasterioIOError as error:
            raise (error.__cause__ or error) from None
    if file.driver in SURFER_DRIVERS:
        values[values >= SURFER_BLANK] = np.nan
    if (file.scales[band], file.offsets[band]) != (1, 0):
        values = values * file.scales[band] + file.offsets[band]
    return np.asarray(values[::-1] if ascending else values)
