"""Two tables beside each other, whose rows do not belong together by their position."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from quantfield.data import table
from quantfield.data.axis_names import coordinate_names
from quantfield.data.names import folded, listed
from quantfield.errors import InputError, notify
from quantfield.io import joining
from quantfield.io.options import column_letters
from quantfield.io.rows import is_word
from quantfield.wording import option

_LEAST_ROWS = 10


class Split(NamedTuple):
    """The columns of the results and of the sites, and the key's place in the whole for each."""

    results: range
    sites: range
    keys: tuple[int, int]


def find_split(names: list[str], cells: np.ndarray, margin: int) -> Split | None:
    """Two tables that a key joins; None for one table. Others side by side are refused.

    `margin` counts the sheet's empty columns to the left of `cells`.
    """
    splits = []
    for left, right, has_gap in _divisions(names, cells):
        pairs = list(_key_pairs(names, cells, left, right, has_gap))
        if any(_is_aligned(cells[:, a], cells[:, b]) for a, b in pairs):
            continue
        if pairs:
            splits.append(_joinable(names, cells, left, right, pairs[0]))
            refusal = _refusal(left, right, margin)
        elif has_gap:
            _check_unkeyed(names, cells, left, right, margin)
    if len(splits) > 1 or None in splits:
        raise refusal
    if not splits:
        _check_unmarked(names, cells, margin)
    return splits[0] if splits else None


def joined(results: pd.DataFrame, sites: pd.DataFrame, key: joining.Key) -> pd.DataFrame:
    """The two tables as one."""
    frame, rows = joining.join(results, sites, key)
    notify(
        f"There are two tables side by side. They were joined by {key.results!r}, and not by "
        "their rows' position."
    )
    if (rows < 0).any():
        lost = list(dict.fromkeys(table.labels(frame[key.results][rows < 0]).tolist()))
        notify(f"The sites lack {listed(lost, 10)}, whose results have no position.")
    return frame


def _divisions(names: list[str], cells: np.ndarray) -> Iterator[tuple[range, range, bool]]:
    """The columns on either side of each empty one or, without any, of a name that comes again."""
    used = [at for at, name in enumerate(names) if name.strip() or (cells[:, at] != "").any()]
    gaps = [(a, b) for a, b in pairwise(used) if b > a + 1]
    for last, first in gaps[:20]:
        yield range(used[0], last + 1), range(first, used[-1] + 1), True
    plain = [folded(name) for name in names]
    if used and not gaps and plain[used[0]] and plain.count(plain[used[0]]) == 2:
        again = plain.index(plain[used[0]], used[0] + 1)
        if used[0] + 1 < again < used[-1]:
            yield range(used[0], again), range(again, used[-1] + 1), False


def _labels(column: np.ndarray) -> set[str]:
    return {folded(cell) for cell in set(column.tolist())} - {""}


def _key_pairs(
    names: list[str], cells: np.ndarray, left: range, right: range, has_gap: bool
) -> Iterator[tuple[int, int]]:
    """Columns of the two sides that hold the same labels, those of one name first."""
    labels = {}
    for at in (*left, *right) if has_gap else (left[0], right[0]):
        probe = [cell for cell in cells[:50, at].tolist() if cell]
        if probe and (all(map(str.isdigit, probe)) or sum(map(is_word, probe)) > len(probe) / 2):
            labels[at] = _labels(cells[:, at])
    pairs = product(*([at for at in side if at in labels] for side in (left, right)))
    for a, b in sorted(pairs, key=lambda pair: folded(names[pair[0]]) != folded(names[pair[1]])):
        fewer = min(len(labels[a]), len(labels[b]))
        is_named_alike = folded(names[a]) == folded(names[b])
        is_key = (
            _is_unique(cells[:, a])
            or _is_unique(cells[:, b])
            or (is_named_alike and fewer >= _LEAST_ROWS)
        )
        # Under another name a key opens its table, unlike a column such as `Duplicate of`.
        opens = b == right[0] and not all(label.isdigit() for label in labels[a])
        is_key &= is_named_alike or opens
        if fewer >= 3 and is_key and len(labels[a] & labels[b]) > fewer / 2:
            yield a, b


def _is_unique(column: np.ndarray) -> bool:
    return len(_labels(column)) > 0.9 * (column != "").sum()


def _is_aligned(first: np.ndarray, second: np.ndarray) -> bool:
    both = (first != "") & (second != "")
    return bool((np.strings.lower(first[both]) == np.strings.lower(second[both])).all())


def _joinable(
    names: list[str], cells: np.ndarray, left: range, right: range, keys: tuple[int, int]
) -> Split | None:
    splits = [Split(left, right, keys), Split(right, left, (keys[1], keys[0]))]
    splits = [split for split in splits if _is_unique(cells[:, split.keys[1]])]
    return max(splits, key=lambda split: _has_coordinates(names, split.sites), default=None)


def _has_coordinates(names: list[str], columns: range) -> bool:
    return coordinate_names((names[at] for at in columns), geographic=False) is not None


def _check_unkeyed(
    names: list[str], cells: np.ndarray, left: range, right: range, margin: int
) -> None:
    """An empty column is only a spacer if both sides go down as far, under different names."""
    sides = [cells[:, side.start : side.stop] != "" for side in (left, right)]
    short, long = sorted(len(side) - int(np.argmax(side.any(axis=1)[::-1])) for side in sides)
    headers = [{folded(names[at]) for at in side} for side in (left, right)]
    is_continued = headers[0] == headers[1] and _has_coordinates(names, left)
    is_dense = all(side.all(axis=1).sum() > 0.9 * side.any(axis=1).sum() for side in sides)
    is_table = min(len(left), len(right)) > 1 and short >= _LEAST_ROWS and is_dense
    if is_continued or (is_table and long - short > 0.05 * long):
        raise _refusal(left, right, margin)
    if min(len(left), len(right)) > 1:
        first, second = _span(left, margin), _span(right, margin)
        notify(
            f"Columns {first} and {second} stand apart, and are read as one table. "
            f"If they are two tables side by side, read one with {option('columns', first)}."
        )


def _check_unmarked(names: list[str], cells: np.ndarray, margin: int) -> None:
    """With no gap, the first column's labels in another order still show a second table."""
    first = cells[:, 0]
    for at in range(2, min(len(names) - 1, 50)) if is_word(str(first[0])) else ():
        probe = [cell for cell in cells[:3, at].tolist() if is_word(cell)]
        if not any((first == cell).any() for cell in probe) or _is_aligned(first, cells[:, at]):
            continue
        left, right = range(at), range(at, len(names))
        sides = [side for side in (left, right) if _has_coordinates(names, side)]
        if len(sides) == 1 and _is_unique(cells[:, sides[0][0]]):
            ours, theirs = _labels(first), _labels(cells[:, at])
            if len(ours & theirs) >= max(_LEAST_ROWS, 0.9 * max(len(ours), len(theirs))):
                raise _refusal(left, right, margin)


def _span(columns: range, margin: int) -> str:
    return f"{column_letters(margin + columns[0])}:{column_letters(margin + columns[-1])}"


def _refusal(left: range, right: range, margin: int) -> InputError:
    first, second, whole = (_span(s, margin) for s in (left, right, range(left[0], right.stop)))
    return InputError(
        f"it holds tables side by side, in columns {first} and {second}. Read one with "
        f"{option('columns', first)}, and give any list of sites a sheet of its own for "
        f"{option('sites')}. If the rows do belong together, set {option('columns', whole)}."
    )
