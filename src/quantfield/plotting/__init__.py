"""Figures of fits."""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING, Any

from quantfield.base import kinds
from quantfield.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.figure import Figure

    from quantfield.base.model import Fit


def plots_of(fit: Fit) -> dict[str, Callable[..., Figure]]:
    """The plots of a fit by name, the default first."""
    return kinds.built_in_plots(fit.kind) | dict(fit.plots)


def draw(fit: Fit, kind: str | None = None, **options: Any) -> Figure:
    """Draw the plot called `kind`, or the fit's default."""
    plots = plots_of(fit)
    if not plots:
        raise InputError(
            f"{type(fit).__name__} has no plots. Its class can list some in `plots`, and "
            "fit.write_map(path, plot=picture) draws its map."
        )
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
