"""What the files beside a raster say of it: a `.prj`, and GDAL's own `.aux.xml`."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import NamedTuple

from quantfield.data.crs import crs_text
from quantfield.errors import notify
from quantfield.io.sidecars import AUXILIARY

# GDAL knows every dialect of these files, but reads each only beside some formats.
_STAND_INS = {
    "AAIGrid": "ncols 1\nnrows 1\nxllcorner 1\nyllcorner 1\ncellsize 2\n0\n",
    "GSAG": "DSAA\n2 2\n1 2\n1 2\n0 0\n0 0\n0 0\n",
}


class Notes(NamedTuple):
    """A raster's CRS, and what is known of its first band."""

    crs: str | None = None
    description: str | None = None
    scale: float = 1.0
    offset: float = 0.0


def with_sidecars(path: Path) -> Path:
    """The name beside which the sidecars are: a link's own if it has any, or else its target's."""
    has_own = _projection_file(path) or Path(f"{path}{AUXILIARY}").is_file()
    return path.absolute() if has_own else path.resolve()


def notes_beside(path: Path) -> Notes:
    """What the sidecars say. Where both give a CRS, it is that of the `.prj`."""
    path, notes = with_sidecars(path), Notes()
    if (auxiliary := Path(f"{path}{AUXILIARY}")).is_file():
        notes = _as_gdal_reads(auxiliary, f".grd{AUXILIARY}", "GSAG")
    if projection := _projection_file(path):
        if crs := _as_gdal_reads(projection, ".prj", "AAIGrid").crs:
            return notes._replace(crs=crs)
        notify(f"{projection.name} holds no CRS that can be used.")
    return notes


def _projection_file(path: Path) -> Path | None:
    return next(filter(Path.is_file, map(path.with_suffix, (".prj", ".PRJ"))), None)


def _as_gdal_reads(sidecar: Path, ending: str, driver: str) -> Notes:
    import pyproj
    import rasterio

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.grd").write_text(_STAND_INS[driver])
        text = sidecar.read_bytes().removeprefix(b"\xef\xbb\xbf").strip()
        Path(folder, f"a{ending}").write_bytes(text)
        with rasterio.open(Path(folder, "a.grd"), driver=driver) as file:
            crs = crs_text(pyproj.CRS(file.crs.to_wkt())) if file.crs else None
            return Notes(crs, file.descriptions[0], file.scales[0], file.offsets[0])
