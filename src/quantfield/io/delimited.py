"""Splitting text into rows of cells: separated values and GeoEAS."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, islice, repeat

import pandas as pd

from quantfield.errors import InputError
from quantfield.io.decoding import decode
from quantfield.io.layout import build_table, has_header
from quantfield.io.numbers import looks_numeric
from quantfield.io.options import (
    MAX_LINE_CHARACTERS,
    WHITESPACE,
    ReadOptions,
    check_table_size,
    line_too_long,
)
from quantfield.io.rows import Batch, Row, batched

Line = tuple[int, str]

_SAMPLE_LINES = 300
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_GEOEAS_COUNT = re.compile(r"\s*([0-9]{1,4})(\s+[-+.0-9eE]+)*[\s,;]*")
_GEOEAS_MISSING = 1e31


def read_delimited(raw: bytes, options: ReadOptions) -> pd.DataFrame:
    """Read the bytes of a text table."""
    text = decode(raw, options.encoding)
    lines = _lines(text)
    head = list(islice(lines, _SAMPLE_LINES + min(options.skip_rows or 0, 2**31)))
    separator = options.separator
    if head and (declared := _SEP_LINE.fullmatch(head[0][1])) and declared[1] != '"':
        separator, head = separator or declared[1], head[1:]
    if options.skip_rows is not None:
        head = [line for line in head if line[0] > options.skip_rows]
    elif geoeas := _geoeas_layout(head, lines, separator):
        names, separator = geoeas
        options = replace(options, names=options.names or names)
        body = chain(head[2 + len(names) :], lines)
        return _without_geoeas_code(_table(body, options, separator))
    comments = []
    while options.skip_rows is None and head and re.match(r"#+(\s|[^\W\d]|$)", head[0][1]):
        comments.append(head.pop(0))
        head.extend(islice(lines, 1))
    separator = separator or _find_separator(head)
    sample = _sample(head, separator)
    check_table_size(text.count("\n"), max((len(row.cells) for row in sample), default=0))
    if comments and not options.names and not has_header(sample):
        # NumPy and many loggers write the header as the last comment.
        head.insert(0, (comments[-1][0], comments[-1][1].lstrip("# ")))
    return _table(chain(head, lines), options, separator)


def _table(lines: Iterator[Line], options: ReadOptions, separator: str) -> pd.DataFrame:
    remaining = partial(_batches, lines, separator)
    return build_table(_split(lines, separator), options, separator, remaining)


def _lines(text: str) -> Iterator[Line]:
    """The numbered lines, cut from one piece of the text at a time."""
    start, number = 0, 1
    while start < len(text):
        piece = text[start : start + MAX_LINE_CHARACTERS + 1]
        lines = io.StringIO(piece, newline="").readlines()
        if len(piece) > MAX_LINE_CHARACTERS:
            lines.pop()  # It may go on in the next piece.
        if not lines:
            raise line_too_long(number)
        yield from enumerate(lines, number)
        start, number = start + sum(map(len, lines)), number + len(lines)


def _reader(texts: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == WHITESPACE:
        texts = (text.replace("\t", " ").strip() + "\n" for text in texts)
    return csv.reader(texts, delimiter=separator, skipinitialspace=True, strict=True)


def _batches(lines: Iterator[Line], separator: str, width: int, size: int) -> Iterator[Batch]:
    """Split many lines at a time, for as long as each line is one well-formed row."""
    while batch := list(islice(lines, size)):
        numbers, texts = zip(*batch, strict=True)
        if flat := _plain_cells(texts, separator, width):
            yield Batch(numbers, [], flat)
            continue
        try:
            rows = list(_reader(texts, separator))
        except csv.Error:
            rows = []
        if len(rows) == len(batch):
            yield Batch(numbers, rows)
        else:
            yield from batched(_split(chain(batch, lines), separator), size)


def _plain_cells(texts: Sequence[str], separator: str, width: int) -> list[str]:
    """All the cells of lines that are full rows with no quote; else nothing."""
    joined = separator.join(texts)
    if separator == WHITESPACE or '"' in joined or max(map(len, texts)) > csv.field_size_limit():
        return []
    is_full = set(map(str.count, texts, repeat(separator))) == {width - 1}
    return joined.split(separator) if is_full else []


def _split(lines: Iterable[Line], separator: str) -> Iterator[Row]:
    """Yield each row that holds anything, with the number of its first line."""
    pending: list[int] = []
    padded_quote = re.compile(rf'(?<!")" +(?={re.escape(separator)}|[\r\n]|$)')

    def texts() -> Iterator[str]:
        for number, text in lines:
            pending.append(number)
            padded = '" ' in text and separator != WHITESPACE
            yield _trim_after_quotes(text, padded_quote) if padded else text

    try:
        for cells in _reader(texts(), separator):
            if "".join(cells).strip():
                yield Row(pending[0], cells)
            pending.clear()
    except csv.Error as error:
        raise InputError(
            f"line {pending[0]} has a stray quote, or a cell of over {csv.field_size_limit():,} "
            'characters. Close the quote, or double it ("") if it is part of the text.'
        ) from error


def _trim_after_quotes(text: str, padded_quote: re.Pattern[str]) -> str:
    """Drop the spaces between a closing quote and the separator, which `csv` rejects."""
    quotes, position = 0, 0

    def trim(match: re.Match[str]) -> str:
        nonlocal quotes, position
        quotes += text.count('"', position, match.end())
        position = match.end()
        return match[0] if quotes % 2 else '"'

    return padded_quote.sub(trim, text)


def _sample(head: list[Line], separator: str) -> list[Row]:
    rows: list[Row] = []
    with suppress(InputError):  # The wrong separator, or a sample that ends inside a quote.
        rows.extend(_split(head, separator))
    return rows


def _find_separator(head: list[Line]) -> str:
    """The separator that gives most lines one width; a tie goes to the one rarer in text."""
    best, best_score = ",", 0.0
    for separator in ("\t", ";", "|", ",", WHITESPACE):
        widths = Counter(len(row.cells) for row in _sample(head, separator))
        if not widths or (separator == WHITESPACE and _is_punctuated(head)):
            continue
        width = max((w for w in widths if w > 1), key=lambda w: (widths[w], w), default=0)
        # R writes a header one cell short, and a row may lack its empty last cells.
        score = widths[width] + 0.5 * sum(widths[w] for w in widths if w > 1 and w != width)
        if width and score > best_score and (widths[width] >= widths[1] / 4 or widths[width] > 2):
            best, best_score = separator, score
    return best


def _is_punctuated(head: list[Line]) -> bool:
    """Whether most lines hold separators other than decimal commas, so spaces are only text."""

    def punctuated(text: str) -> bool:
        words = re.sub(r'"[^"]*"', "", text).split()
        return any(re.search("[,;|]", word) and not looks_numeric(word) for word in words)

    filled = [text for _, text in head if text.strip()]
    return sum(map(punctuated, filled)) >= len(filled) / 2


def _geoeas_layout(
    head: list[Line], lines: Iterator[Line], separator: str | None
) -> tuple[tuple[str, ...], str] | None:
    """The names and separator of a GeoEAS file: a title, the names' count, then one to a line."""
    count = _GEOEAS_COUNT.fullmatch(head[1][1]) if len(head) > 3 else None
    if count is None:
        return None
    end = 2 + int(count[1])
    head.extend(islice(lines, end))
    # Units may follow a name, after a wide gap. A spreadsheet pads each line with separators.
    names = tuple(re.split(r"\s{2,}|\t", text.strip().rstrip(",;"))[0] for _, text in head[2:end])
    first = next(([line] for line in head[end:] if line[1].strip()), [])
    if len(names) < end - 2 or not all(n and not looks_numeric(n.split()[0]) for n in names):
        return None
    for candidate in [separator] if separator else [";", ",", WHITESPACE]:
        for row in _sample(first, candidate):
            cells = [cell.strip() for cell in row.cells]
            cells = cells[:-1] if len(cells) > len(names) and not cells[-1] else cells
            is_split = candidate == WHITESPACE or not any(
                len(c.split()) > 1 and c[0].isdigit() for c in cells
            )
            if (
                len(cells) == len(names)
                and is_split
                and (len(names) > 1 or candidate == (separator or WHITESPACE))
            ):
                return names, candidate
    return None


def _without_geoeas_code(frame: pd.DataFrame) -> pd.DataFrame:
    for name in frame.select_dtypes("float"):
        frame[name] = frame[name].mask(frame[name].abs() == _GEOEAS_MISSING)
    return frame
