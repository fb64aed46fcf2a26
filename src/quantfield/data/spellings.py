"""Labels that differ only in letter case or spaces: one thing, or two as `Co` and `CO` are."""

import unicodedata
from collections import defaultdict

import numpy as np
import pandas as pd

from quantfield.arrays import Integers
from quantfield.data import table
from quantfield.data.coordinates import find_coords
from quantfield.data.names import folded
from quantfield.errors import notify


def loose(label: str) -> str:
    """A label without its letter case, its letters' width, stray spaces or a closing stop."""
    return folded(unicodedata.normalize("NFKC", label)).removesuffix(".")


def unified_labels(frame: pd.DataFrame, name: str) -> tuple[Integers, list[str], list[str]]:
    """Each row's place among a column's distinct labels, those, and the label that each stands for.

    Spellings are one label unless they are measured at the same places and times.
    """
    codes, distinct = pd.factorize(table.column(frame, name), use_na_sentinel=False)
    labels = ["" if pd.isna(value) else table.label_of(value) for value in distinct]
    alike = defaultdict(list)
    for at in np.argsort(-np.bincount(codes), kind="stable").tolist():
        alike[loose(labels[at])].append(at)
    unified = list(labels)
    doubtful = [places for places in alike.values() if len(places) > 1]
    visits = _visits(frame) if doubtful else codes
    for commonest, *others in doubtful:
        for other in others:
            shared = np.isin(visits[codes == other], visits[codes == commonest]).mean()
            if shared <= 0.5 or labels[other].split() == labels[commonest].split():
                unified[other] = labels[commonest]
                notify(f"In column {name!r}, {labels[other]!r} is taken for {unified[other]!r}.")
    return codes, labels, unified


def _visits(frame: pd.DataFrame) -> Integers:
    """A number for each place and time; without coordinates, for each row."""
    keys = list(find_coords(frame) or ())
    if not keys:
        return np.arange(len(frame))
    keys += [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
    return np.asarray(frame.groupby(keys, dropna=False, sort=False).ngroup())
