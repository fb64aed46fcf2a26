"""Coordinate reference systems, as text such as "EPSG:28992", and moving between them."""

from functools import lru_cache
from typing import Any

import numpy as np

from quantfield.arrays import Floats
from quantfield.errors import InputError

DEGREES = "EPSG:4326"


def check_crs(crs: Any) -> str | None:
    """The `crs` option as text, such as "EPSG:28992"."""
    if crs is None:
        return None
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return str(CRS.from_user_input(crs).to_string())
    except CRSError:
        raise InputError(
            f"{crs!r} is not a known coordinate reference system. Give an EPSG code, "
            "such as 4326 for longitude and latitude."
        ) from None


@lru_cache(maxsize=64)
def _parsed(crs: str) -> Any:
    from pyproj import CRS

    return CRS.from_user_input(check_crs(crs))


@lru_cache(maxsize=64)
def is_geographic(crs: str | None) -> bool:
    """Whether positions in this CRS are longitude and latitude."""
    return crs is not None and _parsed(crs).is_geographic


def unit_of(crs: str) -> str:
    """The unit of the first axis, or "" where it is not known."""
    axes = _parsed(crs).axis_info
    unit: str = axes[0].unit_name if axes else ""
    return {"metre": "m", "kilometre": "km"}.get(unit, unit)


@lru_cache(maxsize=32)
def transformer(source: str, target: str) -> Any:
    """A pyproj Transformer that takes and gives x before y."""
    from pyproj import Transformer

    return Transformer.from_crs(source, target, always_xy=True)


def moved(x: Floats, y: Floats, source: str | None, target: str | None) -> tuple[Floats, Floats]:
    """Positions in another CRS, infinite where it has none; unchanged if either is unknown."""
    if source is None or target is None or source == target:
        return x, y
    return transformer(source, target).transform(x, y)


def reproject(coordinates: Floats, source: str, target: str) -> Floats:
    """Move the first two coordinates to another CRS, and refuse any that it cannot hold."""
    x, y = moved(coordinates[:, 0], coordinates[:, 1], source, target)
    result = np.column_stack([x, y, *coordinates.T[2:]])
    missing = np.isnan(coordinates).any(axis=1)
    if (lost := ~np.isfinite(result).all(axis=1) & ~missing).any():
        raise InputError(
            f"The position {tuple(coordinates[lost][0].tolist())} cannot be moved from {source} "
            f"to {target}. Check the CRS, and that x comes before y."
        )
    result[missing] = np.nan
    return result
