"""The appearance of a sheet in the binary format of Excel 97 to 2003."""

from __future__ import annotations

import io
import re

from quantfield.errors import require_extra
from quantfield.io.appearance import Appearance, marks_limits

# A ROW record with its hidden bit set, and a FORMAT record with a sign, a U or ND.
_HIDDEN_ROW = rb"\x08\x02\x10\x00.{12}[\x20-\x3f\x60-\x7f\xa0-\xbf\xe0-\xff]"
_LIMIT_FORMAT = rb"\x1e\x04.\x00.{4}[\x00\x01][^\x1e\xe0]{0,80}?(?:[<>U]|N\0?D)"
_WORTH_A_LOOK = re.compile(_HIDDEN_ROW + b"|" + _LIMIT_FORMAT, re.DOTALL)


def read_old_appearance(raw: bytes, name: str) -> Appearance:
    """The hidden rows and the formats of limits. A plain workbook is not read a second time."""
    if not _WORTH_A_LOOK.search(raw):
        return Appearance()
    book = require_extra("xlrd", "files").open_workbook(
        file_contents=raw, formatting_info=True, on_demand=True, logfile=io.StringIO()
    )
    sheet = book.sheet_by_name(name)
    codes = (book.format_map.get(style.format_key) for style in book.xf_list)
    formats = {
        style: code.format_str
        for style, code in enumerate(codes)
        if code and code.format_str and marks_limits(code.format_str)
    }
    cells = ((row, column) for row in range(sheet.nrows) for column in range(sheet.ncols))
    styles = ((cell, sheet.cell_xf_index(*cell)) for cell in (cells if formats else ()))
    return Appearance(
        hidden={row for row, info in sheet.rowinfo_map.items() if info.hidden},
        is_filtered=("_filterdatabase", sheet.number) in book.name_and_scope_map,
        formats={cell: formats[style] for cell, style in styles if style in formats},
    )
