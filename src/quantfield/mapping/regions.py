"""Where a map has values: near the sites, or inside a mask."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from contextlib import ExitStack
from typing import Any

import numpy as np

from quantfield.arrays import Booleans, Floats
from quantfield.data.crs import crs_text, is_geographic, moved, transformer
from quantfield.errors import InputError, notify, require_extra
from quantfield.io.rasters import Raster, open_raster
from quantfield.io.tables import is_raster, read_shapes
from quantfield.wording import option

Bounds = tuple[float, float, float, float]

_CIRCLE = np.exp(2j * np.pi * np.arange(64) / 64)
_MASK_CELLS_PER_READ = 2**22


class Region(ABC):
    """An area in its own CRS.

    Positions are moved to the area, and never the area to them: a polygon's outline does not
    survive a projection that was made for another part of the world, and a point does.
    """

    crs: str | None
    bounds: Bounds

    @abstractmethod
    def _contains(self, x: Floats, y: Floats) -> Booleans: ...

    def local(self, x: Floats, y: Floats, crs: str | None) -> tuple[Floats, Floats]:
        """Positions in this region's CRS, and in its convention for longitude."""
        x, y = moved(x, y, crs, self.crs)
        if is_geographic(self.crs or crs):
            with np.errstate(invalid="ignore"):
                x = x - 360 * np.floor((x - self.bounds[0]) / 360)
        return x, y

    def contains(self, x: Floats, y: Floats, crs: str | None) -> Booleans:
        """Which positions, given in `crs`, are inside."""
        x, y = self.local(x, y, crs)
        west, south, east, north = self.bounds
        inside = (x >= west) & (x <= east) & (y >= south) & (y <= north)
        if inside.any():
            inside[inside] = self._contains(x[inside], y[inside])
        return inside

    def bounds_in(self, crs: str | None) -> Bounds:
        """The box round the region in another CRS."""
        if crs is None or self.crs is None or crs == self.crs:
            return self.bounds
        west, south, east, north = transformer(self.crs, crs).transform_bounds(*self.bounds, 99)
        if not np.isfinite([west, south, east, north]).all():
            raise InputError(
                f"The polygons or mask reach beyond where {crs} is defined. "
                f"Clip them, or give {option('bounds')}."
            )
        return west, south, east + (360 if east < west else 0), north


class Hull(Region):
    """The convex hull of the sites, widened by a margin."""

    def __init__(self, sites: Floats, margin: float, crs: str | None) -> None:
        corners = _hull_corners(sites)
        widened = (corners @ [1, 1j])[:, None] + margin * _CIRCLE
        outline = _hull_corners(np.column_stack([widened.real.ravel(), widened.imag.ravel()]))
        self.crs = crs
        self.bounds = (*outline.min(axis=0), *outline.max(axis=0))
        # A convex outline is two functions of y: its eastern side and its western one.
        outline = np.roll(outline, -outline[:, 1].argmin(), axis=0)
        top = outline[:, 1].argmax()
        self._east, self._west = outline[: top + 1], np.vstack([outline[top:], outline[:1]])[::-1]

    def _contains(self, x: Floats, y: Floats) -> Booleans:
        west, east = (np.interp(y, side[:, 1], side[:, 0]) for side in (self._west, self._east))
        return np.asarray((x >= west) & (x <= east))


class Belt(Region):
    """Every longitude between two latitudes."""

    def __init__(self, south: float, north: float, crs: str | None) -> None:
        self.crs, self.bounds = crs, (-180.0, south, 180.0, north)

    def _contains(self, x: Floats, y: Floats) -> Booleans:
        return np.ones(len(x), dtype=bool)


