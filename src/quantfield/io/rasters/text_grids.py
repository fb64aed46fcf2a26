"""ESRI ASCII grids and Surfer's text grids.

GDAL's drivers are not used. They read a word such as NA as 0, split a number at a decimal comma
or a Fortran exponent, wrap large integers, and shear a grid whose header miscounts its columns.
"""

from __future__ import annotations

import csv
import io
import math
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from quantfield.arrays import Floats
from quantfield.errors import InputError
from quantfield.io.gis_signatures import ESRI_KEY, SURFER_BLANK
from quantfield.io.grid import Grid
from quantfield.io.rasters.band import RasterBand
from quantfield.io.rasters.beside import notes_beside

_PIECE = 2**20
_BLANK_WORD = re.compile(rb"(?i)n/?a|null|none|nodata|\*+|-?1\.#(?:QNAN|IND)0*|-?nan\(ind\)")
_ESRI_LINE = re.compile(rb"[\s,;]*(" + ESRI_KEY + rb")[ \t,;=:]+([^\s;]+)")
_SURFER_HEADER = re.compile(rb"\s*DSAA[\s,;]+((?:[^\r\n]+[\r\n]\s*){4})")
_TO_SPACES = bytes.maketrans(b"\t\n\r\f\v;\x1a", b" " * 7)
# With a space for the end of a line, pandas' quick parser reads any run of numbers.
_ONE_COLUMN: dict[str, Any] = {
    "header": None,
    "lineterminator": " ",
    "dtype": float,
    "na_filter": False,
    "quoting": csv.QUOTE_NONE,
}


class _Header(NamedTuple):
    grid: Grid
    length: int
    blank: float = math.nan
    is_surfer: bool = False


def text_band(path: Path, stack: ExitStack) -> RasterBand:
    """The grid, checked whole. Its numbers wait in a temporary file as long as `stack` is open."""
    notes = notes_beside(path)
    store = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with open(path, "rb") as stream:
        whole = stream.read(8192)
        start = whole.removeprefix(b"\xef\xbb\xbf")
        is_surfer = start.lstrip().startswith(b"DSAA")
        header = (_surfer_header if is_surfer else _esri_header)(start, notes.crs)
        stream.seek(len(whole) - len(start) + header.length)
        for piece in _pieces(stream):
            store.write(_blanked(_numbers(piece), header).data)
    grid, count = header.grid, store.tell() // 8
    if count != grid.size:
        raise InputError(
            f"its header promises {grid.width:,} x {grid.height:,} cells, but it has {count:,} "
            "values. Correct the header, or export it again."
        )
    store.flush()

    def read(steps: tuple[int, ...], rows: slice, columns: slice) -> Floats:
        # Mapped anew each time, so that the pages of earlier windows are let go.
        values = np.memmap(store, float, "r", shape=(grid.height, grid.width))
        window = np.asarray((values[::-1] if is_surfer else values)[rows, columns])
        return window * notes.scale + notes.offset

    return RasterBand(notes.description or path.stem, grid, read)


def _esri_header(start: bytes, crs: str | None) -> _Header:
    stated: dict[str, float] = {}
    length = 0
    while line := _ESRI_LINE.match(start, length):
        stated[line[1].decode().lower()] = _number(line[2].rstrip(b",").replace(b",", b"."))
        length = line.end()

    def value(*names: str) -> float:
        found = next((stated[name] for name in names if name in stated), math.nan)
        if not math.isfinite(found):
            raise InputError(f"its header gives no {names[0]}. Correct it, or export it again.")
        return found

    width, height = value("ncols"), value("nrows")
    cell_x, cell_y = value("cellsize", "dx"), value("cellsize", "dy")
    west, south = (
        value(f"{axis}llcorner", f"{axis}llcenter") - cell / 2 * (f"{axis}llcorner" not in stated)
        for axis, cell in (("x", cell_x), ("y", cell_y))
    )
    grid = _grid(west, south, cell_x, cell_y, width, height, crs)
    return _Header(grid, length, stated.get("nodata_value", stated.get("nodata", math.nan)))


def _surfer_header(start: bytes, crs: str | None) -> _Header:
    lines = _SURFER_HEADER.match(start)
    pairs = [_pair(line) for line in lines[1].splitlines() if line.strip()] if lines else []
    if lines is None or [len(pair) for pair in pairs] != [2] * 4 or not (pairs[0] > 1).all():
        raise InputError(
            "its Surfer header is not four lines of two numbers: the counts of nodes, and the "
            "ranges of x, y and z. Export it again."
        )
    (width, height), (west, east), (south, north), _ = np.array(pairs).tolist()
    cell_x, cell_y = (east - west) / (width - 1), (north - south) / (height - 1)
    grid = _grid(west - cell_x / 2, south - cell_y / 2, cell_x, cell_y, width, height, crs)
    return _Header(grid, lines.end(), is_surfer=True)


def _pair(line: bytes) -> Floats:
    line = line.translate(_TO_SPACES).strip(b" ,")
    return _numbers(line if b" " in line else line.replace(b",", b" "))


def _grid(
    west: float,
    south: float,
    cell_x: float,
    cell_y: float,
    width: float,
    height: float,
    crs: str | None,
) -> Grid:
    sizes = np.array([cell_x, cell_y, width, height])
    if not (np.isfinite(sizes).all() and (sizes > 0).all()) or width % 1 or height % 1:
        raise InputError("its header's counts and cell size make no grid. Correct them.")
    return Grid(west, south + height * cell_y, cell_x, cell_y, int(width), int(height), crs)


def _pieces(stream: IO[bytes]) -> Iterator[bytes]:
    """The text in pieces that end between two numbers."""
    rest = b""
    while text := stream.read(_PIECE):
        text = rest + text.translate(_TO_SPACES)
        cut = text.rfind(b" ") + 1 or text.rfind(b",") + 1 or len(text)
        rest = text[cut:]
        yield text[:cut]
    yield rest


def _numbers(text: bytes) -> Floats:
    if b"," in text:
        # A decimal comma stands between digits, once in a number that has no point.
        separates = b"." in text or re.search(rb",[^ ]*,|, | ,", text)
        text = text.replace(b",", b" " if separates else b".")
    if not text.strip():
        return np.empty(0)
    with suppress(ValueError):
        return pd.read_csv(io.BytesIO(text), **_ONE_COLUMN)[0].to_numpy(copy=True)
    return np.array([_number(word) for word in text.split()])


def _number(word: bytes) -> float:
    with suppress(ValueError):
        return float(word.lower().replace(b"d", b"e"))
    if _BLANK_WORD.fullmatch(word):
        return math.nan
    shown = word[:30].decode(errors="replace")
    raise InputError(f"it holds {shown!r}, which is not a number. Correct it, or export it again.")


def _blanked(values: Floats, header: _Header) -> Floats:
    if header.blank.is_integer() and abs(header.blank) < 2**53:
        is_code = values == header.blank
    else:  # A code such as -3.4028235e38 is often printed with other digits in the header.
        with np.errstate(over="ignore"):
            is_code = values.astype(np.float32) == np.float32(header.blank)
    values[is_code | (np.abs(values) >= SURFER_BLANK)] = np.nan
    return values
