"""The places to predict, cut into tiles: the cells of a grid or the rows of a table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from quantfield.arrays import Booleans, Floats
from quantfield.io.grid import Grid
from quantfield.mapping.covariates import Covariates
from quantfield.mapping.regions import Bounds, Region
from quantfield.parallel import spans

LARGEST_TILE = 65_536
SMALLEST_TILE = 4096


class Tile(NamedTuple):
    """Some whole rows of a grid, or some rows of a table.

    `frame` and `positions` describe only the targets that `inside` marks for prediction.
    """

    number: int
    rows: slice
    inside: Booleans
    frame: pd.DataFrame
    positions: Floats | None

    def with_blanks(self, values: Floats) -> Floats:
        """Values of the marked targets among NaN for the others: shape (targets, bands)."""
        whole = np.full((len(self.inside), values.shape[1]), np.nan)
        whole[self.inside] = values
        return whole


def _tile_size(count: int) -> int:
    """Enough tiles to share among threads and to show progress, whatever the machine."""
    return min(LARGEST_TILE, max(SMALLEST_TILE, count // 32))


def _within(regions: Sequence[Region], inside: Booleans, xy: Floats, crs: str | None) -> Booleans:
    inside = inside.copy()
    for region in regions:
        inside[inside] = region.contains(xy[inside, 0], xy[inside, 1], crs)
    return inside


@dataclass(frozen=True)
class GridTargets:
    """The cells of a grid that have covariates and lie inside every region.

    `axes` names the columns for the cells' centres; it is empty if `covariates` bring their own.
    """

    grid: Grid
    axes: tuple[str, ...]
    regions: Sequence[Region] = ()
    covariates: Covariates | None = None
    fixed: dict[str, Any] = field(default_factory=dict)

    @property
    def crs(self) -> str | None:
        """The CRS of the tiles' positions."""
        return self.grid.crs

    @property
    def size(self) -> int:
        """The number of cells, blank ones included."""
        return self.grid.size

    @property
    def tile_rows(self) -> int:
        """The grid rows in a tile."""
        return max(1, _tile_size(self.size) // self.grid.width)

    def tiles(self) -> Iterator[Tile]:
        """Make each tile when it is asked for, so memory does not grow with the grid."""
        for number, rows in enumerate(spans(self.grid.height, self.tile_rows)):
            centres = np.column_stack(self.grid.centres(rows))
            if self.covariates is None:
                known = np.ones(len(centres), dtype=bool)
                frame = pd.DataFrame(index=pd.RangeIndex(len(centres)))
            else:
                known, frame = self.covariates.read(rows)
            inside = _within(self.regions, known, centres, self.crs)
            frame, positions = frame[inside[known]].reset_index(drop=True), centres[inside]
            if self.axes:
                for axis, name in enumerate(self.axes):
                    frame.insert(axis, name, positions[:, axis])
                frame.attrs = {"crs": self.crs}
            for name, value in self.fixed.items():
                frame[name] = value
            yield Tile(number, rows, inside, frame, positions)

    def filled_share(self) -> float:
        """Roughly the share of cells that are not blank, from a sample of rows."""
        shares = []
        for row in np.unique(np.linspace(0, self.grid.height - 1, 20).astype(int)).tolist():
            rows = slice(row, row + 1)
            centres = np.column_stack(self.grid.centres(rows))
            known = np.ones(len(centres), dtype=bool)
            known = known if self.covariates is None else self.covariates.read(rows)[0]
            shares.append(_within(self.regions, known, centres, self.crs).mean())
        return float(np.mean(shares))


@dataclass(frozen=True)
class TableTargets:
    """The rows of a table. Those outside a region keep their place, with missing output."""

    frame: pd.DataFrame
    positions: Floats | None
    crs: str | None
    regions: Sequence[Region] = ()

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.frame)

    @property
    def bounds(self) -> Bounds | None:
        """The box round the rows that have two coordinates, if any do."""
        if self.positions is None or self.positions.shape[1] < 2:
            return None
        placed = self.positions[np.isfinite(self.positions).all(axis=1)]
        return (*placed.min(axis=0), *placed.max(axis=0)) if len(placed) else None

    def tiles(self) -> Iterator[Tile]:
        """The rows in order, a tile at a time."""
        for number, rows in enumerate(spans(self.size, _tile_size(self.size))):
            inside = np.ones(rows.stop - rows.start, dtype=bool)
            positions = None
            if self.positions is not None:
                inside = _within(self.regions, inside, self.positions[rows], self.crs)
                positions = self.positions[rows][inside]
            yield Tile(number, rows, inside, self.frame.iloc[rows][inside], positions)

    def filled_share(self) -> float:
        """Every row is written."""
        return 1.0


Targets = GridTargets | TableTargets
