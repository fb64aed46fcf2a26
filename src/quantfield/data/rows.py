"""Where the rows that could be predicted stood in the user's table."""

from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Booleans


class Rows(NamedTuple):
    """Which of the user's rows are `present` (complete), and which of those are extrapolated."""

    present: Booleans
    extrapolated: Booleans

    @classmethod
    def complete(cls, count: int) -> Self:
        """Rows that are all present and none extrapolated."""
        return cls(np.ones(count, dtype=bool), np.zeros(count, dtype=bool))
