"""Non-detects that are marked beside the result, and the limits of those that give none."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from quantfield.arrays import Floats, Integers
from quantfield.data import censoring, table
from quantfield.data.companions import (
    CENSORED,
    DETECTED,
    LIMIT,
    QUALIFIER,
    SIGNS,
    by_content,
    candidates,
    companions,
    role_words,
)
from quantfield.data.file_rows import row_positions
from quantfield.data.marks import DETECTION_LIMITS, LEFT, OBSERVED, REPORTING_LIMITS, read_qualifier
from quantfield.data.names import bare_words, listed
from quantfield.data.units import in_units_of_result
from quantfield.errors import InputError, notify
from quantfield.wording import option

# A neighbouring column that holds only these is a qualifier, whatever its name.
_UNMISTAKABLE = {"<", "<=", "≤", "not detected", "non-detect", "nondetect", "bdl", "uj"}
_PLAIN_CODES = _UNMISTAKABLE | {"", "=", ">", "u", "j", "b", "nd", "detected", "detect"}
_SPELT_OUT = re.compile(r"^< ?[a-z]|detect|limit", re.IGNORECASE)
_OPERATORS = {"", "lt", "gt", "eq", "=", "<", ">"}


def qualified_sides(
    frame: pd.DataFrame, response: str, numbers: Floats, sides: Integers, taken: Collection[str]
) -> Integers:
    """The sides, with those of any column that qualifies the response."""
    found = companions(frame, response, QUALIFIER, taken)
    found += [name for name in _neighbors(frame, response) if name not in (*found, *taken)]
    found = found or _shared_qualifier(frame, response, numbers, taken)
    # A column that marks nothing, as `Remarks` may, does not rule out another that does.
    if not any(_sides_of(table.column(frame, name), response, numbers).any() for name in found):
        found += _unnamed_qualifiers(frame, response, numbers, (*taken, *found))
    for name in found:
        marks = table.column(frame, name)
        marked = _sides_of(marks, response, numbers)
        if count := np.count_nonzero((marked != OBSERVED) & (sides == OBSERVED)):
            words = listed(sorted(set(table.labels(marks[marked != OBSERVED]).tolist())), 4)
            notify(
                f"Column {name!r} marks {count} row(s) of {response!r} with {words}, so they are "
                f"censored. If it means something else, set {option('censored', 'none')}."
            )
        sides = censoring.merged(sides, marked, marks, response)
        _point_out_rejected(marks)
        _point_out_doubtful(marks)
    return sides


def with_limits(
    frame: pd.DataFrame, response: str, numbers: Floats, sides: Integers, taken: Collection[str]
) -> Floats:
    """The numbers, with a limit for each non-detect that has none, or zero or half in its place."""
    below = sides == LEFT
    names = companions(frame, response, LIMIT, taken) if below.any() else []
    if not names:
        return numbers
    try:
        limits = np.column_stack([_limits(frame, name, response, below) for name in names])
    except InputError:
        if np.isnan(numbers[below]).any():
            raise
        return numbers  # No limit is lacking, so the column need not be one of limits.
    cells = table.labels(table.column(frame, response)[below])
    stand_in = (numbers[below] == 0) | (2 * numbers[below] == np.fmax.reduce(limits, axis=1))
    # A number after a sign, or one that is itself a limit, is the laboratory's own word.
    stand_in &= ~np.char.startswith(cells, "<") & ~(limits == numbers[below, None]).any(axis=1)
    chosen = _named_limit(cells, names, limits)
    lacking = (np.isnan(numbers[below]) | stand_in) & (chosen > 0)
    if lacking.any():
        notify(
            f"{lacking.sum()} non-detect(s) of {response!r} take their limit from "
            f"{' or '.join(map(repr, names))}."
        )
        numbers = numbers.copy()
        numbers[np.flatnonzero(below)[lacking]] = chosen[lacking]
    return numbers


def _limits(frame: pd.DataFrame, name: str, response: str, rows: np.ndarray) -> Floats:
    limits = censoring.cell_values(table.column(frame, name)[rows])[0]
    return in_units_of_result(frame[rows], name, response, limits)


def _named_limit(cells: np.ndarray, names: list[str], limits: Floats) -> Floats:
    """The limit that `<MDL` names; for `ND` the highest, which it is surely below."""
    chosen = np.fmax.reduce(limits, axis=1)
    for kind in (DETECTION_LIMITS, REPORTING_LIMITS):
        columns = [at for at, name in enumerate(names) if set(kind) & set(bare_words(name))]
        named = [cell for cell in set(cells.tolist()) if set(kind) & set(bare_words(cell))]
        if columns and named:
            own = np.fmax.reduce(limits[:, columns], axis=1)
            chosen = np.where(np.isin(cells, named) & ~np.isnan(own), own, chosen)
    return np.asarray(chosen)


def _sides_of(marks: pd.Series, response: str, numbers: Floats) -> Integers:
    """The sides in a column that the user did not name, where an unknown word is a remark."""
    if marks.dtype.kind in "fiu" and marks.nunique() > 2:
        return np.zeros(len(marks), dtype=np.int8)
    codes, words = censoring.distinct_marks(marks)
    name = role_words(marks.name, response)
    truths = censoring.truth_sides(words, name)
    if truths is None:
        # An operator may be a person, whose initials are no code.
        if name & SIGNS and not set(words) <= _OPERATORS:
            words = [w if len(w) != 2 or w in ("<=", ">=", "nd") else "" for w in words]
        sides = [censoring.SIDES.get(word) or read_qualifier(word[:80]) for word in words]
        return np.array([side or OBSERVED for side in sides], dtype=np.int8)[codes]
    # Yes and no count only under a name that says of what, and where the marked rows are low.
    marked, known = truths[codes], ~np.isnan(numbers)
    low, high = numbers[known & (marked == LEFT)], numbers[known & (marked == OBSERVED)]
    is_low = not len(low) or not len(high) or np.median(low) < np.median(high)
    says_side = name & (DETECTED | {"nondetect", "nondetects", "nd", "bdl", "below", "less"}) - {
        "d"
    }
    return marked if says_side or (is_low and name & (CENSORED | DETECTED)) else 0 * marked


def _neighbors(frame: pd.DataFrame, response: str) -> list[str]:
    """The sign before the response or the code after it, if its cells leave no doubt."""
    names = list(frame.columns)
    at, found = names.index(response), []
    for place in (at - 1, at + 1):
        if 0 <= place < len(names) and frame.dtypes.iloc[place].kind == "O":
            cells = frame.iloc[:, place]
            words = set(censoring.distinct_marks(cells)[1])
            is_sure = words & _UNMISTAKABLE or ("u" in words and table.is_missing(cells).any())
            # Between two results, a sign belongs to the next and a code to the last.
            other = 2 * place - at
            shared = 0 <= other < len(names) and frame.dtypes.iloc[other].kind == "f"
            is_ours = (place < at) == ("<" in words) or not shared
            is_named = role_words(names[place], response) & QUALIFIER.needed
            if words <= _PLAIN_CODES and is_sure and is_ours and not is_named:
                found.append(names[place])
    return found


def _unnamed_qualifiers(
    frame: pd.DataFrame, response: str, numbers: Floats, taken: Collection[str]
) -> list[str]:
    """Columns of codes under any name, if the rows that they mark look like limits."""
    found = []
    for name in by_content(frame, response, _are_codes, taken):
        marks = table.column(frame, name)
        marked = _sides_of(marks, response, numbers) == LEFT
        low, rest = (numbers[rows & ~np.isnan(numbers)] for rows in (marked, ~marked))
        words = set(censoring.distinct_marks(marks)[1])
        # U may stand for urban, and ND for a state, but then the other rows have labels too.
        is_named = role_words(name, response) & (QUALIFIER.needed | {"detection"})
        is_sure = is_named or words & _UNMISTAKABLE or ("j" in words and words <= _PLAIN_CODES)
        is_sure = is_sure or any(map(_is_spelt_out, words)) or words == {"nd", "d", ""}
        if not (is_sure or (table.is_missing(marks).any() and words <= _PLAIN_CODES)):
            continue
        is_low = len(low) and len(rest) and np.median(low) < np.median(rest)
        if (is_low and (is_sure or len(low) >= 2 * len(set(low)))) or (is_sure and not len(low)):
            found.append(name)
        elif marked.any():
            notify(
                f"Column {name!r} holds codes of non-detects, but its rows do not look like limits "
                f"of {response!r}. If they are, set {option('censored', name)}."
            )
    return found


def _are_codes(labels: list[str]) -> bool:
    sides = [read_qualifier(label[:80]) for label in labels]
    is_marked = any(
        side == LEFT and (label.casefold() in _PLAIN_CODES or label[0] == "<" or len(label) > 3)
        for side, label in zip(sides, labels, strict=True)
    )
    return (is_marked and 3 * sides.count(None) <= len(sides)) or any(map(_is_spelt_out, labels))


def _is_spelt_out(label: str) -> bool:
    """Whether a label, such as `<LOQ` or `below the limit`, can only mean a non-detect."""
    return bool(_SPELT_OUT.search(label[:80])) and read_qualifier(label[:80]) == LEFT


def _shared_qualifier(
    frame: pd.DataFrame, response: str, numbers: Floats, taken: Collection[str]
) -> list[str]:
    """The table's one qualifier, beside another column, if its rows rest on a few low limits."""
    general = candidates(frame, response, QUALIFIER, taken)[1]
    if len(general) != 1:
        return []
    marked = _sides_of(table.column(frame, general[0]), response, numbers) == LEFT
    low, rest = (numbers[rows & ~np.isnan(numbers)] for rows in (marked, ~marked))
    if (
        len(rest)
        and len(low) >= max(3, 3 * len(set(low)))
        and np.median(low) <= np.quantile(rest, 0.1)
    ):
        return general
    if marked.any():
        notify(
            f"Column {general[0]!r} marks non-detects, but seems to belong to another column than "
            f"{response!r}. If it applies to both, set {option('censored', general[0])}."
        )
    return []


def _point_out_doubtful(marks: pd.Series) -> None:
    codes, words = censoring.distinct_marks(marks)
    if (doubtful := np.isin(words, ["k", "l", "g"])[codes]).any():
        notify(
            f"Column {marks.name!r} holds {str(marks[doubtful].iloc[0])!r}, which laboratories use "
            f"in different senses, in {table.name_rows(row_positions(marks)[doubtful])}. They "
            "count as detections; if they are limits, write < or > there."
        )


def _point_out_rejected(marks: pd.Series) -> None:
    codes, words = censoring.distinct_marks(marks)
    if (rejected := np.isin(words, ["r", "rejected"])[codes]).any():
        cell = str(marks[rejected].iloc[0])
        notify(
            f"Column {marks.name!r} holds {cell!r}, which usually means rejected, in "
            f"{table.name_rows(row_positions(marks)[rejected])}. They are used; to leave them "
            f"out, choose rows with {table.choosing_rows(str(marks.name), '!=', cell)}."
        )
