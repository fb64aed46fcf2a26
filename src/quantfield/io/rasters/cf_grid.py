"""Where a variable lies: its horizontal axes and its grid mapping, by CF attributes or by name."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.data.axis_names import is_easting, is_latitude, is_longitude, is_northing
from quantfield.data.crs import DEGREES, check_crs, crs_text, full_turn, is_geographic, is_projected
from quantfield.data.lengths import Length, length_unit
from quantfield.errors import InputError, notify
from quantfield.io.grid import Grid

_STANDARD_NAMES = {
    "x": ("projection_x_coordinate", "longitude", "grid_longitude"),
    "y": ("projection_y_coordinate", "latitude", "grid_latitude"),
}
_DEGREES_UNIT = {"x": re.compile(r"degrees?_?e(ast)?"), "y": re.compile(r"degrees?_?n(orth)?")}
# Where programs that do not follow CF state a CRS.
_CRS_ATTRIBUTES = (
    "crs",
    "epsg_code",
    "epsg",
    "esri_pe_string",
    "proj4",
    "proj4_params",
    "proj4string",
    "proj4text",
    "pyproj_srs",
)
_MAPPING_ATTRIBUTES = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
_LARGEST_FALSE_ORIGIN = 1e8  # metres


class Plane(NamedTuple):
    """A grid, and where its rows and columns lie along the stored `dimensions`."""

    grid: Grid
    dimensions: tuple[str, str]
    rows: Integers
    columns: Integers
    unit: Length | None


def with_axes(data: Any) -> Any:
    """A Dataset whose axes are coordinates, also those stored as data or as a mesh."""
    if any(map(horizontal_axes, data.data_vars.values())):
        return data
    lines = {}
    for name in data.variables:
        if (array := data[name]).ndim == 1 and _direction(array):
            lines[name] = array.variable
        elif array.ndim == 2 and _direction(array):
            mesh = array.variable.compute()
            for edge in (mesh.isel({dimension: 0}) for dimension in mesh.dims):
                if (mesh == edge).all():
                    lines[name] = edge
    return data.drop_vars(lines).assign_coords(lines)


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
    crs = _crs(data, attributes, unit)
    if _is_longitude(across) and (crs is None or is_projected(crs)) and unit is None:
        crs = DEGREES
    eastings, northings = _centres(across), _centres(down)
    if is_geographic(crs) and len(set(np.sign(np.diff(eastings)))) > 1:  # It crosses the seam.
        eastings = np.unwrap(eastings, period=full_turn(crs))
    eastings, northings = _evened(eastings), _evened(northings)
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


def _evened(centres: Floats) -> Floats:
    """Centres that are uneven only by their rounding to single precision, made even."""
    single = centres.astype(np.float32)
    if len(centres) < 3 or (single != centres).any():
        return centres
    steps = np.arange(len(centres))
    slope, start = np.polyfit(steps, centres - centres[0], 1)
    even = centres[0] + start + slope * steps
    error = np.abs(even - centres).max()
    return even if 0.01 * abs(slope) < error <= np.spacing(np.abs(single).max()) else centres


def _mapping_attributes(data: Any, mapping: str | None, x: str) -> Mapping[str, Any]:
    """Those of the grid mapping that is named, as in "crs" or "a: x y b: lat lon", or of any."""
    listed = re.findall(r"(\S+):((?:\s+[^\s:]+(?!\S))*)", mapping or "")
    names = [mapping, *(name for name, axes in listed if x in axes.split()), *data.variables]
    described = (data.variables[name].attrs for name in names if name in data.variables)
    return next((found for found in described if _MAPPING_ATTRIBUTES & set(found)), {})


def _crs(data: Any, mapping: Mapping[str, Any], unit: Length | None) -> str | None:
    """By the grid mapping or, where there is none that can be read, by any other statement."""
    import pyproj

    # A code or a text says more than parameters, of which pyproj guesses any that are missing.
    has_text = "crs_wkt" in mapping or "spatial_ref" in mapping
    if not has_text and (crs := _stated_crs(data, [mapping])):
        return crs
    holders = [data.attrs, *(variable.attrs for variable in data.variables.values())]
    try:
        return _mapped_crs(mapping, unit) if mapping else _stated_crs(data, holders)
    except (pyproj.exceptions.CRSError, KeyError):
        if (crs := _stated_crs(data, holders)) is None:
            name = mapping.get("grid_mapping_name", "")
            notify(f"A raster's grid mapping {name!r} is unknown or incomplete, so it has no CRS.")
        return crs


def _mapped_crs(attributes: Mapping[str, Any], unit: Length | None) -> str | None:
    import pyproj

    attributes = dict(attributes)
    # CF gives a false origin in the axes' unit, and pyproj takes it in metres.
    for name in {"false_easting", "false_northing"} & set(attributes):
        metres = float(attributes[name]) * (unit.metres if unit else 1)
        attributes[name] = metres if abs(metres) < _LARGEST_FALSE_ORIGIN else attributes[name]
    return crs_text(pyproj.CRS.from_cf(attributes))


def _stated_crs(data: Any, holders: Sequence[Mapping[str, Any]]) -> str | None:
    import pyproj

    for holder in holders:
        attributes = {str(name).lower(): value for name, value in holder.items()}
        for stated in (str(attributes.get(name, "")) for name in _CRS_ATTRIBUTES):
            # A variable's "crs" may be the name of the variable that holds it.
            if stated and stated not in data.variables:
                try:
                    return crs_text(pyproj.CRS(check_crs(stated)))
                except InputError:
                    notify(f"A raster states the CRS {stated!r:.60}, which is not known.")
    return None


def _stated_cell(attributes: Mapping[str, Any]) -> tuple[float, float] | None:
    """The cell's sides by GDAL's own attribute."""
    transform = attributes.get("GeoTransform", "")
    numbers = transform.split() if isinstance(transform, str) else transform
    return (abs(float(numbers[1])), abs(float(numbers[5]))) if len(numbers) == 6 else None
