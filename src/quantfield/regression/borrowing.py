"""A spread for targets that rest on too few rows to show their own, such as a rare class."""

from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, State
from quantfield.checks import check_positive
from quantfield.errors import InputError, notify
from quantfield.regression.levels import LevelGrid
from quantfield.state import check_keys

#: Below so many rows a class borrows. Where there are no classes, a window at the edge of the data
#: borrows only if it all but interpolates, since its own spread may well be smaller than the rest.
CLASS_ROWS, WINDOW_ROWS = 12.0, 3.0
#: The mean of the fits at these levels is a centre that outliers leave alone.
CENTRE_LEVELS = np.array([0.3, 0.45, 0.55, 0.7])
# A row with more leverage is all but interpolated, so its residual says nothing.
_MOST_LEVERAGE = 0.9
_FEW_ROWS = 3


class Borrowing(NamedTuple):
    """What a target borrows: all of `spread` if it rests on one row, and none from `rows` on.

    Attributes:
        rows: Counted as one over the target's leverage. A value of one turns borrowing off.
        spread: The quantiles of all rows' errors on the grid of levels, and the formula's scale.
    """

    rows: float
    spread: Floats

    @classmethod
    def learn(
        cls, rows: float, y: Floats, centres: Floats, leverage: Floats, grid: LevelGrid
    ) -> Self:
        """Pool the studentised residuals.

        If some row needs a spread and they have none, the response's distinct values stand in.
        """
        free = leverage < _MOST_LEVERAGE
        errors = (y - centres)[free] / np.sqrt(1 - leverage[free])
        flat = not free.any() or np.ptp(np.quantile(errors, [0.05, 0.95])) <= 1e-12 * np.ptp(y)
        if flat and not free.all():
            errors = np.unique(y)
        spread = np.quantile(errors - np.median(errors), grid.levels, method="weibull")
        grid.extend_tails(spread[None], np.array([len(errors)]))
        return cls(rows, spread)

    def state(self) -> State:
        """What a model file holds."""
        return {"rows": self.rows, "spread": self.spread}

    @classmethod
    def from_state(cls, state: State, grid: LevelGrid) -> Self:
        """The inverse of `state`."""
        check_keys(state, "rows", "spread")
        spread = np.asarray(state["spread"], np.float64)
        ordered = spread.shape == grid.levels.shape and (np.diff(spread) >= 0).all()
        if not ordered or not np.isfinite(spread).all():
            raise InputError("The stored spread does not match the levels.")
        return cls(check_positive(state["rows"], "rows"), spread)

    def widen(self, quantiles: Floats, leverage: Floats) -> None:
        """Move sorted quantiles, in place, towards the pooled spread wherever that is wider."""
        thin = np.flatnonzero(leverage * self.rows > 1)
        own, leverage = quantiles[thin], np.minimum(leverage[thin, None], 1.0)
        middle = own.shape[1] // 2
        centre = (own[:, [middle - 1]] + own[:, [middle + 1]]) / 2
        # A new row differs from the centre by its own error and by the centre's.
        pooled = centre + np.sqrt(1 + leverage) * self.spread
        moves = (self.rows - 1 / leverage) / (self.rows - 1) * (pooled - own)
        moves *= moves * np.sign(np.arange(own.shape[1]) - middle) > 0
        quantiles[thin] = np.sort(own + moves, axis=1)
        if moves[leverage[:, 0] * _FEW_ROWS > 0.99].any():
            notify(
                f"Some targets rest on {_FEW_ROWS} training rows or fewer, as those of a rare "
                "class do. Their spread is borrowed from the other rows."
            )
