"""The groups of the terms ``(1 | column)``, and the rows' known errors: what the noise reads."""

import numpy as np
import pandas as pd

from quantfield.arrays import Floats
from quantfield.covariance.groups import NO_GROUP
from quantfield.data import table
from quantfield.data.file_rows import row_positions
from quantfield.data.sample import Sample
from quantfield.errors import InputError


def group_numbers(sample: Sample, frame: pd.DataFrame, *, new_groups: bool = True) -> Floats:
    """Each row's group in each grouping, of shape (rows, groupings).

    The sample's groups come first. Others are numbered after them if `new_groups`. A row with no
    label, or of a table without the column, is in no group.
    """
    numbers = np.full((len(frame), len(sample.design.formula.groups)), NO_GROUP)
    for grouping, name in enumerate(sample.design.formula.groups):
        if table.matching_columns(frame, name):
            values = table.column(frame, name)
            labels, known = table.labels(values), np.unique(table.labels(sample.data[name]))
            if new_groups:
                known = np.r_[known, np.setdiff1d(labels[~table.is_missing(values)], known)]
            numbers[:, grouping] = pd.Index(known).get_indexer(labels)
    return numbers


def known_errors(frame: pd.DataFrame, name: str | None) -> Floats:
    """Each row's measurement deviation; zero where the table gives none."""
    if name is None or not table.matching_columns(frame, name):
        return np.zeros(len(frame))
    errors = np.nan_to_num(table.numbers(table.column(frame, name)))
    if (negative := errors < 0).any():
        raise InputError(
            f"Column {name!r} holds standard deviations, but is negative in "
            f"{table.name_rows(row_positions(frame)[negative])}, such as {errors[negative][0]:g}."
        )
    return errors
