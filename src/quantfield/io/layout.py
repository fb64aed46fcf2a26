"""Finding the table among a file's rows: titles, header, units, row names and totals."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from quantfield.errors import InputError, notify
from quantfield.io.cells import MISSING_NUMBER, clean_names, typed_frame
from quantfield.io.dates import looks_like_date
from quantfield.io.numbers import TEXT, looks_numeric
from quantfield.io.options import WHITESPACE, OptionNeededError, ReadOptions, check_table_size
from quantfield.wording import option

_SAMPLE_ROWS = 200
_CELLS_PER_BATCH = 20_000
_LONGEST_FOOTER = 10
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/%°].*|-+|[kcmµμun]?[mgl][23²³]?|pp[mbt]|deg\w*|met(er|re)s?|ft|s|h|[yd-]+"
    r"|years?|days?|units?|[ck]|ha|[hk]?pa|utc|eur|usd|text|count",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"(grand )?(totals?|totaal|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


class Row(NamedTuple):
    """The cells of one row, and its line in the file."""

    line: int
    cells: list[str]


class Batch(NamedTuple):
    """Many rows, which may be empty, and their lines."""

    lines: Sequence[int]
    cells: list[list[str]]


def batched(rows: Iterator[Row], size: int) -> Iterator[Batch]:
    """Rows in batches of `size`."""
    while batch := list(islice(rows, size)):
        yield Batch([row.line for row in batch], [row.cells for row in batch])


def build_table(
    rows: Iterator[Row],
    options: ReadOptions,
    separator: str | None,
    remaining: Callable[[int], Iterator[Batch]] | None = None,
) -> pd.DataFrame:
    """Make a frame of a file's non-empty rows. `separator` is None for a spreadsheet.

    `remaining` is a quicker way to get the rows not yet taken, in batches of a given size.
    """
    head = list(islice(rows, _SAMPLE_ROWS))
    if not head:
        raise InputError("it is empty. Check that the export finished.")
    check_table_size(1, max(len(row.cells) for row in head))
    typed = _value_columns(head)
    if options.names:
        names, body = list(options.names), head
    else:
        at = 0 if options.skip_rows is not None else _find_header(head, typed)
        if at is None:
            raise InputError(
                f"no header was found above the numbers on line {head[0].line}. Name the columns "
                f"with {option('names')}, or give the lines above the header with "
                f"{option('skip_rows')}."
            )
        if at:
            notify(f"The header is on line {head[at].line}; the text above it was skipped.")
        names, body = head[at].cells, head[at + 1 :]
        if _lacks_row_name(names, body, separator):
            names = ["", *names]
        if body and _is_units(body[0], typed):
            notify(f"Line {body.pop(0).line} was taken for units and skipped.")
    size = max(1, _CELLS_PER_BATCH // len(names))
    batches = chain(
        batched(iter(body), size), remaining(size) if remaining else batched(rows, size)
    )
    cells, lines, lengths = _gather(batches, len(names), separator)
    end = _end_of_data(cells, lines, lengths, typed)
    if end == 0:
        raise InputError("it has a header but no rows. Check that the export finished.")
    _check_short_rows(lines[:end], lengths[:end], len(_trimmed(names)), separator)
    kept = [j for j, name in enumerate(names) if name.strip() or _worth_keeping(j, cells[:end, j])]
    labels = clean_names([names[j] or f"column_{j + 1}" for j in kept])
    columns = {label: cells[:end, j] for label, j in zip(labels, kept, strict=True)}
    return typed_frame(columns, lines[:end], options, separator)


def has_header(rows: list[Row]) -> bool:
    """Whether a row of names stands above the values."""
    return bool(rows) and _find_header(rows, _value_columns(rows)) is not None


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or looks_like_date(cell)


def _is_word(cell: str) -> bool:
    return cell.strip().lower() not in MISSING_NUMBER and not _is_value(cell)


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def _lower_rows(rows: list[Row]) -> list[Row]:
    """Rows that are most likely data, whatever stands above them."""
    return rows[len(rows) // 2 :][-30:]


def _value_columns(rows: list[Row]) -> set[int]:
    """The positions of the columns that hold mostly numbers or dates."""
    votes: Counter[int] = Counter()
    for row in _lower_rows(rows):
        for position, cell in enumerate(row.cells):
            votes[position] += 2 * _is_value(cell) - _is_word(cell)
    return {position for position, vote in votes.items() if vote > 0}


def _find_header(rows: list[Row], typed: set[int]) -> int | None:
    """The row above the first values that looks most like names."""
    lower = _lower_rows(rows)
    lengths = Counter(len(row.cells) for row in lower)
    width = max(lengths, key=lambda length: (lengths[length], length))
    used = {j for row in lower for j, cell in enumerate(row.cells) if cell.strip()}
    best = None
    best_rank: tuple[bool, ...] = ()
    for index, row in enumerate(rows):
        filled = {j for j, cell in enumerate(row.cells) if cell.strip()}
        values = {j for j in filled if _is_value(row.cells[j])}
        words = {j for j in filled & typed if _is_word(row.cells[j])}
        # A header may name its later columns by year or depth, but not its first numeric one.
        if len(values & typed) > len(typed) / 2 and (best is not None or min(typed) not in words):
            break
        rank = (
            len((used - {0}) - filled) <= len(used) // 5 and len(row.cells) >= width,
            len(filled) >= len(used) - 1,
            len(row.cells) == width or len(filled) == len(used),
            not values,
            len({row.cells[j] for j in filled}) == len(filled),
            # Among equals the first wins, unless a gap sets it apart from the table.
            not typed or index + 1 == len(rows) or rows[index + 1].line == row.line + 1,
        )
        if best is None or (rank > best_rank and not (best_rank[1] and _is_units(row, typed))):
            best, best_rank = index, rank
        if not typed and rank[0]:
            break
    return best


def _is_units(row: Row, typed: set[int]) -> bool:
    if {cell.strip() for cell in row.cells} <= {"", "-"}:
        return True
    cells = [cell.strip() for j, cell in enumerate(row.cells) if j in typed and _is_word(cell)]
    units = sum(len(cell) < 40 and bool(_UNIT.fullmatch(cell)) for cell in cells)
    return bool(cells) and 2 * units >= len(cells) and not any(map(_is_value, row.cells))


def _lacks_row_name(names: list[str], body: list[Row], separator: str | None) -> bool:
    """Whether the header is one short because R wrote row names."""
    longer = [row for row in body if len(row.cells) == len(names) + 1]
    if not body or len(longer) < len(body) or not any(row.cells[-1].strip() for row in body):
        return False
    first = [row.cells[0].strip() for row in body]
    if len(set(first)) < len(first):
        return False
    if all(label.isascii() and label.isdigit() and len(label) < 10 for label in first):
        # An unquoted decimal comma also adds a cell, so with commas ask for more evidence.
        numbers = [int(label) for label in first]
        return separator != "," or (numbers == sorted(numbers) and numbers[0] < 10)
    return not any(map(_is_value, first))


def _gather(
    batches: Iterator[Batch], width: int, separator: str | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The non-empty rows as a compact array, with their lines and their lengths before padding."""
    parts: list[tuple[np.ndarray, ...]] = [
        (np.empty((0, width), dtype=TEXT), np.empty(0, int), np.empty(0, int))
    ]
    count = 0
    for lines, rows in batches:
        count += len(rows)
        check_table_size(count, width)
        lengths = np.fromiter(map(len, rows), int, len(rows))
        for at in np.flatnonzero(lengths != width).tolist():
            rows[at] = _fitted(Row(lines[at], rows[at]), width, separator)
        flat = list(map(str.strip, chain.from_iterable(rows)))
        cells = np.array(flat, dtype=TEXT).reshape(-1, width)
        filled = (cells != "").any(axis=1) if "" in flat else slice(None)
        parts.append((cells[filled], np.array(lines)[filled], lengths[filled]))
    cells, numbers, lengths = (np.concatenate(column) for column in zip(*parts, strict=True))
    return cells, numbers, lengths


