"""A condition on rows, such as ``Analyte == 'TPH' & Depth < 2``, in the formulas' own language."""

import ast
import operator
import re
from functools import reduce
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from quantfield.arrays import Booleans, Floats
from quantfield.data import table
from quantfield.data.censoring import censored_numbers
from quantfield.data.expression import Expression
from quantfield.data.names import listed
from quantfield.data.spellings import loose, unified_labels
from quantfield.errors import InputError, notify
from quantfield.wording import option

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_PERIOD = re.compile(r"\d{4}([-/.]\d\d?)?")
# A spreadsheet's number for 1 January 1970.
_SERIAL_OF_1970 = 25569
_COMPARISONS: dict[type, Any] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


class Condition(Expression):
    """An expression that also knows dates, ``is.na``, and labels in any letter case."""

    constants: ClassVar[dict[str, str]] = Expression.constants | {
        word: f" {word.lower()} " for word in ("and", "or", "not", "AND", "OR", "NOT")
    }

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"{option('where')} takes text such as 'Depth < 2', not {text!r}.")
        super().__init__(text.strip())
        if self.encoder or not (self.is_truth or self.is_column or self._missing_test(self._node)):
            raise self._refusal("is not true or false")

    def rows(self, frame: pd.DataFrame) -> Booleans:
        """The rows where it is true. If there is none, the error lists its columns' values."""
        for name in self.columns:
            try:
                values = table.column(frame, name)
            except InputError as error:
                hint = "" if len(self.columns) == 1 else f" Quote a label, as in == {name!r}."
                raise InputError(f"{option('where')}: {error}{hint}") from None
        if self.is_column and not values.dropna().isin([0, 1]).all():
            raise self._refusal("is not true or false")
        with np.errstate(all="ignore"):
            truth = self._value(self._node, frame)
        if not (kept := np.nan_to_num(truth) != 0).any():
            held = " ".join(_describe(table.column(frame, name)) for name in self.columns)
            raise InputError(f"{table.where(self.text)} keeps no row. {held}")
        if unknown := np.count_nonzero(np.isnan(truth)):
            notify(f"{unknown} row(s) lack a value that {option('where')} needs, and are left out.")
        return np.asarray(kept)

    def _refusal(self, cause: str = "cannot be read") -> InputError:
        return InputError(
            f"{table.where(self.text[:200])} {cause}. Compare columns with ==, !=, <, >, "
            "%in% c(...) or is.na(...), and join with & and |, as in "
            "\"Analyte == 'TPH' & `Depth (m)` < 2 & Date >= '2024-01-31'\"."
        )

    def _missing_test(self, node: ast.expr) -> ast.Name | None:
        match node:
            case ast.Call(function, [ast.Name() as name], []) if self._name(function) == "is.na":
                return name
        return None

    @staticmethod
    def _date_test(node: ast.expr) -> tuple[ast.Name, type, str] | None:
        match node:
            case ast.Compare(
                ast.Name() as name,
                [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() as test],
                [ast.Constant(str(text))],
            ):
                return name, type(test), text
        return None

    def _check(self, node: ast.expr, depth: int) -> None:
        dated = self._date_test(node)
        super()._check(dated[0] if dated else self._missing_test(node) or node, depth)

    def _is_among(self, frame: pd.DataFrame, name: str, labels: list[Any]) -> Booleans:
        values = table.column(frame, name)
        if values.dtype.kind == "M" or (
            values.dtype.kind in "iuf" and all(_ISO_DATE.match(str(label)) for label in labels)
        ):
            tests = [self._compare_dates(values, ast.Eq, str(label)) == 1 for label in labels]
            return np.asarray(reduce(np.logical_or, tests, np.zeros(len(frame), dtype=bool)))
        if values.dtype.kind in "iuf":
            wanted = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").dropna()
            return np.isin(table.numbers(values), wanted.to_numpy(float))
        codes, written, unified = unified_labels(frame, name)
        chosen = set()
        for label in map(table.label_of, labels):
            exact = [at for at, cell in enumerate(written) if cell == label]
            alike = [at for at, cell in enumerate(written) if loose(cell) == loose(label)]
            if not alike:
                notify(f"{option('where')} names {label!r}, which column {name!r} does not hold.")
            chosen |= {unified[at] for at in exact or alike}
        return np.array([label in chosen for label in unified])[codes]

    def _compare_dates(self, values: pd.Series, test: type, text: str) -> Any:
        """A date without a time stands for its whole day, month or year."""
        try:
            moment = pd.to_datetime(text, format="ISO8601", utc=True)
        except ValueError:
            raise self._refusal(f"has {text!r} for a date") from None
        days, limit = _days(values), table.numbers(pd.Series([moment]))[0]
        days = days if ":" in text else np.floor(days)
        if period := _PERIOD.fullmatch(text.strip()):
            following = moment + pd.DateOffset(months=1 if period[1] else 12)
            is_within = (days >= limit) & (days < limit + (following - moment).days)
            days = np.where(is_within, limit, days)
        return np.where(np.isnan(days), np.nan, _COMPARISONS[test](days, limit))

    def _value(self, node: ast.expr, frame: pd.DataFrame) -> Any:
        if dated := self._date_test(node):
            return self._compare_dates(table.column(frame, self._name(dated[0])), *dated[1:])
        if name := self._missing_test(node):
            return 1.0 * table.is_missing(table.column(frame, self._name(name)))
        match node:
            case ast.Name():
                return censored_numbers(table.column(frame, self._name(node)), None)[0]
            case ast.BoolOp(connective, operands):
                # As in R, one true operand settles |, and one false operand settles &.
                values = np.array(np.broadcast_arrays(*(self._value(x, frame) for x in operands)))
                deciding = float(isinstance(connective, ast.Or))
                decided = (np.sign(np.abs(values)) == deciding).any(axis=0)
                undecided = np.where(np.isnan(values).any(axis=0), np.nan, 1 - deciding)
                return np.where(decided, deciding, undecided)
            case ast.Compare(ast.Name() as name, [test], [other]) if not self._label_test(node):
                column = table.column(frame, self._name(name))
                is_constant = not any(isinstance(part, ast.Name) for part in ast.walk(other))
                if column.dtype.kind == "M" and is_constant:
                    raise self._refusal(f"compares the dates of {column.name!r} with a number")
                if column.dtype.kind in "OU" and isinstance(test, ast.Eq | ast.NotEq):
                    return self._same_labels(frame, column, other) == isinstance(test, ast.Eq)
        return super()._value(node, frame)

    def _same_labels(self, frame: pd.DataFrame, column: pd.Series, other: ast.expr) -> Any:
        """Text against another column, or against a number such as the 7 of ``Well == 7``."""
        if isinstance(other, ast.Name):
            return table.labels(column) == table.labels(table.column(frame, self._name(other)))
        truths = {"true": "1", "false": "0"}
        cells = pd.Series(np.char.lower(table.labels(column))).replace(truths)
        return pd.to_numeric(cells, errors="coerce").to_numpy(float) == self._value(other, frame)


