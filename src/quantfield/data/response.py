"""The fixed transforms that a formula can put round its response, as in ``log(zinc) ~ ...``."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quantfield.arrays import Floats
from quantfield.errors import InputError


class ResponseTransform(NamedTuple):
    """An increasing function z = forward(y) on y >= lowest, with log dz/dy."""

    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    log_slope: Callable[[Floats], Floats]
    lowest: float


def _logarithm(base: float, lowest: float = 0.0) -> ResponseTransform:
    unit = np.log(base)
    return ResponseTransform(
        lambda y: np.log(y - lowest) / unit,
        lambda z: np.exp(z * unit) + lowest,
        lambda y: -np.log((y - lowest) * unit),
        lowest,
    )


_TRANSFORMS = {
    None: ResponseTransform(np.asarray, np.asarray, np.zeros_like, -np.inf),
    "log": _logarithm(np.e),
    "log2": _logarithm(2),
    "log10": _logarithm(10),
    "log1p": _logarithm(np.e, -1.0),
    # A negative root stands for zero, which keeps the inverse monotone.
    "sqrt": ResponseTransform(
        np.sqrt, lambda z: np.maximum(z, 0) ** 2, lambda y: -0.5 * np.log(4 * y), 0.0
    ),
}


def response_transform(name: str | None) -> ResponseTransform:
    """The transform of that name; None is the identity."""
    return _TRANSFORMS[name]


def check_domain(name: str | None, column: str, response: Floats) -> None:
    """Refuse a response on which its transform is not finite."""
    with np.errstate(all="ignore"):
        undefined = ~np.isfinite(_TRANSFORMS[name].forward(response))
    if undefined.any():
        raise InputError(
            f"The {name} of {column!r} is undefined in {undefined.sum()} row(s), such as where "
            f"it is {response[undefined][0]:g}. Model {column!r} itself, without {name}."
        )
