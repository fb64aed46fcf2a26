"""Non-detects that carry no mark: written as minus their limit, as zero, or as an empty cell."""

from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from quantfield.arrays import Booleans, Floats, Integers
from quantfield.data import censoring, table
from quantfield.data.companions import COMMON_ANALYTES, LIMIT, companions, is_result
from quantfield.data.marks import OBSERVED
from quantfield.data.names import bare_words
from quantfield.errors import InputError, notify
from quantfield.wording import option

# What `censored` may be in place of a column, and the rows that each then marks.
CONVENTIONS: dict[str, Callable[[Floats], Booleans]] = {
    "none": lambda numbers: np.zeros(len(numbers), dtype=bool),
    "negative": lambda numbers: numbers < 0,
    "zero": lambda numbers: numbers == 0,
    "empty": np.isnan,
}


def with_convention(frame: pd.DataFrame, response: str, name: str) -> pd.DataFrame:
    """The table with a column `name` of the marks that this convention implies."""
    numbers, sides = censoring.cell_values(table.column(frame, response))
    marked = CONVENTIONS[name.casefold()](numbers) & (sides == OBSERVED)
    changes = {name: np.where(marked, "<", "")}
    if (negative := marked & (numbers < 0)).any():
        changes[response] = np.where(negative, -numbers, table.column(frame, response))
    return frame.assign(**changes)


def point_out_disguised(
    frame: pd.DataFrame, response: str, numbers: Floats, sides: Integers, taken: Collection[str]
) -> None:
    """Give a notice for unmarked rows that look like non-detects, with the option for them."""
    plain = sides == OBSERVED
    positive = numbers[plain & (numbers > 0)]
    if len(positive) < 3 or not (plain & ~(numbers > 0)).any():
        return

    def point_out(rows: Booleans, found: str, convention: str) -> None:
        notify(
            f"Column {response!r} is {found} in {np.count_nonzero(rows)} row(s). If they are "
            f"non-detects, set {option('censored', convention)}."
        )

    negative = plain & (numbers < 0)
    if not (numbers == 0).any() and _mirror_limits(response, -numbers[negative], positive):
        point_out(negative, "negative, as some laboratories write a limit,", "negative")
    for name in companions(frame, response, LIMIT, taken)[:1]:
        try:
            has_limit = censoring.cell_values(table.column(frame, name))[0] > 0
        except InputError:
            return
        if (zero := plain & has_limit & (numbers == 0)).any():
            point_out(zero, f"zero beside a limit in {name!r}", "zero")
        if (empty := plain & has_limit & np.isnan(numbers)).any():
            point_out(empty, f"empty beside a limit in {name!r}", "empty")


def _mirror_limits(response: str, sizes: Floats, positive: Floats) -> bool:
    """Whether negative numbers have a few sizes, about where the positive ones begin."""
    if not len(sizes) or np.median(sizes) > np.median(positive):
        return False
    distinct = len(np.unique(sizes))
    if is_result(response) or COMMON_ANALYTES.intersection(bare_words(response)):
        return distinct <= max(3, len(sizes) / 2)
    return 2 * distinct <= len(sizes) and np.mean(positive < sizes.min()) <= 0.1
