"""Summaries of a map over polygons, such as fields or districts."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from quantfield.arrays import Floats
from quantfield.contracts.model import Fit
from quantfield.errors import InputError, notify, require_extra
from quantfield.io.atomic import StrPath, atomic_path
from quantfield.io.table_writers import Block
from quantfield.mapping.outputs import Outputs
from quantfield.mapping.planning import plan, split_options
from quantfield.mapping.products import TABLE_WRITERS, beside
from quantfield.mapping.regions import Polygons, is_geographic, moved
from quantfield.mapping.targets import GridTargets, Tile
from quantfield.mapping.tiles import predict_tiles
from quantfield.progress import Progress


def summarise_polygons(
    fit: Fit,
    polygons: Any,
    *,
    layer: str | None = None,
    progress: Progress = False,
    client: Any = None,
    **options: Any,
) -> Any:
    """Summarise a map over each polygon of a file or GeoDataFrame, as a GeoDataFrame.

    The polygons' columns are followed by `cells`, the number of cell centres inside, and for each
    output by its average, least and greatest value there: `avg_q0.95`, `min_q0.95`, `max_q0.95`.
    So `avg_mean` is the expected mean of the area, and `avg_p_gt_500` its expected share above
    500; but an average of quantiles is not a quantile of the average.

    `layer` picks a layer of the file. The other options are those of `predict_grid`.
    """
    outputs, places = split_options(fit.kind, options)
    zones = Polygons(polygons, layer)
    totals = _Totals(len(zones.shapes), len(outputs.bands))
    with ExitStack() as stack:
        targets = plan(fit, places, stack, zones)
        gridded = isinstance(targets, GridTargets)
        tiles = predict_tiles(
            fit, outputs, targets, progress=progress, client=client, may_be_blank=True
        )
        stack.enter_context(closing(tiles))
        totals.add_tiles(
            tiles, zones, targets.crs, by_latitude=gridded and is_geographic(targets.crs)
        )
        if isinstance(targets, GridTargets) and targets.covariates is None:
            _add_small_polygons(fit, outputs, zones, targets, totals)
    if not totals.weights.any():
        raise InputError("No polygon holds a target. Check the CRS of each file.")
    if empty := np.count_nonzero(totals.weights == 0):
        notify(f"{empty:,} polygon(s) hold no target, so their results are missing.")
    features = zones.features
    own = pd.DataFrame(features.drop(columns=features.geometry.name))
    return (
        require_extra("geopandas", "geo")
        .GeoDataFrame(
            beside(own, totals.table(outputs.names)), geometry=zones.shapes, crs=features.crs
        )
        .set_axis(features.index)
    )


def check_summary_path(path: StrPath) -> str:
    """The table format that summaries are to be written in."""
    suffix = ".csv" if str(path) == "-" else Path(path).suffix.lower()
    if suffix not in TABLE_WRITERS:
        raise InputError("Summaries per polygon are a table. Write .csv, .parquet or .gpkg.")
    return suffix


def write_summaries(summaries: Any, path: StrPath) -> None:
    """Write the result of `summarise_polygons`; a GeoPackage keeps the polygons."""
    writer = TABLE_WRITERS[check_summary_path(path)]
    frame = pd.DataFrame(summaries.drop(columns=summaries.geometry.name)).reset_index(drop=True)
    with ExitStack() as stack:
        file = None if str(path) == "-" else stack.enter_context(atomic_path(path))
        crs = summaries.crs and summaries.crs.to_string()
        writer(file, [Block(frame, np.asarray(summaries.geometry))], crs)


class _Totals:
    """Running sums and extremes for each polygon."""

    def __init__(self, polygons: int, bands: int) -> None:
        self.cells = np.zeros(polygons, dtype=np.int64)
        self.weights = np.zeros(polygons)
        self.sums = np.zeros((polygons, bands))
        self.least, self.greatest = np.full((2, polygons, bands), np.nan)

    def add(self, polygon: int, values: Floats, weights: Floats) -> None:
        self.weights[polygon] += weights.sum()
        self.sums[polygon] += weights @ values
        self.least[polygon] = np.fmin(self.least[polygon], values.min(axis=0))
        self.greatest[polygon] = np.fmax(self.greatest[polygon], values.max(axis=0))

    def add_tiles(
        self,
        tiles: Iterable[tuple[Tile, Floats]],
        zones: Polygons,
        crs: str | None,
        *,
        by_latitude: bool,
    ) -> None:
        for tile, values in tiles:
            assert tile.positions is not None
            known = ~np.isnan(values).any(axis=1)
            (x, y), values = tile.positions[known].T, values[known]
            # A cell of longitude and latitude shrinks towards the poles.
            weights = np.cos(np.radians(y)) if by_latitude else np.ones(len(y))
            for polygon, rows in zones.members(*zones.local(x, y, crs)):
                self.cells[polygon] += len(rows)
                self.add(polygon, values[rows], weights[rows])

    def table(self, names: list[str]) -> pd.DataFrame:
        averages = self.sums / np.where(self.weights > 0, self.weights, np.nan)[:, None]
        columns: dict[str, np.ndarray] = {"cells": self.cells}
        for band, name in enumerate(names):
            for prefix, values in (("avg", averages), ("min", self.least), ("max", self.greatest)):
                columns[f"{prefix}_{name}"] = values[:, band]
        return pd.DataFrame(columns)


def _add_small_polygons(
    fit: Fit, outputs: Outputs, zones: Polygons, targets: GridTargets, totals: _Totals
) -> None:
    """Represent a polygon that falls between the cell centres by one point inside it."""
    shapely = require_extra("shapely", "geo")
    small = np.flatnonzero((totals.cells == 0) & (shapely.area(zones.shapes) > 0))
    points = shapely.get_coordinates(shapely.point_on_surface(zones.shapes[small]))
    x, y = moved(points[:, 0], points[:, 1], zones.crs, targets.crs)
    inside = np.isfinite(x) & np.isfinite(y)
    for region in targets.regions:
        inside &= region.contains(x, y, targets.crs)
    if not inside.any():
        return
    frame = pd.DataFrame(
        dict(zip(targets.axes, (x[inside], y[inside]), strict=True)) | targets.fixed
    )
    for polygon, values in zip(small[inside], outputs.compute(fit, frame), strict=True):
        totals.add(polygon, values[None], np.ones(1))
    notify(
        f"{inside.sum():,} polygon(s) hold no cell centre, and got the values of one point inside. "
        "Use a smaller --cell to average over them."
    )
