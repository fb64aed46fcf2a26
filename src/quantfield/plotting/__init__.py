"""Figures of fits and maps."""

from __future__ import annotations

import inspect
from importlib import import_module
from typing import TYPE_CHECKING, Any

from quantfield.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.figure import Figure

    from quantfield.base.model import Fit

_MODULES = {"kriging": "kriging", "joint": "joint", "local": "regression", "linear": "regression"}


def plots_of(fit: Fit) -> dict[str, Callable[..., Figure]]:
    """The plots of a fit's family by name, the default first.

    A module that serves several kinds of fit may key its `PLOTS` by kind first.
    """
    plots = import_module(f"quantfield.plotting.{_MODULES[fit.kind]}").PLOTS
    return dict(plots[fit.kind] if isinstance(plots.get(fit.kind), dict) else plots)


def draw(fit: Fit, kind: str | None = None, **options: Any) -> Figure:
    """Draw the plot called `kind`, or the family's default."""
    plots = plots_of(fit)
    name = next(iter(plots)) if kind is None else kind
    if name not in plots:
        raise InputError(f"There is no plot {kind!r} of this fit. Choose from: {', '.join(plots)}.")
    signature = inspect.signature(plots[name])
    try:
        signature.bind(fit, **options)
    except TypeError as error:
        known = ", ".join(list(signature.parameters)[1:]) or "none"
        raise InputError(f"The plot {name!r}: {error}. Its options are: {known}.") from error
    return plots[name](fit, **options)
