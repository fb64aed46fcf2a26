"""The row of its file that each row of a table came from, for messages to name.

The readers leave a note in `DataFrame.attrs`. pandas copies `attrs` at every step and writes them
to Parquet, so the note is small and plain. It stays on a table that is sorted or filtered, which
`without_stale_rows` finds out.
"""

import base64
import zlib
from typing import Any

import numpy as np
import pandas as pd

from quantfield.arrays import Booleans, Integers

NOTE = "file_rows"
_PROBES = 16


def note_rows(frame: pd.DataFrame, positions: Integers) -> pd.DataFrame:
    """Record each row's position in its file, counted from 0, on a table with a plain index."""
    steps = np.diff(positions, prepend=-1).astype("<i4") - 1
    packed = zlib.compress(steps[: np.flatnonzero(steps).max(initial=-1) + 1].tobytes(), 1)
    frame.attrs[NOTE] = {
        "count": len(frame),
        "check": _fingerprint(frame),
        "gaps": base64.b64encode(packed).decode(),
    }
    return frame


def row_positions(data: pd.DataFrame | pd.Series) -> Integers:
    """Each row's position in its file or, failing that, in `data`, counted from 0."""
    note, labels = data.attrs.get(NOTE), data.index.to_numpy()
    if not note or labels.dtype.kind != "i" or ((labels < 0) | (labels >= note["count"])).any():
        return np.arange(len(data))
    gaps = np.frombuffer(zlib.decompress(base64.b64decode(note["gaps"])), "<i4")
    return np.asarray((np.cumsum(np.pad(gaps, (0, note["count"] - len(gaps))) + 1) - 1)[labels])


def take_rows(frame: pd.DataFrame, rows: Booleans | Integers) -> pd.DataFrame:
    """Some rows, as a table of their own that still knows where they came from."""
    return note_rows(frame.iloc[rows].reset_index(drop=True), row_positions(frame)[rows])


def without_stale_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """The table, less its note if its rows have changed since."""
    note: Any = frame.attrs.get(NOTE)
    if not note or (
        note["count"] == len(frame)
        and frame.index.equals(pd.RangeIndex(len(frame)))
        and note["check"] == _fingerprint(frame)
    ):
        return frame
    frame = frame.copy(deep=False)
    frame.attrs = {key: value for key, value in frame.attrs.items() if key != NOTE}
    return frame


def _fingerprint(frame: pd.DataFrame) -> int:
    """A checksum of some cells of the first two columns."""
    probes = frame.iloc[:: max(1, len(frame) // _PROBES), :2]
    return zlib.crc32(ascii(probes.to_numpy().tolist()).encode())
