"""Where a map has values: near the sites, or inside a mask."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from quantfield.arrays import Booleans, Floats
from quantfield.data.crs import (
    DEGREES,
    crs_name,
    crs_text,
    full_turn,
    is_geographic,
    is_located,
    is_mislabelled,
    moved,
    needs_moving,
    transformer,
)
from quantfield.data.longitudes import east_of, seam_of, shortest_span
from quantfield.errors import InputError, notify, require_extra
from quantfield.io.antimeridian import in_one_piece, leaps
from quantfield.io.options import OptionNeededError
from quantfield.io.rasters.band import RasterBand
from quantfield.io.rasters.sampling import CELLS_PER_READ, values_at
from quantfield.io.tables import read_shapes
from quantfield.parallel import spans
from quantfield.wording import option

Bounds = tuple[float, float, float, float]

MASK = "the mask"
_CIRCLE = np.exp(2j * np.pi * np.arange(64) / 64)


class Region(ABC):
    """An area in its own CRS.

    Positions are moved to the area, and never the area to them: a polygon's outline does not
    survive a projection that was made for another part of the world, and a point does.
    """

    crs: str | None
    bounds: Bounds
    # What messages call it, if it is the user's own.
    name = ""

    @abstractmethod
    def _contains(self, x: Floats, y: Floats) -> Booleans: ...

    def local(self, x: Floats, y: Floats, crs: str | None) -> tuple[Floats, Floats]:
        """Positions in this region's CRS, and in its convention for longitude."""
        x, y = moved(x, y, crs, self.crs)
        if is_geographic(self.crs or crs):
            x = east_of(x, self.bounds[0], full_turn(self.crs or crs))
        return x, y

    def contains(self, x: Floats, y: Floats, crs: str | None) -> Booleans:
        """Which positions, given in `crs`, are inside."""
        x, y = self.local(x, y, crs)
        west, south, east, north = self.bounds
        inside = (x >= west) & (x <= east) & (y >= south) & (y <= north)
        if inside.any():
            inside[inside] = self._contains(x[inside], y[inside])
        return inside

    def _pieces(self) -> Floats:
        """The box round each of the region's parts, as rows."""
        return np.array([self.bounds])

    @cached_property
    def _sides(self) -> list[Bounds]:
        """The box round the region, or one for each side of a cut at the end of its longitudes."""
        if self.crs is None or not is_located(self.crs):
            return [self.bounds]
        west, _, east, _ = transformer(self.crs, DEGREES).transform_bounds(*self.bounds, 99)
        if not (np.isfinite(east - west) and (east - west >= 180 or 0 < west - east <= 180)):
            return [self.bounds]
        pieces = self._pieces()
        pieces = pieces[np.argsort(pieces[:, 0])]
        gaps = pieces[1:, 0] - np.maximum.accumulate(pieces[:-1, 2])
        if not len(gaps) or gaps.max() < (self.bounds[2] - self.bounds[0]) / 3:
            return [self.bounds]
        return [_union(side) for side in np.split(pieces, [gaps.argmax() + 1])]

    @property
    def span(self) -> Bounds:
        """The box round the region in its own CRS, in one piece across 180 degrees."""
        return self.bounds_in(self.crs)

    def bounds_in(self, crs: str | None) -> Bounds:
        """The box round the region in another CRS."""
        boxes = np.array(self._sides)
        if needs_moving(self.crs, crs):
            move = transformer(self.crs, crs).transform_bounds
            boxes = np.array([move(*box, 99) for box in boxes])
            if not np.isfinite(boxes).all():
                raise InputError(
                    f"The polygons or mask reach beyond where {crs_name(str(crs))} is defined. "
                    f"Check the CRS, clip them, or give {option('bounds')}."
                )
            boxes[boxes[:, 2] < boxes[:, 0], 2] += full_turn(crs)
        west, south, east, north = _union(boxes)
        if is_geographic(crs) and len(boxes) > 1:
            west, east = shortest_span(boxes[:, 0], boxes[:, 2], full_turn(crs)) or (west, east)
        return west, south, east, north


