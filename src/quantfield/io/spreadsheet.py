"""Workbooks, read as they are shown and by the same rules as text."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from quantfield.data.table import name_rows
from quantfield.errors import InputError, notify, require_extra
from quantfield.io.appearance import Appearance, read_appearance, shown
from quantfield.io.layout import build_table, is_unit
from quantfield.io.markup import markup_sheets
from quantfield.io.numbers import looks_numeric
from quantfield.io.old_excel import read_old_appearance
from quantfield.io.options import (
    MAX_FILE_BYTES,
    MAX_SHEET_CELLS,
    OptionNeededError,
    ReadOptions,
    column_number,
    sheet_too_large,
)
from quantfield.io.rows import Row
from quantfield.wording import option

_CELL_WITH_VALUE = re.compile(
    rb"""<(?:\w+:)?c [^<>]*?r=["']([A-Z]{1,3})(\d{1,9})["'][^<>]*(?<!/)>"""
)


def read_spreadsheet(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read the named sheet of an Excel or OpenDocument file, or the only one that holds a table."""
    book = _open(path)
    name = _choose_sheet(
        book.sheet_names, lambda name: _rows(book.get_sheet_by_name(name)), options.sheet
    )
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            appearance = read_appearance(archive, name)
    else:
        appearance = read_old_appearance(path.read_bytes(), name)
    sheet = book.get_sheet_by_name(name)
    rows = _rows(sheet, appearance)
    if appearance.hidden:
        rows = _without_hidden(rows, appearance, options)
    return _table(rows, options, None, (sheet.start or (0, 0))[1])


def read_markup(raw: bytes, options: ReadOptions) -> pd.DataFrame:
    """Read a web page, whose tables count as its sheets."""
    sheets = markup_sheets(raw, options.encoding)
    if not sheets:
        raise InputError("it is a web page with no table. Export it again, as CSV.")
    name = _choose_sheet(list(sheets), lambda name: iter(sheets[name]), options.sheet)
    return _table(iter(sheets[name]), options, "", 0)


def sheet_names(path: Path) -> list[str]:
    """The names of a workbook's sheets."""
    return list(_open(path, measure=False).sheet_names)


def _open(path: Path, *, measure: bool = True) -> Any:
    calamine = require_extra("python_calamine", "files")
    if zipfile.is_zipfile(path):
        _check_extent(path, measure)
    with open(path, "rb") as stream:
        return calamine.CalamineWorkbook.from_filelike(stream)


def _table(
    rows: Iterator[Row], options: ReadOptions, separator: str | None, margin: int
) -> pd.DataFrame:
    below = (row for row in rows if row.line > (options.skip_rows or 0))
    return build_table(below, options, separator, margin=margin)


def _choose_sheet(
    names: list[str], rows: Callable[[str], Iterator[Row]], wanted: str | None
) -> str:
    if wanted is not None:
        for name in names:
            if name.strip().casefold() == wanted.strip().casefold():
                return name
        raise InputError(f"it has no sheet {wanted!r}. Its sheets are: {', '.join(names)}.")
    if len(names) == 1:
        return names[0]
    tables = [name for name in names if _holds_table(rows(name))]
    if len(tables) > 1:
        raise OptionNeededError(
            f"several sheets hold tables: {', '.join(tables)}. Pick one with {option('sheet')}, "
            f"or join a sheet of sites to one of results with {option('sites')} and its name.",
            "sheet",
        )
    chosen = (tables or names)[0]
    notify(f"The sheet {chosen!r} was read; the others hold no table of numbers.")
    return chosen


def _holds_table(rows: Iterator[Row]) -> bool:
    """Whether a row has two numbers, or many have one beside two labels, as results do."""
    results = 0
    for row in rows:
        count = sum(map(looks_numeric, row.cells))
        results += count and sum(map(bool, row.cells)) > 2
        if count >= 2 or results >= 10:
            return True
    return False


def _rows(sheet: Any, appearance: Appearance | None = None) -> Iterator[Row]:
    top, left = sheet.start or (0, 0)
    grid = sheet.to_python(skip_empty_area=True)
    if appearance is not None:
        for (row, column), code in appearance.formats.items():
            if 0 <= row - top < len(grid) and 0 <= column - left < len(grid[0]):
                value = grid[row - top][column - left]
                if type(value) in (int, float):
                    grid[row - top][column - left] = shown(value, _as_text(value), code)
        merged = [(first, last[0]) for first, last in sheet.merged_cell_ranges or ()]
        _fill_merged(
            grid, [((r - top, c - left), end - top) for (r, c), end in merged + appearance.merged]
        )
    for line, values in enumerate(grid, top + 1):
        cells = [value if type(value) is str else _as_text(value) for value in values]
        if "".join(cells).strip():
            yield Row(line, cells)


def _fill_merged(grid: list[list[Any]], merged: list[tuple[tuple[int, int], int]]) -> None:
    """Repeat a merged cell in each of its rows that holds anything else."""
    tall = [(r, c, end) for (r, c), end in merged if 0 <= r < end and r < len(grid) - 1]
    used = {row for first, _, end in tall for row in range(first, min(end + 1, len(grid)))}
    own = {row: [cell for cell in grid[row] if cell != ""] for row in used}
    # A row of units stays one, although some names above it reach down.
    plain = {row for row, cells in own.items() if not all(is_unit(str(cell)) for cell in cells)}
    for first, column, end in tall:
        if 0 <= column < len(grid[first]):
            is_header = not any(looks_numeric(str(cell)) for cell in own[first])
            for row in range(first + 1, min(end + 1, len(grid))):
                if own[row] and (row in plain or not is_header):
                    grid[row][column] = grid[first][column]


def _without_hidden(
    rows: Iterator[Row], appearance: Appearance, options: ReadOptions
) -> Iterator[Row]:
    every = list(rows)
    hidden = np.array([row.line - 1 for row in every if row.line - 1 in appearance.hidden])
    if options.hidden == "skip":
        return (row for row in every if row.line - 1 not in appearance.hidden)
    if len(hidden) and options.hidden is None:
        cause = " by a filter" if appearance.is_filtered else ""
        found = f"{len(hidden):,} row(s) are hidden{cause} ({name_rows(hidden)})"
        skip, keep = option("hidden", "skip"), option("hidden", "keep")
        if appearance.is_filtered and options.strict:
            raise OptionNeededError(
                f"{found}. Leave them out with {skip}, or use them with {keep}.", "hidden"
            )
        notify(f"{found}, and were read. To leave them out, set {skip}.")
    return iter(every)


def _as_text(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    text = repr(value).removesuffix(".0")
    # A true number must never be taken for one with a thousands mark.
    return text + "0" if text[-4:-3] == "." and 1 <= abs(value) < 1000 else text


def _check_extent(path: Path, measure: bool) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(
                f"unpacked, it is over the limit of {MAX_FILE_BYTES // 2**30} GiB. "
                "Save it as Parquet."
            )
        for member in archive.namelist() if measure else ():
            if "worksheets/" in member and _area(archive, member) > MAX_SHEET_CELLS:
                raise sheet_too_large()


def _area(archive: zipfile.ZipFile, member: str) -> int:
    """The cells from A1 to the farthest row and column in use."""
    rows = columns = 0
    carried = b""
    with archive.open(member) as stream:
        while piece := stream.read(2**22):
            found = _CELL_WITH_VALUE.findall(carried + piece)
            carried = piece[-200:]
            rows = max([rows, *map(int, {digits for _, digits in found})])
            letters = {letters.decode() for letters, _ in found}
            columns = max([columns, *(column_number(name) + 1 for name in letters)])
    return rows * columns
