"""KML and KMZ: the placemarks of Google Earth, with their data as text.

GDAL's drivers are not used. One drops the data, and the other renames their columns and reads a
cell such as "<0.5" as 0.
"""

from __future__ import annotations

import html
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from quantfield.data.crs import DEGREES
from quantfield.errors import InputError, notify, require_extra
from quantfield.io import archives, numbers
from quantfield.io.cells import clean_text, typed_frame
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
    marks = [mark for stream in _documents(path) for mark in _Parser().read(stream)]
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


def _documents(path: Path) -> Iterator[IO[bytes]]:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            for member in archives.members(archive, [".kml"]):
                with archive.open(member) as stream:
                    yield stream
    elif path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(
            f"it is over the limit of {MAX_FILE_BYTES // 2**30} GiB. Save it as a GeoPackage."
        )
    else:
        with open(path, "rb") as stream:
            yield stream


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

    def read(self, stream: IO[bytes]) -> list[_Placemark]:
        try:
            # XML allows nothing before its declaration, but scripts often leave a blank line.
            self._expat.Parse(re.sub(rb"^\s+(<\?xml)", rb"\1", stream.read(4096)))
            self._expat.ParseFile(stream)
        except expat.ExpatError as error:
            raise InputError(f"its KML is damaged ({error}). Export it again.") from None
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
    tabled = {html.unescape(k): html.unescape(v) for k, v in _TABLE_ROW.findall(description)}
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
