"""Reading the tables that a command names."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from quantfield.base.model import Model
from quantfield.cli.flags import LatticeFlags, ModelFlags, ReadFlags, RowFlags
from quantfield.cli.models import build_model, check_applies, given_flags, with_lags
from quantfield.data.formula import parse_formula, separate_responses
from quantfield.io import selection
from quantfield.io.options import ReadOptions
from quantfield.io.tables import read_selection, read_with


@dataclass(frozen=True)
class Training:
    """A table, and the model to fit to it."""

    path: str
    formula: str
    flags: ModelFlags
    lattice: LatticeFlags
    reading: ReadFlags
    rows: RowFlags = field(default_factory=RowFlags)
    # Further columns in use, and the table if it has been read already.
    also_used: tuple[str | None, ...] = ()
    table: pd.DataFrame | None = None
    # The values of --each that these rows have.
    group: str = ""

    def load(self, *, gridded: bool = False) -> tuple[Model, pd.DataFrame]:
        """Read the table and build the model."""
        frame = with_lags(self.read(), parse_formula(self.formula).response, self.lattice)
        return build_model(self.formula, self.flags, frame, gridded=gridded), frame

    def read(self) -> pd.DataFrame:
        """The chosen rows, with their sites."""
        if self.table is not None:
            return self.table
        rows = self.rows
        chosen = selection.Selection(rows.where, rows.sites, rows.key, rows.sites_sheet)
        return read_selection(self.path, self.read_options(), chosen)

    def read_options(self) -> ReadOptions:
        """The reader's options, with what the model says of its columns."""
        options = check_applies(self.flags)
        groups = parse_formula(separate_responses(self.formula)[0]).groups
        return replace(
            read_options(self.reading),
            wanted=None if "." in self.formula.split() else self.mentions(),
            labels=(*groups, *([options["group"]] if "group" in options else [])),
        )

    def mentions(self) -> str:
        """Text that names every column that the fit will use."""
        others = filter(None, (*self.also_used, self.rows.where, self.rows.each))
        words = [self.formula, *given_flags(self.flags).values(), *others]
        return " ".join(" ".join(word) if isinstance(word, list) else str(word) for word in words)


def read_options(flags: ReadFlags) -> ReadOptions:
    """The reader's options, from its flags."""
    given: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in given_flags(flags).items()
    }
    return ReadOptions(**given, strict=True)


def read_beside(path: str, own: ReadOptions, borrowed: ReadOptions) -> pd.DataFrame:
    """Read targets by detection, and only failing that with the flags meant for the samples."""
    return selection.read_beside(read_with, path, replace(own, strict=True), borrowed)
