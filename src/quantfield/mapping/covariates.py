"""The covariates of a grid's cells: from rasters, or from a table whose rows form a lattice."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from quantfield.arrays import Booleans, Floats
from quantfield.base.model import Fit
from quantfield.data import table
from quantfield.errors import InputError, notify
from quantfield.io.grid import Grid
from quantfield.io.rasters import Raster
from quantfield.wording import option, phrase

# Scattered points with whole-number coordinates also lie on a lattice, but leave it nearly empty.
_LEAST_FILL = 0.01


class Covariates(Protocol):
    """Values on a grid."""

    grid: Grid

    def read(self, rows: slice) -> tuple[Booleans, pd.DataFrame]:
        """Which cells of these rows have values, and those values."""


class _RasterBand(NamedTuple):
    name: str
    raster: Raster
    number: int

    def read(self, rows: slice) -> Floats:
        return self.raster.read(self.number, rows).ravel()


def _named(bands: Sequence[_RasterBand], name: str) -> list[_RasterBand]:
    return [band for band in bands if band.name.strip().casefold() == name.casefold()]


class RasterCovariates:
    """The bands that a model needs, and any `optional` ones that are there, matched by name."""

    def __init__(
        self, rasters: Sequence[Raster], needed: Sequence[str], optional: Sequence[str] = ()
    ) -> None:
        self.grid = grid = rasters[0].grid
        for other in (raster.grid for raster in rasters[1:]):
            same_size = (other.width, other.height, other.crs) == (
                grid.width,
                grid.height,
                grid.crs,
            )
            if not (same_size and np.allclose(other.bounds, grid.bounds, 0, grid.cell_x / 100)):
                raise InputError(
                    f"The rasters of {option('at')} are on different grids. Resample them to one."
                )
        found = [
            _RasterBand(name, raster, number)
            for raster in rasters
            for number, name in enumerate(raster.names)
        ]
        if not found:
            raise InputError(f"The raster of {option('at')} has no two-dimensional band.")
        self._bands = {}
        present = [name for name in optional if name not in needed and _named(found, name)]
        for name in (*needed, *present):
            matches = _named(found, name)
            if not matches and len(found) == len(needed) == 1:
                notify(f"The raster's only band, {found[0].name!r}, is used as {name!r}.")
                matches = found
            if len(matches) != 1:
                raise InputError(
                    f"The model needs one band called {name!r}, but {option('at')} has "
                    f"{', '.join(repr(band.name) for band in found[:30])}. Name a band or a "
                    f"one-band file after each covariate, or hold it fixed with {_setting(name)}."
                )
            self._bands[name] = matches[0]
        self._needed, self._first = needed, found[0]

    def read(self, rows: slice) -> tuple[Booleans, pd.DataFrame]:
        values = {name: band.read(rows) for name, band in self._bands.items()}
        # With no covariates the raster still says where the map is blank.
        checked = [values[name] for name in self._needed] or [self._first.read(rows)]
        known = np.logical_and.reduce(np.isfinite(checked))
        columns = {name: cells[known] for name, cells in values.items()}
        return known, pd.DataFrame(columns, index=pd.RangeIndex(known.sum()))


class LatticeCovariates:
    """The rows of a table, each in its own cell."""

    def __init__(self, frame: pd.DataFrame, grid: Grid, cells: np.ndarray) -> None:
        self.grid, self._frame = grid, frame
        self._order = np.argsort(cells)[np.count_nonzero(cells < 0) :]
        self._cells = cells[self._order]

    def read(self, rows: slice) -> tuple[Booleans, pd.DataFrame]:
        start, stop = rows.start * self.grid.width, rows.stop * self.grid.width
        span = slice(*np.searchsorted(self._cells, [start, stop]))
        known = np.zeros(stop - start, dtype=bool)
        known[self._cells[span] - start] = True
        return known, self._frame.iloc[self._order[span]]


def lattice_of(positions: Floats, crs: str | None) -> tuple[Grid, np.ndarray] | None:
    """The grid that the positions fill, and each one's cell (-1 if it is missing); or None."""
    placed = np.isfinite(positions).all(axis=1)
    x, y = positions[placed, :2].T
    grid = Grid.through(x, y, crs) if placed.any() else None
    if grid is None or len(x) < _LEAST_FILL * grid.size:
        return None
    rows, columns = grid.locate(x, y)
    cells = np.full(len(positions), -1)
    cells[placed] = rows * grid.width + columns
    return (grid, cells) if len(np.unique(cells[placed])) == len(x) else None


def needed_columns(fit: Fit, fresh: bool) -> list[str]:
    """What a cell must have, besides its first two coordinates, to be predicted."""
    coordinates = fit.space.columns if fit.space else ()
    names = fit.design.covariates if fresh else [*coordinates[2:], *fit.target_columns()]
    return [name for name in dict.fromkeys(names) if name not in coordinates[:2]]


def missing_covariates(names: Sequence[str]) -> InputError:
    """The error for targets that lack what the model needs."""
    return InputError(
        f"The model needs {', '.join(map(repr, names))} at every cell or target. Give a table or "
        f"raster that holds it with {phrase(python='at=', command_line='--at FILE')}, "
        f"or one value for all with {_setting(names[0])}."
    )


def _setting(name: str) -> str:
    return phrase(python=f"fixed={{{name!r}: VALUE}}", command_line=f"--set {name}=VALUE")


def fixed_values(fit: Fit, given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Values that hold for every target, under the names and types of the training columns."""
    training, fixed = fit.sample.data, {}
    barred = (fit.design.response, *(fit.space.columns[:2] if fit.space else ()))
    usable = [name for name in training.columns if name not in barred]
    for given_name, value in (given or {}).items():
        matches = table.matching_columns(training[usable], given_name)
        if not matches:
            raise InputError(
                f"{option('fixed')} names {given_name!r}, which the model does not use. "
                f"It can set: {', '.join(usable) or 'nothing'}."
            )
        kind = training[matches[0]].dtype.kind
        try:
            value = pd.Timestamp(value) if kind == "M" else float(value) if kind in "iuf" else value
        except (TypeError, ValueError):
            wanted = "a date such as 2024-01-31" if kind == "M" else "a number"
            raise InputError(
                f"In {option('fixed')}, {given_name!r} needs {wanted}, not {value!r}."
            ) from None
        if pd.isna(value) or value == "":
            raise InputError(f"In {option('fixed')}, {given_name!r} needs a value.")
        fixed[matches[0]] = value
    return fixed
