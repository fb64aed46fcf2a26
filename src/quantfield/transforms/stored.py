"""Transforms from a model file."""

import numpy as np

from quantfield.arrays import State
from quantfield.data.formula import RESPONSE_TRANSFORMS
from quantfield.errors import InputError
from quantfield.state import NewerStateError, check_keys
from quantfield.transforms.base import Transform
from quantfield.transforms.fixed import FixedTransform, Identity
from quantfield.transforms.spline import Spline


def transform_from_state(state: State) -> Transform:
    """The inverse of `Transform.state`."""
    name = state["name"]
    if name == "none":
        check_keys(state, "name")
        return Identity()
    if name in RESPONSE_TRANSFORMS:
        check_keys(state, "name", "top")
        return FixedTransform(name, float(state["top"]))
    if name != "spline":
        raise NewerStateError(f"it holds the transform {str(name)[:40]!r}")
    check_keys(state, "name", "knots", "slopes", "floor", "start")
    knots, slopes = (np.asarray(state[part], dtype=np.float64) for part in ("knots", "slopes"))
    if knots.shape != slopes.shape or not (np.r_[np.diff(knots), slopes] > 0).all():
        raise InputError("The stored transform is not increasing.")
    if not state["floor"] <= knots[0]:
        raise InputError("The stored transform's floor is above its first knot.")
    return Spline(knots, slopes, float(state["floor"]), float(state["start"]))
