"""GeoTIFF, ASCII grids and Surfer grids, which GDAL reads."""

from __future__ import annotations

import re
import shutil
import tempfile
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from quantfield.arrays import Floats
from quantfield.data.crs import crs_text
from quantfield.errors import InputError, notify
from quantfield.io.gis_signatures import SURFER_DRIVERS
from quantfield.io.grid import Grid
from quantfield.io.rasters.band import RasterBand
from quantfield.io.tables import reading

# Surfer blanks whatever is this large, and programs round its own 1.70141e38 in many ways.
_SURFER_BLANK = 1.7014e38
# A byte-order mark or blank lines from an editor, and the padding of a Fortran program.
_UNTIDY_START = re.compile(rb"(?:\xef\xbb\xbf|\s)+(?:DSAA[ \t]*)?|DSAA[ \t]+")


def image_bands(path: Path, driver: str, stack: ExitStack) -> list[RasterBand]:
    """The bands of a file, which stays open as long as `stack`."""
    import rasterio

    # GDAL looks for sidecars beside the name that it is given, which may be a link.
    has_own = Path(f"{path}.aux.xml").exists() or path.with_suffix(".prj").exists()
    named = path.absolute() if has_own else path.resolve()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        file = stack.enter_context(rasterio.open(_tidied(named, driver, stack), driver=driver))
    if file.transform.is_identity or file.transform.is_degenerate:
        raise InputError("it has no position. Georeference it, or warp it to a north-up grid.")
    view = file
    if file.transform.b or file.transform.d or file.transform.a < 0:
        notify(f"{path.name} is rotated, so it is turned north-up by nearest cell.")
        view = stack.enter_context(_north_up(file))
    move = view.transform
    north = move.f + view.height * move.e if move.e > 0 else move.f
    grid = Grid(move.c, north, move.a, abs(move.e), view.width, view.height, _crs(file, named))
    return [
        RasterBand(
            name or (path.stem if file.count == 1 else f"band_{band + 1}"),
            grid,
            partial(_read, file, view, path, band),
            classes={} if file.colorinterp[band].name == "palette" else None,
        )
        for band, name in enumerate(file.descriptions)
    ]


def _tidied(path: Path, driver: str, stack: ExitStack) -> Path:
    """The file or, if it is text with a start that GDAL would not know, a corrected copy."""
    with open(path, "rb") as source:
        untidy = driver in ("AAIGrid", "GSAG") and _UNTIDY_START.match(source.read(4096))
        if not untidy:
            return path
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), path.name)
        source.seek(untidy.end())
        with open(copy, "wb") as target:
            target.write(b"DSAA" if b"DSAA" in untidy[0] else b"")
            shutil.copyfileobj(source, target)
    for sidecar in (path.with_suffix(".prj"), Path(f"{path}.aux.xml")):
        if sidecar.is_file():
            shutil.copyfile(sidecar, copy.with_name(sidecar.name))
    return copy


def _north_up(file: Any) -> Any:
    from rasterio.vrt import WarpedVRT

    # It stays in its own CRS, so any will do.
    unmoved = {"src_crs": "EPSG:3857", "crs": "EPSG:3857"}
    return WarpedVRT(file, dtype="float64", nodata=np.nan, src_nodata=file.nodata, **unmoved)


def _crs(file: Any, path: Path) -> str | None:
    import pyproj

    if file.crs:
        return crs_text(pyproj.CRS(file.crs.to_wkt()))
    sidecar = path.with_suffix(".prj")
    if file.driver in SURFER_DRIVERS and sidecar.is_file():
        with reading(sidecar):
            return crs_text(pyproj.CRS.from_wkt(sidecar.read_text("utf-8-sig", "replace")))
    return None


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
            stored = view.read(band + 1, window=window, masked=True)
        except rasterio.errors.RasterioIOError as error:
            raise (error.__cause__ or error) from None
    values = stored.astype(np.float64).filled(np.nan)
    if file.driver in SURFER_DRIVERS:
        values[values >= _SURFER_BLANK] = np.nan
    values = values * file.scales[band] + file.offsets[band]
    return np.asarray(values[::-1] if ascending else values)
