"""How a fit's tails held when each row was predicted from the others."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import bdtrc

from quantfield.arrays import Floats, State
from quantfield.state import check_keys

# A share must pass this, and be this unlikely under a right model, before the tails are faulted.
_MOST_BEYOND_A_FAR_QUANTILE, _MOST_OUTSIDE = 0.025, 0.15
_SIGNIFICANCE = 0.002


class LeftOut(NamedTuple):
    """The shares of rows in the tails of their predictions.

    Attributes:
        rows: How many were predicted.
        below: The share under their 1% quantile.
        above: The share over their 99% quantile.
        outside: The share outside their 90% interval.
        worth: How many independent rows they count for.
    """

    rows: int
    below: float
    above: float
    outside: float
    worth: int

    @classmethod
    def of(cls, lowest: Floats, highest: Floats, worth: int) -> Self:
        """From the least and the greatest level that each row can have.

        They differ for a censored or whole value, which is shared out evenly between them.
        """

        def under(level: float) -> float:
            width = highest - lowest
            share = np.divide(level - lowest, width, out=1.0 * (highest < level), where=width > 0)
            return float(np.clip(share, 0, 1).mean())

        outside = under(0.05) + 1 - under(0.95)
        return cls(len(lowest), under(0.01), 1 - under(0.99), outside, worth)

    def faults(self) -> list[str]:
        """Each way in which the tails did not hold."""
        tests = [
            (self.below, 0.01, _MOST_BEYOND_A_FAR_QUANTILE, "below their 1% quantile"),
            (self.above, 0.01, _MOST_BEYOND_A_FAR_QUANTILE, "above their 99% quantile"),
            (self.outside, 0.1, _MOST_OUTSIDE, "outside their 90% interval"),
        ]
        return [
            f"{share:.1%} lie {where}"
            for share, right, most, where in tests
            if share > most
            and bdtrc(round(share * self.worth) - 1, self.worth, right) < _SIGNIFICANCE
        ]

    def describe(self) -> list[str]:
        """Lines for a summary."""
        verdict = "do not hold" if self.faults() else "show no fault"
        return [
            f"{verdict} on {self.rows:,} rows, each predicted from the others",
            f"{1 - self.outside:.1%} are within their 90% interval, {self.below:.1%} below their "
            f"1% quantile and {self.above:.1%} above their 99%",
        ]

    def state(self) -> State:
        """What a model file holds."""
        return {
            "rows": self.rows,
            "below": self.below,
            "above": self.above,
            "outside": self.outside,
            "worth": self.worth,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        check_keys(state, "rows", "below", "above", "outside", "worth")
        below, above, outside = (float(state[key]) for key in ("below", "above", "outside"))
        return cls(int(state["rows"]), below, above, outside, int(state["worth"]))
