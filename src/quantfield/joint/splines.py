"""Special functions as uniform cubic B-splines, which give values and slopes cheaply."""

import math

import numpy as np
from scipy import ndimage

from quantfield.compiled import in_place_inline

_MARGIN = 12


def spline_axis(low: float, high: float, step: float) -> np.ndarray:
    """Return where to evaluate a function to tabulate it from ``low`` to ``high``."""
    return low + step * np.arange(-_MARGIN, round((high - low) / step) + _MARGIN + 1)


def spline_table(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Turn values on a ``spline_axis`` into coefficients, dropping the margin's edge effects."""
    coefficients = ndimage.spline_filter1d(values, order=3, axis=axis, mode="nearest")
    kept = np.arange(_MARGIN - 1, values.shape[axis] - _MARGIN + 2)
    return np.ascontiguousarray(coefficients.take(kept, axis=axis))


@in_place_inline
def _piece(a: float, b: float, c: float, d: float, t: float) -> tuple[float, float]:
    linear = 0.5 * (c - a)
    square = 0.5 * (a + c) - b
    cubic = (d - a) * (1 / 6) + 0.5 * (b - c)
    value = (a + 4 * b + c) * (1 / 6) + t * (linear + t * (square + t * cubic))
    return value, linear + t * (2 * square + 3 * t * cubic)


@in_place_inline
def _clamp(position: float, last: int) -> float:
    # Written so that NaN lands inside the table.
    return min(position, float(last)) if position > 0.0 else 0.0


@in_place_inline
def spline(table: np.ndarray, position: float) -> tuple[float, float]:
    """Return the value and the slope per step, ``position`` steps in; linear beyond the ends."""
    inside = _clamp(position, table.size - 4)
    i = int(inside)
    value, slope = _piece(table[i], table[i + 1], table[i + 2], table[i + 3], inside - i)
    return value + slope * (position - inside), slope


@in_place_inline
def surface(table: np.ndarray, row: float, column: float) -> tuple[float, float]:
    """Return a two-way table's value, and its slope along the row."""
    inside = _clamp(row, table.shape[0] - 4)
    i = int(inside)
    a, b = spline(table[i], column), spline(table[i + 1], column)
    c, d = spline(table[i + 2], column), spline(table[i + 3], column)
    value = _piece(a[0], b[0], c[0], d[0], inside - i)[0]
    return value, _piece(a[1], b[1], c[1], d[1], inside - i)[0]


@in_place_inline
def blend_rows(table: np.ndarray, position: float, blended: np.ndarray) -> None:
    """Interpolate a table along its first axis, into a row of values and a row of slopes."""
    inside = _clamp(position, table.shape[0] - 4)
    i = int(inside)
    moving = 1.0 if inside == position else 0.0
    for j in range(table.shape[1]):
        value, slope = _piece(
            table[i, j], table[i + 1, j], table[i + 2, j], table[i + 3, j], inside - i
        )
        blended[0, j] = value
        blended[1, j] = slope * moving


@in_place_inline
def digamma(x: float) -> float:
    """Return the derivative of log Γ, by recurrence and the asymptotic series."""
    shift = 0.0
    while 0.0 < x < 6.0:
        shift -= 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    return shift + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@in_place_inline
def logistic(x: float) -> tuple[float, float]:
    """Return 1 / (1 + exp(-x)) and its logarithm."""
    small = math.exp(-abs(x))
    return (1.0 if x > 0 else small) / (1.0 + small), min(x, 0.0) - math.log(1.0 + small)