def _fitted(row: Row, width: int, separator: str | None) -> list[str]:
    cells = _trimmed(row.cells)
    if len(cells) > width:
        hint = "If numbers have decimal commas, save with semicolons. " if separator == "," else ""
        raise OptionNeededError(
            f"line {row.line} has {len(cells)} cells but there are {width} column names. {hint}"
            f"Quote text that holds the separator, or set {option('separator')} or "
            f"{option('skip_rows')}.",
            "separator",
        )
    return cells + [""] * (width - len(cells))


def _end_of_data(cells: np.ndarray, lines: np.ndarray, lengths: np.ndarray, typed: set[int]) -> int:
    """The number of rows before any totals and footnotes."""
    end = len(cells)
    while end > max(1, len(cells) - _LONGEST_FOOTER):
        filled = np.flatnonzero(cells[end - 1] != "")
        if not len(filled):
            break
        at = int(filled[0])
        label = str(cells[end - 1, at])
        out_of_place = at in typed or lengths[end - 1] == 1
        note = len(filled) == 1 and cells.shape[1] > 1 and at == 0 and out_of_place
        total = _TOTAL.fullmatch(label) and (cells[:, at] == label).sum() == 1 and len(cells) > 2
        if not (total or (note and _is_word(label))):
            break
        end -= 1
        notify(f"Line {lines[end]} ({label[:40]!r}) was taken for a total or a note and skipped.")
    return end


def _check_short_rows(
    lines: np.ndarray, lengths: np.ndarray, width: int, separator: str | None
) -> None:
    short = np.flatnonzero(lengths < width)
    if not len(short):
        return
    found = f"line {lines[short[0]]} has {lengths[short[0]]} cells for {width} columns"
    if separator == WHITESPACE:
        raise OptionNeededError(
            f"{found}, and spaces do not show which is missing. Write NA there, "
            f"or set {option('separator')}.",
            "separator",
        )
    notify(f"{len(short):,} row(s) end early ({found}); their last cells count as missing.")


def _worth_keeping(position: int, column: np.ndarray) -> bool:
    """Whether an unnamed column is more than padding, or the row numbers of R or pandas."""
    if position == 0 and np.strings.isdigit(column).all():
        return len(set(column.tolist())) < len(column)
    return bool((column != "").any())
