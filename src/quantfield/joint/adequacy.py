"""Whether the model holds: a test that the residual levels are uniform.

It counts the rows beyond each of some fitted quantiles, from the far tails to the median: among all
rows, and within the low, middle and high third of the fitted median and of each term. The counts
are binomial if the model holds. The rows were fitted to, so the test errs towards passing.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from quantfield.arrays import Booleans, Floats, State
from quantfield.errors import InputError
from quantfield.joint import latent
from quantfield.joint.draws import JointDraws
from quantfield.state import check_keys

_LEVELS = np.array([0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999])
_SIGNIFICANCE = 0.01
# With very many rows any model is rejected. A gap counts from this many sds of one row's indicator:
# 2.5 points at the median, and half a point at level 0.01.
_LEAST_GAP = 0.05
_DRAWS = 48


class Adequacy(NamedTuple):
    """The outcome of the test.

    Attributes:
        p_value: The least p-value of the counts, times their number (Bonferroni).
        worst: That count in words; empty if no gap was wide enough to count.
    """

    p_value: float
    worst: str

    @property
    def holds(self) -> bool:
        """Whether the residual levels pass as uniform."""
        return self.p_value >= _SIGNIFICANCE

    def describe(self) -> str:
        """The outcome, for a summary."""
        p_value = f"p = {self.p_value:.2g}" if self.p_value > 1e-12 else "p < 1e-12"
        if self.holds:
            return f"no sign that their levels are not uniform ({p_value})"
        return f"NOT UNIFORM ({p_value})"

    def troubles(self) -> list[str]:
        """What the user must be told."""
        if self.holds:
            return []
        return [
            f"The model does not hold: its residual levels are not uniform. {self.worst} Its "
            "quantiles and bands are unreliable. Look at the plot of the residuals, and try "
            "splines or more terms, a transform of the response, or another base."
        ]

    def state(self) -> State:
        """What a model file holds."""
        return {"p_value": self.p_value, "worst": self.worst}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        check_keys(state, "p_value", "worst")
        if not 0 <= state["p_value"] <= 1:
            raise InputError("The stored p-value is not between 0 and 1.")
        return cls(float(state["p_value"]), str(state["worst"]))


def assess(draws: JointDraws) -> Adequacy:
    """Test a fit's residual levels."""
    chosen, marginal, sample = draws.thinned(_DRAWS), draws.posterior.marginal, draws.sample
    median = marginal.in_terms(marginal.curves(chosen).at(np.zeros(1))).mean(axis=(0, 1))
    columns = dict(zip(map(repr, sample.design.terms[1:]), sample.matrix.T[1:], strict=True))
    if len(columns) > 1:
        columns["the fitted median"] = sample.matrix @ median
    return assess_levels(latent.residual_levels(draws, chosen), marginal.rows.weight, columns)


def assess_levels(levels: Floats, weights: Floats, columns: dict[str, Floats]) -> Adequacy:
    """Test that weighted levels are uniform, overall and within each third of each column."""
    tail, lower = np.minimum(_LEVELS, 1 - _LEVELS), _LEVELS <= 0.5
    beyond = np.where(lower, levels[:, None] < _LEVELS, levels[:, None] > _LEVELS)
    least, worst, tests = 1.0, "", 0
    for rows, members in _subsets(columns, weights > 0):
        own = weights * members
        share = own @ beyond / own.sum()
        # A row of weight two has one level, so it is not two trials.
        size = min(own.sum(), own.sum() ** 2 / (own @ own))
        wide = np.abs(share - tail) > _LEAST_GAP * np.sqrt(tail * (1 - tail))
        p_values = np.where(wide, _binomial_p_value(share * size, size, tail), 1.0)
        tests += len(p_values)
        if p_values[k := p_values.argmin()] < least:
            least = float(p_values[k])
            worst = (
                f"Of {rows}, {share[k]:.1%} lie {'below' if lower[k] else 'above'} their "
                f"{_LEVELS[k]:g} quantile, where {tail[k]:.1%} should."
            )
    return Adequacy(min(least * tests, 1.0), worst)


def _subsets(columns: dict[str, Floats], counted: Booleans) -> Iterator[tuple[str, Booleans]]:
    yield "all rows", counted
    for name, values in columns.items():
        low, high = np.quantile(values[counted], [1 / 3, 2 / 3])
        # Tied rows stay together, and a rare value of an indicator is a part of its own.
        below = values < high if low == high else values <= low
        above = values > low if low == high else values >= high
        for part, members in (("low", below), ("middling", ~below & ~above), ("high", above)):
            if (members & counted).any():
                yield f"the rows where {name} is {part}", members & counted


def _binomial_p_value(count: Floats, size: float, chance: Floats) -> Floats:
    """Twice the smaller tail, for counts that need not be whole."""
    rest = np.maximum(size - count, 0)
    at_least = np.where(count > 0, special.betainc(count, rest + 1, chance), 1.0)
    at_most = np.where(rest > 0, special.betainc(rest, count + 1, 1 - chance), 1.0)
    return np.minimum(2 * np.minimum(at_least, at_most), 1.0)
