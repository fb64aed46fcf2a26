"""From a laboratory's export to the rows to fit: joined to their sites, and then chosen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from quantfield.arrays import Booleans, Integers
from quantfield.data import table
from quantfield.data.condition import Condition
from quantfield.data.coordinates import find_coords, read_coordinates
from quantfield.data.file_rows import note_rows, row_positions, take_rows
from quantfield.data.names import folded, listed
from quantfield.errors import InputError, collect_notices, notify
from quantfield.io import joining, numbers
from quantfield.io.atomic import StrPath, same_file
from quantfield.io.cells import is_named
from quantfield.io.options import OptionNeededError, ReadOptions
from quantfield.wording import option

Read = Callable[[StrPath, ReadOptions], pd.DataFrame]


class Reader(NamedTuple):
    """How to read a table, and to list a file's sheets: none unless it is a workbook."""

    read: Read
    sheets: Callable[[StrPath], list[str]]


@dataclass(frozen=True)
class Selection:
    """The options of `read_table` that act on a table once it is read, which it documents."""

    where: str | None = None
    sites: StrPath | None = None
    key: str | None = None
    sites_sheet: str | None = None

    def __post_init__(self) -> None:
        for name in ("key", "sites_sheet"):
            if self.sites is None and getattr(self, name) is not None:
                raise InputError(f"{option(name)} needs {option('sites')}, the list of sites.")

    def read(self, reader: Reader, path: StrPath, options: ReadOptions) -> pd.DataFrame:
        """The chosen rows of a file, with their sites."""
        condition = None if self.where is None else Condition(self.where)
        if self.sites is None:
            frame = reader.read(path, options)
            return subset(frame, condition.rows(frame), options) if condition else frame
        if self.key is not None:
            options = replace(options, labels=(*options.labels, *self.key.split("=")))
        results, sites = self._tables(reader, path, self.sites, options)
        if self.key is None:
            key = joining.find_key(results, sites)
        else:
            key = joining.named_key(results, sites, self.key)
        frame, rows = joining.join(results, sites, key)
        if condition:
            kept = condition.rows(frame)
            frame, rows = subset(frame, kept, options), rows[kept]
        _refuse_missing_keys(frame, key.results, rows < 0)
        _check_coordinates(sites.iloc[np.unique(rows)])
        return frame

    def _tables(
        self, reader: Reader, path: StrPath, source: StrPath, options: ReadOptions
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The results and the sites, which may be two sheets of one workbook."""
        sheets, sheet = reader.sheets(path), self.sites_sheet
        if folded(source) in map(folded, sheets) and not Path(source).is_file():
            source, sheet = path, str(source)
        own = ReadOptions(labels=options.labels, wanted=options.wanted, strict=options.strict)

        def read_sites(name: str | None) -> pd.DataFrame:
            return read_beside(
                reader.read, source, replace(own, sheet=name), replace(options, sheet=None)
            )

        is_shared = bool(sheets) and same_file(path, source)
        taken = options.sheet if is_shared else None
        if sheet is None and len(choices := reader.sheets(source)) > 1:
            sheet, sites = _only_sheet(
                [name for name in choices if folded(name) != folded(taken or "")],
                read_sites,
                find_coords,
                f"Pick the sheet of sites with {option('sites_sheet')}.",
            )
        else:
            sites = read_sites(sheet)
        if not is_shared or options.sheet is not None:
            return reader.read(path, options), sites
        results = _only_sheet(
            [name for name in sheets if folded(name) != folded(sheet or sheets[0])],
            lambda name: reader.read(path, replace(options, sheet=name)),
            lambda frame: joining.fitting_keys(frame, sites),
            f"Pick the sheet of results with {option('sheet')}.",
        )[1]
        return results, sites


def subset(frame: pd.DataFrame, rows: Booleans | Integers, options: ReadOptions) -> pd.DataFrame:
    """Some rows. A column that was text only for cells in other rows becomes numbers."""
    part = take_rows(frame, rows)
    positions = row_positions(part)
    for name in part.columns[[dtype.kind == "O" for dtype in part.dtypes]]:
        filled = part[name].dropna()
        if is_named(name, (*options.text, *options.labels)) or not len(filled):
            continue
        if isinstance(first := filled.iloc[0], str) and numbers.looks_numeric(first):
            cells = filled.to_numpy(dtype=object).astype(numbers.TEXT)
            values = None if numbers.are_labels(cells) else numbers.plain_numbers(cells)
            # Labels such as 1.1 and 1.10 must stay apart.
            if values is not None and len(np.unique(values)) == filled.nunique():
                part[name] = pd.Series(values, filled.index)
    return note_rows(part, positions)


def read_beside(read: Read, path: StrPath, own: ReadOptions, borrowed: ReadOptions) -> pd.DataFrame:
    """Read a second table by detection, and only failing that with the options of the first.

    The two files often come from different programs, so one's option may not suit the other.
    """
    own = replace(own, missing=borrowed.missing)
    try:
        return read(path, own)
    except OptionNeededError as error:
        name = error.option
        if name is None or getattr(own, name) is not None or getattr(borrowed, name) is None:
            raise
        return read_beside(read, path, replace(own, **{name: getattr(borrowed, name)}), borrowed)


def _only_sheet(
    names: list[str],
    read: Callable[[str], pd.DataFrame],
    suits: Callable[[pd.DataFrame], object],
    remedy: str,
) -> tuple[str, pd.DataFrame]:
    """The one sheet that suits, or else the only one that can be read."""
    found, failures = {}, {}
    for name in names:
        try:
            with collect_notices(quiet=True) as notices:
                found[name] = (read(name), notices)
        except InputError as error:
            if len(names) == 1 or getattr(error, "option", None) in (
                "date_order",
                "decimal",
                "hidden",
            ):
                raise
            failures[name] = str(error)
    chosen = [name for name in found if suits(found[name][0])]
    if not chosen and failures and len(found) != 1:
        causes = {cause: name for name, cause in reversed(failures.items())}
        raise InputError(" ".join(f"Sheet {name!r}: {cause}" for cause, name in causes.items()))
    if not chosen:
        chosen = list(found)
        for name, cause in failures.items():
            notify(f"Sheet {name!r} was passed over. {cause}")
    if len(chosen) != 1:
        raise InputError(f"The workbook's sheets are {listed(chosen or names)}. {remedy}")
    frame, notices = found[chosen[0]]
    for text in notices:
        notify(f"Sheet {chosen[0]!r}: {text}")
    return chosen[0], frame


def _check_coordinates(sites: pd.DataFrame) -> None:
    """Refuse a bad cell now, while its row is still that in the list of sites."""
    try:
        if names := find_coords(sites):
            read_coordinates(sites, names)
    except InputError as error:
        raise InputError(f"The list of sites has a mistake. {error}") from error


def _refuse_missing_keys(frame: pd.DataFrame, name: str, lost: Booleans) -> None:
    if not lost.any():
        return
    labels = list(dict.fromkeys(table.labels(frame[name][lost]).tolist()))
    named = listed([label or "(empty)" for label in labels], 10)
    raise InputError(
        f"The list of sites lacks {named}, which {name!r} names in "
        f"{table.name_rows(row_positions(frame)[lost])} of the results. Add the sites, or leave "
        f"those rows out, as with {table.choosing_rows(name, '!=', labels[0])}."
    )
