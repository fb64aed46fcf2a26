"""Figures of linear and local quantile regressions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from quantfield.checks import check_levels
from quantfield.data.response import response_transform
from quantfield.errors import InputError, collect_notices
from quantfield.plotting import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from quantfield.regression import LinearFit, LocalFit

LEVELS = (0.1, 0.5, 0.9)
COEFFICIENT_LEVELS = tuple(k / 20 for k in range(1, 20))
MOST_PANELS, MOST_DOTS = 24, 3000


def curves(
    fit: LinearFit | LocalFit, *, levels: ArrayLike = LEVELS, interval: float = 0.9
) -> Figure:
    """The quantiles against each covariate, with their confidence bands."""
    names, data = _varying(fit), fit.sample.data
    figure, axes = _panels(len(names), sharey=True)
    inverse = response_transform(fit.design.transform).inverse
    dots = slice(None, None, max(1, len(data) // MOST_DOTS))
    for panel, name in zip(axes, names, strict=True):
        path = _path(fit, name)
        with collect_notices(quiet=True):
            table = fit.estimate(path, levels, interval=interval)
        with np.errstate(over="ignore"):
            table[["estimate", "lower", "upper"]] = inverse(table[["estimate", "lower", "upper"]])
        y = fit.sample.response[dots]
        panel.scatter(data[name].iloc[dots], y, s=7, color=style.MUTED, alpha=0.35, linewidths=0)
        _draw_bands(panel, path[name], table)
        panel.set_xlabel(style.literal(name))
        margin = 0.1 * np.ptp(y) or 1.0
        panel.set_ylim(y.min() - margin, y.max() + margin)
    for panel in axes[:: 2 if len(axes) == 4 else 3]:
        panel.set_ylabel(style.literal(fit.design.response))
    return _finished(figure, axes, fit, "Quantiles", interval)


def gradients(fit: LocalFit, *, levels: ArrayLike = LEVELS, interval: float = 0.9) -> Figure:
    """Each term's slope along its own covariate, with confidence bands."""
    paths: dict[str, tuple[str, pd.DataFrame]] = {}
    for name in _varying(fit):
        path = _path(fit, name)
        for term, values in zip(fit.design.terms, fit.design.matrix(path).T, strict=True):
            if np.ptp(values) > 0:
                paths.setdefault(term, (name, path))
    figure, axes = _panels(min(len(paths), MOST_PANELS))
    for panel, (term, (name, path)) in zip(axes, paths.items(), strict=False):
        with collect_notices(quiet=True):
            table = fit.gradient(path, levels, interval=interval)
        table = table[table["term"] == term]
        _draw_bands(panel, path[name], table)
        _mark_zero(panel)
        panel.set(xlabel=style.literal(name), ylabel=style.literal(f"Slope in {term}"))
    return _finished(figure, axes, fit, "Gradients", interval)


def coefficients(
    fit: LinearFit, *, levels: ArrayLike = COEFFICIENT_LEVELS, interval: float = 0.95
) -> Figure:
    """Each coefficient against the level, with its confidence band."""
    table = fit.coefficients(np.unique(check_levels(levels)), interval=interval)
    terms = fit.design.terms[:MOST_PANELS]
    figure, axes = _panels(len(terms))
    for panel, term in zip(axes, terms, strict=True):
        rows = table[table["term"] == term]
        panel.fill_between(rows["level"], rows["lower"], rows["upper"], alpha=style.BAND_ALPHA)
        panel.plot(rows["level"], rows["estimate"], "o-", markersize=3)
        _mark_zero(panel)
        panel.set(xlabel="Level", xlim=(0, 1))
        panel.set_title(style.literal(term), fontsize=11)
    omitted = len(fit.design.terms) - len(terms)
    more = f"; {omitted} more are not shown" if omitted else ""
    figure.suptitle(f"Coefficients, with {100 * interval:g}% intervals{more}", fontsize=11)
    return figure


