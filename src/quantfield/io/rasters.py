"""Reading rasters a strip at a time, always north-up."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np

from quantfield.arrays import Floats
from quantfield.data.axis_names import LATITUDES, LONGITUDES
from quantfield.data.crs import crs_text
from quantfield.errors import InputError
from quantfield.io.atomic import StrPath
from quantfield.io.grid import Grid
from quantfield.io.tables import reading


class Raster(ABC):
    """Named bands on a grid."""

    grid: Grid
    names: list[str]

    @abstractmethod
    def read(self, band: int, rows: slice) -> Floats:
        """Some rows of one band, with NaN where there is no value."""

    @abstractmethod
    def close(self) -> None:
        """Release the file."""


def open_raster(source: Any) -> Raster:
    """Open a GeoTIFF, ASCII grid or NetCDF file, or wrap an xarray object."""
    if hasattr(source, "dims"):
        return _Labelled(source)
    with reading(source) as file:
        with open(file, "rb") as stream:
            signature = stream.read(4)
        if signature[:3] not in (b"CDF", b"\x89HD"):
            return _Image(file, "GTiff" if signature[:2] in (b"II", b"MM") else "AAIGrid")
        import xarray

        data = xarray.open_dataset(file.resolve(), engine="netcdf4", decode_times=False)
        return _Labelled(data, file)


class _Image(Raster):
    def __init__(self, path: Path, driver: str) -> None:
        import pyproj
        import rasterio

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            self._file = file = rasterio.open(path.resolve(), driver=driver)
        self._path = path
        move = file.transform
        if move.is_identity or move.b or move.d or move.a <= 0:
            raise InputError("it is rotated or has no position. Warp it to a north-up grid.")
        self._ascending = move.e > 0
        north = move.f + file.height * move.e if self._ascending else move.f
        crs = crs_text(pyproj.CRS(file.crs.to_wkt())) if file.crs else None
        self.grid = Grid(move.c, north, move.a, abs(move.e), file.width, file.height, crs)
        self.names = [
            name or (path.stem if file.count == 1 else f"band_{number}")
            for number, name in enumerate(file.descriptions, 1)
        ]

    def read(self, band: int, rows: slice) -> Floats:
        import rasterio

        top, bottom = rows.start, rows.stop
        if self._ascending:
            top, bottom = self.grid.height - bottom, self.grid.height - top
        # GDAL's cache would otherwise grow with the raster, to a share of the machine's memory.
        with reading(self._path), rasterio.Env(GDAL_CACHEMAX=128 * 2**20):
            window = ((top, bottom), (0, self.grid.width))
            stored = self._file.read(band + 1, window=window, masked=True)
        values = stored.astype(np.float64).filled(np.nan)
        values = values * self._file.scales[band] + self._file.offsets[band]
        return np.asarray(values[::-1] if self._ascending else values)

    def close(self) -> None:
        self._file.close()


class _Labelled(Raster):
    def __init__(self, data: Any, path: StrPath | None = None) -> None:
        if not hasattr(data, "data_vars"):
            data = data.to_dataset(name=data.name or "band_1")
        self._source, self._path = data, path
        x = _axis(data, ("x", "easting", *LONGITUDES))
        y = _axis(data, ("y", "northing", *LATITUDES))
        crs = _declared_crs(data) or ("EPSG:4326" if x.casefold() in LONGITUDES else None)
        grid = Grid.through(data[x].to_numpy().astype(float), data[y].to_numpy().astype(float), crs)
        if grid is None or (grid.width, grid.height) != (data.sizes[x], data.sizes[y]):
            raise InputError("The grid is not evenly spaced. Regrid it, or give it as a table.")
        self.grid = grid
        data = data.squeeze([d for d in data.dims if d not in (x, y) and data.sizes[d] == 1])
        order = {x: np.argsort(data[x].to_numpy()), y: np.argsort(data[y].to_numpy())[::-1]}
        self.names = [str(name) for name in data.data_vars if set(data[name].dims) == {x, y}]
        self._bands = [data[name].isel(order).transpose(y, x) for name in self.names]

    def read(self, band: int, rows: slice) -> Floats:
        with reading(self._path or "the grid"):
            return np.asarray(self._bands[band][rows].to_numpy(), dtype=np.float64)

    def close(self) -> None:
        if self._path is not None:
            self._source.close()


def _axis(data: Any, usual: tuple[str, ...]) -> str:
    for name in data.dims:
        if str(name).casefold() in usual and name in data.coords:
            return str(name)
    raise InputError("The grid has no axes called x and y, or lon and lat. Rename them.")


def _declared_crs(data: Any) -> str | None:
    import pyproj

    for variable in data.variables.values():
        if {"crs_wkt", "spatial_ref", "grid_mapping_name"} & set(variable.attrs):
            return crs_text(pyproj.CRS.from_cf(variable.attrs))
    return crs_text(pyproj.CRS(data.attrs["crs"])) if data.attrs.get("crs") else None
