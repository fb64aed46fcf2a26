"""What a sheet shows but its values do not hold: hidden rows, merged cells and number formats."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import IO
from xml.etree.ElementTree import Element, fromstring, iterparse

from quantfield.data.marks import read_cell
from quantfield.io.options import MAX_SHEET_CELLS, column_number, sheet_too_large

Cell = tuple[int, int]

_MOST_ROWS = 2**20
_XLSX_HIDDEN = re.compile(rb"""hidden=["'][1t]""")
_ODS_SPECIAL = re.compile(
    rb"visibility=|rows-spanned=|<number:text>[^<]*(?:&lt;|&gt;|U|ND|\xe2\x89)"
)
_LITERAL = re.compile(
    r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].|((?i:general)|@|[0#?][0#?.,]*(?:[eE][-+]0+)?)|(.)'
)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?[\d.]+)\]")


@dataclass
class Appearance:
    """Rows and columns count from 0, from the sheet's corner.

    Attributes:
        hidden: The rows that are not shown.
        is_filtered: Whether a filter hides them.
        merged: The first cell of each range that spans rows, and its last row.
        formats: The number format of each cell whose format marks a limit.
    """

    hidden: set[int] = field(default_factory=set)
    is_filtered: bool = False
    merged: list[tuple[Cell, int]] = field(default_factory=list)
    formats: dict[Cell, str] = field(default_factory=dict)


def shown(number: float, text: str, code: str) -> str:
    """A number's `text` with the mark that its format shows, as ``"<"0.0`` shows ``<``."""
    sections = re.findall(r'(?:"[^"]*"|\\.|[^;])+|(?<=;)(?=;)', code)[:3]
    if any(map(_CONDITION.search, sections)):
        section = next((part for part in sections if _meets(number, part)), "")
    else:
        place = 1 if number < 0 else 2 if number == 0 else 0
        section = sections[place] if place < len(sections) else sections[0]
        # The section for negative numbers shows no minus of its own.
        text, original = (text.lstrip("-") if 0 < place < len(sections) else text), text
        return _marked(section, text) or original
    return _marked(section, text) or text


def marks_limits(code: str) -> bool:
    """Whether a number format shows some numbers as limits."""
    return any(_marked(section, "1") for section in code.split(";"))


def _meets(number: float, section: str) -> bool:
    match = _CONDITION.search(section)
    if match is None:
        return True
    bound = float(match[2])
    return ("<" if number < bound else ">" if number > bound else "=") in match[1]


def _marked(section: str, text: str) -> str | None:
    """What one section of a format shows, if that is a limit."""
    parts = _LITERAL.findall(section)
    pieces = [
        quoted + escaped + (text if digits else "") + plain
        for quoted, escaped, digits, plain in parts
    ]
    # A unit may follow the number.
    end = next((at + 1 for at, part in enumerate(parts) if part[2]), len(parts))
    for cell in ("".join(pieces), "".join(pieces[:end])):
        if (mark := read_cell(cell)) and mark.side:
            return cell.strip()
    return None


def read_appearance(archive: zipfile.ZipFile, sheet: str) -> Appearance:
    """The appearance of a sheet of an .xlsx or .ods file. Plain sheets are only skimmed."""
    members = archive.namelist()
    if "content.xml" in members:
        styles = "styles.xml" in members and _holds(archive, "styles.xml", _ODS_SPECIAL)
        if styles or _holds(archive, "content.xml", _ODS_SPECIAL):
            with archive.open("content.xml") as stream:
                return _of_ods(stream, sheet)
    elif "xl/workbook.xml" in members:
        member = _member_of(archive, sheet)
        formats = _limit_formats(archive) if "xl/styles.xml" in members else {}
        if formats or _holds(archive, member, _XLSX_HIDDEN):
            with archive.open(member) as stream:
                found = _of_xlsx(stream, formats)
            # The filter of an Excel table is kept apart from its sheet.
            tables = [name for name in members if name.startswith("xl/tables/")]
            found.is_filtered |= any(b"filterColumn" in archive.read(name) for name in tables)
            return found
    return Appearance()


