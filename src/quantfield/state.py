"""Reading what a model file holds, so that nothing in it is ever passed over."""

from collections.abc import Mapping
from typing import Any

from quantfield.errors import InputError


class NewerStateError(InputError):
    """A stored key or name that this version does not know."""


def check_keys(state: Mapping[str, Any], *keys: str) -> None:
    """Refuse a state with any key but these. One that it lacks fails when it is read."""
    if unknown := sorted(state.keys() - set(keys)):
        raise NewerStateError(f"it holds {unknown[0][:40]!r}, which this version does not know")
