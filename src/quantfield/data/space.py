"""Where rows are: coordinate columns and a CRS, turned into Euclidean points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from quantfield.arrays import Floats, State
from quantfield.data import table
from quantfield.errors import InputError, notify
from quantfield.geometry.sphere import central_position, chord_points

LONGITUDES = ("lon", "longitude", "long", "lng", "lon_dd", "decimallongitude")
LATITUDES = ("lat", "latitude", "lat_dd", "decimallatitude")
_USUAL_NAMES = (
    (
        ("x", "x_coord", "xcoord", "coord_x", "coords.x1", "point_x", "utm_x", "xlocation"),
        ("y", "y_coord", "ycoord", "coord_y", "coords.x2", "point_y", "utm_y", "ylocation"),
    ),
    (("easting", "east", "eastings", "utm_e"), ("northing", "north", "northings", "utm_n")),
    (LONGITUDES, LATITUDES),
)
_GEOMETRY_NAMES = ("x", "y")


def check_coords(coords: str | Sequence[str] | None) -> tuple[str, ...] | None:
    """The `coords` option as a tuple of one to three distinct names."""
    if coords is None:
        return None
    names = (
        tuple(coords) if isinstance(coords, Sequence) and not isinstance(coords, str) else (coords,)
    )
    if (
        not all(isinstance(name, str) for name in names)
        or not 1 <= len(set(names)) == len(names) <= 3
    ):
        raise InputError(f"coords must name one to three different columns, not {coords!r}.")
    return names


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
def _describe_crs(crs: str) -> tuple[bool, str]:
    from pyproj import CRS

    parsed = CRS.from_user_input(check_crs(crs))
    unit = parsed.axis_info[0].unit_name if parsed.axis_info else ""
    return parsed.is_geographic, {"metre": "m", "kilometre": "km"}.get(unit, unit)


def usual_coords(frame: pd.DataFrame, crs: str | None = None) -> tuple[str, str] | None:
    """Coordinate columns recognised by name, preferring those that suit the CRS."""
    names = {str(label).strip().casefold(): str(label) for label in frame.columns}
    geographic = crs is not None and _describe_crs(crs)[0]
    for firsts, seconds in reversed(_USUAL_NAMES) if geographic else _USUAL_NAMES:
        first, second = ([names[n] for n in usual if n in names] for usual in (firsts, seconds))
        if first and second:
            return first[0], second[0]
    return None


def _geometry_coordinates(frame: pd.DataFrame) -> tuple[Floats, str | None] | None:
    """The coordinates and CRS of a GeoDataFrame's points, or of those read from a GIS file."""
    names = frame.attrs.get("geometry_columns", ())
    if names and set(names) <= set(frame.columns):
        return _read(frame, names[:2]), check_crs(frame.attrs.get("crs"))
    if getattr(frame, "active_geometry_name", None) not in frame.columns:
        return None
    geometry = frame.geometry
    absent = (geometry.isna() | geometry.is_empty).to_numpy()
    if (geometry.geom_type[~absent] != "Point").any():
        return None
    coordinates = np.full((len(frame), 2), np.nan)
    coordinates[~absent] = geometry[~absent].get_coordinates().to_numpy()
    return coordinates, check_crs(geometry.crs)


def _read(frame: pd.DataFrame, names: Sequence[str]) -> Floats:
    coordinates = np.column_stack([table.numbers(table.column(frame, name)) for name in names])
    for name, values in zip(names, coordinates.T, strict=True):
        if (huge := np.abs(values) > 1e18).any():
            table.refuse_cell(table.column(frame, name), huge, "is too large to be a coordinate")
    return coordinates


def reproject(coordinates: Floats, source: str, target: str) -> Floats:
    """Move the first two coordinates to another CRS, always as x then y."""
    from pyproj import Transformer

    x, y = Transformer.from_crs(source, target, always_xy=True).transform(*coordinates.T[:2])
    moved = np.column_stack([x, y, *coordinates.T[2:]])
    missing = np.isnan(coordinates).any(axis=1)
    if (lost := ~np.isfinite(moved).all(axis=1) & ~missing).any():
        raise InputError(
            f"The position {tuple(coordinates[lost][0].tolist())} cannot be moved from {source} "
            f"to {target}. Check the CRS, and that x comes before y."
        )
    moved[missing] = np.nan
    return moved


