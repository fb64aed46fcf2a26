"""Covariates that cannot help, or that would mislead: constants, copies and row numbers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from quantfield.arrays import Floats
from quantfield.data import table
from quantfield.data.design import covariates_of
from quantfield.data.expression import read_expression
from quantfield.data.formula import Formula
from quantfield.errors import notify

_FEWEST_ROWS, _MOST_ROWS = 10, 2000
_COPY_CORRELATION = 0.9995


class Tolerance(NamedTuple):
    """What a model accepts of its covariates.

    Attributes:
        screens: Whether constant ones are dropped, and suspicious ones named.
        most_dropped: The share of rows that may be dropped for lacking one. Beyond it, all stay.
        needs_rank: Whether collinear terms, and more terms than rows, are refused.
    """

    screens: bool = False
    most_dropped: float = 1.0
    needs_rank: bool = True


STRICT = Tolerance()


def without_constants(formula: Formula, frame: pd.DataFrame) -> Formula:
    """The formula less the covariates that hold one value, unless one stands for the intercept."""
    constant = {name for name in covariates_of(formula) if _is_constant(frame[name])}
    if not constant or () not in formula.terms or len(frame) < 2:
        return formula
    terms = (
        tuple(text for text in term if not constant.issuperset(read_expression(text).columns))
        for term in formula.terms
    )
    shorter = formula._replace(terms=tuple(dict.fromkeys(terms)))
    for name in covariates_of(formula):
        if name not in covariates_of(shorter):
            notify(f"The covariate {name!r} {_why_dropped(frame[name])}")
    return shorter


def _why_dropped(values: pd.Series) -> str:
    known = values[~table.is_missing(values)]
    what = f"is constant ({table.label_of(known.iloc[0])})" if len(known) else "is empty"
    if len(known) in (0, len(values)):
        return f"{what}, so it says nothing and is dropped."
    return (
        f"{what} but for {len(values) - len(known):,} empty cell(s), and is dropped. "
        "If those mean another value, such as 0 or 'no', fill them in."
    )


def _is_constant(values: pd.Series) -> bool:
    return bool(values[~table.is_missing(values)].nunique() < 2)


def name_suspects(frame: pd.DataFrame, covariates: list[str], response: str) -> None:
    """Point out the covariates that copy the response, or that only tell the rows apart."""
    if len(frame) < _FEWEST_ROWS:
        return
    some = frame.iloc[:: -(-len(frame) // _MOST_ROWS)]
    for name in covariates:
        if _holds_numbers_as_text(some[name]):
            notify(
                f"The covariate {name!r} holds numbers as text, so each is a class of its own. "
                "If they are quantities, convert the column to numbers."
            )
            continue
        if not table.is_number_like(frame[name]):
            is_identifier = frame[name].is_unique
        elif _is_copy(table.numbers(some[name]), table.numbers(some[response])):
            notify(
                f"The covariate {name!r} rises or falls exactly with {response!r}. If it is a copy "
                "of it, or computed from it, the intervals will be far too narrow. Remove it."
            )
            continue
        else:
            is_identifier = frame[name].dtype.kind in "iuf" and _counts(table.numbers(frame[name]))
        if is_identifier:
            notify(
                f"The covariate {name!r} seems only to number or name the rows, so it has no "
                "meaning at a new place. Remove it from the formula."
            )


def _holds_numbers_as_text(values: pd.Series) -> bool:
    """Whole numbers, and those of a categorical, may well be codes."""
    if table.is_number_like(values) or isinstance(values.dtype, pd.CategoricalDtype):
        return False
    known = pd.Series(values[~table.is_missing(values)].unique(), dtype=object)
    numbers = pd.to_numeric(known, errors="coerce").astype(float)
    return len(known) > _FEWEST_ROWS and bool(numbers.notna().all() and (numbers % 1 > 0).any())


def _is_copy(values: Floats, response: Floats) -> bool:
    known = ~np.isnan(values) & ~np.isnan(response)
    ranks = np.array([pd.Series(column[known]).rank() for column in (values, response)])
    if known.sum() < _FEWEST_ROWS or not np.ptp(ranks, axis=1).all():
        return False
    return bool(abs(np.corrcoef(ranks)[0, 1]) > _COPY_CORRELATION)


def _counts(values: Floats) -> bool:
    """Whether the values are distinct whole numbers, mostly one apart."""
    steps = np.diff(np.sort(values))
    return bool((values % 1 == 0).all() and steps.min() == 1 and np.mean(steps == 1) > 0.6)
