"""The web pages and Excel 2003 XML that databases export under the name .xls."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from html.parser import HTMLParser

from quantfield.io.decoding import decode
from quantfield.io.options import MAX_COLUMNS, check_table_size
from quantfield.io.rows import Row

_PAGE = re.compile(
    rb"\s*(<\?[^>]*>\s*|<!--[^>]*>\s*)*<(!doctype html|(html|head|meta|style|body|div|table|h\d|p"
    rb"|title|link|form|span|font|center|br|b|(ss:)?workbook)[\s>/])",
    re.IGNORECASE,
)
_CHARSET = re.compile(
    rb"""<[^>]*(?:charset|encoding)=["']?((?:utf-8|windows-|iso-|gb|shift|euc)[\w-]*)""", re.I
)


def is_markup(start: bytes) -> bool:
    """Whether a file with these first bytes is such a page."""
    return bool(_PAGE.match(start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")))


def markup_sheets(raw: bytes, encoding: str | None) -> dict[str, list[Row]]:
    """The rows of each table: by its sheet's name, or else by its number from 1."""
    declared = _CHARSET.search(raw[:4096])
    # Exports often declare UTF-8 and are not, or the reverse, and `decode` finds that out.
    if (
        declared
        and not encoding
        and not re.match(rb"(?i)utf|iso-8859-1$|windows-1252", declared[1])
    ):
        encoding = declared[1].decode()
    parser = _Tables()
    # A cell such as <LOD is often not escaped, and would pass for a tag.
    parser.feed(re.sub(r"<(?=[A-Za-z][^<>]*</)", "&lt;", decode(raw, encoding)))
    parser.close()
    return {table.name: table.filled_rows() for table in parser.tables}


@dataclass
class _Table:
    name: str
    rows: list[Row] = field(default_factory=list)
    # For each column under a cell that spans rows, its last line and its pieces of text.
    spans: dict[int, tuple[int, list[str]]] = field(default_factory=dict)
    cell: list[str] | None = None
    padding: int = 0
    width: int = 0

    def start_row(self, line: int | None) -> None:
        self.end_cell()
        check_table_size(len(self.rows), self.width)
        self.rows.append(Row(line or (self.rows[-1].line + 1 if self.rows else 1), []))
        self._repeat_spans()

    def start_cell(self, column: int | None, across: int, down: int) -> None:
        self.end_cell()
        if not self.rows:
            self.start_row(None)
        line, cells = self.rows[-1]
        while column is not None and len(cells) < min(column, MAX_COLUMNS + 1):
            cells.append("")
            self._repeat_spans()
        self.cell, self.padding = [], min(across, MAX_COLUMNS + 1) - 1
        if down > 1:
            self.spans[len(cells)] = (line + down - 1, self.cell)

    def end_cell(self) -> None:
        if self.cell is not None:
            cells = self.rows[-1].cells
            cells += [_text(self.cell), *[""] * self.padding]
            self.cell = None
            self._repeat_spans()
            self.width = max(self.width, len(cells))
            check_table_size(1, self.width)

    def filled_rows(self) -> list[Row]:
        self.end_cell()
        filled = [row for row in self.rows if any(row.cells)]
        return [Row(line, cells + [""] * (self.width - len(cells))) for line, cells in filled]

    def _repeat_spans(self) -> None:
        line, cells = self.rows[-1]
        while (span := self.spans.get(len(cells))) and line <= span[0]:
            cells.append(_text(span[1]))


def _text(pieces: list[str]) -> str:
    return " ".join("".join(pieces).split())


class _Tables(HTMLParser):
    """Collects tables, nested ones apart, and forgives end tags that are left out."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[_Table] = []
        self._open: list[_Table] = []
        self._sheet = self._unseen = ""

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = tag.removeprefix("ss:"), {k.removeprefix("ss:"): v or "" for k, v in attrs}
        counts = {
            name: int(text) for name, text in given.items() if re.fullmatch("[0-9]{1,9}", text)
        }
        if tag == "worksheet":
            self._sheet = given.get("name", "")
        elif tag == "table":
            self.tables.append(_Table(self._sheet or str(len(self.tables) + 1)))
            self._open.append(self.tables[-1])
        elif tag in ("script", "style", "comment"):
            self._unseen = tag
        elif self._open and tag in ("tr", "row"):
            self._open[-1].start_row(counts.get("index"))
        elif self._open and tag in ("td", "th", "cell"):
            self._open[-1].start_cell(
                counts["index"] - 1 if tag == "cell" and "index" in counts else None,
                counts.get("colspan") or counts.get("mergeacross", 0) + 1,
                counts.get("rowspan") or counts.get("mergedown", 0) + 1,
            )
        elif tag in ("br", "p", "div", "sup"):  # A raised footnote mark is no further digit.
            self.handle_data("^" if tag == "sup" else " ")

    def handle_endtag(self, tag: str) -> None:
        tag = tag.removeprefix("ss:")
        if tag == self._unseen:
            self._unseen = ""
        elif self._open and tag in ("td", "th", "cell", "tr", "row", "table"):
            (self._open.pop() if tag == "table" else self._open[-1]).end_cell()

    def handle_data(self, data: str) -> None:
        if self._open and not self._unseen and (cell := self._open[-1].cell) is not None:
            cell.append(data)
