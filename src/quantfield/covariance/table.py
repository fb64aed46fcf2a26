"""Any kernel as a table of polynomials in the squared distance, which compiled code can read.

Cells are evenly spaced on a log scale, eight to a doubling, so a float's leading bits name its
cell and the cusp of a rough kernel at zero costs no accuracy. Each holds the coefficients of a
polynomial of degree 7 in (s - centre), good to about 1e-14. Exponentials and Bessel functions do
not vectorise; this does, and every kernel costs the same. The first cell holds the value at zero
distance, and the last holds zero.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from quantfield.arrays import Floats
from quantfield.compiled import in_place_inline
from quantfield.compiled.cells import (
    BLOCK,
    CELL_BITS,
    add_powers,
    locate,
    polynomial_at,
    room,
    slope_at,
)
from quantfield.compiled.simd import WIDTH, load, slots, store
from quantfield.kernels import Kernel

_SHIFT = 52 - CELL_BITS
# A smooth profile is interpolated over panels of many cells, as a polynomial in log s.
_PANEL_DOUBLINGS, _PANEL_NODES = 4, 32

# Squared distances, in ranges, below and above which a kernel counts as constant.
SMALLEST, LARGEST = 2.0**-100, 2.0**60
# The further terms of a sum are tabulated afresh in each step of a fit, so over less.
TERM_SPAN = 2.0**-70, 2.0**36
# An absent neighbour sits beyond every table, so it is independent of the rest.
FAR = 2.0**32


class Table(NamedTuple):
    """One slot of coefficients for each cell, numbered from `first` to ``first + last``."""

    coefficients: Floats
    first: int
    last: int


class Terms(NamedTuple):
    """The further terms of a sum, with a row for each. `terms` explains their distances.

    Attributes:
        coefficients: Those of their tables, which share `first` and `last`.
        first: As in `Table`.
        last: Likewise.
        metrics: Their metrics on the positions, which may be zero.
        rates: The reciprocals of their ranges along the features, which may be zero too.
        sills: Their variances.
    """

    coefficients: Floats
    first: int
    last: int
    metrics: Floats
    rates: Floats
    sills: Floats

    @classmethod
    def of(
        cls, kernels: Sequence[Kernel], metrics: Sequence[Floats], rates: Sequence[Floats]
    ) -> Self:
        """The kernels, without their nuggets."""
        tables = [table_of(kernel, *TERM_SPAN, recurs=True) for kernel in kernels]
        _, first, last = tables[0]
        coefficients = slots(len(tables) * (last + 1)).reshape(len(tables), -1)
        coefficients[:] = [table.coefficients for table in tables]
        sills = np.array([kernel.known("variance") for kernel in kernels])
        return cls(coefficients, first, last, np.array(metrics), np.array(rates), sills)

    def table(self, term: int) -> Table:
        """One term's table."""
        return Table(self.coefficients[term], self.first, self.last)


class Covariance(NamedTuple):
    """A kernel in the form that the solvers use.

    Two points at a difference δ have covariance ``table(|metric δ|²)``, which is `sill` at zero.
    `group_variances` are those of the effects that `groups` explains, and any `terms` are added.
    A point holds its position, then its groups, and then the terms' features.
    """

    table: Table
    metric: Floats
    sill: float
    group_variances: Floats = np.empty(0)
    terms: Terms | None = None

    @property
    def variance(self) -> float:
        """The sill with those of the terms."""
        return self.sill if self.terms is None else self.sill + float(self.terms.sills.sum())

    @property
    def width(self) -> int:
        """How many columns a point has."""
        features = 0 if self.terms is None else self.terms.rates.shape[1]
        return len(self.metric) + len(self.group_variances) + features

    def positions(self, points: Floats) -> Floats:
        """The points without their groups and features."""
        return points[:, : len(self.metric)]

    @classmethod
    def of(cls, kernel: Kernel, dimension: int) -> Self:
        """The kernel, without its nugget, at every distance."""
        first, *rest = kernel.terms
        table = table_of(first, SMALLEST, LARGEST)
        metrics = [term.metric(dimension) for term in rest]
        terms = Terms.of(rest, metrics, [np.empty(0)] * len(rest)) if rest else None
        return cls(table, first.metric(dimension), first.known("variance"), terms=terms)

    def in_frame(self, frame: Floats) -> "Covariance":
        """The same, for positions that have been multiplied by a matrix."""
        inverse, terms = np.linalg.inv(frame), self.terms
        if terms is not None:
            terms = terms._replace(metrics=terms.metrics @ inverse)
        return self._replace(metric=self.metric @ inverse, terms=terms)


def table_of(kernel: Kernel, smallest: float, largest: float, *, recurs: bool = False) -> Table:
    """One kernel's covariance, without its nugget. Its span `recurs` in the steps of a fit."""
    nodes = Nodes.over(smallest, largest, smooth=kernel.is_costly)
    profile = kernel.recurring_profile if recurs else kernel.profile
    return nodes.table(kernel.known("variance") * profile(nodes.distances))


