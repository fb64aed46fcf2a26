"""Evaluating a costly smooth function of (n, q, argument) at millions of points.

Repeated conditions are computed once. Where many distinct points remain, the function is computed
at Chebyshev nodes and interpolated, on boxes that are halved until the interpolant has converged.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from quantfield.arrays import Floats, Integers

#: Takes flat arrays n, q and argument of one length.
Function = Callable[[Floats, Floats, Floats], Floats]

_DEGREE = 16
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_FEW = 256
_CHUNK = 8192


class _Box(NamedTuple):
    """Points to evaluate, of shape (2, count), with their positions in the result."""

    positions: Integers
    points: Floats


def evaluate(function: Function, n: Floats, q: Floats, argument: Floats) -> Floats:
    """Return the function over the broadcast arrays, within about 1e-11 times max(1, |value|)."""
    n, q = np.broadcast_arrays(n, q)
    shape = np.broadcast_shapes(n.shape, argument.shape)
    if math.prod(shape) == 0:
        return np.empty(shape)
    if n.size * argument.size != math.prod(shape) or argument.size > _FEW:
        flat = (np.broadcast_to(array, shape).ravel() for array in (n, q, argument))
        return _pointwise(function, *flat).reshape(shape)
    table = _crossed(function, n.ravel(), q.ravel(), argument.ravel())
    # The conditions and the arguments vary along different axes: interleave those axes.
    rank = len(shape)
    padded = [(1,) * (rank - array.ndim) + array.shape for array in (n, argument)]
    axes = [axis + offset for axis in range(rank) for offset in (0, rank)]
    return table.reshape(padded[0] + padded[1]).transpose(axes).reshape(shape)


def _crossed(function: Function, n: Floats, q: Floats, arguments: Floats) -> Floats:
    """Return a row for each condition and a column for each of a few arguments."""
    sizes = np.unique(n)
    distances = np.unique(q) if len(np.unique(q[: 4 * _FEW])) <= _FEW else q
    if len(distances) > _FEW:
        columns = [_pointwise(function, n, q, np.full(len(q), value)) for value in arguments]
        return np.stack(columns, axis=1)
    code = np.searchsorted(sizes, n) * len(distances) + np.searchsorted(distances, q)
    used = np.unique(code)
    table = function(
        np.repeat(sizes[used // len(distances)], len(arguments)),
        np.repeat(distances[used % len(distances)], len(arguments)),
        np.tile(arguments, len(used)),
    )
    return table.reshape(len(used), -1).take(np.searchsorted(used, code), axis=0)


def _pointwise(function: Function, n: Floats, q: Floats, argument: Floats) -> Floats:
    """Interpolate within each common value of n, and compute the remaining points directly."""
    result = np.empty(len(n))
    direct = np.ones(len(n), dtype=bool)
    sizes, counts = np.unique(n, return_counts=True)
    for size in sizes[counts > _FEW]:
        group = slice(None) if len(sizes) == 1 else n == size
        result[group] = _interpolate(function, size, q[group], argument[group])
        direct[group] = False
    if direct.any():
        result[direct] = function(n[direct], q[direct], argument[direct])
    return result


def _interpolate(function: Function, n: float, q: Floats, argument: Floats) -> Floats:
    """Interpolate over log q and asinh(argument), along which the laws change slowly."""
    result = np.empty(len(q))
    points = np.stack([np.log(np.maximum(q, 1e-300)), np.arcsinh(argument)])
    boxes = [_Box(np.arange(len(q)), points)]
    # The function's logs hold terms of size n, so their rounding grows with it.
    tolerance = 1e-11 + 3e-14 * n
    while boxes:
        axes = [[_axis_nodes(values) for values in box.points] for box in boxes]
        grids = [np.reshape(np.meshgrid(*pair, indexing="ij"), (2, -1)) for pair in axes]
        direct = [len(b.positions) <= 2 * g.shape[1] for b, g in zip(boxes, grids, strict=True)]
        asked = [b.points if d else g for b, g, d in zip(boxes, grids, direct, strict=True)]
        log_q, stretched = np.concatenate(asked, axis=1)
        values = function(np.full(len(log_q), n), np.exp(log_q), np.sinh(stretched))
        answers = np.split(values, np.cumsum([part.shape[1] for part in asked])[:-1])
        unfinished = []
        for box, pair, is_direct, answer in zip(boxes, axes, direct, answers, strict=True):
            if is_direct:
                result[box.positions] = answer
            else:
                table = answer.reshape(len(pair[0]), len(pair[1]))
                unfinished += _fill_or_halve(result, box, pair, table, tolerance)
        boxes = unfinished
    return result


def _axis_nodes(values: Floats) -> Floats:
    low, high = values.min(), values.max()
    if high - low <= 1e-14 * max(abs(low), abs(high)):
        return np.array([low])
    return low + (high - low) * (_NODES + 1) / 2


def _fill_or_halve(
    result: Floats, box: _Box, axes: list[Floats], table: Floats, tolerance: float
) -> list[_Box]:
    """Write the box's values if its interpolant has converged, and otherwise return its halves."""
    varying = [axis for axis in (0, 1) if len(axes[axis]) > 1]
    left, right = (_TO_COEFFICIENTS if axis in varying else np.eye(1) for axis in (0, 1))
    with np.errstate(invalid="ignore", over="ignore"):
        coefficients = left @ table @ right.T
    errors = np.array([np.abs(coefficients.take([-2, -1], axis)).max() for axis in varying])
    if (errors <= tolerance * max(1, np.abs(table).min())).all():
        result[box.positions] = _sum_series(coefficients, axes, box.points)
        return []
    axis = varying[int(np.nan_to_num(errors, nan=np.inf).argmax())]
    lower = box.points[axis] <= (axes[axis][0] + axes[axis][-1]) / 2
    return [_Box(*(part.compress(half, axis=-1) for part in box)) for half in (lower, ~lower)]


def _sum_series(coefficients: Floats, axes: list[Floats], points: Floats) -> Floats:
    result = np.empty(points.shape[1])
    for start in range(0, len(result), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        first, second = (_basis(nodes, points[axis, chunk]) for axis, nodes in enumerate(axes))
        if len(first) > len(second):
            result[chunk] = coefficients[:, 0] @ first
        else:
            result[chunk] = np.einsum("kp,kp->p", coefficients @ second, first)
    return result


def _basis(nodes: Floats, values: Floats) -> Floats:
    """Return the Chebyshev polynomials on the nodes' interval, of shape (degrees, values)."""
    if len(nodes) == 1:
        return np.ones((1, len(values)))
    return chebyshev.chebvander(2 * (values - nodes[0]) / (nodes[-1] - nodes[0]) - 1, _DEGREE).T
