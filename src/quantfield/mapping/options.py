"""The options of a map, checked once: what to compute, and where."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from quantfield.base import kinds
from quantfield.base.model import Fit
from quantfield.checks import as_numbers, check_count, check_positive
from quantfield.data.crs import check_crs
from quantfield.errors import InputError
from quantfield.mapping.bands import Outputs
from quantfield.wording import option

_CLASHES = (
    *(("at", other) for other in ("cell", "bounds", "margin", "full")),
    ("mask", "full"),
    ("bounds", "full"),
)


@dataclass(frozen=True)
class Places:
    """Where to predict. `predict_grid` documents the fields."""

    cell: float | None = None
    bounds: Any = None
    margin: float | None = None
    full: bool = False
    at: Any = None
    at_crs: Any = None
    mask: Any = None
    mask_layer: str | None = None
    fixed: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "cell", _check_length(self.cell, "cell"))
        object.__setattr__(self, "margin", _check_length(self.margin, "margin", may_be_zero=True))
        object.__setattr__(self, "at_crs", check_crs(self.at_crs))
        given = {f.name for f in fields(self) if getattr(self, f.name) is not f.default}
        for first, second in _CLASHES:
            if first in given and second in given:
                raise InputError(
                    f"{option(first)} and {option(second)} both say where to predict. Give one."
                )
        for detail, whole in (("at_crs", "at"), ("mask_layer", "mask")):
            if detail in given and whole not in given:
                raise InputError(f"{option(detail)} needs {option(whole)}.")

    @property
    def sources(self) -> list[Any]:
        """Each table or raster of `at`."""
        if self.at is None:
            return []
        return list(self.at) if isinstance(self.at, list | tuple) else [self.at]

    @property
    def files(self) -> list[Any]:
        """The files that will be read."""
        return [s for s in (*self.sources, self.mask) if isinstance(s, str | os.PathLike)]


class MapOptions(NamedTuple):
    """A map's options, after their checks."""

    outputs: Outputs
    places: Places


def check_options(fit: Fit | type[Fit], options: Mapping[str, Any]) -> MapOptions:
    """Sort and check a map's keyword options. A fit's class will do, before a long fit."""
    what, where = ([field.name for field in fields(part)] for part in (Outputs, Places))
    if unknown := [name for name in options if name not in what + where]:
        raise InputError(f"A map has no option {unknown[0]!r}. It has: {', '.join(what + where)}.")
    outputs = Outputs(**{name: options[name] for name in what if name in options})
    if outputs.method is not None:
        _check_offered(fit, "method", option("method"))
    if outputs.fresh:
        _check_offered(fit, "fresh", option("fresh"))
    if not outputs.nugget:
        _check_offered(fit, "nugget", option("nugget", False))
    return MapOptions(outputs, Places(**{name: options[name] for name in where if name in options}))


def check_simulations(fit: Fit | type[Fit], outputs: Outputs, simulations: int | None) -> None:
    """Refuse simulations that could not be drawn, or would not be used."""
    if simulations is None:
        return
    asked = option("simulations")
    check_count(simulations, asked, 2)
    _check_offered(fit, "simulate_area", asked)
    if not outputs.levels:
        raise InputError(
            f"{asked} gives quantiles of each area. Ask for some with {option('levels')}."
        )


def _check_offered(fit: Fit | type[Fit], ability: str, asked: str) -> None:
    if ability not in fit.offers:
        owners = " or ".join(kinds.offering(ability))
        raise InputError(
            f"{asked} applies only to a {owners} model, not {fit.kind or 'this one'}. Leave it out."
        )


def _check_length(value: Any, name: str, *, may_be_zero: bool = False) -> float | None:
    if value is None:
        return None
    length = as_numbers(value, option(name)).tolist()
    if may_be_zero and length == 0:
        return 0.0
    return check_positive(length, option(name))
