"""Which writer serves which kind of file."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from quantfield.errors import require_extra
from quantfield.io import raster_writers, table_writers
from quantfield.io.atomic import StrPath, atomic_path

STANDARD_OUTPUT = "-"

RASTER_WRITERS = {
    ".tif": raster_writers.write_geotiff,
    ".tiff": raster_writers.write_geotiff,
    ".nc": raster_writers.write_netcdf,
}
TABLE_WRITERS = {
    ".csv": table_writers.write_csv,
    ".parquet": table_writers.write_parquet,
    ".geoparquet": table_writers.write_parquet,
    ".gpkg": table_writers.write_geopackage,
}
# The formats that hold a shape for each row.
SHAPE_FORMATS = {".gpkg": "A GeoPackage", ".geoparquet": "GeoParquet"}
_ARROW, _GEO = ("pyarrow", "files"), ("geopandas", "geo")
_EXTRAS = {".parquet": [_ARROW], ".geoparquet": [_ARROW, _GEO], ".gpkg": [_GEO]}


def suffix_of(path: StrPath) -> str:
    """The suffix that picks a path's writer. Standard output takes CSV."""
    return ".csv" if str(path) == STANDARD_OUTPUT else Path(path).suffix.lower()


def require_writer(suffix: str) -> None:
    """Say how to install what this format needs, if that is missing."""
    for module, extra in _EXTRAS.get(suffix, []):
        require_extra(module, extra)


def write_table(
    frame: pd.DataFrame, path: StrPath, *, geometry: Any = None, crs: str | None = None
) -> None:
    """Write a table whole or not at all. `SHAPE_FORMATS` take a geometry for each row."""
    geometry = geometry if suffix_of(path) in SHAPE_FORMATS else None
    with ExitStack() as stack:
        file = None if str(path) == STANDARD_OUTPUT else stack.enter_context(atomic_path(path))
        TABLE_WRITERS[suffix_of(path)](file, [table_writers.Chunk(frame, geometry)], crs)
