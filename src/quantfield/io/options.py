"""What a user can say about a table file, and the limits on its size."""

from __future__ import annotations

import re
from dataclasses import dataclass

from quantfield.errors import InputError
from quantfield.wording import option

MAX_FILE_BYTES = 2 * 2**30
MAX_COLUMNS = 20_000
MAX_CELLS = 300_000_000
MAX_LINE_CHARACTERS = 2**20
# The workbook library lays a sheet out densely, so one stray cell far away can cost gigabytes.
MAX_SHEET_CELLS = 50_000_000

WHITESPACE = " "
SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read_table`, which documents them."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: int | None = None
    names: tuple[str, ...] = ()
    date_order: str | None = None
    missing: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    sheet: str | None = None
    layer: str | None = None
    columns: str | None = None
    hidden: str | None = None
    # Words that name every column to be used. Doubtful dates elsewhere need not stop the job.
    wanted: str | None = None
    # Columns that hold labels, if the file has them: subjects 1.1 and 1.10 must stay apart.
    labels: tuple[str, ...] = ()
    # Whether a filtered sheet is refused. A command would go straight on to a map.
    strict: bool = False

    def __post_init__(self) -> None:
        if self.separator is not None:
            separator = SEPARATOR_NAMES.get(self.separator, self.separator)
            if len(separator) != 1 or separator in '"\r\n':
                raise InputError(
                    f"{self.separator!r} is not a separator. Give one character, tab or space."
                )
            object.__setattr__(self, "separator", separator)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"The date order must be dmy or mdy, not {self.date_order!r}.")
        if self.skip_rows is not None and self.skip_rows < 0:
            raise InputError(f"The rows to skip must be 0 or more, not {self.skip_rows}.")
        if self.hidden not in (None, "keep", "skip"):
            raise InputError(f"{option('hidden')} must be keep or skip, not {self.hidden!r}.")
        if self.columns is not None:
            column_range(self.columns)


def column_range(text: str) -> range:
    """The positions of columns such as "A:F"."""
    match = re.fullmatch(r"([A-Z]{1,3}):([A-Z]{1,3})", str(text).strip().upper())
    if not match or column_number(match[1]) > column_number(match[2]):
        raise InputError(f"{option('columns')} takes letters such as A:F, not {text!r}.")
    return range(column_number(match[1]), column_number(match[2]) + 1)


def column_number(letters: str) -> int:
    """The position, from 0, of the column that a spreadsheet calls by these letters."""
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters[::-1])) - 1


def column_letters(position: int) -> str:
    """The inverse of `column_number`."""
    before = column_letters(position // 26 - 1) if position >= 26 else ""
    return before + chr(65 + position % 26)


class OptionNeededError(InputError):
    """A file that detection cannot read. `option` names the `ReadOptions` field that would."""

    def __init__(self, message: str, option: str | None = None) -> None:
        super().__init__(message)
        self.option = option


def line_too_long(number: int) -> InputError:
    """The error for a line beyond the stated limit."""
    return InputError(
        f"line {number} is over the limit of {MAX_LINE_CHARACTERS:,} characters. "
        "Check that the file is a table, with one row to a line."
    )


def sheet_too_large() -> InputError:
    """The error for a sheet beyond the stated limit."""
    return InputError(
        f"a sheet spans over the limit of {MAX_SHEET_CELLS:,} cells. "
        "Delete any stray cells far from the table, or save it as CSV."
    )


def check_table_size(rows: int, columns: int) -> None:
    """Refuse a table beyond the stated limits."""
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{rows:,} rows of {columns:,} columns is over the limit of {MAX_COLUMNS:,} columns "
            f"and {MAX_CELLS:,} cells. Keep only the rows and columns that you need."
        )
