"""The roles of a model that does not state them, from the names of its options.

Models written against version 0.1 have no other way to say what they read, so these names keep
their meaning: `coords` and `crs`, on the model or on its `dependence`, and `_USUAL_COLUMNS`.
"""

from dataclasses import replace
from typing import Any

from quantfield.data.roles import Roles, column_options

# Whether the rows to predict need each.
_USUAL_COLUMNS = {"censored": False, "weights": False, "replicate": True}


def usual_roles(model: Any) -> Roles:
    """What a model reads: its `column_option` fields, and its options with the usual names."""
    options = _USUAL_COLUMNS | column_options(model)
    named = {role: getattr(model, role, None) for role in options}
    dependence = getattr(model, "dependence", None)
    named |= {
        role: getattr(dependence, role) for role in ("group", "time") if hasattr(dependence, role)
    }
    columns = {role: name for role, name in named.items() if name and isinstance(name, str)}
    part = _part_with_coords(model)
    return Roles(
        spatial=part is not None,
        coords=getattr(part, "coords", None),
        crs=getattr(part, "crs", None),
        columns=columns,
        at_targets=tuple(role for role in columns if options.get(role)),
    )


def with_coords(model: Any, coords: tuple[str, ...], crs: str | None) -> Any:
    """The model with these coordinates, or unchanged if it has no option for them."""
    part = _part_with_coords(model)
    if part is None:
        return model
    changes = {"coords": coords, "crs": crs} if hasattr(part, "crs") else {"coords": coords}
    placed = replace(part, **changes)
    return placed if part is model else replace(model, dependence=placed)


def _part_with_coords(model: Any) -> Any:
    parts = (model, getattr(model, "dependence", None))
    return next((part for part in parts if hasattr(part, "coords")), None)
