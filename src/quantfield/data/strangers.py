"""Rows that another column shows to be unlike the rest: controls, other media, other zones."""

import re
from collections.abc import Collection

import pandas as pd

from quantfield.data import table
from quantfield.data.coordinates import find_coords
from quantfield.data.names import bare_words, folded, listed, unglued
from quantfield.errors import notify

_WORDS = frozenset({"sample", "samp", "code", "name", "activity", "utm", "grid"})
_CONTROL_COLUMNS = frozenset({"type", "qc", "qa", "qaqc", "purpose"})
_CONTROL_CODES = frozenset({"ms", "msd", "lcs", "lcsd", "fb", "tb", "eb", "mb", "lb", "crm"})
_ORDINARY = frozenset(
    {"n", "normal", "reg", "regular", "routine", "sample", "primary", "fd", "dup"}
)
_CONTROL = re.compile(r"\b(?:blank|spiked?|rinsate|control sample|reference material)\b")
_MEDIA = frozenset({"matrix", "medium", "media"})
_SYSTEMS = frozenset({"epsg", "srid", "crs", "zone"})
_KNOWN = _WORDS | _CONTROL_COLUMNS | _MEDIA | _SYSTEMS
_MOST_LABELS = 30


def point_out_strangers(
    rows: pd.DataFrame, unused: Collection[str], coords: Collection[str]
) -> None:
    """Give a notice for each unused column that says that the rows do not belong in one map."""
    for name in unused:
        words = set(unglued(bare_words(name), _KNOWN))
        if not words <= _KNOWN or words <= _WORDS:
            continue
        # A row without a position is in no map.
        values = rows[name][rows[list(coords)].notna().all(axis=1)].dropna()
        if not 1 < values.nunique() <= _MOST_LABELS:
            continue
        labels = [table.label_of(value) for value in values.value_counts().index]
        if len(set(map(folded, labels))) < 2:
            continue
        if words & _MEDIA:
            notify(
                f"Column {name!r} says that the rows are of several media: {listed(labels, 8)}. "
                f"They are fitted as one; choose rows with {_choice(name, labels[0])}."
            )
        elif words & _SYSTEMS:
            if _are_systems(rows, words, labels):
                notify(
                    f"Column {name!r} holds {listed(labels, 8)}, but all coordinates are taken to "
                    "be in one system. If they are not, convert them, or choose rows with "
                    f"{_choice(name, labels[0])}."
                )
        elif controls := _controls(labels):
            ordinary = next((label for label in labels if label not in controls), labels[0])
            notify(
                f"Column {name!r} marks rows as {listed(controls, 8)}, which are usually blanks or "
                f"spikes. They are fitted as samples; choose rows with {_choice(name, ordinary)}."
            )


def _choice(name: str, label: str) -> str:
    return table.choosing_rows(name, "==", label)


def _controls(labels: list[str]) -> list[str]:
    # MS may be medium sand, unless the other rows are called normal.
    codes = _CONTROL_CODES if _ORDINARY.intersection(map(folded, labels)) else ()
    return [label for label in labels if folded(label) in codes or _CONTROL.search(folded(label))]


def _are_systems(rows: pd.DataFrame, words: set[str], labels: list[str]) -> bool:
    """Whether the labels name coordinate systems, and not a site's zones 1, 2 and 3."""
    if "zone" not in words:
        return True
    matches = [re.fullmatch(r"(\d\d?) ?[A-Za-z]?", label) for label in labels]
    zones = {int(match[1]) for match in matches if match}
    if not all(matches) or len(zones) < 2 or not (coords := find_coords(rows)):
        return False
    is_utm = pd.to_numeric(rows[coords[0]], errors="coerce").between(1e5, 9e5).any()
    return bool(is_utm) and ("utm" in words or (min(zones) > 3 and max(zones) - min(zones) < 3))
