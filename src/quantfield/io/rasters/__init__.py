"""Reading rasters a window at a time, always north-up."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from quantfield.errors import InputError
from quantfield.io.gis_signatures import NETCDF, TEXT_GRID, UNREAD_RASTERS, raster_driver
from quantfield.io.rasters.band import RasterBand
from quantfield.io.rasters.fill_codes import without_fill_codes
from quantfield.io.rasters.images import image_bands
from quantfield.io.rasters.labelled import labelled_bands
from quantfield.io.rasters.netcdf import netcdf_bands
from quantfield.io.rasters.text_grids import text_band
from quantfield.io.tables import reading
from quantfield.io.unread_rasters import unread_raster


def open_raster(source: Any, stack: ExitStack) -> list[RasterBand]:
    """The bands of a raster file, which stays open as long as `stack`, or of an xarray object."""
    if hasattr(source, "dims"):
        with reading("the grid"):
            bands = labelled_bands([source], "the grid")
        return [without_fill_codes(band, f"The grid {band.name!r}") for band in bands]
    with reading(source) as file:
        with open(file, "rb") as stream:
            start = stream.read(4096)
        driver = raster_driver(start)
        if driver is None or driver in UNREAD_RASTERS.values():
            if kind := driver or unread_raster(file, start):
                raise InputError(f"it is {kind}. Save it as a GeoTIFF, as gdal_translate does.")
            raise InputError("it is not a GeoTIFF, NetCDF, ASCII or Surfer grid.")
        if driver == NETCDF:
            bands = netcdf_bands(file, stack)
        elif driver == TEXT_GRID:
            bands = [text_band(file, stack)]
        else:
            bands = image_bands(file, driver, stack)
    bands = [without_fill_codes(band, file.name) for band in bands]
    return [replace(bands[0], alias=file.stem)] if len(bands) == 1 else bands
