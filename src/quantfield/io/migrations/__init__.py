"""Bringing the state of an older model file up to the present format."""

from collections.abc import Callable

from quantfield.arrays import State
from quantfield.io.migrations import joint, kriging, regression

FORMAT_VERSION = 2

# For each format, how each kind of fit gets to the next. A kind that is not listed is unchanged.
_STEPS: dict[int, dict[str, Callable[[State], State]]] = {
    1: {
        "kriging": kriging.from_format_1,
        "joint": joint.from_format_1,
        "linear": regression.linear_from_format_1,
        "local": regression.local_from_format_1,
    },
}


def migrate(kind: str, version: int, state: State) -> State:
    """The state that this version would have stored for the same fit."""
    for older in range(version, FORMAT_VERSION):
        if step := _STEPS[older].get(kind):
            state = step(state)
    return state
