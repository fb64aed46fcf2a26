"""Coordinate reference systems, as text such as "EPSG:28992", and moving between them."""

import math
import re
from functools import lru_cache
from typing import Any

import numpy as np

from quantfield.arrays import Floats
from quantfield.errors import InputError

DEGREES = "EPSG:4326"
_NO_NAME = re.compile(r"\s*$|unnamed|unknown|undefined|arbitrary", re.IGNORECASE)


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


def is_projected(crs: str | None) -> bool:
    """Whether positions in this CRS are lengths on a map projection."""
    return crs is not None and _parsed(crs).is_projected


@lru_cache(maxsize=64)
def is_located(crs: str | None) -> bool:
    """Whether a CRS is tied to the Earth. A site's own grid is not."""
    return crs is not None and _parsed(crs).geodetic_crs is not None


def is_undefined(crs: str) -> bool:
    """Whether a CRS is one of those that formats use to say that they have none."""
    name: str = _parsed(crs).name
    return (
        name.casefold().startswith("undefined") if is_located(crs) else bool(_NO_NAME.match(name))
    )


def crs_text(crs: Any) -> str | None:
    """The shortest text that names a file's pyproj CRS; None if it has none, or is undefined."""
    if crs is None or is_undefined(crs.to_wkt()):
        return None
    authority = crs.to_authority(min_confidence=90)
    return ":".join(authority) if authority else str(crs.to_wkt())


@lru_cache(maxsize=64)
def same_crs(first: str | None, second: str | None) -> bool:
    """Whether two texts mean one system, however each is spelt."""
    if first is None or second is None or first == second:
        return first == second
    return bool(_parsed(first).equals(_parsed(second), ignore_axis_order=True))


def needs_moving(source: str | None, target: str | None) -> bool:
    """Whether both systems are tied to the Earth, and differ."""
    return is_located(source) and is_located(target) and not same_crs(source, target)


def is_mislabelled(crs: str | None, positions: Floats) -> bool:
    """Whether a CRS is undefined, or is in degrees while most positions are far too large."""
    if crs is None or is_undefined(crs):
        return crs is not None
    sizes = np.abs(positions[:, :2]).max(axis=1, initial=0)
    return is_geographic(crs) and 2 * np.sum(sizes > 2 * full_turn(crs)) > np.isfinite(sizes).sum()


@lru_cache(maxsize=64)
def full_turn(crs: str | None) -> float:
    """The longitude that leads once round the globe: 360, or 400 for a CRS in grads."""
    if crs is None or not is_geographic(crs):
        return 360.0
    return float(round(2 * math.pi / _parsed(crs).axis_info[0].unit_conversion_factor, 9))


def metres_per_unit(crs: str) -> float:
    """The length of a projected CRS's unit."""
    return float(_parsed(crs).axis_info[0].unit_conversion_factor)


def in_unit(crs: str, name: str, metres: float) -> str:
    """The same projection, with coordinates in another unit."""
    from pyproj import CRS

    plane = _parsed(crs).to_2d()
    described = plane.to_json_dict()
    projected = described.get("source_crs", described)
    projected.pop("id", None)
    projected["name"] += f" ({name})"
    for axis in projected["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return str(CRS.from_json_dict(described).to_wkt())


def crs_name(crs: str) -> str:
    """A CRS in a few words, for a message."""
    return crs if len(crs) <= 40 else str(_parsed(crs).name)


def degrees_outside_area(crs: str | None, x: float, y: float) -> float:
    """How far a position lies from where a projected CRS is used; NaN if that is not stated."""
    if crs is None or not is_projected(crs) or (area := _parsed(crs).area_of_use) is None:
        return math.nan
    longitude, latitude = transformer(crs, DEGREES).transform(x, y)
    if not math.isfinite(longitude + latitude):
        return math.inf
    width = area.east - area.west + (360 if area.east < area.west else 0)
    across = abs((longitude - area.west - width / 2 + 180) % 360 - 180) - width / 2
    across *= math.cos(math.radians(latitude))
    return float(max(0, across, area.south - latitude, latitude - area.north))


def unit_of(crs: str) -> str:
    """The unit of the first axis, or "" where it is not known."""
    axes = _parsed(crs).axis_info
    unit: str = axes[0].unit_name if axes else ""
    return {"metre": "m", "kilometre": "km"}.get(unit, unit)


@lru_cache(maxsize=32)
def transformer(source: str, target: str) -> Any:
    """A pyproj Transformer that takes and gives x before y."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError:
        raise InputError(
            f"Positions cannot be moved from {crs_name(source)} to {crs_name(target)}. "
            "Check the CRS of each file."
        ) from None


def moved(x: Floats, y: Floats, source: str | None, target: str | None) -> tuple[Floats, Floats]:
    """Positions in another CRS, infinite where it has none; unchanged if either is unknown."""
    if not needs_moving(source, target):
        return x, y
    return transformer(source, target).transform(x, y)


def reproject(coordinates: Floats, source: str, target: str) -> Floats:
    """Move the first two coordinates to another CRS, and refuse any that it cannot hold."""
    x, y = moved(coordinates[:, 0], coordinates[:, 1], source, target)
    result = np.column_stack([x, y, *coordinates.T[2:]])
    missing = np.isnan(coordinates).any(axis=1)
    if (lost := ~np.isfinite(result).all(axis=1) & ~missing).any():
        raise InputError(
            f"The position {tuple(coordinates[lost][0].tolist())} cannot be moved from "
            f"{crs_name(source)} to {crs_name(target)}. Check the CRS, and that x comes before y."
        )
    result[missing] = np.nan
    return result
