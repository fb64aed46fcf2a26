"""From a formula and a table to a design matrix."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from quantfield.arrays import Booleans, Floats, State
from quantfield.data import table
from quantfield.data.coding import Coding, aliased_columns, format1_levels, full_levels, interaction
from quantfield.data.encoding import check_encoding, encode, learn_encoding, suffixes
from quantfield.data.expression import Expression, read_expression
from quantfield.data.formula import MAX_TERMS, RESPONSE_TRANSFORMS, Formula
from quantfield.errors import InputError
from quantfield.parallel import spans
from quantfield.state import NewerStateError, check_keys

INTERCEPT = "Intercept"
_ROWS_PER_CHUNK = 8192
# A column is redundant if the earlier ones leave no more than this share of its length.
_COLLINEAR = 1e-10


def covariates_of(formula: Formula) -> list[str]:
    """The columns that the right side reads, in order of appearance."""
    factors = dict.fromkeys(itertools.chain(*formula.terms))
    return list(dict.fromkeys(name for text in factors for name in read_expression(text).columns))


@dataclass(frozen=True, eq=False)
class Design:
    """A formula, with what it learnt from the training rows.

    `coding` is None in a model of format 1, which keeps that format's rules. `aliased` numbers
    the columns that are left out.
    """

    formula: Formula
    encodings: dict[str, State]
    ranges: dict[str, list[float]]
    coding: Coding | None = None
    aliased: tuple[int, ...] = ()

    @classmethod
    def learn(cls, formula: Formula, frame: pd.DataFrame) -> Self:
        """Fix categories, knots and the covariates' ranges from complete rows."""
        encodings, ranges = {}, {}
        for text in dict.fromkeys(itertools.chain(*formula.terms)):
            expression = read_expression(text)
            values = _defined_values(expression, frame)
            encodings[text] = learn_encoding(expression, values)
            if encodings[text]["kind"] == "category":
                continue
            for name in expression.columns:
                if table.is_number_like(source := table.column(frame, name)):
                    numbers = table.numbers(source)
                    ranges[name] = [float(numbers.min()), float(numbers.max())]
        categories = cls(formula, encodings, ranges)._categories
        coding = full_levels(formula.terms, categories)
        cls(formula, encodings, ranges, coding)._check_size()
        widths = {text: len(suffixes(kept, full=True)) for text, kept in encodings.items()}
        aliased = aliased_columns(formula.terms, coding, widths, categories)
        return cls(formula, encodings, ranges, coding, tuple(aliased))

    @property
    def response(self) -> str:
        """The response column's name."""
        return self.formula.response

    @property
    def transform(self) -> str | None:
        """The function that the formula puts round the response, such as "log"."""
        return self.formula.transform

    @property
    def has_intercept(self) -> bool:
        """Whether the first column is the intercept."""
        return () in self.formula.terms

    @cached_property
    def covariates(self) -> list[str]:
        """The columns that the right side reads."""
        return covariates_of(self.formula)

    @cached_property
    def terms(self) -> list[str]:
        """The name of each column of the matrix."""
        names = []
        for term in self._codings:
            parts = [
                [_display(text) + suffix for suffix in suffixes(self.encodings[text], full=full)]
                for text, full in term
            ]
            names += [":".join(chosen) or INTERCEPT for chosen in itertools.product(*parts)]
        return [name for place, name in enumerate(names) if place not in self.aliased]

    @cached_property
    def _categories(self) -> set[str]:
        encodings = self.encodings.items()
        return {text for text, kept in encodings if kept["kind"] in ("category", "truth")}

    @cached_property
    def _codings(self) -> list[list[tuple[str, bool]]]:
        """Each term's factors, and whether each keeps its first level."""
        terms = self.formula.terms
        coding = format1_levels(terms, self._categories) if self.coding is None else self.coding
        return [list(zip(*pair, strict=True)) for pair in zip(terms, coding, strict=True)]

    def _values(self, text: str, frame: pd.DataFrame) -> pd.Series:
        return _defined_values(read_expression(text, self.coding is None), frame)

    def _check_size(self) -> None:
        width = sum(
            math.prod(len(suffixes(self.encodings[text], full=full)) for text, full in term)
            for term in self._codings
        )
        if width > MAX_TERMS:
            raise InputError(
                f"The formula gives {width:,} columns, more than the limit of {MAX_TERMS:,}. "
                "Is an identifier being used as a category?"
            )

    @cached_property
    def classes(self) -> dict[str, list[str]]:
        """The levels of each factor that is a category."""
        encodings = self.encodings.items()
        return {text: kept["levels"] for text, kept in encodings if kept["kind"] == "category"}

    def class_columns(self) -> list[tuple[slice, int]]:
        """For each category that is in no interaction, its columns and its number of levels."""
        crossed = {text for term in self.formula.terms if len(term) > 1 for text in term}
        found, start = [], 0
        for term in self._codings:
            width = math.prod(len(suffixes(self.encodings[text], full=full)) for text, full in term)
            if len(term) == 1 and term[0][0] in self.classes.keys() - crossed:
                found.append((slice(start, start + width), len(self.classes[term[0][0]])))
            start += width
        return found

    def unseen_classes(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """For each category with a class that training lacked, its label, or "" in other rows."""
        unseen = {}
        for text, levels in self.classes.items():
            labels = table.labels(self._values(text, frame))
            if not (is_known := np.isin(labels, levels)).all():
                unseen[text] = np.where(is_known, "", labels)
        return unseen

    def matrix(self, frame: pd.DataFrame, unseen: Mapping[str, Floats] | None = None) -> Floats:
        """The design matrix of rows with no missing covariate.

        `unseen` gives, for some categories, each level's share in a class that training lacked.
        """
        unseen = unseen or {}
        values = {text: self._values(text, frame) for text in self.encodings}
        result = np.empty((len(frame), len(self.terms) + len(self.aliased)))
        start = 0
        for term in self._codings:
            factors = [
                encode(self.encodings[text], values[text], full=full, unseen=unseen.get(text))
                for text, full in term
            ]
            product = interaction(factors, len(frame))
            result[:, start : start + product.shape[1]] = product
            start += product.shape[1]
        if self.aliased:
            result = np.ascontiguousarray(np.delete(result, self.aliased, axis=1))
        if not np.isfinite(result).all():
            term_name = self.terms[int(np.argmin(np.isfinite(result).all(axis=0)))]
            raise InputError(f"The term {term_name!r} overflows. Rescale its columns.")
        return result

    def outside_ranges(self, frame: pd.DataFrame) -> dict[str, Booleans]:
        """For each covariate that leaves its training range, the rows where it does."""
        outside = {}
        for name, (low, high) in self.ranges.items():
            values = table.numbers(table.column(frame, name))
            if (rows := (values < low) | (values > high)).any():
                outside[name] = rows
        return outside

    def state(self) -> State:
        """What a model file holds."""
        terms = [list(term) for term in self.formula.terms]
        return {
            "response": self.response,
            "transform": self.transform,
            "terms": terms,
            "groups": list(self.formula.groups),
            "encodings": [[text, encoding] for text, encoding in self.encodings.items()],
            "ranges": [[name, *span] for name, span in self.ranges.items()],
            "coding": self.coding,
            "aliased": list(self.aliased),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        keys = ("response", "transform", "terms", "groups", "encodings", "ranges")
        check_keys(state, *keys, "coding", "aliased")
        if state["transform"] not in (None, *RESPONSE_TRANSFORMS):
            raise NewerStateError(f"its response has the transform {state['transform']!r:.40}")
        # Format 1 has no groups, coding or aliased columns.
        terms, groups = tuple(map(tuple, state["terms"])), tuple(state.get("groups", ()))
        formula = Formula(state["response"], state["transform"], terms, groups)
        ranges = {name: [float(low), float(high)] for name, low, high in state["ranges"]}
        encodings = {text: check_encoding(stored) for text, stored in state["encodings"]}
        aliased = tuple(state.get("aliased", ()))
        design = cls(formula, encodings, ranges, state.get("coding"), aliased)
        design._check_size()
        if not set(aliased) <= set(range(len(design.terms) + len(set(aliased)))):
            raise InputError("The stored formula leaves out a column that it does not have.")
        return design


def _display(text: str) -> str:
    return text.strip("`") if text.count("`") == 2 and text[0] == text[-1] == "`" else text


def _defined_values(expression: Expression, frame: pd.DataFrame) -> pd.Series:
    values = expression.evaluate(frame)
    if not expression.is_column and (undefined := ~np.isfinite(values.to_numpy())).any():
        row = int(np.argmax(undefined))
        cells = ", ".join(
            f"{name} = {table.column(frame, name).iloc[row]}" for name in expression.columns
        )
        raise InputError(
            f"The term {expression.text!r} is undefined or infinite in {undefined.sum()} row(s), "
            f"such as where {cells}. Change the term, or leave those cells empty."
        )
    return values


def check_estimable(matrix: Floats, terms: list[str]) -> None:
    """Refuse too few rows, or a column that the ones before it determine, by name."""
    rows, width = matrix.shape
    if rows <= width:
        raise InputError(
            f"There are too few rows: {rows} complete row(s) for {width} term(s). "
            "Use more data or a simpler formula."
        )
    if width == 0:
        return
    size = np.maximum(matrix.max(axis=0), -matrix.min(axis=0))
    size[size == 0] = 1
    triangle = np.zeros((0, width))
    for chunk in spans(rows, max(_ROWS_PER_CHUNK, 2 * width)):
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, matrix[chunk] / size]), mode="r"))
    lengths = np.linalg.norm(triangle, axis=0)
    redundant = np.abs(np.diag(triangle)) <= _COLLINEAR * lengths
    if not redundant.any():
        return
    first = int(np.argmax(redundant))
    if np.ptp(matrix[:, first]) == 0:
        cause = f"is constant ({matrix[0, first]:g} in every row)"
    else:
        share = np.linalg.solve(triangle[:first, :first], triangle[:first, first]) * lengths[:first]
        partners = [terms[i] for i in np.flatnonzero(np.abs(share) > 1e-7 * lengths[first])]
        cause = f"is collinear with {', '.join(map(repr, partners))}"
    raise InputError(
        f"The term {terms[first]!r} {cause}, so it cannot be estimated. Remove it from the formula."
    )
