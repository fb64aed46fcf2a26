"""Where a variable lies: its horizontal axes and its grid mapping, by CF attributes or by name."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.data.axis_names import is_easting, is_latitude, is_longitude, is_northing
from quantfield.data.crs import DEGREES, check_crs, crs_text, full_turn, is_geographic, is_projected
from quantfield.data.lengths import Length, length_unit
from quantfield.errors import InputError
from quantfield.io.grid import Grid

_STANDARD_NAMES = {
    "x": ("projection_x_coordinate", "longitude", "grid_longitude"),
    "y": ("projection_y_coordinate", "latitude", "grid_latitude"),
}
_DEGREES_UNIT = {"x": re.compile(r"degrees?_?e(ast)?"), "y": re.compile(r"degrees?_?n(orth)?")}
_MAPPING_ATTRIBUTES = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
_LARGEST_FALSE_ORIGIN = 1e8  # metres


class Plane(NamedTuple):
    """A grid, and where its rows and columns lie along the stored `dimensions`."""

    grid: Grid
    dimensions: tuple[str, str]
    rows: Integers
    columns: Integers
    unit: Length | None


def horizontal_axes(array: Any) -> tuple[str, str] | None:
    """The coordinates along which a DataArray runs east and north, if it has both."""
    lines = [name for name, line in array.coords.items() if line.ndim == 1]
    lines.sort(key=lambda name: name not in array.dims)
    x, y = (next((n for n in lines if _direction(array[n]) == way), None) for way in "xy")
    return None if x is None or y is None or array[x].dims == array[y].dims else (x, y)


def plane_of(data: Any, x: str, y: str, mapping: str | None) -> Plane:
    """The grid of two coordinates of a Dataset, in the CRS of the grid mapping that is named."""
    across, down = data[x], data[y]
    attributes = _mapping_attributes(data, mapping, x)
    unit = length_unit(str(across.attrs.get("units", "")))
    crs = _crs(attributes, unit) if attributes else _stated_crs(data)
    if _is_longitude(across) and (crs is None or is_projected(crs)) and unit is None:
        crs = DEGREES
    eastings, northings = _centres(across), _centres(down)
    if is_geographic(crs) and len(set(np.sign(np.diff(eastings)))) > 1:  # It crosses the seam.
        eastings = np.unwrap(eastings, period=full_turn(crs))
    stated = _stated_cell(attributes)
    grid = Grid.through(eastings, northings, crs, stated)
    if grid is None or (grid.width, grid.height) != (len(eastings), len(northings)):
        raise InputError("its grid is not evenly spaced. Regrid it, or give it as a table.")
    if stated and math.isclose(stated[0], grid.cell_x, rel_tol=1e-3):
        unit = None  # GDAL's own axes are in the CRS's unit, which it may call metres regardless.
    order = np.argsort(northings)[::-1], np.argsort(eastings)
    return Plane(grid, (down.dims[0], across.dims[0]), *order, unit)


def _direction(line: Any) -> str | None:
    name, attributes = str(line.name), line.attrs
    if line.dtype.kind not in "iuf":
        return None
    for way in "xy":
        if (
            str(attributes.get("axis", "")).lower() == way
            or attributes.get("standard_name") in _STANDARD_NAMES[way]
            or _DEGREES_UNIT[way].fullmatch(str(attributes.get("units", "")).lower())
        ):
            return way
    if (
        name.lower() in ("x", "rlon", *_STANDARD_NAMES["x"])
        or is_longitude(name)
        or is_easting(name)
    ):
        return "x"
    if (
        name.lower() in ("y", "rlat", *_STANDARD_NAMES["y"])
        or is_latitude(name)
        or is_northing(name)
    ):
        return "y"
    return None


def _is_longitude(line: Any) -> bool:
    said = line.attrs.get("standard_name")
    if said in _STANDARD_NAMES["x"]:
        return bool(said == "longitude")
    units = str(line.attrs.get("units", "")).lower()
    return is_longitude(str(line.name)) or bool(_DEGREES_UNIT["x"].fullmatch(units))


def _centres(line: Any) -> Floats:
    values = line.to_numpy().astype(float)
    values = values * line.attrs.get("scale_factor", 1) + line.attrs.get("add_offset", 0)
    if not (len(values) and np.isfinite(values).all()):
        raise InputError(f"its axis {line.name!r} is empty or has missing values. Regrid it.")
    return np.asarray(values)


def _mapping_attributes(data: Any, mapping: str | None, x: str) -> Mapping[str, Any]:
    """Those of the grid mapping that is named, as in "crs" or "a: x y b: lat lon", or of any."""
    listed = re.findall(r"(\S+):((?:\s+[^\s:]+(?!\S))*)", mapping or "")
    names = [mapping, *(name for name, axes in listed if x in axes.split()), *data.variables]
    described = (data.variables[name].attrs for name in names if name in data.variables)
    return next((found for found in described if _MAPPING_ATTRIBUTES & set(found)), {})


def _crs(attributes: Mapping[str, Any], unit: Length | None) -> str | None:
    import pyproj

    attributes = dict(attributes)
    # CF gives a false origin in the axes' unit, and pyproj takes it in metres.
    for name in {"false_easting", "false_northing"} & set(attributes):
        metres = float(attributes[name]) * (unit.metres if unit else 1)
        attributes[name] = metres if abs(metres) < _LARGEST_FALSE_ORIGIN else attributes[name]
    return crs_text(pyproj.CRS.from_cf(attributes))


def _stated_crs(data: Any) -> str | None:
    import pyproj

    holders = (data, *data.data_vars.values())
    stated = next((holder.attrs["crs"] for holder in holders if holder.attrs.get("crs")), None)
    return None if stated is None else crs_text(pyproj.CRS(check_crs(stated)))


def _stated_cell(attributes: Mapping[str, Any]) -> tuple[float, float] | None:
    """The cell's sides by GDAL's own attribute."""
    transform = attributes.get("GeoTransform", "")
    numbers = transform.split() if isinstance(transform, str) else transform
    return (abs(float(numbers[1])), abs(float(numbers[5]))) if len(numbers) == 6 else None
