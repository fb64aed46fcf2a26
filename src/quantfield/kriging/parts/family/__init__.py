"""The family: one mixing variable for each whole map, or the local Student law."""

import dataclasses

from quantfield import families
from quantfield.arrays import State
from quantfield.errors import notify
from quantfield.families import Family, Gaussian, LocalStudent, Student
from quantfield.kriging.parts.family.base import FamilyPart, FieldLaw
from quantfield.kriging.parts.family.elliptical import GLOBAL_FAMILIES, GlobalLaw, GlobalPart
from quantfield.kriging.parts.family.local import LOCAL_NEIGHBORS, LocalLaw, LocalPart
from quantfield.state import check_keys
from quantfield.wording import option

__all__ = ["FamilyPart", "FieldLaw", "family_part", "law_from_state", "law_of"]

_FEWEST_REPLICATES = 5
_MOST_CENSORED_FOR_STUDENT = 0.1


def law_of(family: Family) -> FieldLaw:
    """How a family whose parameters are all given predicts and simulates."""
    return LocalLaw(family) if isinstance(family, LocalStudent) else GlobalLaw(family)


def law_from_state(state: State) -> FieldLaw:
    """The inverse of `FieldLaw.state`."""
    family = families.from_state(state["family"])
    if isinstance(family, LocalStudent):
        check_keys(state, "family", "horizon", "is_smooth")
        return LocalLaw(family, float(state["horizon"]), bool(state["is_smooth"]))
    check_keys(state, "family")
    return GlobalLaw(family)


def family_part(family: Family | str, replicates: int, censored_share: float) -> FamilyPart:
    """What the option `family` starts from."""
    is_open = isinstance(family, str)
    if isinstance(family, str):
        family = Student() if replicates >= _FEWEST_REPLICATES else LocalStudent()
        if censored_share > _MOST_CENSORED_FOR_STUDENT:
            family = Gaussian()
    if isinstance(family, LocalStudent):
        first = dataclasses.replace(family, neighbors=family.neighbors or LOCAL_NEIGHBORS[0])
        return LocalPart(first, open=is_open, open_neighbors=family.neighbors is None)
    if replicates > 1 and not isinstance(family, Gaussian):
        return GlobalPart(family, rivals=GLOBAL_FAMILIES if is_open else (family,))
    if not family.is_fixed:
        family = family.with_free(family.free_start())
        notify(
            "One map cannot identify a global family: it holds a single draw of the mixing "
            f"variable. {family!r} is used as it stands. Give {option('replicate')} to estimate "
            "one, or use the local Student family."
        )
    return GlobalPart(family)
