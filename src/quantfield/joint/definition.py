"""The constants that are compiled into the joint model, and so cannot be read from a file.

A model file records them all the same. If one ever changes, older files are refused until they
have a migration, and their draws are never read with another meaning.
"""

from quantfield.arrays import State
from quantfield.joint.copulas import layout, student
from quantfield.joint.marginal import grid, priors, shape
from quantfield.joint.marginal.bases import BASES
from quantfield.state import NewerStateError, check_keys


def definition(base: str) -> State:
    """What a model file holds for a model with that base."""
    flexible = {"shape_shift": shape.MOST_SHIFT, "shape_table": [shape.REACH, shape.STEP]}
    return (flexible if BASES[base].flexible else {}) | {
        "grid_nodes": grid.NODES,
        "grid_edge": grid.EDGE,
        "grid_crowding": grid.CROWDING,
        "slope_weights": list(priors.SLOPE_WEIGHTS),
        "warp_weights": list(priors.WARP_WEIGHTS),
        "slope_scale": priors.SLOPE_SCALE,
        "slope_log_sd": priors.SLOPE_LOG_SD,
        "warp_scale": priors.WARP_SCALE,
        "shape_floor": BASES[base].floor,
        "shape_scale": BASES[base].scale,
        "least_df": student.LEAST_DF,
        "share_nodes": layout.SHARE_NODES,
        "max_strength": layout.MAX_STRENGTH,
    }


def check_definition(state: State, base: str) -> None:
    """Refuse draws that were made under other constants."""
    own = definition(base)
    check_keys(state, *own)
    for key, value in own.items():
        if state[key] != value:
            raise NewerStateError(f"its {key!r} is {state[key]!r:.60}, and this version's {value}")
