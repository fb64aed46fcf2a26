"""The grid of levels at which a regression is solved to make a whole distribution."""

from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, State
from quantfield.checks import check_count, check_levels, check_positive
from quantfield.errors import InputError
from quantfield.state import check_keys


class LevelGrid(NamedTuple):
    """The levels, and how the tails are read from them. A fit keeps its own.

    Attributes:
        levels: Increasing, and symmetric about one half.
        anchor: Each tail's scale comes from the gap between the outermost level and the one this
            many further in.
        tail_span: A tail that a fit has too few rows to reach takes its scale from the gap between
            the last level in reach and this multiple of it.
    """

    levels: Floats
    anchor: int
    tail_span: float

    def state(self) -> State:
        """What a model file holds."""
        return {"levels": self.levels, "anchor": self.anchor, "tail_span": self.tail_span}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        check_keys(state, "levels", "anchor", "tail_span")
        levels = np.atleast_1d(check_levels(state["levels"]))
        anchor = check_count(state["anchor"], "anchor")
        symmetric = np.allclose(levels + levels[::-1], 1)
        if not symmetric or (np.diff(levels) <= 0).any() or anchor >= len(levels):
            raise InputError("The stored levels are not valid.")
        return cls(levels, anchor, check_positive(state["tail_span"], "tail_span"))

    def extend_tails(self, quantiles: Floats, rows_per_term: Floats) -> None:
        """Push out, in place, the sorted quantiles at levels that a fit has too few rows to reach.

        With under one row a term expected beyond it, a fit only traces the rows' outline. Such
        levels follow an exponential tail from the last level in reach, if that lies further out.
        """
        levels = self.levels
        middle = len(levels) // 2
        reached = np.minimum(np.searchsorted(levels, 1 / rows_per_term), middle // 2)
        reached = np.broadcast_to(reached, len(quantiles))
        for last in np.unique(reached[reached > 0]):
            rows = np.flatnonzero(reached == last)
            inner = min(int(np.searchsorted(levels, self.tail_span * levels[last])), middle)
            steps = np.log(levels[last] / levels[:last]) / np.log(levels[inner] / levels[last])
            for side, further in ((quantiles, np.minimum), (quantiles[:, ::-1], np.maximum)):
                edge = side[rows, last, None]
                tail = edge + (edge - side[rows, inner, None]) * steps
                side[rows, :last] = further(side[rows, :last], tail)


#: The grid of a new fit. Its tails are anchored at 0.1 and 0.9.
GRID = LevelGrid(np.concatenate([[0.01], np.arange(1, 40) / 40, [0.99]]), anchor=4, tail_span=4.0)
