"""A response's values and sides, from the marks in its cells and in a column of qualifiers."""

import numpy as np
import pandas as pd

from quantfield.arrays import Floats, Integers
from quantfield.data import table
from quantfield.data.companions import CENSORED, DETECTED, role_words
from quantfield.data.marks import LEFT, OBSERVED, RIGHT, read_cell, read_qualifier
from quantfield.data.names import folded

TRUTHS = dict.fromkeys(("true", "t", "yes", "y", "1", "x", "*"), True)
TRUTHS |= dict.fromkeys(("false", "f", "no", "n", "0"), False)
SIDES = {"left": LEFT, "right": RIGHT}


def censored_numbers(values: pd.Series, marks: pd.Series | None) -> tuple[Floats, Integers]:
    """A response and each row's LEFT, OBSERVED or RIGHT, from cells like "<0.25" or `marks`."""
    numbers, sides = cell_values(values)
    if marks is not None:
        sides = merged(sides, stated_sides(marks, str(values.name)), marks, str(values.name))
    if (unlimited := np.isnan(numbers) & (sides != OBSERVED)).any():
        ask = (
            "a non-detect with no limit, and to leave it out would bias the result. Write the "
            f"limit, as in <0.5, or add a column of limits called '{values.name} limit'"
        )
        if marks is not None and table.is_missing(values)[np.argmax(unlimited)]:
            table.refuse_cell(marks, unlimited, f"marks {values.name!r} as {ask}")
        table.refuse_cell(values, unlimited, f"is not a number but {ask}")
    return numbers, sides


def cell_values(values: pd.Series) -> tuple[Floats, Integers]:
    """The numbers and sides that the cells themselves give. A word such as `BDL` has no number."""
    if values.dtype.kind in "biufmM":
        return table.numbers(values), np.zeros(len(values), dtype=np.int8)
    codes, distinct = pd.factorize(values)
    cells = np.array([*distinct, None], dtype=object)
    sides = np.zeros(len(cells), dtype=np.int8)
    for at in np.flatnonzero(pd.isna(pd.to_numeric(cells, errors="coerce"))).tolist():
        if isinstance(cells[at], str) and (mark := read_cell(cells[at])):
            sides[at], cells[at] = mark.side, mark.number or None
    plain = pd.Series(cells[codes], values.index, name=values.name)
    plain.attrs = values.attrs
    return table.numbers(plain), sides[codes]


def stated_sides(marks: pd.Series, response: str) -> Integers:
    """The sides in the column that the user named, all of whose words must be known."""
    codes, words = distinct_marks(marks)
    sides = truth_sides(words, role_words(marks.name, response))
    if sides is None:
        read = [SIDES.get(word, read_qualifier(word)) for word in words]
        if (unknown := np.array([side is None for side in read])[codes]).any():
            table.refuse_cell(
                marks, unknown, "must be 'left', 'right', '<', '>', a code such as U or J, or empty"
            )
        sides = np.array(read, dtype=np.int8)
    return sides[codes]


def distinct_marks(marks: pd.Series) -> tuple[Integers, list[str]]:
    """Each row's place among a column's distinct words, and those in lower case, with "" last."""
    codes, distinct = pd.factorize(marks)
    return codes, [*(folded(table.label_of(mark)) for mark in distinct), ""]


def truth_sides(words: list[str], name: frozenset[str]) -> Integers | None:
    """The sides of yes and no. Under a name such as `Detected`, it is no that is censored."""
    # Access and Visual Basic write true as -1, and left is -1 too.
    words = ["1" if word == "-1" and "1" not in words else word for word in words]
    if not set(words) <= {*TRUTHS, ""}:
        return None
    denies = name & (CENSORED | {"non", "not", "below", "less"})
    censored = not (name & DETECTED) or bool(denies)
    side = RIGHT if name & {"right", "above"} else LEFT
    return np.array([side * (TRUTHS.get(word) is censored) for word in words], dtype=np.int8)


def merged(sides: Integers, marked: Integers, marks: pd.Series, response: str) -> Integers:
    """The sides that either source gives, unless they contradict each other."""
    if (clash := marked * sides < 0).any():
        table.refuse_cell(marks, clash, f"contradicts the sign in column {response!r}")
    return np.where(marked != OBSERVED, marked, sides).astype(np.int8)