def sites(fit: LinearFit | LocalFit, *, levels: ArrayLike = LEVELS) -> Figure:
    """The fitted quantiles at the data's own sites, each at its own covariates."""
    if fit.space is None or len(fit.space.columns) < 2:
        raise InputError("This plot needs two coordinates. Give the model coords.")
    at = np.atleast_1d(check_levels(levels))
    rows = np.random.default_rng(0).permutation(len(fit.sample))[:MOST_DOTS]
    with collect_notices(quiet=True):
        quantiles = fit.predict(fit.sample.data.iloc[rows]).quantile(at)
    low, high = np.quantile(quantiles, [0.01, 0.99])
    (x, y), names = fit.sample.coordinates[rows].T[:2], fit.space.columns
    figure, axes = style.panels(len(at), size=(3.9, 3.7), sharex=True, sharey=True)
    size = float(np.clip(25_000 / len(rows), 6, 60))
    for panel, level, values in zip(axes, at, quantiles.T, strict=True):
        dots = panel.scatter(x, y, s=size, c=values, marker="s", vmin=low, vmax=high, linewidths=0)
        panel.set(xlabel=style.literal(names[0]), aspect="equal")
        panel.locator_params(nbins=4)
        panel.set_title(f"{level:g} quantile", fontsize=11)
    axes[0].set_ylabel(style.literal(names[1]))
    figure.colorbar(dots, ax=axes, label=style.literal(fit.design.response), shrink=0.85)
    return figure


def _varying(fit: LinearFit | LocalFit) -> list[str]:
    names = [name for name in fit.design.covariates if name in fit.design.ranges]
    if not names:
        raise InputError("This plot needs a numeric covariate.")
    return names[:MOST_PANELS]


def _path(fit: LinearFit | LocalFit, name: str) -> pd.DataFrame:
    """Rows along one covariate, with the others at their median or commonest value."""
    data, columns = fit.sample.data, {}
    for other in fit.design.covariates:
        numeric = other in fit.design.ranges
        typical = data[other].sort_values().iloc[len(data) // 2] if numeric else None
        columns[other] = typical if numeric else data[other].value_counts().index[0]
    # Observed values keep every term defined, and follow a skewed covariate.
    values = data[name].sort_values().iloc[len(data) // 200 : len(data) - len(data) // 200].unique()
    columns[name] = values[np.unique(np.linspace(0, len(values) - 1, 80).astype(int))]
    return pd.DataFrame(columns)


def _panels(count: int, **sharing: Any) -> tuple[Figure, list[Axes]]:
    size = {1: (7.0, 4.4), 2: (5.0, 3.8)}.get(count, (3.9, 3.2))
    figure, axes = style.panels(count, columns=2 if count == 4 else 3, size=size, **sharing)
    for panel in axes:
        # Coordinates of six or seven digits overlap at the usual number of ticks.
        panel.locator_params(axis="x", nbins=5)
    return figure, axes


def _draw_bands(panel: Axes, x: pd.Series, table: pd.DataFrame) -> None:
    by_level = table.drop_duplicates(["point", "level"]).groupby("level")
    for (level, rows), colour in zip(by_level, style.level_colours(len(by_level)), strict=True):
        band = {"color": colour, "alpha": style.BAND_ALPHA, "linewidth": 0}
        panel.fill_between(x, rows["lower"], rows["upper"], **band)
        panel.plot(x, rows["estimate"], color=colour, label=f"{level:g}")


def _mark_zero(panel: Axes) -> None:
    limits = panel.get_ylim()
    panel.axhline(0, color=style.MUTED, linewidth=0.8, linestyle=":")
    panel.set_ylim(limits)


def _finished(
    figure: Figure, axes: list[Axes], fit: LinearFit | LocalFit, what: str, interval: float
) -> Figure:
    axes[0].legend(title="Level", frameon=False, fontsize=9, title_fontsize=9, reverse=True)
    others = ", at typical values of the other covariates" if len(fit.design.covariates) > 1 else ""
    figure.suptitle(f"{what} with {100 * interval:g}% bands{others}", fontsize=11)
    return figure


LOCAL_PLOTS = {"curves": curves, "gradients": gradients, "sites": sites}
LINEAR_PLOTS = {"coefficients": coefficients, "curves": curves, "sites": sites}
