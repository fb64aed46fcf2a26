"""A band's values at any positions, reading only the windows that hold them."""

from __future__ import annotations

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.data.crs import full_turn, is_geographic, moved
from quantfield.data.longitudes import east_of, seam_of
from quantfield.io.rasters.band import RasterBand

CELLS_PER_READ = 2**22


def values_at(band: RasterBand, x: Floats, y: Floats, crs: str | None, *, smooth: bool) -> Floats:
    """The value of the cell that holds each position, or NaN if there is none.

    With `smooth` it is bilinear between the four nearest centres, of those that have a value.
    """
    grid = band.grid
    x, y = moved(x, y, crs, grid.crs)
    circles = False
    if is_geographic(grid.crs):
        turn = full_turn(grid.crs)
        x = east_of(x, seam_of(grid.bounds[::2], turn), turn)
        circles = abs(grid.width * grid.cell_x - turn) < grid.cell_x / 2
    # Rounded, so that a position on a cell's edge or centre is exactly there.
    across = np.round((x - grid.west) / grid.cell_x, 8)
    down = np.round((grid.north - y) / grid.cell_y, 8)
    inside = (across >= 0) & (across <= grid.width) & (down >= 0) & (down <= grid.height)
    values = np.full(len(x), np.nan)
    if inside.any():
        across, down = across[inside], down[inside]
        if smooth:
            values[inside] = _bilinear(band, down - 0.5, across - 0.5, circles)
        else:
            values[inside] = _cells(band, down.astype(int), across.astype(int))
    return np.where(np.isinf(values), np.nan, values)


def _bilinear(band: RasterBand, down: Floats, across: Floats, circles: bool) -> Floats:
    top, left = np.floor(down).astype(int), np.floor(across).astype(int)
    rows, columns = np.add.outer([0, 0, 1, 1], top), np.add.outer([0, 1, 0, 1], left)
    corners = _cells(band, rows, columns % band.grid.width if circles else columns)
    known = np.isfinite(corners)
    weights = known * (1 - np.abs(rows - down)) * (1 - np.abs(columns - across))
    own = 2 * (down - top >= 0.5) + (across - left >= 0.5)
    total = np.where(known[own, np.arange(len(own))], weights.sum(axis=0), np.nan)
    return np.asarray((weights * np.where(known, corners, 0)).sum(axis=0) / total)


def _cells(band: RasterBand, rows: Integers, columns: Integers) -> Floats:
    """The values of cells. One that is off the grid has those of the edge."""
    rows, columns = rows.clip(0, band.grid.height - 1), columns.clip(0, band.grid.width - 1)
    span = slice(int(columns.min()), int(columns.max()) + 1)
    strips = (rows - rows.min()) // max(1, CELLS_PER_READ // (span.stop - span.start))
    values = np.empty(rows.shape)
    for strip in np.flatnonzero(np.bincount(strips.ravel())):
        here = strips == strip
        picked = rows[here]
        top = int(picked.min())
        window = band.read(slice(top, int(picked.max()) + 1), span)
        values[here] = window[picked - top, columns[here] - span.start]
    return values
