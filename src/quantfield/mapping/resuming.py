"""Finished tiles kept on disk, so that an interrupted map goes on where it stopped."""

from __future__ import annotations

import hashlib
import json
import os
import time
import zipfile
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from quantfield.arrays import Floats
from quantfield.errors import InputError, notify
from quantfield.io.atomic import atomic_path
from quantfield.mapping.targets import Tile
from quantfield.wording import option

# A map that has run this long starts to keep its tiles unasked. A shorter one leaves nothing.
LONG_MAP_SECONDS = 60.0
_DESCRIPTION = "map.json"


class TileStore:
    """The folder OUTPUT.tiles. `resume` True keeps every tile, False none, None a long map's."""

    def __init__(
        self, output: Path, resume: bool | None, describe: Callable[[], dict[str, str]]
    ) -> None:
        self.folder = output.with_name(output.name + ".tiles")
        self._describe = describe
        wait = {True: 0.0, None: LONG_MAP_SECONDS, False: np.inf}[resume]
        self._keep_from = time.monotonic() + wait
        self._open = False
        if resume is False:
            self.discard()
        elif (self.folder / _DESCRIPTION).exists():
            self._check_description()
            self._open = True
            count = sum(1 for _ in self.folder.glob("tile-*.npz"))
            notify(f"Resuming from the {count:,} finished tile(s) in {self.folder}.")

    @cached_property
    def _description(self) -> dict[str, str]:
        return self._describe()

    def _check_description(self) -> None:
        try:
            stored = dict(json.loads((self.folder / _DESCRIPTION).read_bytes()))
        except (TypeError, ValueError):
            stored = {}
        for part, value in self._description.items():
            if stored.get(part) != value:
                raise self._foreign(part)

    def _foreign(self, part: str) -> InputError:
        return InputError(
            f"The tiles in {self.folder} come from another {part}. Repeat the interrupted "
            f"job to finish that map, or add {option('resume', False)} to discard them."
        )

    def _path(self, tile: Tile) -> Path:
        return self.folder / f"tile-{tile.number}.npz"

    def fetch(self, tile: Tile) -> tuple[Floats, list[str]] | None:
        """A finished tile's values and notices; None if it is absent or damaged."""
        if not self._open:
            return None
        try:
            with open(self._path(tile), "rb") as stream, np.load(stream) as stored:
                digest, values, notices = str(stored["digest"]), stored["values"], stored["notices"]
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        if digest != _digest(tile):
            raise self._foreign("mask or set of targets")
        return values, notices.tolist()

    def keep(self, tile: Tile, values: Floats, notices: list[str]) -> None:
        """Store a tile, if this map keeps them by now."""
        if not self._open:
            if time.monotonic() < self._keep_from:
                return
            self.folder.mkdir(exist_ok=True)
            with atomic_path(self.folder / _DESCRIPTION) as temporary:
                temporary.write_text(json.dumps(self._description))
            self._open = True
            notify(
                f"Finished tiles are kept in {self.folder} until the map is whole. "
                "If it is interrupted, repeat the job to resume."
            )
        # The archive's checksums expose a tile that was cut short, so no rename is needed.
        texts = np.array(notices, dtype=str)
        np.savez(self._path(tile), digest=_digest(tile), values=values, notices=texts)

    def discard(self) -> None:
        """Remove the tiles, and nothing else that the folder may hold."""
        if (self.folder / _DESCRIPTION).exists():
            for path in (*self.folder.glob("tile-*.npz"), self.folder / _DESCRIPTION):
                path.unlink()
            if not os.listdir(self.folder):
                self.folder.rmdir()


def _digest(tile: Tile) -> str:
    """What the tile's prediction depends on, besides the model."""
    digest = hashlib.sha256(tile.inside.tobytes())
    if tile.frame.size:
        digest.update(pd.util.hash_pandas_object(tile.frame, index=False).to_numpy().tobytes())
    return digest.hexdigest()