def _days(values: pd.Series) -> Floats:
    """Dates as days since 1970, also where written as 20240131 or as a spreadsheet's 45322."""
    if values.dtype.kind == "M":
        return table.numbers(values)
    if values.dtype.kind in "iuf" and values.dropna().between(10_000, 80_000).all():
        notify(f"The numbers in column {values.name!r} are taken for a spreadsheet's dates.")
        return table.numbers(values) - _SERIAL_OF_1970
    labels = pd.Series(table.labels(values))
    dates = pd.to_datetime(labels, format="%Y%m%d", errors="coerce")
    if (bad := ((dates.isna() | (labels.str.len() != 8)) & (labels != "")).to_numpy()).any():
        raise InputError(
            f"Column {values.name!r} cannot be compared with a date, as not all of its cells are "
            f"dates. It holds {listed(sorted(set(labels[bad])), 6)}. Dates such as 25-03-24 need "
            f"{option('date_order')}."
        )
    return table.numbers(dates)


def _describe(values: pd.Series) -> str:
    distinct = values.dropna().drop_duplicates()
    if table.is_number_like(values):
        labels = table.labels(distinct.sort_values()).tolist()
        if len(labels) > 30:
            return f"Column {values.name!r} runs from {labels[0]} to {labels[-1]}."
    else:
        labels = sorted(table.labels(distinct).tolist())
    return f"Column {values.name!r} holds {listed(labels) or 'nothing'}."