@dataclass(frozen=True)
class Space:
    """Coordinate columns and their CRS.

    `origin` is subtracted from planar coordinates. For longitude and latitude it is the position
    at which the points' first two axes run east and north.
    """

    columns: tuple[str, ...]
    crs: str | None
    origin: tuple[float, ...]

    @classmethod
    def learn(
        cls, frame: pd.DataFrame, coords: Sequence[str] | None, crs: str | None
    ) -> tuple[Self, Floats]:
        """Find and check the training coordinates, which are returned too (NaN where missing)."""
        geometry = _geometry_coordinates(frame)
        declared = check_crs(frame.attrs.get("crs"))
        if coords is None and geometry is not None:
            coordinates, declared = geometry
            names = tuple(_free_name(frame, name, coordinates) for name in _GEOMETRY_NAMES)
        else:
            names = tuple(coords or usual_coords(frame, crs or declared) or ())
            if not names:
                raise InputError(
                    "No coordinates were found: the table has no point geometry and no columns "
                    "such as x and y, or lon and lat. Name them with coords= (--coords)."
                )
            coordinates = _read(frame, names)
            if geometry is not None:  # Columns beside a geometry may be in any other CRS.
                same = len(names) > 1 and np.allclose(
                    coordinates[:, :2], geometry[0], equal_nan=True
                )
                declared = geometry[1] if same else None
        if crs and declared and crs != declared and len(names) > 1:
            notify(f"The sites were reprojected from {declared}, which the data declare, to {crs}.")
            coordinates = reproject(coordinates, declared, crs)
        complete = coordinates[~np.isnan(coordinates).any(axis=1)]
        if len(complete) == 0:
            raise InputError(f"No row has all of the coordinates {', '.join(map(repr, names))}.")
        crs = _checked_crs(names, complete, crs or declared)
        origin = (complete.min(axis=0) + complete.max(axis=0)) / 2
        if crs and _describe_crs(crs)[0]:
            origin[:2] = central_position(complete[:, :2])
        return cls(names, crs, tuple(origin.tolist())), coordinates

    @property
    def geographic(self) -> bool:
        """Whether the first two coordinates are longitude and latitude."""
        return self.crs is not None and _describe_crs(self.crs)[0]

    @property
    def unit(self) -> str:
        """The unit of distances between points, or "" where it is not known."""
        return "km" if self.geographic else _describe_crs(self.crs)[1] if self.crs else ""

    def coordinates(self, frame: pd.DataFrame) -> Floats:
        """New rows' coordinates in this CRS, reprojected if they declare another."""
        declared = check_crs(frame.attrs.get("crs"))
        named = all(table.matching_columns(frame, name) for name in self.columns)
        geometry = _geometry_coordinates(frame) if len(self.columns) > 1 else None
        if geometry is not None and (not named or (self.crs and geometry[1])):
            declared = geometry[1]
            further = [table.numbers(table.column(frame, name)) for name in self.columns[2:]]
            coordinates = np.column_stack([geometry[0], *further])
        else:
            coordinates = _read(frame, self.columns if named else self._stand_ins(frame, declared))
        if declared and self.crs and declared != self.crs and len(self.columns) > 1:
            coordinates = reproject(coordinates, declared, self.crs)
        if self.geographic:
            _check_degrees(self.columns, coordinates)
        return coordinates

    def _stand_ins(self, frame: pd.DataFrame, declared: str | None) -> tuple[str, ...]:
        """Usual names in place of the training ones, where their meaning is beyond doubt."""
        usual = usual_coords(frame, declared or self.crs) if len(self.columns) > 1 else None
        if usual and (
            (declared and self.crs)
            or (usual[0].strip().casefold() in LONGITUDES) == self.geographic
        ):
            return (*usual, *self.columns[2:])
        return self.columns

    def embed(self, coordinates: Floats) -> Floats:
        """Points whose Euclidean distances are the model's: chords in km on the globe."""
        if not self.geographic:
            return np.ascontiguousarray(coordinates - self.origin)
        east, north, up = chord_points(coordinates[:, :2], self.origin[:2]).T
        return np.column_stack([east, north, *(coordinates[:, 2:] - self.origin[2:]).T, up])

    def state(self) -> State:
        """What a model file holds."""
        return {"columns": list(self.columns), "crs": self.crs, "origin": list(self.origin)}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        columns = check_coords(state["columns"]) or ()
        if len(state["origin"]) != len(columns) or not np.isfinite(state["origin"]).all():
            raise InputError("The coordinates' origin does not match their columns.")
        return cls(columns, check_crs(state["crs"]), tuple(map(float, state["origin"])))


