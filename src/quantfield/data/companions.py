"""The columns that say more about a result: its qualifier, its limit and its unit.

`Pb_qual` belongs to `Pb`. A plain `Qualifier` belongs to the column called `Result` or the like,
and otherwise to the nearest column of measurements before it.
"""

from collections.abc import Callable, Collection, Set
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import pandas as pd

from quantfield.data import table
from quantfield.data.axis_names import is_height
from quantfield.data.coordinates import find_coords
from quantfield.data.marks import DETECTION_LIMITS, REPORTING_LIMITS, read_cell
from quantfield.data.names import bare_words, unglued


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


SIGNS = _words("sign prefix operator op vorzeichen")
CENSORED = _words("censored censor cen cens nondetect nondetects nd bdl lt")
DETECTED = _words("detect detected detects d hit")
_QUALIFIERS = _words("qualifier qualifiers qual quals qualif q flag flags remark remarks rmk")
_UNITS = _words("unit units uom einheit eenheid unité unités unite unidad unidades unità enhet")
_RESULTS = _words(
    """result results value values val conc concentration measurement reading amount wert messwert
    ergebnis waarde valeur résultat resultat valor resultado"""
)
# Words that say nothing of which column is meant.
_NEUTRAL = _RESULTS | _words(
    """lab laboratory data final interpreted validator validation validated reported report measure
    measured code cd text type is of va numeric num yn qc qa analysis analytical method"""
)
_LIMIT_WORDS = _words(
    "detection reporting quantitation quantification quant limit limits lim rpt rep lev det"
)
_UNIT_WORDS = _words("mg ug µg μg ng g kg l ppm ppb pct")
_LIMITS = _words("limit limits lim lev nachweisgrenze bestimmungsgrenze") | {
    *DETECTION_LIMITS,
    *REPORTING_LIMITS,
}
COMMON_ANALYTES = _words(
    """aluminium aluminum antimony arsenic barium boron cadmium calcium chromium cobalt copper iron
    lead magnesium manganese mercury nickel potassium selenium silver sodium uranium vanadium zinc
    as cd cr cu fe hg mn ni pb zn ammonia ammonium chloride fluoride nitrate nitrite phosphate
    phosphorus sulfate sulphate benzene toluene ethylbenzene xylene xylenes naphthalene mtbe tph
    tce pce pfoa pfos ph toc doc tds tss bod cod no2 no3 nh4 so2 so4 o3 ozone pm10 pm2.5"""
)
_MOST_LABELS = 30
_BOOKKEEPING = _words("id no number year month day date time dilution df sd error uncertainty")


class Role(NamedTuple):
    """The words of which a companion's name needs one, and those that it may have too."""

    needed: frozenset[str]
    allowed: frozenset[str] = frozenset()


QUALIFIER = Role(
    _QUALIFIERS | SIGNS | CENSORED | DETECTED | {"condition", "below", "less"},
    _words("non not detection lod loq dl mdl rl limit than"),
)
LIMIT = Role(_LIMITS, _LIMIT_WORDS | _UNIT_WORDS | _words("lower sample practical minimum"))
UNIT = Role(_UNITS)
LIMIT_UNIT = Role(_UNITS, _LIMITS | _LIMIT_WORDS)
_KNOWN = _NEUTRAL.union(*QUALIFIER, *LIMIT, _UNITS)


def is_result(name: object) -> bool:
    """Whether a name, such as `Result`, leaves it to another column to say what was measured."""
    words = {word for word in _words_in(name) if not word.isdigit()}
    return bool(words & _RESULTS) and words <= _NEUTRAL


def role_words(name: object, response: str) -> frozenset[str]:
    """The words of a companion's name, less those of the response."""
    return _words_in(name) - _words_in(response)


@lru_cache(maxsize=4096)
def _words_in(name: object) -> frozenset[str]:
    return frozenset(unglued(bare_words(str(name).replace("<", " below ")), _KNOWN))


def companions(frame: pd.DataFrame, response: str, role: Role, taken: Collection[str]) -> list[str]:
    """The columns with this role that belong to the response, other than those `taken`."""
    own, general = candidates(frame, response, role, taken)
    return own + [name for name in general if _owner(frame, name, response) == response]


def by_content(
    frame: pd.DataFrame, response: str, suits: Callable[[list[str]], bool], taken: Collection[str]
) -> list[str]:
    """The response's companions under any other name, known by their few distinct labels."""
    found = []
    for name, dtype in frame.dtypes[~frame.columns.duplicated(keep=False)].items():
        if dtype.kind not in "OU" or not isinstance(name, str) or name in (response, *taken):
            continue
        if not isinstance(next(iter(frame[name].dropna()), None), str):
            continue
        labels = frame[name].dropna().unique()
        if len(labels) <= _MOST_LABELS and suits([table.label_of(label) for label in labels]):
            found.append(name)
    is_measured = _measurements(frame, response)

    def names_another(name: str) -> bool:
        if role_words(name, response) & COMMON_ANALYTES - _NEUTRAL:
            return True
        stems = ((other, _words_in(other) - _NEUTRAL - _UNIT_WORDS) for other in frame.columns)
        named = (other for other, stem in stems if stem and stem <= _words_in(name))
        return any(is_measured(other) for other in named if other not in (name, response))

    return [n for n in found if not names_another(n) and _owner(frame, n, response) == response]


def candidates(
    frame: pd.DataFrame, response: str, role: Role, taken: Collection[str]
) -> tuple[list[str], list[str]]:
    """The columns with this role that name the response, and those that name no column."""
    stem = _words_in(response)
    # `Pb_mg_kg` and `Pb_result` both go with `Pb_qual`.
    stems = [stem, stem - _NEUTRAL - _UNIT_WORDS]
    own, general = [], []
    for name in frame.columns:
        words = _words_in(name)
        if not isinstance(name, str) or name == response or name in taken:
            continue
        if any(part and part < words and _fits(words - part, role) for part in stems):
            own.append(name)
        elif _fits({word for word in words if not word.isdigit()}, role) and words != {"d"}:
            general.append(name)
    return own, general


def _fits(words: Set[str], role: Role) -> bool:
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
