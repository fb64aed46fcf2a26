"""Migrations of a joint fit. They use plain values only, so no change to the model moves them."""

from quantfield.arrays import State


def from_format_1(state: State) -> State:
    """Format 1 to format 2."""
    return state