def _union(boxes: Floats) -> Bounds:
    (west, south), (east, north) = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
    return float(west), float(south), float(east), float(north)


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
        half = full_turn(crs) / 2
        self.crs, self.bounds = crs, (-half, south, half, north)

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

    def __init__(self, source: Any, layer: str | None = None, *, is_mask: bool = False) -> None:
        geopandas, self._shapely = (
            require_extra("geopandas", "geo"),
            require_extra("shapely", "geo"),
        )
        if isinstance(source, str | os.PathLike):
            try:
                source = read_shapes(source, layer)
            except OptionNeededError as error:  # The reader names the option of a table's layer.
                if error.option != "layer":
                    raise
                own = option("mask_layer") if is_mask else option("layer", flag="polygons_layer")
                raise InputError(own.join(str(error).rsplit(option("layer"), 1))) from None
        elif isinstance(source, self._shapely.Geometry | geopandas.GeoSeries):
            source = geopandas.GeoDataFrame(geometry=geopandas.GeoSeries(source))
        if not isinstance(source, geopandas.GeoDataFrame):
            raise InputError(f"Polygons must be a file or a GeoDataFrame, not {source!r:.60}.")
        self.features, self.name = source, MASK if is_mask else "the polygons"
        self._use(self._outlined(np.array(source.geometry)))
        crs = crs_text(source.crs)
        self.crs = None if is_mislabelled(crs, self._pieces()) else crs

    def _outlined(self, shapes: Any) -> Any:
        """The shapes or, if they are only lines, the areas within those that are closed."""
        shapely = self._shapely
        closed = shapely.is_closed(shapes) & (shapely.get_dimensions(shapes) == 1)
        if closed.any() and not (shapely.get_dimensions(shapes) == 2).any():
            notify(f"There are only lines for {self.name}, so the closed ones are the outlines.")
            shapes[closed] = [shapely.build_area(shapely.node(line)) for line in shapes[closed]]
        return shapes

    def _use(self, shapes: Any) -> None:
        self.shapes = shapes
        # An outline that crosses itself has no reliable area.
        crossed = ~self._shapely.is_valid(self.shapes) & ~(self._shapely.area(self.shapes) > 0)
        self.shapes[crossed] = self._shapely.make_valid(self.shapes[crossed])
        if not (self._shapely.area(self.shapes) > 0).any():
            raise InputError("The mask or polygon file holds no polygons. Give one that does.")
        self.bounds = _union(self._pieces())
        self._tree = self._shapely.STRtree(self.shapes)
        self._shapely.prepare(self.shapes)
        self.__dict__.pop("_sides", None)

    def join_across_180(self, sites: Floats, crs: str | None) -> None:
        """Take an edge from 179 to -179 the short way, if that is where the sites are."""
        if not is_geographic(self.crs):
            return
        turn, drawn = full_turn(self.crs), np.array(self.features.geometry)
        joined = {i: s for i, s in in_one_piece(drawn, turn).items() if leaps(drawn[i], turn)}
        if not joined:
            return
        shapes = self.shapes.copy()
        for index, shape in joined.items():
            shapes[index] = shape
        west, _, east, _ = self._shapely.bounds(shapes[self._shapely.area(shapes) > 0]).T
        if (span := shortest_span(west, east, turn)) is None:
            return
        x = east_of(moved(sites[:, 0], sites[:, 1], crs, self.crs)[0], seam_of(span, turn), turn)
        if np.ptp(x) < turn / 2 and x.min() <= span[1] and x.max() >= span[0]:
            notify(f"An outline of {self.name} is taken to cross 180°, not to go round the globe.")
            self._use(shapes)

    def _pieces(self) -> Floats:
        parts = self._shapely.get_parts(self.shapes)
        return np.asarray(self._shapely.bounds(parts[self._shapely.area(parts) > 0]))

    def members(self, x: Floats, y: Floats) -> list[tuple[int, np.ndarray]]:
        """Each polygon that holds some of the local positions, and which those are."""
        order = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        if not len(order):
            return []
        x = x[order]
        # Where some polygons run past 180 and others start at -180, a place has two longitudes.
        if is_geographic(self.crs):
            again = x + full_turn(self.crs) < self.bounds[2]
            x, order = np.r_[x, x[again] + full_turn(self.crs)], np.r_[order, order[again]]
        ranks = np.argsort(x)
        order = order[ranks]
        x, y = x[ranks], y[order]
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
    """The cells of a band that are neither zero nor missing."""

    name = MASK

    def __init__(self, band: RasterBand) -> None:
        self.band, self.crs, self.bounds = band, band.grid.crs, band.grid.bounds

    def _contains(self, x: Floats, y: Floats) -> Booleans:
        return np.asarray(np.nan_to_num(values_at(self.band, x, y, self.crs, smooth=False)) != 0)

    def _pieces(self) -> Floats:
        grid, boxes = self.band.grid, []
        for rows in spans(grid.height, max(1, CELLS_PER_READ // grid.width)):
            filled = np.nan_to_num(self.band.read(rows)) != 0
            if filled.any():
                x, y = grid.x[filled.any(axis=0)], grid.y[rows][filled.any(axis=1)]
                boxes.append(np.column_stack(np.broadcast_arrays(x, y[-1], x, y[0])))
        half = np.array([-grid.cell_x, -grid.cell_y, grid.cell_x, grid.cell_y]) / 2
        return np.vstack(boxes) + half if boxes else np.array([self.bounds])
