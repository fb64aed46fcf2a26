"""Summaries of a map over polygons, such as fields or districts."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from quantfield.arrays import Floats
from quantfield.base.model import Fit
from quantfield.checks import check_count
from quantfield.errors import InputError, notify, require_extra
from quantfield.io.atomic import StrPath, atomic_path
from quantfield.io.table_writers import Block
from quantfield.mapping.bands import Outputs
from quantfield.mapping.capacity import check_memory
from quantfield.mapping.planning import plan, split_options
from quantfield.mapping.regions import Polygons, is_geographic, moved
from quantfield.mapping.targets import GridTargets, Tile
from quantfield.mapping.tiles import predict_tiles
from quantfield.mapping.write import TABLE_WRITERS, beside
from quantfield.progress import Progress, track

_BYTES_PER_SIMULATED_CELL = 600


def summarise_polygons(
    fit: Fit,
    polygons: Any,
    *,
    layer: str | None = None,
    simulations: int | None = None,
    seed: int = 0,
    progress: Progress = False,
    client: Any = None,
    **options: Any,
) -> Any:
    """Summarise a map over each polygon of a file or GeoDataFrame, as a GeoDataFrame.

    The polygons' columns are followed by `cells`, the number of cell centres inside, and for each
    output by its average, least and greatest value there: `avg_q0.95`, `min_q0.95`, `max_q0.95`.
    So `avg_mean` is the expected mean of the area, and `avg_p_gt_500` its expected share above
    500; but an average of quantiles is not a quantile of the average.

    For a kriging fit, `simulations` joint maps from `seed` give those too, at each of the levels:
    `area_mean_q0.95`, `area_max_q0.95` and `area_share_gt_500_q0.95`.

    `layer` picks a layer of the file. The other options are those of `predict_grid`.
    """
    outputs, places = split_options(fit.kind, options)
    check_simulations(fit.kind, outputs, simulations)
    zones = Polygons(polygons, layer)
    totals = _Totals(len(zones.shapes), len(outputs.bands), keep=simulations is not None)
    with ExitStack() as stack:
        targets = plan(fit, places, stack, zones)
        gridded = isinstance(targets, GridTargets)
        if simulations is not None:
            cells = targets.size * targets.filled_share()
            check_memory(_BYTES_PER_SIMULATED_CELL * cells, "Use a larger --cell.")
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
    results = totals.table(outputs.names)
    if simulations is not None:
        results = results.join(_simulated(fit, outputs, totals, simulations, seed, progress))
    features = zones.features
    own = pd.DataFrame(features.drop(columns=features.geometry.name))
    return (
        require_extra("geopandas", "geo")
        .GeoDataFrame(beside(own, results), geometry=zones.shapes, crs=features.crs)
        .set_axis(features.index)
    )


def check_simulations(kind: str, outputs: Outputs, simulations: int | None) -> None:
    """Refuse simulations that could not be drawn, or would not be used."""
    if simulations is None:
        return
    check_count(simulations, "--simulations", 2)
    if kind != "kriging":
        raise InputError(f"--simulations applies only to kriging, not {kind}. Leave it out.")
    if not outputs.levels:
        raise InputError("--simulations gives quantiles of each area. Ask for some --levels.")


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
    """Running sums and extremes for each polygon; with `keep`, also its targets and their areas."""

    def __init__(self, polygons: int, bands: int, *, keep: bool) -> None:
        self.keep = keep
        self.members: dict[int, list[tuple[pd.DataFrame, Floats]]] = {}
        self.cells = np.zeros(polygons, dtype=np.int64)
        self.weights = np.zeros(polygons)
        self.sums = np.zeros((polygons, bands))
        self.least, self.greatest = np.full((2, polygons, bands), np.nan)

    def add(
        self, polygon: int, values: Floats, weights: Floats, frame: pd.DataFrame, rows: Any
    ) -> None:
        if self.keep:
            self.members.setdefault(polygon, []).append((frame.iloc[rows], weights))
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
            (x, y), values, frame = tile.positions[known].T, values[known], tile.frame[known]
            # A cell of longitude and latitude shrinks towards the poles.
            weights = np.cos(np.radians(y)) if by_latitude else np.ones(len(y))
            for polygon, rows in zones.members(*zones.local(x, y, crs)):
                self.cells[polygon] += len(rows)
                self.add(polygon, values[rows], weights[rows], frame, rows)

    def table(self, names: list[str]) -> pd.DataFrame:
        averages = self.sums / np.where(self.weights > 0, self.weights, np.nan)[:, None]
        columns: dict[str, np.ndarray] = {"cells": self.cells}
        for band, name in enumerate(names):
            for prefix, values in (("avg", averages), ("min", self.least), ("max", self.greatest)):
                columns[f"{prefix}_{name}"] = values[:, band]
        return pd.DataFrame(columns)


def _simulated(
    fit: Any, outputs: Outputs, totals: _Totals, size: int, seed: int, progress: Progress
) -> pd.DataFrame:
    """Quantiles of each polygon's mean, maximum and shares, indexed by its position."""
    names = [band.name for band in outputs.bands if band.kind == "exceedance"]
    statistics = ["mean", "max", *(name.replace("p_", "share_") for name in names)]
    quantiles = outputs.names[: len(outputs.levels)]
    rows = {}
    with track(progress, "Simulating", len(totals.members)) as advance:
        for polygon, parts in totals.members.items():
            frames, weights = zip(*parts, strict=True)
            draws = fit.simulate_area(
                pd.concat(frames),
                thresholds=outputs.exceed,
                weights=np.concatenate(weights),
                size=size,
                seed=seed,
            )
            rows[polygon] = draws.quantile(outputs.levels).to_numpy().T.ravel()
            advance()
    columns = [f"area_{statistic}_{name}" for statistic in statistics for name in quantiles]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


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
    values = outputs.compute(fit, frame)
    for row, polygon in enumerate(small[inside].tolist()):
        totals.add(polygon, values[[row]], np.ones(1), frame, [row])
    notify(
        f"{inside.sum():,} polygon(s) hold no cell centre, and got the values of one point inside. "
        "Use a smaller --cell to average over them."
    )