def _free_name(frame: pd.DataFrame, name: str, coordinates: Floats) -> str:
    """A name for a geometry's coordinate that hides no other column."""
    values = coordinates[:, _GEOMETRY_NAMES.index(name)]
    for label in table.matching_columns(frame, name):
        if not (
            table.is_number_like(frame[label]) and np.allclose(frame[label], values, equal_nan=True)
        ):
            return f"geometry_{name}"
    return name


def _check_degrees(names: Sequence[str], coordinates: Floats) -> None:
    longitude, latitude = (np.nanmax(np.abs(values), initial=0) for values in coordinates.T[:2])
    if latitude > 90 or longitude > 720:
        name, value = (names[1], latitude) if latitude > 90 else (names[0], longitude)
        remedy = (
            "Latitude and longitude look swapped: give longitude first."
            if longitude <= 90 and latitude <= 360
            else "These look like metres, not degrees: give their projected CRS."
        )
        raise InputError(
            f"Column {name!r} reaches {value:g}, but the CRS is in degrees, where a latitude "
            f"cannot pass 90. {remedy}"
        )


def _checked_crs(names: Sequence[str], coordinates: Floats, crs: str | None) -> str | None:
    """The CRS to use, after a notice or refusal if the coordinates do not look like it."""
    if len(names) == 1:
        if crs and _describe_crs(crs)[0]:
            raise InputError("A CRS in degrees needs two coordinates: longitude, then latitude.")
        return crs
    first, second = (name.strip().casefold() for name in names[:2])
    plane = coordinates[:, :2]
    fits_degrees = bool((np.abs(plane).max(axis=0) <= (720, 90)).all())
    if first in LATITUDES and second in LONGITUDES:
        notify(
            f"Latitude and longitude look swapped: {names[0]!r} is used as x and {names[1]!r} "
            "as y. Give longitude first."
        )
    if crs is None and fits_degrees and first in LONGITUDES and second in LATITUDES:
        notify(
            f"No CRS was given, and {names[0]!r} and {names[1]!r} look like longitude and latitude "
            "in degrees, so EPSG:4326 is used. Set crs= (--crs) to confirm or change that."
        )
        return "EPSG:4326"
    if crs and _describe_crs(crs)[0]:
        _check_degrees(names, plane)
    elif fits_degrees and _looks_like_degrees(plane):
        notify(
            f"The coordinates {names[0]!r} and {names[1]!r} look like longitude and latitude in "
            f"degrees, but are treated as planar{f' ({crs})' if crs else ', as no CRS was given'}. "
            "If they are degrees, set crs=4326 (--crs 4326)."
        )
    return crs


def _looks_like_degrees(plane: Floats) -> bool:
    """Lattice indices and plots measured from a corner fit the range too, but are not degrees."""
    from_corner = (np.abs(plane.min(axis=0)) <= 0.15 * np.ptp(plane, axis=0)).all()
    return bool(np.abs(plane).max() > 5 and not from_corner and (plane != np.round(plane)).any())
