"""NetCDF files and xarray objects: variables on named axes."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from quantfield.arrays import Floats, Integers
from quantfield.errors import InputError
from quantfield.io.rasters.band import RasterBand
from quantfield.io.rasters.cf_grid import Plane, horizontal_axes, plane_of, with_axes
from quantfield.io.rasters.cf_values import DecodedVariable, class_names
from quantfield.io.rasters.steps import StepAxis
from quantfield.io.tables import reading


def labelled_bands(groups: Sequence[Any], origin: str) -> list[RasterBand]:
    """A band for each numeric variable that has an x and a y. Messages name the `origin`."""
    if bands := [band for data in groups for band in _bands(data, origin)]:
        return bands
    raise InputError(
        "it has no numeric variable on a regular grid. Give its axes the names x and y, or "
        "lon and lat, or their CF attributes; or give the cells as a table."
    )


def _bands(data: Any, origin: str) -> list[RasterBand]:
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name=data.name or "band_1")
    data = with_axes(data)
    bands, planes = [], {}
    axes: dict[str, StepAxis] = {}
    for name, array in _variables(data):
        if (pair := horizontal_axes(array)) is None:
            continue
        key = (*pair, array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping"))
        if key not in planes:
            planes[key] = plane_of(data, *key)
        plane = planes[key]
        others = [dimension for dimension in array.dims if dimension not in plane.dimensions]
        axes |= {other: _step_axis(array, other) for other in others if other not in axes}
        band = RasterBand(
            name,
            plane.grid,
            _Windows(array.variable, plane, others, origin),
            axes=tuple(axes[other] for other in others),
            unit=plane.unit,
            classes=class_names(array.attrs),
        )
        bands.append(band.placed(plane.grid.crs))
    return bands


def _variables(data: Any) -> Iterator[tuple[str, Any]]:
    for name, array in data.data_vars.items():
        if array.dtype.kind not in "biuf":
            continue
        # rioxarray stacks a file's bands, and lists their descriptions.
        titles = array.attrs.get("long_name")
        if isinstance(titles, list | tuple) and len(titles) == array.sizes.get("band"):
            yield from ((str(title), array.isel(band=at)) for at, title in enumerate(titles))
        else:
            yield str(name), array


def _step_axis(array: Any, dimension: str) -> StepAxis:
    import xarray

    steps = xarray.Dataset({"steps": ("step", array[dimension].to_numpy(), array[dimension].attrs)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xarray.SerializationWarning)
        try:
            values = xarray.decode_cf(steps, decode_timedelta=False)["steps"].to_numpy()
        except (ValueError, OverflowError):  # Such as "months since": the numbers still serve.
            values = steps["steps"].to_numpy()
    return StepAxis(str(dimension), pd.Index(values))


@dataclass(frozen=True, eq=False)
class _Windows:
    """Reads a variable north-up, whatever the order of its axes and of their values."""

    variable: Any
    plane: Plane
    others: list[str]
    origin: str

    @cached_property
    def _decoded(self) -> DecodedVariable:
        return DecodedVariable(self.variable)

    def __call__(self, steps: tuple[int, ...], rows: slice, columns: slice) -> Floats:
        down, across = self.plane.rows[rows], self.plane.columns[columns]
        # One slice is read much faster than a list of its rows.
        spans = [slice(int(picks.min()), int(picks.max()) + 1) for picks in (down, across)]
        window = dict(zip((*self.others, *self.plane.dimensions), (*steps, *spans), strict=True))
        with reading(self.origin):
            values = self._decoded.read(window, self.plane.dimensions)
        return values[_picking(down - spans[0].start)][:, _picking(across - spans[1].start)]


def _picking(picks: Integers) -> Integers | slice:
    """An index for a whole axis in this order, which copies nothing if it can."""
    steps = np.diff(picks)
    return next((slice(None, None, way) for way in (1, -1) if (steps == way).all()), picks)
