"""Codes such as -9999 that a raster uses for its blank cells without declaring them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quantfield.arrays import Booleans, Floats
from quantfield.errors import notify
from quantfield.io.rasters.band import RasterBand
from quantfield.io.rasters.sampling import CELLS_PER_READ
from quantfield.parallel import spans

_NINES = (9999, 99999, 999999, 9999999, 99999999)
_HUGE = (1e10, 1e20, *(10.0**power for power in range(30, 39)), float(np.finfo(np.float32).max))
_NEGATIVE = (999, 999.9, 999.25, 999.99, 9999.9, 32767, 32768, 2**31, *_NINES, *_HUGE)
_POSITIVE = (32767, 65535, 2**31, 2**32, *_NINES, *_HUGE)
_CODES = np.array([*np.negative(_NEGATIVE), *_POSITIVE])
# A code may be off by its rounding to single precision.
_SLACK = 4 * np.finfo(np.float32).eps * np.abs(_CODES)


def without_fill_codes(band: RasterBand, label: str) -> RasterBand:
    """The band, blank where it holds a usual code that lies far from all its other values."""
    return replace(band, source=_Blanking(band, label).read)


class _Blanking:
    """The whole band decides, so that windows agree. It is scanned only once a code is met."""

    def __init__(self, band: RasterBand, label: str) -> None:
        self._band, self._label = band, label
        self._ranges: dict[tuple[int, ...], tuple[float, float]] = {}
        self._announced: set[float] = set()

    def read(self, steps: tuple[int, ...], rows: slice, columns: slice) -> Floats:
        values = self._band.source(steps, rows, columns)
        for code, cells in _codes_in(values):
            if steps not in self._ranges:
                self._ranges[steps] = self._range_of_the_rest(steps)
            if _is_far(code, *self._ranges[steps]):
                values = np.where(cells, np.nan, values)
                if code not in self._announced:
                    self._announced.add(code)
                    notify(
                        f"{self._label} holds {code:.10g}, far from its other values, which is "
                        "taken for a blank cell."
                    )
        return values

    def _range_of_the_rest(self, steps: tuple[int, ...]) -> tuple[float, float]:
        grid, low, high = self._band.grid, np.inf, -np.inf
        for rows in spans(grid.height, max(1, CELLS_PER_READ // grid.width)):
            values = self._band.source(steps, rows, slice(0, grid.width))
            rest = np.isfinite(values)
            for _, cells in _codes_in(values):
                rest &= ~cells
            low, high = values.min(where=rest, initial=low), values.max(where=rest, initial=high)
        return low, high


def _codes_in(values: Floats) -> list[tuple[float, Booleans]]:
    low = np.fmin.reduce(values, axis=None, initial=np.inf)
    high = np.fmax.reduce(values, axis=None, initial=-np.inf)
    possible = (low <= _CODES + _SLACK) & (high >= _CODES - _SLACK)
    found = (
        (float(code), (values >= code - slack) & (values <= code + slack))
        for code, slack in zip(_CODES[possible], _SLACK[possible], strict=True)
    )
    return [(code, cells) for code, cells in found if cells.any()]


def _is_far(code: float, low: float, high: float) -> bool:
    if code < 0:
        return low >= 0 or low - code > (high - low) / 2
    # Beside nothing but zeros, the largest number of a type is the inside of a mask.
    return high > 0 and code - high > high - low
