"""Targets that are the rows of a table."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from quantfield.arrays import Floats
from quantfield.data import table
from quantfield.data.axis_names import is_longitude
from quantfield.data.coordinates import declared_crs, find_coords, geometry_columns, usual_coords
from quantfield.data.crs import DEGREES, is_located
from quantfield.data.space import Space
from quantfield.errors import InputError, notify
from quantfield.io import vector
from quantfield.io.tables import read_table
from quantfield.mapping.options import Places
from quantfield.mapping.targets import TableTargets
from quantfield.wording import option


def table_targets(space: Space | None, places: Places, fixed: dict[str, Any]) -> TableTargets:
    """The one table of `at`, with the `fixed` values as further columns."""
    if len(places.sources) != 1:
        raise InputError(f"{option('at')} takes one table, or one or more rasters.")
    (source,) = places.sources
    frame = read_table(source) if isinstance(source, str | os.PathLike) else table.as_frame(source)
    if (geometry := vector.geometry_of(frame)) is not None:
        frame = vector.with_positions(pd.DataFrame(frame.drop(columns=geometry.name)), geometry)
    frame = frame.reset_index(drop=True)
    if not len(frame):
        raise InputError("The table of targets has no rows.")
    for name, value in fixed.items():
        if table.matching_columns(frame, name):
            raise InputError(
                f"The targets have a column {name!r}, which {option('fixed')} gives too. Use one."
            )
        frame[name] = value
    if crs := places.at_crs or declared_crs(frame) or _implied_crs(space, frame):
        frame.attrs["crs"] = crs
    positions = _positions(space, frame)
    if space is not None and space.crs and not is_located(crs):
        crs = space.crs
    return TableTargets(frame, positions, crs)


def _implied_crs(space: Space | None, frame: pd.DataFrame) -> str | None:
    """Degrees, for a table that has only longitude and latitude where the model has metres."""
    if space is None or space.crs is None or space.geographic:
        return None
    usual = usual_coords(frame)
    named = all(table.matching_columns(frame, name) for name in space.columns[:2])
    if named or usual is None or not is_longitude(usual[0]):
        return None
    notify(
        f"The targets' {usual[0]!r} and {usual[1]!r} are taken as {DEGREES} and reprojected. "
        f"Set {option('at_crs')} to confirm or change that."
    )
    return DEGREES


def _positions(space: Space | None, frame: pd.DataFrame) -> Floats | None:
    """The targets' coordinates in their own CRS."""
    declared = declared_crs(frame)
    if space is not None and (not geometry_columns(frame) or len(space.columns) == 1):
        return replace(space, crs=declared or space.crs, seam=None).coordinates(frame)[:, :2]
    names = find_coords(frame, declared)
    if names is None or not all(table.is_number_like(table.column(frame, n)) for n in names):
        return None
    return np.column_stack([table.numbers(table.column(frame, name)) for name in names])
