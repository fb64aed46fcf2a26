"""Rasters that are not read, and whose first bytes do not show what they are."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path

# Bare arrays of numbers, and the ending of the header beside each.
_HEADERS = {".sdat": ".sgrd", ".rst": ".rdc", ".gri": ".grd"}
_HEADERS |= dict.fromkeys((".bil", ".bip", ".bsq", ".flt", ".dat", ".img", ".bin", ""), ".hdr")
_TILED = {"tiles", "2d-gridded-coverage"}


def unread_raster(path: Path, start: bytes) -> str | None:
    """What to call a file that begins with `start`, if it is such a raster."""
    if start.startswith(b"SQLite format 3"):
        return "a GeoPackage of raster tiles" if _holds_only_tiles(path) else None
    if (ending := _HEADERS.get(path.suffix.lower())) and not _is_text(start):
        headers = (path.with_suffix(ending), path.with_suffix(ending.upper()), f"{path}{ending}")
        if any(Path(header).is_file() for header in headers):
            return f"a binary grid with a {ending} header"
    return None


def _is_text(start: bytes) -> bool:
    return start.startswith((b"\xff\xfe", b"\xfe\xff")) or (b"\n" in start and b"\0" not in start)


def _holds_only_tiles(path: Path) -> bool:
    try:
        address = f"{path.resolve().as_uri()}?immutable=1"
        with closing(sqlite3.connect(address, uri=True)) as file:
            # A view of that name could run without end.
            listing = "SELECT 1 FROM sqlite_master WHERE name = 'gpkg_contents' AND type = 'table'"
            if not file.execute(listing).fetchone():
                return False
            kinds = {kind for (kind,) in file.execute("SELECT data_type FROM gpkg_contents")}
    except sqlite3.Error:
        return False  # The reader of layers has the message for it.
    return bool(kinds) and kinds <= _TILED
