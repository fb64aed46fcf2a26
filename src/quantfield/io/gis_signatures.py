"""Telling the formats of a GIS by their first bytes."""

import re

NETCDF = "netCDF"
SURFER_DRIVERS = ("GSAG", "GSBG", "GS7BG")

_TEXT_START = rb"(?:\xef\xbb\xbf)?\s*"
# Only these of GDAL's drivers are used, since others can open further files or addresses.
_RASTER_DRIVERS = {
    rb"II[*+]\x00|MM\x00[*+]": "GTiff",
    rb"CDF[\x01\x02\x05]|\x89HDF": NETCDF,
    _TEXT_START + rb"(?is:(?:ncols|nrows)[ \t]+\d+\s.{0,400}\s(?:cellsize|dx)[ \t])": "AAIGrid",
    _TEXT_START + rb"DSAA[ \t]*[\r\n]": "GSAG",
    rb"DSBB": "GSBG",
    rb"DSRB\x04\x00": "GS7BG",
}
_KML = re.compile(
    r"\s*(?:<[?!][^>]*>\s*)*<(?:\w+:)?(?:kml[\s>]|\w+\s[^>]*(?:opengis.net|google.com)/kml)"
)


def raster_driver(start: bytes) -> str | None:
    """GDAL's name for the format of a raster that starts so; None for any other file."""
    return next((name for sign, name in _RASTER_DRIVERS.items() if re.match(sign, start)), None)


def is_kml(start: bytes) -> bool:
    """Whether a file that starts so is KML."""
    encoding = "utf-16" if start.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    text = re.sub(r"<!--.*?-->", "", start.decode(encoding, "replace"), flags=re.DOTALL)
    return _KML.match(text) is not None
