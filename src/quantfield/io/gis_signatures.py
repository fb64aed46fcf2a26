"""Telling the formats of a GIS by their first bytes."""

import re

NETCDF = "netCDF"
SURFER_DRIVERS = ("GSBG", "GS7BG")
TEXT_GRID = "text"
# Surfer blanks whatever is this large, and programs round its own 1.70141e38 in many ways.
SURFER_BLANK = 1.7014e38
ESRI_KEY = rb"(?i:ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata(?:_value)?)"

_TEXT_START = rb"(?:\xef\xbb\xbf)?\s*"
# Only these of GDAL's drivers are used, since others can open further files or addresses.
_RASTER_DRIVERS = {
    rb"II[*+]\x00|MM\x00[*+]": "GTiff",
    rb"CDF[\x01\x02\x05]|\x89HDF": NETCDF,
    _TEXT_START + rb"(?:%b[ \t,;=:]+[-+.\dNn][^\s;]*[\s;]+){4}" % ESRI_KEY: TEXT_GRID,
    _TEXT_START + rb"DSAA[ \t,;]*[\r\n]": TEXT_GRID,
    rb"DSBB": "GSBG",
    rb"DSRB\x04\x00": "GS7BG",
}
# Known only so that they can be refused by name.
UNREAD_RASTERS = {
    rb"EHFA_HEADER_TAG": "an Erdas Imagine raster",
    _TEXT_START + rb"<VRTDataset": "a GDAL virtual raster",
    _TEXT_START + rb"\[general\]\s+creator=": "a grid of R's raster package",
    rb"GRIB...[\x01\x02]": "a GRIB file",
    rb"\x0e\x03\x13\x01": "an HDF4 file",
    rb"\x00\x00\x00\x0cjP  ": "a JPEG 2000 image",
}
_KML = re.compile(
    r"\s*(?:<[?!][^>]*>\s*)*<(?:\w+:)?(?:kml[\s>]|\w+\s[^>]*(?:opengis.net|google.com)/kml)"
)


def raster_driver(start: bytes) -> str | None:
    """The format of a raster that starts so, by GDAL's name if GDAL reads it; otherwise None."""
    known = _RASTER_DRIVERS | UNREAD_RASTERS
    return next((name for sign, name in known.items() if re.match(sign, start)), None)


def is_kml(start: bytes) -> bool:
    """Whether a file that starts so is KML."""
    encoding = "utf-16" if start.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    text = re.sub(r"<!--.*?-->", "", start.decode(encoding, "replace"), flags=re.DOTALL)
    return _KML.match(text) is not None
