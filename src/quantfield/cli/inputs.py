"""Reading the tables that a command names."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from quantfield.base.model import Model
from quantfield.cli.flags import LatticeFlags, ModelFlags, ReadFlags
from quantfield.cli.models import build_model, check_applies, given_flags, with_lags
from quantfield.data.formula import parse_formula
from quantfield.io.options import OptionNeededError, ReadOptions
from quantfield.io.tables import read_with


@dataclass(frozen=True)
class Training:
    """A table, and the model to fit to it."""

    path: str
    formula: str
    flags: ModelFlags
    lattice: LatticeFlags
    reading: ReadFlags

    def load(self, *also_used: str | None, gridded: bool = False) -> tuple[Model, pd.DataFrame]:
        """Read the table and build the model. `also_used` names further columns in use."""
        options = check_applies(self.flags)
        formula = parse_formula(self.formula)
        read = replace(
            read_options(self.reading),
            wanted=None if "." in self.formula.split() else self.mentions(*also_used),
            labels=(*formula.groups, *([options["group"]] if "group" in options else [])),
        )
        frame = with_lags(read_with(self.path, read), formula.response, self.lattice)
        return build_model(self.formula, self.flags, frame, gridded=gridded), frame

    def mentions(self, *also_used: str | None) -> str:
        """Text that names every column that the fit will use."""
        words = [self.formula, *given_flags(self.flags).values(), *filter(None, also_used)]
        return " ".join(" ".join(word) if isinstance(word, list) else str(word) for word in words)


def read_options(flags: ReadFlags) -> ReadOptions:
    """The reader's options, from its flags."""
    given: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in given_flags(flags).items()
    }
    return ReadOptions(**given)


def read_beside(path: str, own: ReadOptions, borrowed: ReadOptions) -> pd.DataFrame:
    """Read targets by detection, and only failing that with the flags meant for the samples.

    The two files often come from different programs, so a flag for one may be wrong for the other.
    """
    own = replace(own, missing=borrowed.missing)
    try:
        return read_with(path, own)
    except OptionNeededError as error:
        name = error.option
        if name is None or getattr(own, name) is not None or getattr(borrowed, name) is None:
            raise
        return read_beside(path, replace(own, **{name: getattr(borrowed, name)}), borrowed)
