"""KML and KMZ: the placemarks of Google Earth, with their data as text.

GDAL's drivers are not used. One drops the data, and the other renames their columns and reads a
cell such as "<0.5" as 0.
"""

from __future__ import annotations

import html
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from quantfield.data.crs import DEGREES
from quantfield.errors import InputError, notify, require_extra
from quantfield.io import archives, numbers
from quantfield.io.cells import clean_text, typed_frame
from quantfield.io.decoding import decode
from quantfield.io.options import (
    MAX_FILE_BYTES,
    OptionNeededError,
    ReadOptions,
    check_table_size,
)
from quantfield.wording import option

_CONTAINERS = ("Folder", "Document")
_DEEPEST = 200
# ArcGIS writes a placemark's data as a table of two columns in its description.
_TABLE_ROW = re.compile(
    r"<tr[^<>]*>\s*<t[dh][^<>]*>([^<]*)</t[dh]>\s*<td[^<>]*>((?:[^<]|<[\s\d.=])*)</td>\s*</tr>",
    re.IGNORECASE,
)
_STYLING = re.compile(
    r"</?(?:b|i|u|em|strong|font|span|a|p|div|br)(?:[\s/][^<>]*)?>", re.IGNORECASE
)
_ARCGIS_NULL = re.compile(r"(?:<|&lt;)Null(?:>|&gt;)")
_DECLARED_ENCODING = re.compile(
    rb"""\s*<\?xml[^>]*encoding\s*=\s*["']((?!utf)[\w-]+)""", re.IGNORECASE
)
# What a script leaves unescaped, as in "A & B" or "<0.5", and the sections where that is allowed.
_UNESCAPED = re.compile(r"<!\[CDATA\[.*?(?:\]\]>|\Z)|&(?:#?\w+;)?|<(?=[\s\d.=])", re.DOTALL)
# A faulty file is held whole to be mended.
_LARGEST_MENDED = 2**27


class _Placemark(NamedTuple):
    line: int
    folders: tuple[str, ...]
    cells: dict[str, str]
    shape: Any


def read_kml(path: Path, options: ReadOptions, *, as_sites: bool) -> Any:
    """The placemarks as a GeoDataFrame: of every folder, or of the one that is the `layer`.

    `as_sites` leaves out the lines and outlines that are drawn among points.
    """
    geopandas = require_extra("geopandas", "geo")
    marks = [mark for opened in _documents(path) for mark in _placemarks(opened, options)]
    if not marks:
        raise InputError("its KML holds no placemarks. Links to other files are not followed.")
    if options.layer is not None:
        marks = _in_folder(marks, options.layer)
    drawn = [mark.shape is not None and "Point" not in mark.shape.geom_type for mark in marks]
    if as_sites and any(drawn) and any(m.shape and m.shape.geom_type == "Point" for m in marks):
        notify(f"The points of {path.name} are read, without its {sum(drawn):,} other shape(s).")
        marks = [mark for mark, is_drawn in zip(marks, drawn, strict=True) if not is_drawn]
    rows = [mark.cells for mark in marks]
    if len({mark.folders for mark in marks}) > 1:
        rows = [{"folder": "".join(mark.folders[-1:])} | mark.cells for mark in marks]
    names = list(dict.fromkeys(name for row in rows for name in row))
    check_table_size(len(rows), len(names) + 2)
    columns = {n: np.array([row.get(n, "") for row in rows], dtype=numbers.TEXT) for n in names}
    frame = typed_frame(columns, np.array([mark.line for mark in marks]), options, None)
    frame = frame.rename(columns={"geometry": "geometry_attribute"})
    return geopandas.GeoDataFrame(frame, geometry=_level([m.shape for m in marks]), crs=DEGREES)


def _placemarks(opened: Callable[[], IO[bytes]], options: ReadOptions) -> list[_Placemark]:
    """Those of one document, which is mended if it is not XML as it stands."""
    fault: Exception | None = None
    if options.encoding is None:
        try:
            with opened() as stream:
                return _Parser().read(stream)
        except InputError:
            raise
        except (expat.ExpatError, ValueError, LookupError) as error:  # The last two are encodings.
            fault = error
    with opened() as stream:
        raw = stream.read(_LARGEST_MENDED + 1)
    if len(raw) <= _LARGEST_MENDED:
        declared = _DECLARED_ENCODING.match(raw)
        text = decode(raw, options.encoding or (declared[1].decode() if declared else None))
        try:
            return _Parser().read(_UNESCAPED.sub(_escaped, text))
        except expat.ExpatError as error:
            fault = error
    if fault is None:
        raise InputError(f"it is too large for {option('encoding')}. Save it as UTF-8.")
    raise InputError(f"its KML is damaged ({fault}). Export it again.")


def _escaped(found: re.Match[str]) -> str:
    return found[0] if found[0].startswith("<!") else html.escape(html.unescape(found[0]))


