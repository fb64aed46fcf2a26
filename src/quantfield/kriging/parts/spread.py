"""The spread: a factor on the field that follows the covariates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, Integers, State
from quantfield.errors import InputError
from quantfield.kriging.parts.base import (
    WORTH_KEEPING,
    Derivatives,
    Part,
    Prior,
    Rival,
    Setting,
    Values,
)
from quantfield.state import check_keys, stored_array

SPREADS = ("auto", "constant", "covariates")


class Spread(NamedTuple):
    """A factor that is log-linear in the trend's `columns`. With no `slopes` it is one.

    `limits` holds each column's least value, greatest, mean and standard deviation. The factor
    is not extrapolated.
    """

    columns: Integers
    limits: Floats
    slopes: Floats

    @classmethod
    def constant(cls, matrix: Floats) -> Self:
        """A factor of one, ready to vary with the columns that vary."""
        columns = np.flatnonzero(np.ptp(matrix, axis=0) > 0)
        varying = matrix[:, columns]
        limits = [varying.min(0), varying.max(0), varying.mean(0), varying.std(0)]
        return cls(columns, np.array(limits), np.empty(0))

    def standardise(self, matrix: Floats) -> Floats:
        """The columns on which the slopes act."""
        lowest, highest, mean, deviation = self.limits
        return np.asarray((np.clip(matrix[:, self.columns], lowest, highest) - mean) / deviation)

    def factor(self, matrix: Floats) -> Floats:
        """The factor at each row."""
        if not len(self.slopes):
            return np.ones(len(matrix))
        return np.exp(np.einsum("ij,j->i", self.standardise(matrix), self.slopes))

    def describe(self, terms: list[str]) -> list[str]:
        """Lines for a summary, given the names of the trend's columns."""
        if not len(self.slopes):
            return ["constant"]
        return ["covariates"] + [
            f"times {np.exp(slope):.3g} per standard deviation of {terms[column]}"
            for column, slope in zip(self.columns, self.slopes, strict=True)
        ]

    def state(self) -> State:
        """What a model file holds."""
        return {"columns": self.columns, "limits": self.limits, "slopes": self.slopes}

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:
        """The inverse of `state`, for a trend of `width` columns."""
        check_keys(state, "columns", "limits", "slopes")
        columns = np.asarray(state["columns"])
        if not np.isin(columns, np.arange(width)).all():
            raise InputError("The stored spread does not match the trend.")
        slopes = stored_array(state, "slopes", len(columns) if len(state["slopes"]) else 0)
        return cls(columns.astype(int), stored_array(state, "limits", 4, len(columns)), slopes)


@dataclass(frozen=True, eq=False)
class SpreadPart(Part):
    """The slopes of a `constant` spread, if it `varies`; that is `open` to choice under "auto"."""

    constant: Spread
    varies: bool = False
    open: bool = False

    name = "spread"

    @classmethod
    def chosen(cls, spread: str, matrix: Floats, free_variance: bool) -> "SpreadPart":
        """What the option `spread` starts from. A given variance leaves "auto" no choice."""
        return cls(
            Spread.constant(matrix), spread == "covariates", spread == "auto" and free_variance
        )

    def priors(self, setting: Setting) -> dict[str, Prior]:
        names = map(str, self.constant.columns) if self.varies else ()
        return dict.fromkeys(names, Prior.around(0, 0.1, 2, information=1))

    def at(self, values: Values) -> Spread:
        """The spread."""
        return self.constant._replace(slopes=np.array(list(values.values())))

    def gradient(self, values: Values, setting: Setting, by: Derivatives) -> Values:
        if not values:
            return {}
        by_slopes = by.log_spread @ self.constant.standardise(setting.rows.matrix)
        return dict(zip(values, by_slopes, strict=True))

    def richer(self, values: Values, setting: Setting) -> Iterator[Rival]:
        if self.open and len(self.constant.columns):
            yield Rival(replace(self, varies=True), WORTH_KEEPING)
