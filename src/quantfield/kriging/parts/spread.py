"""The spread: a factor on the field that follows the covariates."""

import math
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
from quantfield.wording import option

SPREADS = ("auto", "constant", "covariates")

_MOST_DEVIATIONS = 3
# The prior deviation of the log spread over the rows, which the slopes share out.
_TOTAL_SCALE, _LARGEST_SCALE = 0.2, 0.12


class Spread(NamedTuple):
    """A factor that is log-linear in the trend's `columns`. With no `slopes` it is one.

    `limits` holds each column's least value, greatest, mean and unit. The factor is level
    beyond the first two.
    """

    columns: Integers
    limits: Floats
    slopes: Floats

    @classmethod
    def constant(cls, matrix: Floats) -> Self:
        """A factor of one, ready to vary with the columns that vary."""
        columns = np.flatnonzero(np.ptp(matrix, axis=0) > 0)
        varying = matrix[:, columns]
        lowest, highest, mean = varying.min(0), varying.max(0), varying.mean(0)
        # A rare class's column has a tiny deviation, in whose units a small slope is a vast one.
        is_class = ((varying == lowest) | (varying == highest)).all(axis=0)
        deviation = np.where(is_class, (highest - lowest) / 2, varying.std(0))
        reach = _MOST_DEVIATIONS * deviation
        limits = [
            np.maximum(lowest, mean - reach),
            np.minimum(highest, mean + reach),
            mean,
            deviation,
        ]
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
            f"times {np.exp(slope):.3g} per {unit:.3g} of {terms[column]}"
            for column, slope, unit in zip(self.columns, self.slopes, self.limits[-1], strict=True)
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
        if spread == "covariates" and not np.ptp(matrix, axis=0).any():
            raise InputError(
                f"{option('spread', 'covariates')} needs a covariate in the formula, such as "
                "'zinc ~ dist'. Add one, or leave the option out."
            )
        return cls(
            Spread.constant(matrix), spread == "covariates", spread == "auto" and free_variance
        )

    @property
    def _scale(self) -> float:
        return min(_TOTAL_SCALE / math.sqrt(max(len(self.constant.columns), 1)), _LARGEST_SCALE)

    def priors(self, setting: Setting) -> dict[str, Prior]:
        names = map(str, self.constant.columns) if self.varies else ()
        return dict.fromkeys(names, Prior.around(0, self._scale, 2, information=1))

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
            # Occam's factor: what the slopes would gain, at their mode, by chance.
            information = 2 * (
                self.constant.standardise(setting.rows.matrix[setting.scored]) ** 2
            ).sum(axis=0)
            by_chance = np.log1p(information * self._scale**2).sum() / 2
            # A spread can stand in for a wrong trend, and under a steep transform then run away.
            yield Rival(
                replace(self, varies=True), WORTH_KEEPING / 2 + by_chance, must_predict=True
            )
