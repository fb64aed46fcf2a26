"""Excel and OpenDocument workbooks, read by the same rules as text."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from quantfield.errors import InputError, notify, require_extra
from quantfield.io.layout import Row, build_table
from quantfield.io.numbers import is_doubtful, looks_numeric
from quantfield.io.options import MAX_FILE_BYTES, OptionNeededError, ReadOptions
from quantfield.wording import option

# The workbook library lays a sheet out densely, so one stray cell far away can cost gigabytes.
MAX_SHEET_CELLS = 50_000_000
_CELL_WITH_VALUE = re.compile(
    rb"""<(?:\w+:)?c [^<>]*?r=["']([A-Z]{1,3})(\d{1,9})["'][^<>]*(?<!/)>"""
)


def read_spreadsheet(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read the named sheet, or the only one that holds a table."""
    calamine = require_extra("python_calamine", "files")
    if zipfile.is_zipfile(path):
        _check_extent(path)
    with open(path, "rb") as stream:
        book = calamine.CalamineWorkbook.from_filelike(stream)
    name = _choose_sheet(book, options.sheet)
    rows = (row for row in _rows(book, name) if row.line > (options.skip_rows or 0))
    return build_table(rows, options, None)


def _choose_sheet(book: Any, wanted: str | None) -> str:
    names: list[str] = book.sheet_names
    if wanted is not None:
        for name in names:
            if name.strip().casefold() == wanted.strip().casefold():
                return name
        raise InputError(f"it has no sheet {wanted!r}. Its sheets are: {', '.join(names)}.")
    if len(names) == 1:
        return names[0]
    tables = [name for name in names if _holds_table(_rows(book, name))]
    if len(tables) > 1:
        raise OptionNeededError(
            f"several sheets hold tables: {', '.join(tables)}. Pick one with {option('sheet')}.",
            "sheet",
        )
    chosen = (tables or names)[0]
    notify(f"The sheet {chosen!r} was read; the others hold no table of numbers.")
    return chosen


def _holds_table(rows: Iterator[Row]) -> bool:
    numeric = (row for row in rows if sum(map(looks_numeric, row.cells)) >= 2)
    return next(numeric, None) is not None


def _rows(book: Any, name: str) -> Iterator[Row]:
    sheet = book.get_sheet_by_name(name)
    first_line = (sheet.start or (0, 0))[0] + 1
    for line, values in enumerate(sheet.to_python(skip_empty_area=True), first_line):
        cells = [_as_text(value) for value in values]
        if "".join(cells).strip():
            yield Row(line, cells)


def _as_text(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    text = repr(value).removesuffix(".0")
    # A true number must never be taken for one with a thousands mark.
    return text + "0" if is_doubtful(text) else text


def _check_extent(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(
                f"unpacked, it is over the limit of {MAX_FILE_BYTES // 2**30} GiB. "
                "Save it as Parquet."
            )
        for member in archive.namelist():
            if "worksheets/" in member and _area(archive, member) > MAX_SHEET_CELLS:
                raise InputError(
                    f"a sheet spans over the limit of {MAX_SHEET_CELLS:,} cells. "
                    "Delete any stray cells far from the table, or save it as CSV."
                )


def _area(archive: zipfile.ZipFile, member: str) -> int:
    """The cells from A1 to the farthest row and column in use."""
    rows = columns = 0
    carried = b""
    with archive.open(member) as stream:
        while piece := stream.read(2**22):
            found = _CELL_WITH_VALUE.findall(carried + piece)
            carried = piece[-200:]
            rows = max([rows, *(int(digits) for _, digits in found)])
            columns = max([columns, *map(_column_number, {letters for letters, _ in found})])
    return rows * columns


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
