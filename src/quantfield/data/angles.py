"""Longitudes and latitudes in degrees, minutes and seconds, in one column or in three."""

import re

import numpy as np
import pandas as pd

from quantfield.arrays import Floats
from quantfield.data import table
from quantfield.data.axis_names import is_latitude, is_longitude
from quantfield.data.names import words_of

_NUMBER = r"(\d{1,3}(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?([-+−]?) ?{_NUMBER}"
    rf"(?:(?: ?(?:[°º˚*o_:-]|deg|d) ?| ){_NUMBER}(?:(?: ?(?:['′’´_:-]|min|m) ?| ){_NUMBER})?)?"
    r""" ?(?:[°º˚'′’´"″”]{1,2}|deg|min|sec|(?-i:s(?= ?[NSEW])))? ?([NSEW]?)""",
    re.IGNORECASE,
)
_LENGTH = re.compile(r"([-+]?\d+(?:\.\d+)?) ?(m ?[EN]?|ft)", re.IGNORECASE)
_SIDE_WORD = re.compile("north|south|east|west", re.IGNORECASE)
_PARTS = (
    ("deg", "degree", "degrees", "d"),
    ("min", "mins", "minute", "minutes", "m"),
    ("sec", "secs", "second", "seconds", "s"),
    ("dir", "direction", "hem", "hemisphere", "ref", "ns", "ew"),
)
_FORMS = "Write decimal degrees, or degrees, minutes and seconds as in 8°30'15\"E"


def read_axis(frame: pd.DataFrame, name: str) -> Floats:
    """A coordinate column as numbers, with angles in decimal degrees."""
    values = table.column(frame, name)
    if values.dtype.kind in "iuf":
        return _with_minutes(frame, values)
    if values.dtype.kind != "O":
        return table.numbers(values)
    codes, cells = pd.factorize(table.labels(values))
    cells = _without_unit(cells)
    plain = pd.to_numeric(cells.astype(object), errors="coerce").astype(float)
    texts = np.flatnonzero(np.isnan(plain) & (cells != ""))
    matches = {at: _ANGLE.fullmatch(_shortened(cells[at])) for at in texts.tolist()}
    if not len(texts) and not np.isinf(plain).any():
        return np.asarray(plain[codes])
    if not any(matches.values()) and not any("°" in cell for cell in cells[texts]):
        return table.numbers(values)
    for at, match in matches.items():
        try:
            plain[at] = _degrees(match, name)
        except ValueError as error:
            table.refuse_cell(values, codes == at, f"{error}. {_FORMS}")
    return np.asarray(plain[codes])


def _without_unit(cells: np.ndarray) -> np.ndarray:
    """Cells such as `451322 m` as their numbers, if all have the same unit."""
    matches = [_LENGTH.fullmatch(cell) for cell in cells.tolist() if cell]
    if not all(matches) or len({match[2].lower() for match in matches if match}) != 1:
        return cells
    return np.array([_LENGTH.sub(r"\1", cell) for cell in cells.tolist()])


def _shortened(cell: str) -> str:
    return _SIDE_WORD.sub(lambda word: word[0][0].upper(), " ".join(cell.split()))


def _degrees(match: re.Match[str] | None, name: str) -> float:
    if match is None or (match[1] and match[6]):
        raise ValueError("is not an angle")
    before, sign, *texts, after = match.groups()
    parts = [float(text.replace(",", ".")) for text in texts if text]
    if any(part > 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        raise ValueError("has minutes or seconds that cannot be")
    side = (before or after).upper()
    if (side in ("N", "S") and is_longitude(name)) or (side in ("E", "W") and is_latitude(name)):
        raise ValueError("belongs to the other axis")
    is_negative = sign in ("-", "−")
    if is_negative and side in ("N", "E"):
        raise ValueError("has a sign that contradicts its letter")
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if is_negative or side in ("S", "W") else size


def _with_minutes(frame: pd.DataFrame, values: pd.Series) -> Floats:
    """A column such as `lat_deg`, with any `lat_min`, `lat_sec` and `lat_dir` beside it."""
    degrees, name = table.numbers(values), str(values.name)
    if not (is_longitude(name) or is_latitude(name)):
        return degrees
    stem = [word for word in words_of(name) if word not in _PARTS[0]]
    minutes, seconds, sides = (_part(frame, stem, words) for words in _PARTS[1:])
    if minutes is not None and len(stem) < len(words_of(name)) and not (degrees % 1 > 0).any():
        rest = table.numbers(minutes) + (0 if seconds is None else table.numbers(seconds) / 60)
        degrees = np.where(rest < 0, -1, np.copysign(1, degrees)) * (abs(degrees) + abs(rest) / 60)
    if sides is None:
        sides = _sides_beside(frame, "ew" if is_longitude(name) else "ns")
    if sides is not None:
        is_negative = np.isin(np.char.lower(table.labels(sides)), ["s", "w", "south", "west"])
        degrees = np.where(is_negative, -abs(degrees), degrees)
    return degrees


def _sides_beside(frame: pd.DataFrame, letters: str) -> pd.Series | None:
    """A column called `E/W` or `NS`, as a GPS receiver writes it."""
    named = (label for label in frame.columns if "".join(words_of(str(label))) == letters)
    return next((table.column(frame, str(label)) for label in named), None)


def _part(frame: pd.DataFrame, stem: list[str], part: tuple[str, ...]) -> pd.Series | None:
    for label in frame.columns:
        words = words_of(str(label))
        if len(words) == len(stem) + 1 and [word for word in words if word not in part] == stem:
            return table.column(frame, str(label))
    return None
