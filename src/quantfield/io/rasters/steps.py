"""A raster's axis of times, depths or the like, and finding one step on it."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from quantfield.data.table import label_of

_DATE = re.compile(
    r"(\d{4})(?:[-/](\d\d?)(?:[-/](\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d))?)?)?)?)?"
)
_DATE_FIELDS = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True, eq=False)
class StepAxis:
    """The steps' values are numbers, labels, or dates of any calendar."""

    name: str
    values: pd.Index

    @property
    def is_time(self) -> bool:
        """Whether the steps are dates."""
        return all(hasattr(value, "hour") for value in self.values[:1])

    def label(self, step: int) -> str:
        """One step as a user would type it."""
        return label_of(self.values[step]).removesuffix(" 00:00:00")

    def describe(self) -> str:
        """The steps in a few words."""
        if len(self.values) <= 4:
            return ", ".join(map(self.label, range(len(self.values))))
        return f"{len(self.values):,} steps from {self.label(0)} to {self.label(-1)}"

    def matching(self, value: Any) -> list[int]:
        """The steps that a value names. A year, month or day names every step within it."""
        if self.is_time:
            found = self._matching_dates(value)
        elif self.values.dtype.kind in "iuf":
            number = pd.to_numeric(str(value), errors="coerce")
            stored = self.values.to_numpy()
            # A step stored in single precision is typed with fewer digits than it has.
            found = np.isclose(stored, number, 1e-7 if stored.dtype == np.float32 else 1e-12, 0)
        else:
            found = np.array([label_of(step) == label_of(value) for step in self.values])
        return list(np.flatnonzero(found).tolist())

    @cached_property
    def _dates(self) -> np.ndarray:
        return np.array([[getattr(date, field) for field in _DATE_FIELDS] for date in self.values])

    def _matching_dates(self, value: Any) -> np.ndarray:
        is_instant = isinstance(value, datetime.datetime | np.datetime64)
        if is_instant:
            value = pd.Timestamp(value)
            value = f"{value.tz_convert(None) if value.tz else value:%Y-%m-%d %H:%M:%S}"
        match = _DATE.fullmatch(label_of(value).removesuffix("Z"))
        if match is None:
            return np.zeros(len(self.values), dtype=bool)
        fields = [int(field) for field in match.groups() if field is not None]
        found = np.asarray((self._dates[:, : len(fields)] == fields).all(axis=1))
        # A day is held as its midnight, while a daily raster is often stamped at noon.
        if is_instant and not found.any() and not any(fields[3:]):
            return self._matching_dates(value[:10])
        return found
