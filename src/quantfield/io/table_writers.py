"""CSV, Parquet and GeoPackage, written a chunk of rows at a time."""

from __future__ import annotations

import errno
import json
import re
import sys
import warnings
from collections.abc import Iterable
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from quantfield.errors import require_extra
from quantfield.io.numbers import looks_numeric
from quantfield.text import printable

_FORMULA_START = re.compile(r"\s*[-=+@＝＋－＠]|[\t\r]")


class Chunk(NamedTuple):
    """Some rows, with a shapely geometry for each where the format needs one."""

    frame: pd.DataFrame
    geometry: Any = None


def inert(cell: Any) -> Any:
    """A cell that a spreadsheet shows as text, where it would have run it as a formula."""
    if isinstance(cell, str) and _FORMULA_START.match(cell) and not looks_numeric(cell):
        return "'" + cell
    return cell


def write_csv(path: Path | None, chunks: Iterable[Chunk], crs: str | None = None) -> None:
    """Write UTF-8 CSV, to standard output if there is no path."""
    with open(path, "wb") if path else nullcontext(sys.stdout.buffer) as stream:
        for index, (frame, _) in enumerate(chunks):
            safe = frame.copy(deep=False)
            for name in frame.columns:
                if frame[name].dtype.kind not in "biufmM":
                    safe[name] = frame[name].astype(object).map(inert)
            safe = safe.rename(columns=inert)
            text = safe.to_csv(index=False, header=index == 0, lineterminator="\n")
            stream.write((printable(text) if stream.isatty() else text).encode(errors="replace"))
        stream.flush()


def write_parquet(path: Path | None, chunks: Iterable[Chunk], crs: str | None) -> None:
    """Write Parquet, with the CRS where pandas finds it as `attrs["crs"]`."""
    arrow, parquet = require_extra("pyarrow", "files"), require_extra("pyarrow.parquet", "files")
    writer = None
    with ExitStack() as stack:
        for frame, _ in chunks:
            table = arrow.Table.from_pandas(_uniform(frame), preserve_index=False)
            if writer is None:
                notes = {"PANDAS_ATTRS": json.dumps({"crs": crs})} if crs else None
                schema = table.schema.with_metadata(notes) if notes else table.schema
                writer = stack.enter_context(parquet.ParquetWriter(path, schema))
            writer.write_table(table)


def write_geopackage(path: Path | None, chunks: Iterable[Chunk], crs: str | None) -> None:
    """Write one layer, named after the file."""
    geopandas, pyogrio = require_extra("geopandas", "geo"), require_extra("pyogrio", "geo")
    for index, (frame, geometry) in enumerate(chunks):
        # The format reserves two column names, which a user's table may hold as well.
        taken = {str(name).casefold() for name in frame.columns}
        key, shape = (_unused(name, taken) for name in ("fid", "geom"))
        layer = geopandas.GeoDataFrame(_uniform(frame).assign(**{shape: geometry}), geometry=shape)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "'crs' was not provided")
                pyogrio.write_dataframe(
                    layer.set_crs(crs) if crs else layer,
                    path,
                    driver="GPKG",
                    append=index > 0,
                    layer_options={"FID": key, "GEOMETRY_NAME": shape},
                )
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise OSError(errno.EIO, str(error)[-200:]) from error


def _unused(name: str, taken: set[str]) -> str:
    return _unused(name + "_", taken) if name in taken else name


def _uniform(frame: pd.DataFrame) -> pd.DataFrame:
    """Columns whose type does not depend on which rows a chunk happens to hold."""
    return frame.astype({name: "string" for name in frame.columns if frame[name].dtype == object})
