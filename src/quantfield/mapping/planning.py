"""From the options of a map to its targets."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from quantfield.arrays import Floats
from quantfield.base.model import Fit
from quantfield.data import table
from quantfield.data.axis_names import is_longitude
from quantfield.data.coordinates import (
    declared_crs,
    find_coords,
    geometry_columns,
    usual_coords,
)
from quantfield.data.crs import DEGREES, is_geographic, moved
from quantfield.data.space import Space
from quantfield.errors import InputError, notify
from quantfield.io import vector
from quantfield.io.grid import Grid, check_sides
from quantfield.io.rasters import open_raster
from quantfield.io.tables import is_raster, read_table
from quantfield.mapping import covariates, extent
from quantfield.mapping.options import MapOptions, Places
from quantfield.mapping.regions import Region, note_unknown_crs, open_mask
from quantfield.mapping.targets import GridTargets, TableTargets, Targets
from quantfield.wording import option


def plan(fit: Fit, options: MapOptions, stack: ExitStack, area: Region | None = None) -> Targets:
    """The targets, whose files stay open as long as `stack`. `area` acts as a further mask."""
    outputs, places = options
    fixed = covariates.fixed_values(fit, places.fixed)
    needed = [name for name in covariates.needed_columns(fit, outputs.fresh) if name not in fixed]
    sites = None if fit.space is None else fit.sample.coordinates
    optional = [name for name in fit.optional_columns() if name not in fixed]
    targets = lay_out(
        fit.space, sites, places, stack, area=area, fixed=fixed, needed=needed, optional=optional
    )
    if places.sources and isinstance(targets, TableTargets):
        # Checked on the whole table, so that a message counts rows from its top and not a tile's.
        frame = targets.frame
        fit.design.outside_ranges(frame[[]].assign(**_covariate_columns(fit, frame)))
    if fit.space is not None and len(fit.space.columns) > 1 and "far_notice" not in fit.offers:
        plane = fit.sample.coordinates[:, :2]
        _note_if_far(plane[~fit.space.strays(plane)], fit.space.crs, targets)
    return targets


def lay_out(
    space: Space | None,
    sites: Floats | None,
    places: Places,
    stack: ExitStack,
    *,
    area: Region | None = None,
    fixed: dict[str, Any],
    needed: list[str],
    optional: Sequence[str] = (),
) -> Targets:
    """The work of `plan` that needs no fit: only the sites, and which columns to supply."""
    regions = [] if area is None else [area]
    if places.mask is not None:
        regions.insert(0, open_mask(places.mask, places.mask_layer, stack))
    if space is not None:
        for region in regions:
            name = "the polygons" if region is area else "the mask"
            note_unknown_crs(name, region.crs, space.crs)
    if not places.sources:
        if space is None or sites is None:
            raise InputError(
                f"This model has no coordinates. Give the rows to predict with {option('at')}."
            )
        if needed:
            raise covariates.missing_covariates(needed)
        return _default_targets(space, sites[:, :2], places, regions, fixed)
    if all(map(_is_grid, places.sources)):
        return _raster_targets(space, places, regions, fixed, needed, optional, stack)
    if len(places.sources) == 1:
        return _table_targets(space, places, regions, fixed)
    raise InputError(f"{option('at')} takes one table, or one or more rasters.")


def _note_if_far(sites: Floats, crs: str | None, targets: Targets) -> None:
    """Targets far from every site get a flat map, and the usual cause is a wrong CRS."""
    box = targets.grid.bounds if isinstance(targets, GridTargets) else targets.bounds
    x, y = moved(sites[:, 0], sites[:, 1], crs, targets.crs)
    if box is None or not (np.isfinite(x).all() and np.isfinite(y).all()):
        return
    west, south, east, north = box
    across = x - (west + east) / 2
    if is_geographic(targets.crs):
        across = (across + 180) % 360 - 180
    gaps = np.abs(across) - (east - west) / 2, np.abs(y - (south + north) / 2) - (north - south) / 2
    if np.maximum(*gaps).min() > max(np.ptp(across), np.ptp(y)):
        notify(
            "Every target is far from the sites, so they tell little about it. Check the CRS "
            f"({option('crs')}, {option('at_crs')}) and the order of the coordinates."
        )


def on_grid(targets: Targets) -> GridTargets:
    """The targets as a grid, for a table whose rows are the cells of one."""
    if isinstance(targets, GridTargets):
        return targets
    lattice = None
    if targets.positions is not None and targets.positions.shape[1] > 1:
        lattice = covariates.lattice_of(targets.positions, targets.crs)
    if lattice is None:
        raise InputError(
            "A raster needs targets that are the cells of a regular grid in two dimensions, each "
            "once. Write .csv, .parquet or .gpkg instead, or use fit.predict in Python."
        )
    source = covariates.LatticeCovariates(targets.frame, *lattice)
    return GridTargets(source.grid, (), targets.regions, source)


def _is_grid(source: Any) -> bool:
    return is_raster(source) if isinstance(source, str | os.PathLike) else hasattr(source, "dims")


def _default_targets(
    space: Space, sites: Floats, places: Places, regions: list[Region], fixed: dict[str, Any]
) -> Targets:
    if len(space.columns) == 1:
        return _line_targets(
            space, extent.without_strays(space, sites)[:, 0], places, regions, fixed
        )
    if places.bounds is not None:
        bounds = extent.check_bounds(places.bounds, space.crs)
    elif regions:
        bounds = regions[-1].bounds_in(space.crs)
    # A mask or a box is the user's own study area, so the hull then applies only if asked for.
    if places.margin is not None or (places.bounds is None and not regions):
        survey = extent.without_strays(space, sites)
        hull = extent.surroundings(survey, space.crs, places.cell, places.margin)
        bounds = bounds if places.bounds is not None else hull.bounds
        regions = regions if places.full else [hull, *regions]
    grid = extent.grid_over(bounds, places.cell, space.crs, snap=places.bounds is None)
    if grid.size <= 4 and places.cell:
        notify(
            f"The map has {grid.size} cell(s): {option('cell')} is in the coordinates' own units."
        )
    return GridTargets(grid, space.columns[:2], regions, None, fixed)


def _line_targets(
    space: Space, sites: Floats, places: Places, regions: list[Region], fixed: dict[str, Any]
) -> TableTargets:
    if regions or places.bounds is not None:
        raise InputError(
            "A mask, polygons or bounds need two coordinates. "
            f"Use {option('at')} or {option('margin')}."
        )
    margin = extent.MARGIN_SHARE * np.ptp(sites) if places.margin is None else places.margin
    low, high = sites.min() - margin, sites.max() + margin
    cell = places.cell or extent.round_cell(high - low or 1)
    check_sides((high - low) / cell, 1)
    first, last = math.floor(low / cell), math.floor(high / cell)
    centres = Grid(first * cell, 0, cell, cell, last - first + 1, 1, None).x
    return TableTargets(pd.DataFrame({space.columns[0]: centres, **fixed}), centres[:, None], None)


def _raster_targets(
    space: Space | None,
    places: Places,
    regions: list[Region],
    fixed: dict[str, Any],
    needed: list[str],
    optional: Sequence[str],
    stack: ExitStack,
) -> GridTargets:
    if space is not None and len(space.columns) == 1:
        raise InputError(
            f"A raster needs a model with two coordinates. Give {option('at')} a table."
        )
    rasters = []
    for source in places.sources:
        rasters.append(open_raster(source))
        stack.callback(rasters[-1].close)
    # A model without coordinates can still have x and y among its covariates.
    axes = space.columns[:2] if space else ("x", "y")
    needed = [name for name in needed if name not in axes]
    bands = covariates.RasterCovariates(rasters, needed, optional)
    crs = places.at_crs or bands.grid.crs
    if space is not None:
        note_unknown_crs("the raster", crs, space.crs)
        crs = crs or space.crs
    return GridTargets(replace(bands.grid, crs=crs), axes, regions, bands, fixed)


def _table_targets(
    space: Space | None, places: Places, regions: list[Region], fixed: dict[str, Any]
) -> TableTargets:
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
    if regions and (positions is None or positions.shape[1] < 2):
        raise InputError("A mask or polygons need targets with coordinates, such as x and y.")
    return TableTargets(frame, positions, crs or (space.crs if space else None), regions)


def _covariate_columns(fit: Fit, frame: pd.DataFrame) -> dict[str, Any]:
    coordinates = fit.space.columns if fit.space else ()
    return {
        name: np.nan if name in coordinates else table.column(frame, name)
        for name in fit.design.covariates
    }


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
