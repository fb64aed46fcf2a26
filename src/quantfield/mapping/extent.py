"""The default grid: where it lies, how fine it is, and where it is blank."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from quantfield.arrays import Floats
from quantfield.checks import as_numbers
from quantfield.data.crs import full_turn, is_geographic
from quantfield.data.longitudes import unwrapped
from quantfield.data.space import Space
from quantfield.errors import InputError, notify
from quantfield.io.grid import Grid, check_sides
from quantfield.mapping.regions import Belt, Bounds, Hull, Region
from quantfield.wording import option

CELLS_ALONG = 300
MARGIN_SHARE = 0.05
# Of a unit cell, rounded up: the farthest that a site can be from its cell's centre.
_HALF_DIAGONAL = 0.72


def check_bounds(bounds: Any, crs: str | None) -> Bounds:
    """West, south, east and north; in degrees the box may cross 180."""
    name = option("bounds")
    values = as_numbers(bounds, name)
    if values.shape != (4,) or not np.isfinite(values).all():
        raise InputError(f"{name} takes four numbers: west, south, east and north.")
    west, south, east, north = values.tolist()
    if is_geographic(crs):
        turn = full_turn(crs)
        east += turn if east < west else 0
        if max(-south, north) > turn / 4 or east - west > turn:
            raise InputError(f"{name} is in degrees here: west, south, east and north.")
    if west >= east or south >= north:
        raise InputError(f"{name} must be in the order west, south, east, north.")
    return west, south, east, north


def round_cell(length: float) -> float:
    """A round size that cuts `length` into at least CELLS_ALONG cells."""
    rough = length / CELLS_ALONG
    power = math.floor(math.log10(rough))
    sizes = (float(f"{digits}e{power}") for digits in (5, 4, 2.5, 2, 1, 0.5))
    return next(size for size in sizes if size <= rough)


def without_strays(space: Space, sites: Floats) -> Floats:
    """The sites that the default grid covers, after a notice of any that it does not."""
    strays = space.strays(sites)
    if strays.any():
        places = [", ".join(f"{v:.10g}" for v in site) for site in np.unique(sites[strays], axis=0)]
        listed = "; ".join(places[:3]) + ("; ..." if len(places) > 3 else "")
        remedy = option("at") if len(space.columns) == 1 else option("bounds")
        notify(
            f"The default grid leaves out {len(places)} stray site(s), far from all the rest "
            f"({listed}). To map there too, give {remedy}."
        )
    return sites[~strays]


def surroundings(
    sites: Floats, crs: str | None, cell: float | None, margin: float | None
) -> Region:
    """The sites' hull and margin, which holds at least the cell of every site."""
    circling = False
    if is_geographic(crs):
        longitudes, circling = unwrapped(sites[:, 0], full_turn(crs))
        sites = np.column_stack([longitudes, sites[:, 1]])
    length = float(np.ptp(sites, axis=0).max())
    if length == 0 and not (margin or cell):
        raise InputError(
            f"All the sites are at one place. Give {option('bounds')} or {option('at')}."
        )
    if margin is None:
        margin = MARGIN_SHARE * (float(np.ptp(sites[:, 1])) if circling else length)
    margin = max(margin, _HALF_DIAGONAL * (cell or round_cell(length or margin)))
    if not circling:
        return Hull(sites, margin, crs)
    south, north = sites[:, 1].min(), sites[:, 1].max()
    # A ring of sites in one hemisphere surrounds its pole.
    pole = full_turn(crs) / 4
    return Belt(-pole if north < 0 else south - margin, pole if south > 0 else north + margin, crs)


def grid_over(bounds: Bounds, cell: float | None, crs: str | None, *, snap: bool) -> Grid:
    """A grid that covers a box. With `snap` its edges are multiples of the cell, so maps align."""
    west, south, east, north = map(float, bounds)
    geographic, turn = is_geographic(crs), full_turn(crs)
    pole, whole_circle = turn / 4, geographic and east - west >= turn
    if geographic:
        south, north = max(south, -pole), min(north, pole)
        west, east = (-turn / 2, turn / 2) if whole_circle and snap else (west, east)
    cell = cell or round_cell(max(east - west, north - south))
    check_sides((east - west) / cell, (north - south) / cell)
    if snap:
        west = west if whole_circle else math.floor(west / cell + 1e-9) * cell
        north = min(math.ceil(north / cell - 1e-9) * cell, pole if geographic else math.inf)
    width, height = (max(1, math.ceil(side / cell - 1e-9)) for side in (east - west, north - south))
    if geographic and north - (height - 0.5) * cell < -pole:
        height -= 1
    if height == 0:
        raise InputError(
            f"{option('cell')} is in degrees for this CRS, and {cell:g} is larger than the map."
        )
    grid = Grid(west, north, cell, cell, width, height, crs)
    if not snap and not np.allclose(grid.bounds, bounds, 0, 1e-6 * cell):
        notify(
            f"{option('bounds')} is not a whole number of cells of {cell:g}, so the map's east and "
            f"south edges are {grid.bounds[2]:.10g} and {grid.bounds[1]:.10g}."
        )
    return grid
