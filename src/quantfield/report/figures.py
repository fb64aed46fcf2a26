"""The report's pictures, as data that the page itself holds."""

import base64
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from quantfield.base import kinds
from quantfield.base.model import Fit
from quantfield.errors import ComputationError, InputError, collect_notices, notify
from quantfield.mapping.figure import map_figure
from quantfield.plotting import plots_of, style

DPI, SCREEN_DPI = 130, 90
MOST_DOTS = 20_000


class Picture(NamedTuple):
    """A PNG in base 64, with its width on the page in pixels."""

    caption: str
    png: str
    width: int


def embed(figure: Figure, caption: str) -> Picture:
    """Render a figure."""
    png = base64.b64encode(style.png_bytes(figure, dpi=DPI)).decode("ascii")
    return Picture(caption, png, round(figure.get_figwidth() * SCREEN_DPI))


def data_figure(fit: Fit) -> Picture:
    """The response's histogram and, where there are coordinates, the sites."""
    y, response = fit.sample.response, style.literal(fit.design.response)
    figure, axes = style.panels(1 if fit.space is None else 2, size=(5.2, 3.6))
    margin = 0 if np.ptp(y) > 1e-12 * np.abs(y).max() else abs(y[0]) or 1
    bins = min(40, 5 + int(len(y) ** 0.5))
    axes[0].hist(y, bins, range=(y.min() - margin, y.max() + margin), edgecolor="white")
    axes[0].set(xlabel=response, ylabel="Rows")
    if fit.space is None:
        return embed(figure, "The response")
    strays = fit.space.strays(fit.sample.coordinates)
    rows = np.random.default_rng(0).permutation(np.flatnonzero(~strays))[:MOST_DOTS]
    coordinates, names = fit.sample.coordinates[rows].T, list(map(style.literal, fit.space.columns))
    size = float(np.clip(4000 / len(rows), 1.5, 22))
    if len(names) == 1:
        axes[1].scatter(coordinates[0], y[rows], s=size, linewidths=0)
        axes[1].set(xlabel=names[0], ylabel=response)
    else:
        low, high = np.quantile(y, [0.01, 0.99])
        east, north = coordinates[:2]
        dots = axes[1].scatter(east, north, s=size, c=y[rows], vmin=low, vmax=high, lw=0)
        axes[1].set(xlabel=names[0], ylabel=names[1])
        axes[1].set_aspect("equal", adjustable="datalim")
        axes[1].locator_params(nbins=4)
        figure.colorbar(dots, ax=axes[1], label=response)
    unseen = f". Not shown: {strays.sum():,} row(s) far from all the rest" if strays.any() else ""
    return embed(figure, f"The response, and where it was measured{unseen}")


def result_figures(fit: Fit) -> list[Picture]:
    """A map where the model makes one, and each of the fit's plots that applies to it."""
    plots: dict[str, Callable[[Fit], Figure]] = dict(plots_of(fit))
    if _makes_maps(fit):
        plots = {"map": map_figure} | plots
    pictures = []
    for name, draw in plots.items():
        try:
            with collect_notices(quiet=True):
                figure = draw(fit)
        except (InputError, ComputationError) as error:
            # Other plots refuse a fit that they do not apply to, which is no cause for a warning.
            if name == "map" or isinstance(error, ComputationError):
                notify(f"The figure {name!r} could not be drawn. {error}")
        else:
            caption = (draw.__doc__ or name).strip().splitlines()[0]
            pictures.append(embed(figure, "Predicted quantiles." if name == "map" else caption))
    return pictures


def _makes_maps(fit: Fit) -> bool:
    if fit.space is None or len(fit.space.columns) < 2:
        return False
    smooths_over_space = set(fit.space.columns[:2]) <= set(fit.design.covariates)
    return smooths_over_space or kinds.maps_by_position(fit.kind)
