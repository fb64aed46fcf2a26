"""One band of a raster, whatever its source."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from quantfield.arrays import Floats
from quantfield.data.crs import is_projected, metres_per_unit
from quantfield.data.lengths import Length, is_unit_of
from quantfield.io.grid import Grid
from quantfield.io.rasters.steps import StepAxis


@dataclass(frozen=True, eq=False)
class RasterBand:
    """Values on a grid, perhaps at several steps of time or depth.

    Attributes:
        name: Its description, or its variable's name.
        grid: Where it lies.
        source: From a step of each of the `axes`, rows and columns to values.
        alias: The name of its file, if it is the only band there.
        axes: Its axes beside x and y.
        steps: The step that is chosen on each of them.
        unit: The unit of the grid's coordinates, where its axes state one.
        classes: If the file marks its values as classes, the names of those that have one.
    """

    name: str
    grid: Grid
    source: Callable[[tuple[int, ...], slice, slice], Floats]
    alias: str = ""
    axes: tuple[StepAxis, ...] = ()
    steps: tuple[int, ...] = ()
    unit: Length | None = None
    classes: Mapping[float, str] | None = None

    def read(self, rows: slice, columns: slice | None = None) -> Floats:
        """A window of values, with NaN where there is none."""
        return self.source(self.steps, rows, columns or slice(0, self.grid.width))

    def placed(self, crs: str | None) -> RasterBand:
        """The band taken to be in this CRS, with its coordinates in the CRS's unit."""
        grid, unit = replace(self.grid, crs=crs), self.unit
        if crs and unit and is_projected(crs) and not is_unit_of(unit, crs):
            grid = grid.scaled(unit.metres / metres_per_unit(crs))
            unit = Length(crs, metres_per_unit(crs))
        return replace(self, grid=grid, unit=unit)
