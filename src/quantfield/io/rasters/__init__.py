"""Reading rasters a window at a time, always north-up."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from quantfield.errors import InputError
from quantfield.io.gis_signatures import NETCDF, raster_driver
from quantfield.io.rasters.band import RasterBand
from quantfield.io.rasters.images import image_bands
from quantfield.io.rasters.labelled import labelled_bands
from quantfield.io.tables import reading


def open_raster(source: Any, stack: ExitStack) -> list[RasterBand]:
    """The bands of a raster file, which stays open as long as `stack`, or of an xarray object."""
    if hasattr(source, "dims"):
        with reading("the grid"):
            return labelled_bands(source, "the grid")
    with reading(source) as file:
        with open(file, "rb") as stream:
            driver = raster_driver(start := stream.read(4096))
        if driver is None:
            raise InputError("it is not a GeoTIFF, NetCDF, ASCII or Surfer grid.")
        if driver == NETCDF:
            bands = _netcdf_bands(file, stack, is_classic=start.startswith(b"CDF"))
        else:
            bands = image_bands(file, driver, stack)
    return [replace(bands[0], alias=file.stem)] if len(bands) == 1 else bands


def _netcdf_bands(file: Path, stack: ExitStack, *, is_classic: bool) -> list[RasterBand]:
    import xarray

    undecoded: Any = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False}
    data = xarray.open_dataset(file.resolve(), engine="netcdf4", cache=False, **undecoded)
    stack.enter_context(data)
    # The library reads zeros past the end of a file in the classic formats.
    if is_classic and file.stat().st_size < data.nbytes:
        raise InputError("it is cut short. Download or export it again.")
    return labelled_bands(data, str(file))