def _documents(path: Path) -> Iterator[Callable[[], IO[bytes]]]:
    """A way to open each of the file's documents."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            for member in archives.members(archive, [".kml"]):
                yield partial(archive.open, member)
    elif path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(
            f"it is over the limit of {MAX_FILE_BYTES // 2**30} GiB. Save it as a GeoPackage."
        )
    else:
        yield lambda: open(path, "rb")  # noqa: SIM115


def _in_folder(marks: list[_Placemark], folder: str) -> list[_Placemark]:
    if kept := [mark for mark in marks if folder in mark.folders]:
        return kept
    names = dict.fromkeys(name for mark in marks for name in mark.folders if name)
    raise OptionNeededError(
        f"its layers are: {', '.join(names) or 'none'}. Pick one with {option('layer')}.", "layer"
    )


def _level(shapes: list[Any]) -> Any:
    """The shapes, without the altitude of 0 that stands for none."""
    shapely = require_extra("shapely", "geo")
    heights = shapely.get_coordinates(shapes, include_z=True)[:, 2]
    return shapes if np.nan_to_num(heights).any() else shapely.force_2d(shapes)


class _Parser:
    """Keeps one placemark's elements at a time. Prefixes are dropped, being often undeclared."""

    def __init__(self) -> None:
        self._marks: list[_Placemark] = []
        self._open: list[str] = []
        self._folders: list[str] = []
        self._builder: TreeBuilder | None = None
        self._line = 0
        self._expat = expat.ParserCreate()
        self._expat.buffer_text = True
        self._expat.StartElementHandler, self._expat.EndElementHandler = self._start, self._end
        self._expat.CharacterDataHandler, self._expat.EntityDeclHandler = self._text, self._entity

    def read(self, source: IO[bytes] | str) -> list[_Placemark]:
        # XML allows nothing before its declaration, but scripts often leave a blank line.
        if isinstance(source, str):
            self._expat.Parse(source.lstrip(), True)
        else:
            self._expat.Parse(re.sub(rb"^\s+(<\?xml)", rb"\1", source.read(4096)))
            self._expat.ParseFile(source)
        return self._marks

    def _entity(self, *_: Any) -> None:
        raise InputError("its KML declares entities, which can expand without limit. Remove them.")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._open.append(tag := tag.rpartition(":")[2])
        if len(self._open) > _DEEPEST:
            raise InputError(f"its KML is nested over {_DEEPEST} deep. Export it again.")
        if self._builder is None and tag == "Placemark":
            self._builder, self._line = TreeBuilder(), self._expat.CurrentLineNumber
        if self._builder is not None:
            self._builder.start(tag, attributes)
        elif tag in _CONTAINERS:
            self._folders.append("")

    def _text(self, text: str) -> None:
        if self._builder is not None:
            self._builder.data(text)
        elif self._open[-1] == "name" and not set(self._open[-2:-1]).isdisjoint(_CONTAINERS):
            self._folders[-1] += text

    def _end(self, _: str) -> None:
        tag = self._open.pop()
        if self._builder is None:
            if tag in _CONTAINERS:
                self._folders.pop()
            return
        element = self._builder.end(tag)
        if tag == "Placemark":
            folders, self._builder = tuple(map(clean_text, self._folders)), None
            shape = _shape(element, self._line)
            self._marks.append(_Placemark(self._line, folders, _cells(element), shape))


def _cells(mark: Element) -> dict[str, str]:
    description = mark.findtext("description", "")
    rows = _TABLE_ROW.findall(_ARCGIS_NULL.sub("", _STYLING.sub("", description)))
    tabled = {html.unescape(name).strip().rstrip(":"): html.unescape(text) for name, text in rows}
    own = {
        "name": mark.findtext("name", ""),
        "description": "" if tabled else description,
        "time": mark.findtext("TimeStamp/when", ""),
    }
    data = tabled | {item.get("name", ""): item.findtext("value", "") for item in mark.iter("Data")}
    data |= {item.get("name", ""): item.text or "" for item in mark.iter("SimpleData")}
    cells = {name: text for name, text in own.items() if text.strip()} | data
    return {clean_text(name): text.strip() for name, text in cells.items()}


def _shape(mark: Element, line: int) -> Any:
    """A placemark's polygons, or else its points, or else its lines; None if it has no shape."""
    shapely = require_extra("shapely", "geo")
    try:
        polygons = [
            shapely.Polygon(outer, _paths(item, "innerBoundaryIs//coordinates"))
            for item in mark.iter("Polygon")
            for outer in _paths(item, "outerBoundaryIs//coordinates")
        ]
        if polygons:
            return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
        if points := [path[0] for path in _paths(mark, ".//Point/coordinates")]:
            return shapely.Point(points[0]) if len(points) == 1 else shapely.MultiPoint(points)
        paths = _paths(mark, ".//coordinates")
        return shapely.MultiLineString(paths) if paths else None
    except (ValueError, shapely.errors.ShapelyError):
        raise InputError(
            f"the KML placemark on line {line} has coordinates that make no shape. Correct them."
        ) from None


def _paths(element: Element, where: str) -> list[list[list[float]]]:
    """Each list of positions, which are "longitude,latitude[,altitude]" between spaces."""
    texts = (re.sub(r"\s*,\s*", ",", item.text or "").split() for item in element.iterfind(where))
    return [[_position(word) for word in words] for words in texts if words]


def _position(word: str) -> list[float]:
    longitude, latitude, *altitude = map(float, word.rstrip(",").split(","))
    (height,) = altitude or [0.0]
    return [longitude, latitude, height]