def _hull_corners(points: Floats) -> Floats:
    """The corners anticlockwise; for points on a line, its ends."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        return points[ConvexHull(points - points.mean(axis=0)).vertices]
    except QhullError:
        return points[[*points.argmin(axis=0), *points.argmax(axis=0)]]


class Polygons(Region):
    """The polygons of a file, a GeoDataFrame, a GeoSeries or a shapely geometry."""

    def __init__(self, source: Any, layer: str | None = None) -> None:
        geopandas, self._shapely = (
            require_extra("geopandas", "geo"),
            require_extra("shapely", "geo"),
        )
        if isinstance(source, str | os.PathLike):
            source = read_shapes(source, layer)
        elif isinstance(source, self._shapely.Geometry | geopandas.GeoSeries):
            source = geopandas.GeoDataFrame(geometry=geopandas.GeoSeries(source))
        if not isinstance(source, geopandas.GeoDataFrame):
            raise InputError(f"Polygons must be a file or a GeoDataFrame, not {source!r:.60}.")
        self.features = source
        self.shapes = np.asarray(source.geometry)
        if not (self._shapely.area(self.shapes) > 0).any():
            raise InputError("The mask or polygon file holds no polygons. Give one that does.")
        self.crs = None if source.crs is None else crs_text(source.crs)
        self.bounds = tuple(source.total_bounds.tolist())
        self._tree = self._shapely.STRtree(self.shapes)
        self._shapely.prepare(self.shapes)

    def members(self, x: Floats, y: Floats) -> list[tuple[int, np.ndarray]]:
        """Each polygon that holds some of the local positions, and which those are."""
        order = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        if not len(order):
            return []
        order = order[np.argsort(x[order])]
        x, y = x[order], y[order]
        found = []
        for index in self._tree.query(self._shapely.box(x[0], y.min(), x[-1], y.max())):
            west, _, east, _ = self.shapes[index].bounds
            near = slice(np.searchsorted(x, west), np.searchsorted(x, east, side="right"))
            inside = self._shapely.intersects_xy(self.shapes[index], x[near], y[near])
            if inside.any():
                found.append((int(index), order[near][inside]))
        return found

    def _contains(self, x: Floats, y: Floats) -> Booleans:
        inside = np.zeros(len(x), dtype=bool)
        for _, rows in self.members(x, y):
            inside[rows] = True
        return inside


class RasterMask(Region):
    """The cells of a raster's first band that are neither zero nor missing."""

    def __init__(self, raster: Raster) -> None:
        self._raster = raster
        self.crs, self.bounds = raster.grid.crs, raster.grid.bounds

    def _contains(self, x: Floats, y: Floats) -> Booleans:
        grid = self._raster.grid
        rows, columns = grid.locate(x, y)
        rows, columns = rows.clip(0, grid.height - 1), columns.clip(0, grid.width - 1)
        inside = np.zeros(len(x), dtype=bool)
        step = max(1, _MASK_CELLS_PER_READ // grid.width)
        for top in range(rows.min(), rows.max() + 1, step):
            strip = self._raster.read(0, slice(top, min(top + step, rows.max() + 1)))
            here = (rows >= top) & (rows < top + step)
            inside[here] = np.nan_to_num(strip[rows[here] - top, columns[here]]) != 0
        return inside


def open_mask(source: Any, layer: str | None, stack: ExitStack) -> Region:
    """A mask from polygons or a raster, which stays open as long as `stack`."""
    if hasattr(source, "dims") or (isinstance(source, str | os.PathLike) and is_raster(source)):
        if layer is not None:
            raise InputError(
                f"{option('mask_layer')} applies to a file of polygons, not to a raster."
            )
        raster = open_raster(source)
        stack.callback(raster.close)
        return RasterMask(raster)
    return Polygons(source, layer)


def note_unknown_crs(what: str, own: str | None, model: str | None) -> None:
    """Say so when only one of two sets of positions has a CRS."""
    if (own is None) != (model is None):
        lacking = "The model" if model is None else what.capitalize()
        notify(f"{lacking} has no CRS, so {what} and the sites are taken to be in the same one.")
