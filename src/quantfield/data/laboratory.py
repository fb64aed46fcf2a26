"""A laboratory's table, made to say in the response's own cells all that it knows of them."""

import numpy as np
import pandas as pd

from quantfield.arrays import Floats, Integers
from quantfield.data import censoring, table
from quantfield.data.design import covariates_of
from quantfield.data.disguised_limits import CONVENTIONS, point_out_disguised, with_convention
from quantfield.data.file_rows import NOTE, note_rows, row_positions
from quantfield.data.formula import parse_formula
from quantfield.data.marks import OBSERVED
from quantfield.data.pooling import check_pooling
from quantfield.data.qualifiers import qualified_sides, with_limits
from quantfield.data.roles import Roles
from quantfield.data.units import common_unit, shifted, split_units


def settled(data: pd.DataFrame, formula: str, roles: Roles) -> pd.DataFrame:
    """The table with its response in one unit, and each non-detect as ``<limit``.

    Several analytes, and units that cannot be converted, are refused. Settling any part of a
    settled table changes nothing, so folds agree with the whole.
    """
    frame = table.as_frame(data)
    parsed = parse_formula(formula, [str(name) for name in frame.columns])
    marks = roles.columns.get("censored", "")
    changes: dict[str, object] = {}
    is_convention = marks.casefold() in CONVENTIONS and not table.matching_columns(frame, marks)
    found = table.matching_columns(frame, parsed.response)
    if len(found) != 1 or not isinstance(response := found[0], str) or not len(frame):
        # The sample has the message for it.
        return frame.assign(**{marks: ""}) if is_convention else frame
    if split := split_units(table.column(frame, response)):
        changes = {response: split[0], f"{response} unit": split[1]}
        frame = frame.assign(**changes)
    if is_convention:
        frame = with_convention(frame, response, marks)
    named = (*covariates_of(parsed), *parsed.groups, *roles.columns.values())
    used = [label for name in named for label in table.matching_columns(frame, name)]
    used = [label for label in used if label != response and frame[label].ndim == 1]
    values = table.column(frame, response)
    check_pooling(frame, response, roles, ~table.is_missing(values), used)

    written, own_sides = censoring.cell_values(values)
    if marks:
        column = table.column(frame, marks)
        sides = censoring.merged(
            own_sides, censoring.stated_sides(column, response), column, response
        )
    else:
        sides = qualified_sides(frame, response, written, own_sides, used)
        point_out_disguised(frame, response, written, sides, used)
    numbers = with_limits(frame, response, written, sides, used)
    if units := common_unit(frame, response, numbers, used):
        name, label, powers = units
        numbers, changes[name] = shifted(numbers, powers), label
        for error in table.matching_columns(frame, roles.columns.get("error", "")):
            changes[error] = shifted(table.numbers(frame[error]), powers)
    if numbers is not written or (not marks and (sides != own_sides).any()):
        changes[response] = _cells(values, numbers, sides)
    if not changes:
        return frame
    result = frame.assign(**changes)
    return note_rows(result, row_positions(frame)) if NOTE in frame.attrs else result


def _cells(values: pd.Series, numbers: Floats, sides: Integers) -> np.ndarray:
    """The response's cells. A non-detect that still has no limit is left for the sample to name."""
    if not sides.any():
        return numbers
    cells, written = numbers.astype(object), table.labels(values)
    for row in np.flatnonzero(sides != OBSERVED).tolist():
        sign, limit = "<" if sides[row] < 0 else ">", float(numbers[row])
        cells[row] = (str(written[row]) or "ND") if np.isnan(limit) else f"{sign}{limit!r}"
    return cells
