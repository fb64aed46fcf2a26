"""Recognising coordinate columns by their names, with any prefix or unit."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from quantfield.data.names import bare_words, unglued, words_of

LONGITUDES = ("lon", "longitude", "long", "lng", "lon_dd", "decimallongitude")
LATITUDES = ("lat", "latitude", "lat_dd", "decimallatitude")


class _Axes(NamedTuple):
    """A pair of axes: their whole names, and the words that stand for them in longer ones."""

    names: tuple[tuple[str, ...], tuple[str, ...]]
    words: tuple[str, str]


_PLANE = _Axes(
    (
        ("x", "x_coord", "xcoord", "coord_x", "coords.x1", "point_x", "utm_x", "xlocation"),
        ("y", "y_coord", "ycoord", "coord_y", "coords.x2", "point_y", "utm_y", "ylocation"),
    ),
    ("x xcoord xcoordinate xutm utmx xpos", "y ycoord ycoordinate yutm utmy ypos"),
)
_GRID = _Axes(
    (("easting", "east", "eastings", "utm_e"), ("northing", "north", "northings", "utm_n")),
    (
        "easting eastings rechtswert ostwert utme este east e",
        "northing northings hochwert nordwert utmn norte north n",
    ),
)
_GLOBE = _Axes(
    (LONGITUDES, LATITUDES),
    (
        "longitude longitud lon long lng londd longdd decimallongitude längengrad",
        "latitude latitud lat latdd decimallatitude breitengrad",
    ),
)
# These have other meanings too, as in `value_x`, so the rest of the name must speak of a place.
_COMMON_WORDS = {"x", "y", "e", "n", "east", "north", "este", "norte", "long"}
_PLACE_WORDS = """m km ft usft feet foot meter meters metre metres deg degrees dd dms dec decimal
    va coord coords coordinate coordinates koordinate coordenada pos position loc location point
    site station well sample hole collar plot centroid center centre gps map grid proj projected
    utm wgs nad etrs epsg gda mga nztm bng osgb rd lv gk lambert l sweref tm state plane sp"""
_ABOUT_A_PLACE = """err error accuracy uncertainty precision sd std delta diff offset min mins
    minute minutes sec secs second seconds dir direction hem hemisphere ref"""
_SIDES = {"n", "e", "s", "w", "north", "east", "south", "west"}
_KNOWN = frozenset(" ".join((_PLACE_WORDS, *_GRID.words, *_GLOBE.words)).split())
_HEIGHTS = "z depth elevation elev altitude alt height level rl tiefe profondeur profundidad"


def coordinate_names(labels: Iterable[object], *, geographic: bool) -> tuple[str, str] | None:
    """The x and y among column names. Whole names go first, and degrees if `geographic`."""
    names = {str(label).strip().casefold(): str(label) for label in labels}
    kinds = (_GLOBE, _GRID, _PLANE) if geographic else (_PLANE, _GRID, _GLOBE)
    for axes in kinds:
        first, second = ([names[n] for n in usual if n in names] for usual in axes.names)
        if first and second:
            return first[0], second[0]
    for axes in kinds:
        pairs = list(_pairs(names.values(), axes))
        decimal = [pair for pair in pairs if {"dec", "decimal", "dd"} & set(words_of(pair[0]))]
        if len(decimal or pairs) == 1:
            return (decimal or pairs)[0]
    return None


def is_longitude(name: str) -> bool:
    """Whether a column's name is a usual one for longitude."""
    return name.strip().casefold() in LONGITUDES or _beside_axis(name, _GLOBE.words[0]) is not None


def is_latitude(name: str) -> bool:
    """Whether a column's name is a usual one for latitude."""
    return name.strip().casefold() in LATITUDES or _beside_axis(name, _GLOBE.words[1]) is not None


def is_west_or_south(name: str) -> bool:
    """Whether a name, such as `Longitude (°W)`, says that its degrees count the other way."""
    sides = {word[0] for word in words_of(name) if word in _SIDES}
    if sides == {"s"}:  # In `lat_s`, the letter may stand for seconds.
        return is_latitude(name) and bool(re.search(r"(?i)south|(°|deg\w*)[ _]?s\b|\(s\)", name))
    return sides == {"w"} and is_longitude(name)


def is_easting(name: str) -> bool:
    """Whether a column's name is a usual one for an easting."""
    return _beside_axis(name, _GRID.words[0]) is not None


def is_northing(name: str) -> bool:
    """Whether a column's name is a usual one for a northing."""
    return _beside_axis(name, _GRID.words[1]) is not None


def is_height(name: object) -> bool:
    """Whether a column's name is a usual one for a third axis."""
    return not set(_HEIGHTS.split()).isdisjoint(bare_words(name))


def _pairs(names: Iterable[str], axes: _Axes) -> Iterator[tuple[str, str]]:
    """The names that differ only in their axis."""
    firsts, seconds = (
        {name: rest for name in names if (rest := _beside_axis(name, words)) is not None}
        for words in axes.words
    )
    for first, rest in firsts.items():
        for second, other in seconds.items():
            # With `Easting (m)` and `Easting (ft)` to choose from, the remarks must agree too.
            alike = len(firsts) == 1 or len(set(words_of(first)) ^ set(words_of(second))) == 2
            if rest == other and alike and first != second:
                yield first, second


def _beside_axis(name: str, axis_words: str) -> tuple[str, ...] | None:
    """The other words of a name that stands for this axis; None if it does not."""
    words = unglued(bare_words(name), _KNOWN)
    axis = next((word for word in axis_words.split() if word in words), None)
    # `Longitude_E` is no easting, and `Easting_X` is one.
    rest = tuple(word for word in words if word != axis and word not in {*"xyenws"})
    if axis is None or not set(_ABOUT_A_PLACE.split()).isdisjoint(rest):
        return None
    if axis in _COMMON_WORDS:
        letters = [word for word in rest if not word.isdigit()]
        if len(rest) + 1 < len(words) or not set(letters) <= set(_PLACE_WORDS.split()):
            return None
        if not letters and (rest or (axis in "en" and not _has_length_unit(name))):
            return None
    return rest


def _has_length_unit(name: str) -> bool:
    return not {"m", "km", "ft"}.isdisjoint(words_of(name))
