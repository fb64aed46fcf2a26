"""What a map shows: its bands, their names and their values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from quantfield.arrays import Floats
from quantfield.base.model import Fit
from quantfield.checks import as_numbers, check_choice, check_levels
from quantfield.errors import InputError
from quantfield.families.law import METHODS
from quantfield.wording import option

DEFAULT_LEVELS = (0.05, 0.5, 0.95)


@dataclass(frozen=True)
class Band:
    """One column of a table, or one band of a raster."""

    kind: str
    value: float = 0.0

    @property
    def name(self) -> str:
        """The name in files, such as q0.05 or p_gt_500."""
        prefixes = {"quantile": "q", "expectile": "e", "exceedance": "p_gt_", "shortfall": "s"}
        return prefixes[self.kind] + self._number if self.kind in prefixes else self.kind

    @property
    def _number(self) -> str:
        return repr(self.value + 0.0).removesuffix(".0")

    @property
    def in_response_units(self) -> bool:
        """Whether it is a value of the response, rather than a chance or a flag."""
        return self.kind not in ("exceedance", "extrapolated")

    def title(self, response: str) -> str:
        """The name in words."""
        percent = f"{100 * self.value:.10g}%"
        return {
            "quantile": "Median" if self.value == 0.5 else f"{percent} quantile",
            "expectile": f"{percent} expectile",
            "exceedance": f"P({response} > {self._number})",
            "mean": "Mean",
            "shortfall": f"Mean above the {percent} quantile",
            "extrapolated": "Covariates out of range",
        }[self.kind]


@dataclass(frozen=True)
class Outputs:
    """The bands to compute, in the order in which files hold them."""

    levels: Any = DEFAULT_LEVELS
    expectiles: Any = ()
    exceed: Any = ()
    mean: bool = False
    shortfall: Any = ()
    extrapolated: bool = False
    method: str | None = None
    fresh: bool = False
    nugget: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.nugget, bool | np.bool_):
            raise InputError(
                f"A map's {option('nugget')} is True or False, not {self.nugget!r}. "
                "The nugget's size belongs to the model's kernel."
            )
        object.__setattr__(self, "nugget", bool(self.nugget))
        for name in ("levels", "expectiles", "exceed", "shortfall"):
            given = () if getattr(self, name) is None else getattr(self, name)
            values = as_numbers(given, "Thresholds") if name == "exceed" else check_levels(given)
            if not np.isfinite(values).all():
                raise InputError("A threshold must be a finite value in the response's units.")
            object.__setattr__(self, name, tuple(dict.fromkeys(np.atleast_1d(values).tolist())))
        if not self.bands:
            raise InputError("Nothing was asked for. Give levels, thresholds or the mean.")
        if self.method is not None:
            check_choice(self.method, option("method"), METHODS)
            if not (self.levels or self.expectiles):
                raise InputError(
                    f"{option('method')} applies to quantiles and expectiles. Ask for some."
                )

    @property
    def bands(self) -> list[Band]:
        """Every band, in order."""
        return [
            *(Band("quantile", level) for level in self.levels),
            *(Band("expectile", level) for level in self.expectiles),
            *(Band("exceedance", value) for value in self.exceed),
            *([Band("mean")] if self.mean else []),
            *(Band("shortfall", level) for level in self.shortfall),
            *([Band("extrapolated")] if self.extrapolated else []),
        ]

    @property
    def names(self) -> list[str]:
        """Every band's name, in order."""
        return [band.name for band in self.bands]

    @property
    def noise_option(self) -> dict[str, Any]:
        """The keyword that leaves the nugget out, if asked: only some fits take it."""
        return {} if self.nugget else {"nugget": False}

    def compute(self, fit: Fit, frame: pd.DataFrame) -> Floats:
        """The values at each row of `frame`, with shape (rows, bands)."""
        if not len(frame):
            return np.empty((0, len(self.bands)))
        fresh: dict[str, Any] = {"fresh": True} if self.fresh else {}
        method: dict[str, Any] = {"method": self.method} if self.method else {}
        prediction = fit.predict(frame, **fresh, **self.noise_option)
        columns = [
            prediction.quantile(self.levels, **method) if self.levels else None,
            prediction.expectile(self.expectiles, **method) if self.expectiles else None,
            prediction.exceedance(self.exceed) if self.exceed else None,
            prediction.mean() if self.mean else None,
            prediction.shortfall(self.shortfall) if self.shortfall else None,
            prediction.extrapolated if self.extrapolated else None,
        ]
        return np.column_stack([c for c in columns if c is not None]).astype(float, copy=False)
