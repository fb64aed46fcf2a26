"""Checks on the arguments of laws."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from quantfield.arrays import Floats
from quantfield.checks import as_array, check_count, check_levels
from quantfield.errors import InputError


def as_shape(size: int | Sequence[int]) -> tuple[int, ...]:
    """Return the shape of a sample."""
    parts = size if isinstance(size, Sequence) else [size]
    return tuple(check_count(part, "size") for part in parts)


def as_levels(level: ArrayLike) -> Floats:
    """Return levels strictly between 0 and 1."""
    levels = as_array(level, "level")
    check_levels(levels.ravel())
    return levels


def as_conditions(n: ArrayLike, q: ArrayLike) -> tuple[Floats, Floats]:
    """Return the number of observations and their squared Mahalanobis distance."""
    sizes, distances = as_array(n, "n"), as_array(q, "q")
    wrong = sizes[~(np.isfinite(sizes) & (sizes >= 0) & (sizes == np.floor(sizes)))]
    if len(wrong):
        raise InputError(f"n counts observations, so it must be 0, 1, 2, ..., not {wrong[0]:g}.")
    wrong = distances[~(np.isfinite(distances) & (distances >= 0))]
    if len(wrong):
        raise InputError(
            f"q is a squared distance, so it must be finite and at least 0, not {wrong[0]:g}."
        )
    common_shape(sizes.shape, distances.shape, "n and q")
    return sizes, distances


def common_shape(first: tuple[int, ...], second: tuple[int, ...], names: str) -> tuple[int, ...]:
    """Return the shape that two arrays broadcast to."""
    try:
        return np.broadcast_shapes(first, second)
    except ValueError:
        raise InputError(
            f"The shapes of {names} do not broadcast: {first} and {second}. "
            "To cross one with the other, give the first the shape (rows, 1)."
        ) from None
