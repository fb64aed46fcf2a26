"""Reading what a model file holds, so that nothing in it is ever passed over."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from quantfield.arrays import Floats
from quantfield.errors import InputError


class NewerStateError(InputError):
    """A stored key or name that this version does not know."""


def check_keys(state: Mapping[str, Any], *keys: str) -> None:
    """Refuse a state with any key but these. One that it lacks fails when it is read."""
    if unknown := sorted(state.keys() - set(keys)):
        raise NewerStateError(f"it holds {unknown[0][:40]!r}, which this version does not know")


def stored_array(state: Mapping[str, Any], key: str, *shape: int) -> Floats:
    """A stored array, which must be finite and of this shape: compiled code checks neither."""
    values = np.asarray(state[key], dtype=np.float64)
    if values.shape != shape or not np.isfinite(values).all():
        raise InputError(f"The stored {key!r} does not match the rest of the model.")
    return values
