"""Checks on the arguments of families and laws."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from quantfield.arrays import Floats
from quantfield.checks import check_count, check_levels
from quantfield.errors import InputError


def as_numbers(values: ArrayLike, name: str) -> Floats:
    """Return the values as a float array."""
    try:
        if values is None:
            raise TypeError
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers: {values!r}.") from None


def as_positive(value: object, name: str) -> float:
    """Return a family's parameter as a float."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 < float(value) < math.inf
    ):
        raise InputError(
            f"{name} must be a positive finite number, not {value!r}. Leave it out to estimate it."
        )
    return float(value)


def as_shape(size: int | Sequence[int]) -> tuple[int, ...]:
    """Return the shape of a sample."""
    parts = size if isinstance(size, Sequence) else [size]
    return tuple(check_count(part, "size") for part in parts)


def as_generator(seed: int | np.random.Generator | None) -> np.random.Generator:
    """Return the random generator for a seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.") from None


def as_levels(level: ArrayLike) -> Floats:
    """Return levels strictly between 0 and 1."""
    levels = as_numbers(level, "level")
    check_levels(levels.ravel())
    return levels


def as_conditions(n: ArrayLike, q: ArrayLike) -> tuple[Floats, Floats]:
    """Return the number of observations and their squared Mahalanobis distance."""
    sizes, distances = as_numbers(n, "n"), as_numbers(q, "q")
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
