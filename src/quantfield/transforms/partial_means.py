"""Means over part of a transformed law, which have no closed form.

With Y = T⁻¹(location + scale X), the integral of (Y - median) against X's density is summed over
panels that end at the transform's bends and widen with the law's tails. Beyond the bends Y is
linear in X, and the law's own expected excess gives the rest exactly.
"""

import numpy as np

from quantfield.arrays import Floats
from quantfield.families import Law
from quantfield.transforms.base import Transform

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_HALF_GRID = np.array([1, 2.1, 3.3, 4.7, 6.2, 8, 11, 18, 35, 80, 250, 1e3, 5e3, 3e4, 2e5, 2e6])
_GRID = np.r_[-_HALF_GRID[::-1], 0, _HALF_GRID]


class PartialMeans:
    """E[(Y - median); X > x] and its complement, for arrays of shape (rows, 1)."""

    def __init__(self, law: Law, location: Floats, scale: Floats, transform: Transform) -> None:
        self.law, self.location, self.scale, self.transform = law, location, scale, transform
        self.median = transform.inverse(location)
        bends = transform.bends
        span = bends[-1] - bends[0]
        ends = transform.inverse(np.array([bends[0] - span, bends[0], bends[-1], bends[-1] + span]))
        self._bottom_slope, _, self._top_slope = np.diff(ends) / span
        bends = (bends - location) / np.where(scale > 0, scale, 1)
        self._bottom, self._top = bends[:, :1], bends[:, -1:]
        width = law.quantile(np.array([[0.84]]))
        grid = np.clip(width * _GRID, self._bottom, self._top)
        # Where the density has vanished, or the grid has left the bends, a panel adds nothing.
        useful = (np.diff(grid, axis=1) > 0).any(axis=0)
        useful &= (
            law.logpdf(width * np.minimum(np.abs(_GRID[1:]), np.abs(_GRID[:-1]))) > -150
        ).any(axis=0)
        self._edges = np.sort(
            np.hstack([bends, grid[:, np.r_[useful, False] | np.r_[False, useful]]])
        )
        panels = self._integral(self._edges[:, :-1], self._edges[:, 1:])
        self._from_bottom = np.cumsum(np.pad(panels, ((0, 0), (1, 0))), axis=1)
        self._to_top = np.cumsum(np.pad(panels, ((0, 0), (0, 1)))[:, ::-1], axis=1)[:, ::-1]

    def _deviation(self, x: Floats) -> Floats:
        return self.transform.inverse(self.location + self.scale * x) - self.median

    def _integral(self, start: Floats, stop: Floats) -> Floats:
        middle, half = (start + stop) / 2, (stop - start) / 2
        total = np.zeros(middle.shape)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            x = middle + half * node
            total += weight * self._deviation(x) * self.law.pdf(x)
        return total * half

    def _upper_tail(self, x: Floats) -> Floats:
        linear = self._top_slope * self.scale * self.law.excess(x)
        return self._deviation(x) * self.law.survival(x) + linear

    def _lower_tail(self, x: Floats) -> Floats:
        linear = self._bottom_slope * self.scale * self.law.excess(-x)
        return self._deviation(x) * self.law.cdf(x) - linear

    def _panel(self, x: Floats) -> tuple[Floats, np.ndarray]:
        inside = np.clip(x, self._bottom, self._top)
        return inside, np.count_nonzero(self._edges[:, 1:-1] <= inside, axis=1, keepdims=True)

    def above(self, x: Floats) -> Floats:
        """E[(Y - median); X > x]."""
        inside, panel = self._panel(x)
        total = self._integral(inside, np.take_along_axis(self._edges, panel + 1, axis=1))
        total += np.take_along_axis(self._to_top, panel + 1, axis=1)
        total += self._upper_tail(np.maximum(x, self._top))
        if (x < self._bottom).any():
            total += self._lower_tail(self._bottom) - self._lower_tail(
                np.clip(x, -1e150, self._bottom)
            )
        return total

    def below(self, x: Floats) -> Floats:
        """E[(Y - median); X <= x]."""
        inside, panel = self._panel(x)
        total = self._integral(np.take_along_axis(self._edges, panel, axis=1), inside)
        total += np.take_along_axis(self._from_bottom, panel, axis=1)
        total += self._lower_tail(np.clip(x, -1e150, self._bottom))
        if (x > self._top).any():
            total += self._upper_tail(self._top) - self._upper_tail(np.maximum(x, self._top))
        return total

    def mean(self) -> Floats:
        """E[Y]."""
        tails = self._lower_tail(self._bottom) + self._upper_tail(self._top)
        return self.median + self._to_top[:, :1] + tails