def _holds(archive: zipfile.ZipFile, member: str, pattern: re.Pattern[bytes]) -> bool:
    carried = b""
    with archive.open(member) as stream:
        while piece := stream.read(2**22):
            if pattern.search(carried + piece):
                return True
            carried = piece[-200:]
    return False


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.items()}


def _member_of(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    link = next(_attributes(item)["id"] for item in sheets if item.get("name") == sheet)
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(item.attrib["Target"] for item in links if item.get("Id") == link)
    return str(PurePosixPath("/xl", target)).lstrip("/")


def _limit_formats(archive: zipfile.ZipFile) -> dict[str, str]:
    """The format of each cell style that can show a limit."""
    root = fromstring(archive.read("xl/styles.xml"))
    codes = {
        item.get("numFmtId"): item.get("formatCode", "")
        for item in root.iterfind("{*}numFmts/{*}numFmt")
        if marks_limits(item.get("formatCode", ""))
    }
    styles = (style.get("numFmtId") for style in root.iterfind("{*}cellXfs/{*}xf"))
    return {str(place): codes[number] for place, number in enumerate(styles) if number in codes}


def _of_xlsx(stream: IO[bytes], formats: dict[str, str]) -> Appearance:
    found, row = Appearance(), -1
    for _, element in iterparse(stream):
        if element.tag.endswith("}row"):
            row, column = int(element.get("r", row + 2)) - 1, -1
            if element.get("hidden") in ("1", "true"):
                found.hidden.add(row)
            for cell in element if formats else ():
                letters = cell.get("r", "").rstrip("0123456789")
                column = column_number(letters) if letters else column + 1
                if code := formats.get(cell.get("s", "0")):
                    found.formats[row, column] = code
            element.clear()
        elif element.tag.endswith("}filterColumn"):
            found.is_filtered = True
    return found


def _of_ods(stream: IO[bytes], sheet: str) -> Appearance:
    found = Appearance()
    for row, count, element in _ods_rows(stream, sheet):
        visibility, column = _attributes(element).get("visibility", "visible"), 0
        rows = range(row, min(row + count, _MOST_ROWS))
        if visibility != "visible":
            found.hidden.update(rows)
            found.is_filtered |= visibility == "filter"
        for cell in element:
            given = _attributes(cell)
            columns = range(
                column, column + min(int(given.get("number-columns-repeated", 1)), 2**14)
            )
            if (height := int(given.get("number-rows-spanned", 1))) > 1:
                found.merged.append(((row, column), row + height - 1))
            # The file holds the text that each cell shows.
            text = "".join(part for line in cell.iterfind("{*}p") for part in line.itertext())
            if given.get("value-type") == "float" and (mark := read_cell(text)) and mark.side:
                code = '"{}"0'.format("<" if mark.side < 0 else ">") if mark.number else f'"{text}"'
                if len(found.formats) + len(rows) * len(columns) > MAX_SHEET_CELLS:
                    raise sheet_too_large()
                found.formats |= {(r, c): f"{code};{code}" for r in rows for c in columns}
            column = columns.stop
    return found


def _ods_rows(stream: IO[bytes], sheet: str) -> Iterator[tuple[int, int, Element]]:
    """Each row element of a sheet, after its number and how often it is repeated."""
    row, is_ours = 0, False
    for event, element in iterparse(stream, ("start", "end")):
        if event == "start" and element.tag.endswith("}table"):
            is_ours = _attributes(element).get("name") == sheet
        elif event == "end" and element.tag.endswith("}table-row"):
            if is_ours:
                count = int(_attributes(element).get("number-rows-repeated", 1))
                yield row, count, element
                row += count
            element.clear()
