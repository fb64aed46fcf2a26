"""Shapes in degrees that lie across the end of their longitudes, cut there or not."""

from __future__ import annotations

from typing import Any

import numpy as np

from quantfield.data.longitudes import unwrapped
from quantfield.errors import require_extra


def in_one_piece(shapes: Any, turn: float) -> dict[int, Any]:
    """Each shape that spans over half the globe as written, but less across 180, written so."""
    shapely = require_extra("shapely", "geo")
    west, _, east, _ = shapely.bounds(shapes).T
    joined = {}
    for index in np.flatnonzero(east - west > turn / 2).tolist():
        corners = shapely.get_coordinates(shapes[index], include_z=shapes[index].has_z)
        corners[:, 0], _ = unwrapped(corners[:, 0], turn)
        if 0 < np.ptp(corners[:, 0]) < turn / 2:
            joined[index] = shapely.set_coordinates(shapes[index], corners)
    return joined


def leaps(shape: Any, turn: float) -> bool:
    """Whether an edge of a polygon runs over half way round the globe."""
    shapely = require_extra("shapely", "geo")
    rings = shapely.get_rings(shapely.get_parts(shape))
    return any((abs(np.diff(shapely.get_coordinates(r)[:, 0])) > turn / 2).any() for r in rings)
