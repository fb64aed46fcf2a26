"""A tied response, spread out so that its quantiles have a density to base intervals on."""

from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats

# Ties matter once two rows are equal with this chance, times √n: a step between values is then
# about half a standard error.
_COARSE = 0.25
_GOLDEN = (np.sqrt(5) - 1) / 2


class Ties(NamedTuple):
    """The sorted distinct `values`, each standing for the cell from `lower` to `upper`."""

    values: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def find(cls, y: Floats) -> Self | None:
        """The cells of a response, or None if its ties are too few to matter."""
        values, counts = np.unique(y, return_counts=True)
        if len(values) < 2 or counts @ (counts - 1.0) <= _COARSE * len(y) ** 0.5 * (len(y) - 1):
            return None
        gaps = np.pad(np.diff(values), 1, mode="edge")
        # A cell reaches halfway to the next value, unless that one is an outlier.
        below, above = np.minimum(gaps[:-1], 2 * gaps[1:]), np.minimum(gaps[1:], 2 * gaps[:-1])
        return cls(values, values - below / 2, values + above / 2)

    def spread(self, y: Floats, matrix: Floats) -> Floats:
        """Jitter each value over its cell (Machado and Santos Silva, 2005).

        Multiples of the golden ratio stand in for random numbers. They fill a cell evenly along
        any run of the sorted covariates, so the result depends on no seed and no order of rows.
        """
        # Exact multiples would put many rows of a lattice on one plane, and so tie them again.
        wobble, shares = 0.01 * np.sin(np.arange(len(y)) ** 1.5), np.empty(len(y))
        shares[np.lexsort((*matrix.T, y))] = (0.5 + _GOLDEN * np.arange(len(y)) + wobble) % 1
        cell = np.searchsorted(self.values, y)
        return self.lower[cell] + shares * (self.upper - self.lower)[cell]

    def gather(self, spread: Floats) -> Floats:
        """The quantiles of the response itself, from those of the spread one."""
        borders = (self.upper[:-1] + self.lower[1:]) / 2
        return self.values[np.searchsorted(borders, spread)]