class Nodes(NamedTuple):
    """The `distances` at which a function is needed to tabulate it, from cell `low` to `high`.

    One that is `smooth` in the log of the distance needs an eighth as many. The last is zero.
    """

    distances: Floats
    low: int
    high: int
    smooth: bool

    @classmethod
    def over(cls, smallest: float, largest: float, *, smooth: bool) -> "Nodes":
        """For squared distances of zero or within those bounds."""
        bounds = np.array([min(max(bound, SMALLEST), LARGEST) for bound in (smallest, largest)])
        low, high = (int(bits) >> _SHIFT for bits in bounds.view(np.int64))
        return _nodes(low, high, smooth)

    @classmethod
    def of(cls, table: Table, *, smooth: bool) -> "Nodes":
        """Those from which a table was made."""
        return _nodes(table.first + 1, table.first + table.last - 1, smooth)

    @property
    def _kept(self) -> slice:
        """The table's cells, among those of the whole panels."""
        start = self.low % _panel(self.smooth)[0]
        return slice(start, start + self.high - self.low + 1)

    def table(self, values: Floats) -> Table:
        """The table of a function with these values."""
        cells, shares, to_powers = _panel(self.smooth)
        panels = values[:-1].reshape(-1, len(shares))
        # Only the variation within a panel goes through the ill-conditioned solve.
        powers = ((panels - panels[:, :1]) @ to_powers).reshape(len(panels), cells, WIDTH)
        powers[:, :, 0] += panels[:, :1]
        table = Table(slots(self.high - self.low + 3), self.low - 1, self.high - self.low + 2)
        rows = table.coefficients.reshape(-1, WIDTH)
        rows[1:-1] = powers.reshape(-1, WIDTH)[self._kept] * _inverse_powers(self.low, self.high)
        rows[0, 0] = values[-1]
        return table


@lru_cache(maxsize=32)
def _nodes(low: int, high: int, smooth: bool) -> Nodes:
    cells, shares, _ = _panel(smooth)
    edges = (np.arange(low - low % cells, high + cells + 1, cells) << _SHIFT).view(np.float64)
    squares = edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * shares
    return Nodes(np.sqrt(np.append(squares, 0.0)), low, high, smooth)


def _chebyshev_nodes(count: int) -> Floats:
    return np.asarray(np.cos(np.pi * (np.arange(count) + 0.5) / count))


@cache
def _panel(smooth: bool) -> tuple[int, Floats, Floats]:
    """Its cells, its nodes as shares of its width, and the map from their values to the cells'."""
    nodes = _chebyshev_nodes(WIDTH)
    to_powers = np.linalg.inv(np.vander(nodes, increasing=True)).T
    if not smooth:
        return 1, (1 + nodes) / 2, np.asarray(to_powers, dtype=np.float64)
    cells = _PANEL_DOUBLINGS << CELL_BITS
    edges = (np.array(1.0).view(np.int64) + (np.arange(cells + 1) << _SHIFT)).view(np.float64)
    wanted = np.log2(edges[:-1, None] + np.diff(edges)[:, None] * (1 + nodes) / 2)
    known = _chebyshev_nodes(_PANEL_NODES)
    to_series = np.linalg.inv(chebvander(known, _PANEL_NODES - 1))
    weights = (chebvander(2 * wanted / _PANEL_DOUBLINGS - 1, _PANEL_NODES - 1) @ to_series).T
    by_cell = weights.transpose(0, 2, 1)
    maps = (by_cell - by_cell[:, :, :1]) @ to_powers
    maps[:, :, 0] += by_cell[:, :, 0]
    shares = (edges[-1] ** ((1 + known) / 2) - 1) / (edges[-1] - 1)
    return cells, shares, maps.reshape(_PANEL_NODES, -1)


@lru_cache(maxsize=32)
def _inverse_powers(low: int, high: int) -> Floats:
    """Those of each cell's half width, which is a power of two."""
    edges = (np.arange(low, high + 2) << _SHIFT).view(np.float64)
    exponents = np.frexp(np.diff(edges) / 2)[1] - 1
    return np.asarray(np.ldexp(1.0, -exponents[:, None] * np.arange(WIDTH, dtype=np.int32)))


@in_place_inline
def look_up(table: Table, squares: Floats, start: int, stop: int) -> None:
    """Replace some slots of squared distances by the covariances there."""
    places = room()
    for first in range(start, stop, BLOCK):
        count = min(BLOCK, stop - first)
        for k in range(count):
            locate(places, k, load(squares, first + k), (table.first, table.last))
        for k in range(count):
            store(squares, first + k, polynomial_at(table.coefficients, places, k))


@in_place_inline
def pull_back(
    table: Table, squares: Floats, count: int, adjoints: Floats, start: int, by_table: Floats
) -> None:
    """Replace up to a `BLOCK` of squared distances by a loss's derivatives by them.

    Those by their covariances are in `adjoints`, from a `start`. Those by the coefficients are
    added to `by_table`.
    """
    places = room()
    for k in range(count):
        locate(places, k, load(squares, k), (table.first, table.last))
    for k in range(count):
        store(squares, k, load(adjoints, start + k) * slope_at(table.coefficients, places, k))
    for k in range(count):
        add_powers(by_table, places, k, load(adjoints, start + k))
