"""Checks on the arguments that users pass."""

from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quantfield.arrays import Floats
from quantfield.errors import InputError


def as_array(values: ArrayLike, what: str) -> Floats:
    """Numbers of any shape as an array; `what` starts the error message."""
    if values is not None:
        with suppress(TypeError, ValueError):
            return np.asarray(values, dtype=np.float64)
    raise InputError(f"{what} must be numbers, not {values!r}.")


def as_numbers(values: ArrayLike, what: str) -> Floats:
    """A number or a flat list of numbers as an array."""
    result = as_array(values, what)
    if result.ndim > 1:
        raise InputError(f"{what} must be one number or a flat list, not shape {result.shape}.")
    return result


def check_levels(levels: ArrayLike, name: str = "level") -> Floats:
    """Levels strictly between 0 and 1, as an array with no or one dimension."""
    result = as_numbers(levels, f"{name.capitalize()}s")
    wrong = result[~((result > 0) & (result < 1))]
    if wrong.size:
        level = wrong[0]
        hint = f" For {level:g}%, write {level / 100:g}." if 1 < level < 100 else ""
        raise InputError(f"The {name} {level:g} is not strictly between 0 and 1.{hint}")
    return result


def check_count(value: Any, name: str, least: int = 1) -> int:
    """A whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:  # type: ignore[operator]
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_choice(value: Any, name: str, choices: Any) -> str:
    """One of the named choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def check_positive(value: Any, name: str) -> float:
    """A finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive number, and finite, not {value!r}.")
    return float(value)


def check_switch(value: Any, name: str) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def as_generator(seed: int | np.random.Generator | None) -> np.random.Generator:
    """The random generator for a seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.") from None
