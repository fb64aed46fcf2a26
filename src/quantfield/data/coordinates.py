"""Finding a table's coordinates: by the user's word, by its geometry, or by their names.

The readers leave two notes in `DataFrame.attrs`: "crs", and "geometry_columns" for the columns
that they made from a GIS file's geometry.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from quantfield.arrays import Floats
from quantfield.data import table
from quantfield.data.angles import read_axis
from quantfield.data.axis_names import coordinate_names
from quantfield.data.crs import check_crs, is_geographic
from quantfield.errors import InputError
from quantfield.wording import option

_LARGEST_COORDINATE = 1e18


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
        raise InputError(
            f"{option('coords')} must name one to three different columns, not {coords!r}."
        )
    return names


def declared_crs(frame: pd.DataFrame) -> str | None:
    """The CRS that a table says its coordinates are in."""
    return check_crs(frame.attrs.get("crs"))


def geometry_columns(frame: pd.DataFrame) -> tuple[str, ...]:
    """The columns that a reader made from a geometry, if any."""
    return tuple(frame.attrs.get("geometry_columns", ()))


def find_coords(frame: pd.DataFrame, crs: str | None = None) -> tuple[str, ...] | None:
    """The coordinate columns of a table whose user has named none."""
    return geometry_columns(frame) or usual_coords(frame, crs)


def usual_coords(frame: pd.DataFrame, crs: str | None = None) -> tuple[str, str] | None:
    """Coordinate columns recognised by name, preferring those that suit the CRS."""
    return coordinate_names(frame.columns, geographic=is_geographic(crs))


def geometry_coordinates(frame: pd.DataFrame) -> tuple[Floats, str | None] | None:
    """The coordinates and CRS of a GeoDataFrame's points, or of those read from a GIS file."""
    names = geometry_columns(frame)
    if names and set(names) <= set(frame.columns):
        return read_coordinates(frame, names[:2]), declared_crs(frame)
    if getattr(frame, "active_geometry_name", None) not in frame.columns:
        return None
    geometry = frame.geometry
    absent = (geometry.isna() | geometry.is_empty).to_numpy()
    if (geometry.geom_type[~absent] != "Point").any():
        return None
    coordinates = np.full((len(frame), 2), np.nan)
    coordinates[~absent] = geometry[~absent].get_coordinates().to_numpy()
    return coordinates, check_crs(geometry.crs)


def read_coordinates(frame: pd.DataFrame, names: Sequence[str]) -> Floats:
    """These columns as an array of shape (rows, names), with NaN where a cell is missing."""
    coordinates = np.column_stack([read_axis(frame, name) for name in names])
    for name, values in zip(names, coordinates.T, strict=True):
        if (huge := np.abs(values) > _LARGEST_COORDINATE).any():
            table.refuse_cell(table.column(frame, name), huge, "is too large to be a coordinate")
    return coordinates
