"""Units of length, as column names and the axes of rasters spell them."""

import math
import re
from typing import NamedTuple

from quantfield.data.crs import metres_per_unit


class Length(NamedTuple):
    """A unit of length."""

    name: str
    metres: float


_FOOT = Length("foot", 0.3048)
_SPELLINGS = {
    Length("metre", 1.0): "m metre metres meter meters",
    Length("kilometre", 1000.0): "km kilometre kilometres kilometer kilometers",
    _FOOT: "ft foot feet internationalfoot internationalfeet ift",
    Length("US survey foot", 1200 / 3937): "usft ftus usfoot usfeet footus ussurveyfoot "
    "ussurveyfeet sft",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_MULTIPLE = re.compile(r"\s*(\d+\.?\d*)?\s*(.*)", re.DOTALL)


def length_unit(text: str) -> Length | None:
    """The unit that text such as "km", "US_survey_foot" or "1000 metre" names, if any."""
    match = _MULTIPLE.fullmatch(text)
    assert match is not None
    unit = _UNITS.get(re.sub(r"[\s_-]", "", match[2].casefold()))
    return Length(text, float(match[1]) * unit.metres) if unit and match[1] else unit


def is_unit_of(unit: Length, crs: str) -> bool:
    """Whether a projected CRS is in this unit. A plain "foot" is whichever foot the CRS has."""
    tolerance = 1e-4 if unit == _FOOT else 1e-9
    return math.isclose(unit.metres, metres_per_unit(crs), rel_tol=tolerance)
