"""Zipped GIS files, unpacked within the stated limit."""

from __future__ import annotations

import shutil
import tempfile
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from quantfield.errors import InputError
from quantfield.io import options

MAX_MEMBERS = 10_000
_ENCRYPTED = 1


def members(archive: zipfile.ZipFile, suffixes: Collection[str]) -> list[zipfile.ZipInfo]:
    """The members with these suffixes. `zipfile` reads none past the size checked here."""
    found = [
        member
        for member in archive.infolist()
        if (name := PurePosixPath(member.filename.replace("\\", "/"))).suffix.lower() in suffixes
        and not name.name.startswith("._")  # What macOS adds beside each file.
    ]
    # The other methods are unpacked a whole block at a time, whatever size was declared.
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in found):
        raise InputError("it is packed by an unusual method. Unpack it, and give the file inside.")
    if any(member.flag_bits & _ENCRYPTED for member in found):
        raise InputError("it has a password. Unpack it, and give the file inside.")
    size = sum(member.file_size for member in found)
    if size > options.MAX_FILE_BYTES or len(found) > MAX_MEMBERS:
        raise InputError(
            f"unpacked, it is over the limit of {options.MAX_FILE_BYTES // 2**30} GiB and "
            f"{MAX_MEMBERS:,} files. Save it as a GeoPackage."
        )
    return found


@contextmanager
def unpacked(path: Path, suffixes: Collection[str]) -> Iterator[Path]:
    """A temporary folder of those members, side by side whatever folders they were in."""
    with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
        found = members(archive, suffixes)
        paths = [PurePosixPath(member.filename.replace("\\", "/")) for member in found]
        are_distinct = len({name.name.casefold() for name in paths}) == len(paths)
        for member, name in zip(found, paths, strict=True):
            flat = name.name if are_distinct else "_".join(name.parts)
            target = Path(folder, flat.replace("/", "_").replace(":", "_"))
            with archive.open(member) as source, open(target, "xb") as copy:
                shutil.copyfileobj(source, copy)
        yield Path(folder)
