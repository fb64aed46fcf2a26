"""GeoTIFF and NetCDF, written a strip at a time."""

from __future__ import annotations

import errno
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from quantfield import __version__
from quantfield.arrays import Floats
from quantfield.io.grid import Grid
from quantfield.parallel import spans

# Some whole rows, and their values with shape (bands, rows, width).
Strip = tuple[slice, Floats]


class Bands(NamedTuple):
    """What a raster holds."""

    names: Sequence[str]
    titles: Sequence[str]
    dtype: str


def write_geotiff(path: Path, grid: Grid, bands: Bands, strips: Iterable[Strip], rows: int) -> None:
    """Write strips of `rows` rows to a compressed GeoTIFF whose bands carry their names."""
    import rasterio

    profile = {
        "driver": "GTiff",
        "width": grid.width,
        "height": grid.height,
        "count": len(bands.names),
        "dtype": bands.dtype,
        "crs": grid.crs,
        "transform": rasterio.Affine(grid.cell_x, 0, grid.west, 0, -grid.cell_y, grid.north),
        "nodata": np.nan,
        "interleave": "band",
        "photometric": "minisblack",
        "blockysize": min(rows, grid.height),
        "compress": "deflate",
        "zlevel": 1,
        "predictor": 3,
        "bigtiff": "if_safer",
    }
    with rasterio.Env(GDAL_CACHEMAX=32 * 2**20):
        try:
            with rasterio.open(path, "w", **profile) as file:
                file.descriptions = tuple(bands.names)
                file.update_tags(TIFFTAG_SOFTWARE=f"quantfield {__version__}")
                for span, values in strips:
                    window = ((span.start, span.stop), (0, grid.width))
                    file.write(values.astype(bands.dtype), window=window)
            # GDAL reports no error for what fails while closing, so read the file back.
            with rasterio.open(path) as file:
                for block, span in enumerate(spans(grid.height, rows)):
                    for band in file.indexes:
                        file.block_size(band, block, 0)
                    file.read(window=((span.start, span.stop), (0, grid.width)))
        except (rasterio.errors.RasterioError, rasterio.errors.RasterBlockError) as error:
            raise OSError(errno.EIO, "the disk did not take the whole file") from error


class _ForgivingFile(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close a file after one and may crash."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left and self._failure is None:
                left = left[super().write(left) :]
        except OSError as error:
            self._failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = error
            return size or 0

    def check(self) -> None:
        """Raise the failure that was held back, if any."""
        if self._failure is not None:
            raise self._failure


def write_netcdf(path: Path, grid: Grid, bands: Bands, strips: Iterable[Strip], rows: int) -> None:
    """Write strips of `rows` rows to a compressed NetCDF-4 file with CF metadata."""
    import h5netcdf

    (y, y_attributes), (x, x_attributes) = axes_of(grid).items()
    with _ForgivingFile(path) as stream, h5netcdf.File(stream, "w") as file:
        file.attrs.update(Conventions="CF-1.8", source=f"quantfield {__version__}")
        file.dimensions = {y: grid.height, x: grid.width}
        file.create_variable(y, (y,), data=grid.y).attrs.update(y_attributes)
        file.create_variable(x, (x,), data=grid.x).attrs.update(x_attributes)
        if grid.crs:
            file.create_variable("crs", (), "i4").attrs.update(grid_mapping(grid))
        variables = []
        for name, title in zip(bands.names, bands.titles, strict=True):
            variable = file.create_variable(
                name,
                (y, x),
                bands.dtype,
                fillvalue=np.nan,
                chunks=(min(rows, grid.height), grid.width),
                compression="gzip",
                compression_opts=1,
                shuffle=True,
            )
            variable.attrs["long_name"] = title
            if grid.crs:
                variable.attrs.update(grid_mapping="crs", coordinates="crs")
            variables.append(variable)
        for span, values in strips:
            for variable, band in zip(variables, values, strict=True):
                variable[span] = band
            stream.check()
    stream.check()


def axes_of(grid: Grid) -> dict[str, dict[str, str]]:
    """The names and CF attributes of the row and column axes."""
    axes = {"y": {"axis": "Y"}, "x": {"axis": "X"}}
    if grid.crs:
        import pyproj

        for attributes in pyproj.CRS(grid.crs).cs_to_cf():
            axes.get(attributes.get("axis", "").lower(), {}).update(attributes)
    return axes


def grid_mapping(grid: Grid) -> dict[str, Any]:
    """The attributes by which CF readers and GDAL find the CRS."""
    import pyproj

    attributes = pyproj.CRS(grid.crs).to_cf()
    transform = (grid.west, grid.cell_x, 0, grid.north, 0, -grid.cell_y)
    return attributes | {
        "spatial_ref": attributes["crs_wkt"],
        "GeoTransform": " ".join(map(str, transform)),
    }
