"""The columns that say more about a result: its qualifier, its limit and its unit.

`Pb_qual` belongs to `Pb`. A plain `Qualifier` belongs to the column called `Result` or the like,
and otherwise to the nearest column of measurements before it.
"""

from collections.abc import Callable, Collection
from itertools import chain
from typing import NamedTuple

import pandas as pd

from quantfield.data import table
from quantfield.data.axis_names import is_height
from quantfield.data.coordinates import find_coords
from quantfield.data.marks import DETECTION_LIMITS, REPORTING_LIMITS, read_cell
from quantfield.data.names import bare_words


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


SIGNS = _words("sign prefix operator op vorzeichen")
CENSORED = _words("censored censor cen cens nondetect nondetects nd bdl")
DETECTED = _words("detect detected detects d")
_QUALIFIERS = _words("qualifier qualifiers qual quals qualif q flag flags remark remarks rmk")
_UNITS = _words("unit units uom einheit eenheid unité unite unidad unidades unità enhet")
_RESULTS = _words(
    """result results value values val conc concentration measurement reading amount wert messwert
    ergebnis waarde valeur résultat resultat valor resultado"""
)
# Words that say nothing of which column is meant.
_NEUTRAL = _RESULTS | _words(
    """lab laboratory data final interpreted validator validation validated reported report measure
    measured code cd text type is of va numeric num yn qc qa analysis analytical method"""
)
_LIMIT_WORDS = _words("detection reporting quantitation quantification limit limits rpt lev det")
_LIMITS = _words("limit limits lev nachweisgrenze bestimmungsgrenze") | {
    *DETECTION_LIMITS,
    *REPORTING_LIMITS,
}
_BOOKKEEPING = _words("id no number year month day date time dilution df sd error uncertainty")


class Role(NamedTuple):
    """The words of which a companion's name needs one, and those that it may have too."""

    needed: frozenset[str]
    allowed: frozenset[str] = frozenset()


QUALIFIER = Role(
    _QUALIFIERS | SIGNS | CENSORED | DETECTED | {"condition", "below"},
    _words("non not detection lod loq dl limit"),
)
LIMIT = Role(_LIMITS, _LIMIT_WORDS | {"lower", "sample"})
UNIT = Role(_UNITS)
LIMIT_UNIT = Role(_UNITS, _LIMITS | _LIMIT_WORDS)


def is_result(name: object) -> bool:
    """Whether a name, such as `Result`, leaves it to another column to say what was measured."""
    words = {word for word in bare_words(name) if not word.isdigit()}
    return bool(words & _RESULTS) and words <= _NEUTRAL


def role_words(name: object, response: str) -> frozenset[str]:
    """The words of a companion's name, less those of the response."""
    return frozenset(bare_words(name)) - frozenset(bare_words(response))


def companions(frame: pd.DataFrame, response: str, role: Role, taken: Collection[str]) -> list[str]:
    """The columns with this role that belong to the response, other than those `taken`."""
    own, general = candidates(frame, response, role, taken)
    return own + [name for name in general if _owner(frame, name, response) == response]


def candidates(
    frame: pd.DataFrame, response: str, role: Role, taken: Collection[str]
) -> tuple[list[str], list[str]]:
    """The columns with this role that name the response, and those that name no column."""
    stem = set(bare_words(response))
    # `Pb_mg_kg` and `Pb_result` both go with `Pb_qual`.
    stems = [stem, stem - _NEUTRAL - _words("mg ug µg μg ng g kg l ppm ppb pct")]
    own, general = [], []
    for name in frame.columns:
        words = set(bare_words(name))
        if not isinstance(name, str) or name == response or name in taken:
            continue
        if any(part and part < words and _fits(words - part, role) for part in stems):
            own.append(name)
        elif _fits({word for word in words if not word.isdigit()}, role) and words != {"d"}:
            general.append(name)
    return own, general


def _fits(words: set[str], role: Role) -> bool:
    return bool(words & role.needed) and words <= role.needed | role.allowed | _NEUTRAL


def _owner(frame: pd.DataFrame, companion: str, response: str) -> object:
    names = list(frame.columns)
    is_measured = _measurements(frame, response)
    results = [name for name in names if is_result(name) and is_measured(name)]
    repeated = any(word.isdigit() for word in bare_words(companion))
    if results and not repeated:
        return response if response in results else results[0]
    at = names.index(companion)
    before, after = reversed(names[:at]), names[at + 1 :]
    # A sign stands before its number, unless it is the last of its kind.
    leads = SIGNS & set(bare_words(companion)) and after and is_measured(after[0])
    return next(filter(is_measured, after if leads else chain(before, after)), None)


def _measurements(frame: pd.DataFrame, response: str) -> Callable[[object], bool]:
    coordinates = find_coords(frame) or ()
    others = _BOOKKEEPING | _LIMITS | QUALIFIER.needed

    def is_measured(name: object) -> bool:
        if name == response:
            return True
        if name in coordinates or is_height(name) or others & set(bare_words(name)):
            return False
        values = table.column(frame, str(name)).dropna()
        if values.dtype.kind != "O":
            return values.dtype.kind in "iuf" and len(values) > 0
        cells = values.iloc[:50].astype(str)
        plain = pd.to_numeric(cells, errors="coerce").notna()
        signed = [mark for cell in cells if (mark := read_cell(cell)) and mark.has_sign]
        return bool(signed) or (plain.any() and any(map(read_cell, cells)))

    return is_measured
