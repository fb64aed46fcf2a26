"""Which band of the rasters is which covariate, in what CRS, and at which step of its axes."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from quantfield.data.crs import is_located, is_mislabelled, same_crs
from quantfield.errors import InputError, notify
from quantfield.io.rasters import open_raster
from quantfield.io.rasters.band import RasterBand
from quantfield.io.rasters.steps import StepAxis
from quantfield.io.tables import is_raster
from quantfield.mapping.needs import setting
from quantfield.wording import option


def is_grid(source: Any) -> bool:
    """Whether a path or an object is a raster."""
    return is_raster(source) if isinstance(source, str | os.PathLike) else hasattr(source, "dims")


def open_bands(source: Any, stack: ExitStack) -> list[RasterBand]:
    """A raster's bands, without a CRS that cannot be theirs."""
    return [
        band.placed(None) if is_mislabelled(band.grid.crs, _corners(band)) else band
        for band in open_raster(source, stack)
    ]


def placed_bands(
    bands: Sequence[RasterBand], at_crs: str | None, model_crs: str | None
) -> list[RasterBand]:
    """The bands, each with the CRS that it is taken to be in.

    `at_crs` is that of the bands that state none. If all do, it replaces that of the first.
    """
    located = [band for band in bands if is_located(band.grid.crs)]
    placed = []
    for band in bands:
        crs = band.grid.crs
        if not is_located(crs):
            twins = (other for other in located if other.grid.has_cells_of(band.grid))
            known = [at_crs, *(other.grid.crs for other in twins)]
            if not any(known) and (model_crs or located):
                whose = "the sites" if model_crs else "the other rasters"
                notify(f"A raster has no CRS, so it is taken to be in that of {whose}.")
            crs = next(filter(None, [*known, model_crs, *(b.grid.crs for b in located)]), crs)
        elif at_crs and len(located) == len(bands) and same_crs(crs, bands[0].grid.crs):
            crs = at_crs
        placed.append(band.placed(model_crs if same_crs(crs, model_crs) else crs))
    return placed


def bands_called(bands: Sequence[RasterBand], name: str) -> list[RasterBand]:
    """Those of this name or, failing that or to settle a tie, those that are a file of the name."""
    named, filed = (
        [band for band in bands if getattr(band, part).strip().casefold() == name.casefold()]
        for part in ("name", "alias")
    )
    return [band for band in named if band in filed] or named or filed


def choose_bands(
    bands: Sequence[RasterBand], names: Sequence[str], *, is_sole: bool
) -> dict[str, RasterBand]:
    """The band of each name. A lone band serves whatever its name if the covariate `is_sole`."""
    chosen: dict[str, RasterBand] = {}
    for name in names:
        matches = bands_called(bands, name)
        if not matches and is_sole and len(bands) == 1:
            notify(f"The raster's only band, {bands[0].name!r}, is used as {name!r}.")
            matches = list(bands)
        if len(matches) != 1 or matches[0] in chosen.values():
            raise InputError(
                f"The model needs one band called {name!r}, but {option('at')} has "
                f"{listed_bands(bands)}. Name a band or a one-band file after each covariate, "
                f"or hold it fixed with {setting(name)}."
            )
        chosen[name] = matches[0]
    return chosen


def listed_bands(bands: Sequence[RasterBand]) -> str:
    """The bands' names, for a message."""
    return ", ".join(repr(band.name) for band in bands[:30])


def selector_of(axis: StepAxis, settings: Mapping[str, Any]) -> str | None:
    """The name of the value that selects on an axis: its own or, for dates, the only date."""
    named = [name for name in settings if name.strip().casefold() == axis.name.casefold()]
    if not named and axis.is_time:
        named = [
            name
            for name, value in settings.items()
            if isinstance(value, datetime.date) or name.casefold() in ("time", "date")
        ]
    return named[0] if len(named) == 1 else None


def at_steps(band: RasterBand, settings: Mapping[str, Any]) -> RasterBand:
    """The band at the step of each further axis that the settings select."""
    return replace(band, steps=tuple(_step(band, axis, settings) for axis in band.axes))


def _step(band: RasterBand, axis: StepAxis, settings: Mapping[str, Any]) -> int:
    name = selector_of(axis, settings)
    if len(axis.values) == 1 and (name is None or name.casefold() != axis.name.casefold()):
        return 0  # Fixed covariates are often stamped with the date of their survey.
    described = f"The raster {band.name!r} has the axis {axis.name!r} ({axis.describe()})"
    if name is None:
        raise InputError(f"{described}. Select one step with {setting(axis.name)}.")
    steps = axis.matching(settings[name])
    if len(steps) != 1:
        found = f"names {len(steps):,} of its steps" if steps else "is not on it"
        raise InputError(
            f"{described}, and {name}={settings[name]} {found}. "
            f"Give one step, such as {axis.label(steps[0] if steps else 0)}."
        )
    return steps[0]


def _corners(band: RasterBand) -> np.ndarray:
    return np.reshape(band.grid.bounds, (2, 2))
