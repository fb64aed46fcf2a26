"""Where a map's targets lie, for work that comes before any fit."""

from contextlib import ExitStack

import numpy as np

from quantfield.arrays import Floats
from quantfield.data.crs import moved
from quantfield.data.space import Space
from quantfield.errors import InputError
from quantfield.mapping.needs import Needs
from quantfield.mapping.options import Places
from quantfield.mapping.planning import lay_out
from quantfield.wording import option

_MOST_POSITIONS = 5000


def sampled_positions(
    space: Space, sites: Floats, places: Places, generator: np.random.Generator
) -> Floats:
    """The coordinates, in the sites' CRS, of a few thousand of the targets drawn at random."""
    positions, lots = np.empty((0, sites.shape[1])), np.empty(0)
    with ExitStack() as stack:
        targets = lay_out(Needs(space, sites), places, stack)
        for tile in targets.tiles():
            if tile.positions is not None:
                # Keeping the lowest lots holds memory level, however large the map.
                placed = tile.positions[np.isfinite(tile.positions).all(axis=1)]
                lots = np.concatenate([lots, generator.random(len(placed))])
                kept = np.argsort(lots)[:_MOST_POSITIONS]
                positions, lots = np.vstack([positions, placed])[kept], lots[kept]
    if sites.shape[1] > 1:
        positions = np.column_stack(moved(positions[:, 0], positions[:, 1], targets.crs, space.crs))
    positions = positions[np.isfinite(positions).all(axis=1)]
    if not len(positions):
        raise InputError(
            f"The map has no target with coordinates. Check {option('at')} and {option('mask')}, "
            "and the CRS of each."
        )
    return positions
