"""The values that a response can take: between two limits, and perhaps whole numbers only."""

import math
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from quantfield.arrays import Booleans, Floats, Integers, State
from quantfield.data.table import LEFT, OBSERVED, RIGHT, name_rows
from quantfield.errors import InputError
from quantfield.state import check_keys
from quantfield.wording import option

#: "auto", None for no limits, or a floor and a ceiling of which either may be None.
Limits = str | tuple[float | None, float | None] | None

# Rounding matters once two rows, neither on a limit, have this chance of being equal.
_LEAST_CHANCE_OF_A_TIE = 0.04
# With fewer distinct values, coarse rounding alone fills the last one.
_FEWEST_VALUES = 4
# An end of the scale that needs only two rows on it to be believed.
_USUAL_FLOORS, _USUAL_CEILINGS = (0.0,), (100.0,)


class Support(NamedTuple):
    """From `floor` to `ceiling`, ends included; in whole numbers only if `whole`."""

    floor: float = -math.inf
    ceiling: float = math.inf
    whole: bool = False

    def nearest(self, y: Floats) -> Floats:
        """The possible value that is nearest to each."""
        return np.clip(np.ceil(y - 0.5) if self.whole else y, self.floor, self.ceiling) + 0.0

    def describe(self) -> list[str]:
        """Lines for a summary; none if every number is possible."""
        phrases = ["whole numbers"] if self.whole else []
        if self.floor > -math.inf:
            phrases.append(f"at least {self.floor:g}")
        if self.ceiling < math.inf:
            phrases.append(f"at most {self.ceiling:g}")
        return [", ".join(phrases)] if phrases else []

    def state(self) -> State:
        """What a model file holds."""
        return {"floor": self.floor, "ceiling": self.ceiling, "whole": self.whole}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        check_keys(state, "floor", "ceiling", "whole")
        if not state["floor"] <= state["ceiling"]:
            raise InputError("The stored floor is above the ceiling.")
        return cls(float(state["floor"]), float(state["ceiling"]), bool(state["whole"]))


def check_limits(limits: Any) -> Limits:
    """The option `limits`, with an infinite end written as None."""
    if limits is None or (isinstance(limits, str) and limits == "auto"):
        return limits
    ends = list(limits) if isinstance(limits, tuple | list | np.ndarray) else []
    are_numbers = all(end is None or (isinstance(end, Real) and end == end) for end in ends)
    if len(ends) != 2 or not are_numbers:
        raise InputError(
            f"The limits must be a floor and a ceiling, as in {option('limits', (0, 100))}, not "
            f"{limits!r}. Either may be left open, as in {option('limits', (0, None))}."
        )
    floor = -math.inf if ends[0] is None else float(ends[0])
    ceiling = math.inf if ends[1] is None else float(ends[1])
    if not floor < ceiling:
        raise InputError(f"In {option('limits', limits)}, the floor must be below the ceiling.")
    return (None if math.isinf(floor) else floor, None if math.isinf(ceiling) else ceiling)


def find_support(
    response: Floats, censoring: Integers, limits: Limits, whole: bool | str = False
) -> Support:
    """What the options `limits` and `whole` mean for this response."""
    seen = response[censoring == OBSERVED]
    floor, ceiling = -math.inf, math.inf
    if isinstance(limits, tuple):
        floor = floor if limits[0] is None else limits[0]
        ceiling = ceiling if limits[1] is None else limits[1]
    elif limits == "auto" and len(seen):
        # A row that lies beyond a limit of detection shows that the scale goes on.
        if _is_rested_on(-seen, _USUAL_FLOORS) and (response >= seen.min()).all():
            floor = float(seen.min())
        if _is_rested_on(seen, _USUAL_CEILINGS) and (response <= seen.max()).all():
            ceiling = float(seen.max())
        floor = -math.inf if floor in response[censoring == LEFT] else floor
        ceiling = math.inf if ceiling in response[censoring == RIGHT] else ceiling
        if np.array_equal(np.unique(response), [0, 1]) and len(seen) == len(response):
            floor, ceiling = 0.0, 1.0
    if whole == "auto":
        whole = _is_coarse(seen, floor, ceiling) and not (response % 1).any()
    if whole:
        return Support(float(np.ceil(floor)), float(np.floor(ceiling)), True)
    return Support(floor, ceiling)


def _is_rested_on(values: Floats, usual: tuple[float, ...]) -> bool:
    """Whether more rows share the largest value than rounding alone would put there."""
    distinct, counts = np.unique(values, return_counts=True)
    ties = counts[-1]
    before = counts[-2] if len(counts) > 1 else 0
    if distinct[-1] in usual and ties >= 2:
        # Zero is a floor however the rest thin out towards it, but values may thin out to 100.
        return bool(distinct[-1] == 0 or (ties > 2 * before and distinct[0] >= 0))
    if ties < max(3, 0.05 * len(values)) or len(distinct) < _FEWEST_VALUES:
        return False
    if len(distinct) - 1 > 0.7 * (len(values) - ties) and ties > 2 * before:
        return True
    is_a_pile = ties - before >= 2 * math.sqrt(ties + before)
    return bool(is_a_pile or (ties >= max(10, 0.1 * len(values)) and ties >= before / 2))


def _is_coarse(seen: Floats, floor: float, ceiling: float) -> bool:
    if not len(seen) or (seen % 1).any():
        return False
    inside = seen[(seen > floor) & (seen < ceiling)]
    counts = np.unique(inside, return_counts=True)[1]
    pairs = len(inside) * (len(inside) - 1)
    if not pairs:
        return bool(np.ptp(seen) <= 2)
    return bool(counts @ (counts - 1) >= _LEAST_CHANCE_OF_A_TIE * pairs)


def refuse_outside(
    support: Support, name: str, response: Floats, censoring: Integers, positions: Integers
) -> None:
    """Refuse values that the support rules out. `positions` are the rows' in the user's table."""

    def refuse(bad: Booleans, complaint: str) -> None:
        if bad.any():
            raise InputError(
                f"Column {name!r} {complaint} in {name_rows(positions[bad])}, such as "
                f"{response[bad][0]:g}. Correct the values or the option."
            )

    if support.whole:
        refuse(
            (response % 1 != 0) & (censoring == OBSERVED),
            f"has a fraction, despite {option('whole', True)},",
        )
    outside = (response < support.floor) | (response > support.ceiling)
    refuse(outside, f"is outside {option('limits')} ({support.floor:g} to {support.ceiling:g})")
