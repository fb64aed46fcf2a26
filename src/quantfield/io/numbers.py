"""Numbers as people write them: decimal commas, thousands marks and detection limits."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from quantfield.data.marks import LEFT, RIGHT, read_cell

TEXT = np.dtypes.StringDType()

_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_FULL_WIDTH = {0xFF00 + code - 0x20: code for code in map(ord, "0123456789+-.,<>")}
_TYPOGRAPHY = _FULL_WIDTH | str.maketrans("−–≤≥\xa0\u202f\u2009'’", "--<>     ")
_LIMIT = re.compile(r"([<>])=? *")
_LONGEST = 400
# The commonest cells, which need no closer look.
_SURELY_MARKED = re.compile(r"[<-]?[0-9]+([.,])(?:[0-9]{1,2}|[0-9]{4,})")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = "|".join(rf"[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+" for mark in (thousands, " "))
    digits = rf"(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[-+]?(?:(?:{digits}){_EXPONENT}|(?i:inf|infinity))")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def split_limit(cell: str) -> tuple[str, str]:
    """A cell's `<` or `>`, if it has one, and the rest in plain characters."""
    plain = (cell if cell.isascii() and "'" not in cell else cell.translate(_TYPOGRAPHY)).strip()
    limit = _LIMIT.match(plain)
    return (limit[1], plain[limit.end() :]) if limit else ("", plain)


def possible_marks(cell: str) -> str:
    """The decimal marks under which a cell is a number: "", ".", "," or both."""
    if len(cell) > _LONGEST:
        return ""
    if sure := _SURELY_MARKED.fullmatch(cell):
        return sure[1]
    number = split_limit(cell)[1]
    return "".join(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(number))


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number or a detection limit, under either decimal mark."""
    return bool(possible_marks(cell))


def resembles_number(cell: str) -> bool:
    """Whether a cell is a number but for signs of uncertain meaning, as in (5), 5- or 5%."""
    return looks_numeric(cell.strip("()%*€$£ ").removesuffix("-"))


def is_doubtful(cell: str) -> bool:
    """Whether the decimal mark changes the value, as in 1.234 or 1,234."""
    return ("." in cell or "," in cell) and len(possible_marks(cell)) == 2


def normalise(cell: str, decimal: str) -> str:
    """A numeric cell as Python writes it, after its `<` or `>`."""
    limit, number = split_limit(cell)
    thousands = "," if decimal == "." else "."
    number = number.replace(" ", "").replace(thousands, "").replace(",", ".")
    return limit + number.replace("d", "e").replace("D", "e")


def magnitude(cell: str, decimal: str) -> float:
    """The power of ten of a numeric cell's size; minus infinity for zero."""
    size = abs(float(normalise(cell, decimal).lstrip("<>")))
    return math.log10(size) if size else -math.inf


class Found(NamedTuple):
    """A column's distinct cells, by what they hold.

    Attributes:
        numbers: For each cell with a number, that number after any `<` or `>`.
        coded: The cells whose letters stay, such as `12 J`.
        unlimited: The non-detects that give no limit, such as `BDL`.
        words: The other cells.
        are_labels: Whether no cell is surely a result, as in a column of `12B` and `31U`.
    """

    numbers: dict[str, str]
    coded: set[str]
    unlimited: list[str]
    words: list[str]
    are_labels: bool

    def respelt(self, cell: str, decimal: str) -> str:
        """A cell of `numbers` in Python's spelling. `decimal` settles any doubt."""
        number = self.numbers[cell]
        marks = possible_marks(number)
        plain = normalise(number, marks if len(marks) == 1 else decimal)
        return cell.replace(number, plain) if cell in self.coded else plain


def find_numbers(cells: Iterable[str]) -> Found:
    """Sort the distinct cells of a column, with the marks of laboratories."""
    found, is_sure = Found({}, set(), [], [], False), False
    for cell in cells:
        if looks_numeric(cell):
            found.numbers[cell], is_sure = cell, True
        elif (mark := read_cell(cell)) and not mark.number:
            found.unlimited.append(cell)
        elif mark and looks_numeric(mark.number):
            found.numbers[cell] = {LEFT: "<", RIGHT: ">"}.get(mark.side, "") + mark.number
            found.coded.update([] if mark.side else [cell])
            is_sure |= mark.has_sign or "." in mark.number or "," in mark.number
        else:
            found.words.append(cell)
    return found._replace(are_labels=not is_sure and bool(found.numbers or found.unlimited))


def plain_numbers(cells: np.ndarray) -> np.ndarray | None:
    """Cells that need no rewriting as integers or floats; None if some cell does."""
    try:
        values = cells.astype(np.float64)
    except ValueError:
        return None
    if (np.strings.find(cells, "_") >= 0).any():  # Python would read the plot label 1_2 as 12.
        return None
    whole = ((np.abs(values) < 2**53) & (values == np.floor(values))).all()
    if whole and np.strings.isdigit(np.strings.lstrip(cells, "+-")).all():
        return values.astype(np.int64)
    return values


def comma_numbers(cells: np.ndarray) -> np.ndarray | None:
    """Cells that are plain but for a comma, if the first few prove it a decimal one; else None."""
    if "," not in map(possible_marks, cells[:50].tolist()):
        return None
    if (np.strings.find(cells, ".") >= 0).any():
        return None
    return plain_numbers(np.strings.replace(cells, ",", "."))


def are_labels(cells: np.ndarray) -> bool:
    """Whether digits would lose something as numbers: leading zeros, or their last places."""
    if not (np.strings.isdigit(cells[:20]).all() and np.strings.isdigit(cells).all()):
        return False
    lengths = np.strings.str_len(cells)
    return bool(((np.strings.startswith(cells, "0") & (lengths > 1)) | (lengths > 15)).any())
