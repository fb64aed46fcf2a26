"""The geometry of a north-up raster."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from quantfield.arrays import Floats
from quantfield.errors import InputError
from quantfield.wording import option

MAX_SIDE = 1_000_000


@dataclass(frozen=True)
class Grid:
    """Cells in rows from north to south, each row from west to east."""

    west: float
    north: float
    cell_x: float
    cell_y: float
    width: int
    height: int
    crs: str | None

    def __post_init__(self) -> None:
        check_sides(self.width, self.height)

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.width * self.height

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north edges."""
        east, south = self.west + self.width * self.cell_x, self.north - self.height * self.cell_y
        return self.west, south, east, self.north

    @property
    def x(self) -> Floats:
        """The centre of each column."""
        return _centres(self.west, self.cell_x, self.width)

    @property
    def y(self) -> Floats:
        """The centre of each row."""
        return _centres(self.north, -self.cell_y, self.height)

    def centres(self, rows: slice) -> tuple[Floats, Floats]:
        """The x and y of every cell in some rows, flattened."""
        y = self.y[rows]
        return np.tile(self.x, len(y)), np.repeat(y, self.width)

    def locate(self, x: Floats, y: Floats) -> tuple[np.ndarray, np.ndarray]:
        """The row and column that hold each position, which may lie off the grid."""
        rows, columns = (self.north - y) / self.cell_y, (x - self.west) / self.cell_x
        return np.floor(rows).astype(np.int64), np.floor(columns).astype(np.int64)

    def has_cells_of(self, other: Grid) -> bool:
        """Whether two grids have the same cells, their CRS aside."""
        same_size = (self.width, self.height) == (other.width, other.height)
        return same_size and np.allclose(self.bounds, other.bounds, 0, self.cell_x / 100)

    def scaled(self, factor: float) -> Grid:
        """The same grid in a unit of which `factor` make the present one."""
        lengths = ("west", "north", "cell_x", "cell_y")
        return replace(self, **{name: getattr(self, name) * factor for name in lengths})

    @classmethod
    def through(
        cls, x: Floats, y: Floats, crs: str | None, sides: tuple[float, float] | None = None
    ) -> Grid | None:
        """The grid that has every position at the centre of a cell, if there is one.

        `sides` are those of a cell, for a grid of one row or column.
        """
        across, down = _spacing(x), _spacing(y)
        if across is None or down is None or not (across[0] or down[0] or sides):
            return None
        sides = sides or (down[0], across[0])
        cell_x, cell_y = across[0] or sides[0], down[0] or sides[1]
        west, north = float(x.min()) - cell_x / 2, float(y.max()) + cell_y / 2
        return cls(west, north, cell_x, cell_y, across[1], down[1], crs)


def check_sides(width: float, height: float) -> None:
    """Refuse a grid beyond the stated limit."""
    if not max(width, height) <= MAX_SIDE:
        raise InputError(
            f"A grid of {width:,.0f} x {height:,.0f} cells is over the limit of {MAX_SIDE:,} a "
            f"side. Use a larger {option('cell')}, which is in the coordinates' own units, "
            "degrees included."
        )


def _centres(edge: float, step: float, count: int) -> Floats:
    """Rounded, so that a centre meant as 0.15 is not 0.15000000000000002."""
    centres = edge + (np.arange(count) + 0.5) * step
    return np.round(centres, 14 - math.ceil(math.log10(abs(edge) + abs(step) * count)))


def _spacing(values: Floats) -> tuple[float, int] | None:
    """The step and count of evenly spaced values, allowing for gaps and for rounding."""
    distinct = np.unique(values)
    span = float(distinct[-1] - distinct[0])
    gaps = np.diff(distinct)
    gaps = gaps[gaps > 1e-9 * span]
    if not len(gaps):
        return 0.0, 1
    step = gaps[gaps < 1.5 * gaps.min()].mean()
    steps = int(np.round(gaps / step).sum())
    offsets = (distinct - distinct[0]) * steps / span
    if steps >= MAX_SIDE or np.abs(offsets - np.round(offsets)).max() > 0.05:
        return None
    return span / steps, steps + 1
