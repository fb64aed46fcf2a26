"""Figures of a joint quantile regression."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy import special

from quantfield.checks import check_levels
from quantfield.data import table
from quantfield.errors import InputError, collect_notices
from quantfield.joint import JointFit
from quantfield.joint.structures.markov import Autoregression
from quantfield.joint.structures.panel import Clusters, read_times
from quantfield.joint.structures.spatial import Field
from quantfield.plotting import style

CURVE_LEVELS = (0.01, 0.025, *np.round(np.arange(1, 20) / 20, 2).tolist(), 0.975, 0.99)
MOST_PANELS = 24
_FEW = 6


def _band(
    panel: Axes, x: Any, rows: pd.DataFrame, colour: Any = style.PRIMARY, **line: Any
) -> None:
    panel.fill_between(
        x, rows["lower"], rows["upper"], color=colour, alpha=style.BAND_ALPHA, linewidth=0
    )
    panel.plot(x, rows["estimate"], color=colour, **line)


def _curve_panels(curves: pd.DataFrame, title: str) -> tuple[Figure, dict[str, Axes]]:
    """One panel for each term, ready for curves over the level."""
    terms = curves["term"].unique()
    shown = terms[:MOST_PANELS]
    figure, axes = style.panels(
        len(shown),
        columns=2 if len(shown) == 4 else 3,
        size=(5.6, 3.8) if len(shown) < 2 else (3.9, 3.1),
    )
    for panel, term in zip(axes, shown, strict=True):
        rows = curves[curves["term"] == term]
        if rows["lower"].min() < 0 < rows["upper"].max():
            panel.axhline(0, color=style.MUTED, linewidth=0.8, linestyle=":")
        panel.set(xlabel="Level", xlim=(0, 1))
        panel.set_title(style.literal(term), fontsize=11)
    more = f"; {len(terms) - len(shown)} more are not shown" if len(terms) > len(shown) else ""
    figure.suptitle(title + more, fontsize=11)
    return figure, dict(zip(shown, axes, strict=True))


def _curves(curves: pd.DataFrame, title: str) -> Figure:
    figure, axes = _curve_panels(curves, title)
    for term, panel in axes.items():
        rows = curves[curves["term"] == term].sort_values("level")
        _band(panel, rows["level"], rows, marker="o" if len(rows) < 3 else None)
    return figure


def coefficients(
    fit: JointFit, *, levels: ArrayLike = CURVE_LEVELS, interval: float = 0.95
) -> Figure:
    """Each coefficient against the level, with its credible band."""
    return _curves(
        fit.coefficients(levels, interval=interval), f"Coefficients, with {100 * interval:g}% bands"
    )


def contrast(
    fit: JointFit,
    *,
    terms: str | Mapping[str, float] | None = None,
    levels: ArrayLike = CURVE_LEVELS,
    minus: float | None = None,
    interval: float = 0.95,
) -> Figure:
    """How far each slope lies from its value at the median, with its credible band."""
    if terms is None:
        chosen: list[Any] = fit.design.terms[1 : MOST_PANELS + 1] or fit.design.terms
        minus = 0.5 if minus is None else minus
    else:
        chosen = [terms]
    curves = pd.concat(
        [fit.contrast(term, levels, minus=minus, interval=interval) for term in chosen]
    )
    what = "Contrast" if minus is None else f"Change from level {minus:g}"
    return _curves(curves, f"{what}, with {100 * interval:g}% bands")


def local(
    fit: JointFit,
    *,
    at: pd.DataFrame | None = None,
    levels: ArrayLike = CURVE_LEVELS[2:-2],
    interval: float = 0.95,
) -> Figure:
    """Coefficient curves of single sites or clusters: by default a low, middle and high one."""
    if at is None:
        order = np.argsort(fit.latent_levels()["estimate"].to_numpy())
        at = fit.data.iloc[order[(np.array([0.1, 0.5, 0.9]) * len(order)).astype(int)]]
    curves = fit.local_coefficients(at, np.unique(check_levels(levels)), interval=interval)
    columns = fit.space.columns if fit.space else fit.model.dependence.columns
    figure, axes = _curve_panels(curves, f"Local coefficients, with {100 * interval:g}% bands")
    for (row, own), colour in zip(curves.groupby("row"), style.level_colours(len(at)), strict=True):
        cells = [at[name].iloc[row] for name in columns if name in at]  # type: ignore[call-overload]
        label = ", ".join(f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
        for term, panel in axes.items():
            rows = own[own["term"] == term]
            _band(panel, rows["level"], rows, colour, label=style.literal(label or row))
    figure.legend(
        *next(iter(axes.values())).get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3,
        title=style.literal(", ".join(columns)),
        frameon=False,
        fontsize=9,
    )
    return figure


def correlation(fit: JointFit, *, interval: float = 0.95) -> Figure:
    """The correlation of two rows' latent scores against their distance in space or time."""
    structure = fit._structure
    if isinstance(structure, Field):
        longest, label = 0.6 * float(np.linalg.norm(np.ptp(structure.points, axis=0))), "Distance"
        label += f" ({fit.space.unit})" if fit.space and fit.space.unit else ""
    elif isinstance(structure, Clusters) and structure.panel.time:
        times, starts = structure.panel.times, structure.panel.starts
        longest, label = (
            (times[starts[1:] - 1] - times[starts[:-1]]).max() or 1.0,
            f"Lag in {structure.panel.time}",
        )
    else:
        raise InputError("The correlation plot needs a spatial or temporal dependence.")
    curve = fit.correlation(np.linspace(0, longest, 80), interval=interval)
    figure, (panel,) = style.panels(size=(6.0, 3.8))
    _band(panel, curve["distance"], curve)
    panel.set(xlabel=style.literal(label), ylabel="Correlation", xlim=(0, longest), ylim=(0, 1))
    panel.set_title(f"Latent correlation, with a {100 * interval:g}% band", fontsize=11)
    return figure


def _site_map(fit: JointFit, values: pd.Series, title: str, limits: tuple[float, float]) -> Figure:
    assert fit.space is not None
    figure, (panel,) = style.panels(size=(6.4, 4.8))
    sites, names = fit.sample.coordinates, [style.literal(name) for name in fit.space.columns]
    second = sites[:, 1] if len(names) > 1 else values
    size = float(np.clip(12_000 / len(sites), 2, 30))
    dots = panel.scatter(
        sites[:, 0], second, size, values, cmap="coolwarm", vmin=limits[0], vmax=limits[1]
    )
    panel.set(xlabel=names[0], ylabel=names[1] if len(names) > 1 else title)
    if len(names) > 1:
        panel.set_aspect("equal", adjustable="datalim")
    panel.locator_params(nbins=5)
    panel.set_title(title, fontsize=11)
    figure.colorbar(dots, ax=panel, shrink=0.85)
    return figure


def _by_cluster(fit: JointFit, values: pd.Series, title: str) -> Figure:
    """Each row's value, with the clusters in order of their medians."""
    labels = table.labels(fit.sample.data[fit.model.dependence.group])
    medians = values.groupby(labels).median().sort_values()
    figure, (panel,) = style.panels(size=(7.5, 3.8))
    panel.plot(medians.index.get_indexer(pd.Index(labels)), values, ".", markersize=3, alpha=0.5)
    panel.plot(medians.to_numpy(), color=style.ACCENT, label="Cluster's median")
    panel.set(xlabel="Clusters, in order", ylabel=title, xticks=[])
    panel.legend(frameon=False, fontsize=9)
    return figure


def levels(fit: JointFit) -> Figure:
    """Each row's latent level: its rank among all rows with the same covariates."""
    values = fit.latent_levels()["estimate"]
    if fit.space is not None:
        return _site_map(fit, values, "Latent level", (0, 1))
    if fit._structure.clustered:
        return _by_cluster(fit, values, "Latent level")
    figure, (panel,) = style.panels(size=(6.0, 3.8))
    panel.plot(fit.sample.response, values, ".", markersize=4)
    panel.set(xlabel=style.literal(fit.design.response), ylabel="Latent level", ylim=(0, 1))
    return figure


def field(fit: JointFit) -> Figure:
    """The latent field at the training rows: the part of their normal scores that they share."""
    values = fit.latent_field()["estimate"]
    if fit.space is None:
        return _by_cluster(fit, values, "Latent field")
    return _site_map(fit, values, "Latent field", (-values.abs().max(), values.abs().max()))


def residuals(fit: JointFit) -> Figure:
    """Residual levels and scores: uniform, normal and without trend if the model holds."""
    found = fit.residuals()
    figure, (counts, normal, trend) = style.panels(3, size=(3.7, 3.3))
    counts.hist(found["level"], bins=10, range=(0, 1), density=True, edgecolor="white")
    counts.axhline(1, color=style.ACCENT)
    counts.set(xlabel="Residual level", ylabel="Density")
    normal.plot(
        special.ndtri((np.arange(len(found)) + 0.5) / len(found)),
        np.sort(found["score"]),
        ".",
        markersize=3,
    )
    normal.axline((0, 0), slope=1, color=style.ACCENT)
    normal.set(xlabel="Normal quantile", ylabel="Residual score")
    medians = fit.sample.matrix @ fit.coefficients(0.5)["estimate"].to_numpy()
    trend.plot(medians, found["score"], ".", markersize=3, alpha=0.6)
    trend.axhline(0, color=style.ACCENT)
    trend.set(xlabel="Fitted marginal median", ylabel="Residual score")
    return figure


def clusters(fit: JointFit, *, interval: float = 0.95) -> Figure:
    """Each cluster's strength of dependence as Kendall's tau, in order, with its interval."""
    found = fit.clusters(interval=interval).sort_values("estimate", ignore_index=True)
    figure, (panel,) = style.panels(size=(7.5, 3.8))
    panel.vlines(found.index, found["lower"], found["upper"], alpha=0.4)
    panel.plot(found["estimate"], ".", markersize=5)
    named = found[:0] if len(found) > 40 else found
    panel.set_xticks(named.index, [style.literal(name) for name in named["cluster"]], rotation=90)
    panel.set(xlabel="Clusters, in order", ylabel="Kendall's τ", ylim=(0, 1))
    return figure


def _ahead(own: pd.DataFrame, structure: Clusters) -> pd.DataFrame:
    """A cluster's next few times, with the other covariates held at their last values."""
    time = structure.panel.time
    assert time is not None
    times, gaps = read_times(own, time), structure.panel.gaps
    step = (
        structure.step
        if isinstance(structure, Autoregression)
        else np.median(gaps[np.isfinite(gaps)]) / 3
    )
    offsets = step * np.arange(1, 4 if isinstance(structure, Autoregression) else 10)
    future = own.iloc[np.full(len(offsets), np.argmax(times))].copy()
    future[time] = times.max() + offsets
    return future


def trajectories(
    fit: JointFit,
    *,
    clusters: Sequence[Any] | None = None,
    new: pd.DataFrame | None = None,
    interval: float = 0.9,
) -> Figure:
    """Some clusters' rows over time, with their forecast median and band.

    `new` holds the rows to forecast. By default they are the next few times, with the other
    covariates held at their last values.
    """
    structure, data = fit._structure, fit.data
    if (
        not isinstance(structure, Clusters)
        or structure.panel.time is None
        or structure.sizes.max() < 2
    ):
        raise InputError("Trajectories need qf.Autoregressive or qf.Temporal, and repeated rows.")
    group, time, tail = (
        structure.panel.group,
        structure.panel.time,
        0.5 * (1 - check_levels(interval, "interval").item()),
    )
    known, asked = (
        table.labels(data[group]),
        None if new is None else table.labels(table.column(new, group)),
    )
    default = structure.labels[::-1][:_FEW] if asked is None else pd.unique(asked)[:_FEW]
    names = [table.label_of(name) for name in (default if clusters is None else clusters)][
        :MOST_PANELS
    ]
    dated = data[time].dtype.kind not in "iuf"
    figure, axes = style.panels(len(names), size=(3.9, 3.0), sharey=True)

    def clock(frame: pd.DataFrame) -> Any:
        return (
            pd.to_datetime(read_times(frame, time), unit="D") if dated else read_times(frame, time)
        )

    for panel, name in zip(axes, names, strict=True):
        own = data[known == name]
        if own.empty and (asked is None or name not in asked):
            raise InputError(f"There is no cluster {name!r} in column {group!r}.")
        future = _ahead(own, structure) if new is None else new[asked == name]
        own, future = (rows.iloc[np.argsort(read_times(rows, time))] for rows in (own, future))
        with collect_notices(quiet=True):
            band = pd.DataFrame(
                fit.predict(future).quantile([tail, 0.5, 1 - tail]),
                columns=["lower", "estimate", "upper"],
            )
        panel.plot(clock(own), own[fit.design.response], "o-", markersize=4, linewidth=1)
        _band(panel, clock(future), band, style.ACCENT, marker=".")
        panel.vlines(
            clock(future)[:1], band["lower"][:1], band["upper"][:1], color=style.ACCENT, alpha=0.4
        )
        panel.set(xlabel=style.literal(time), ylabel=style.literal(fit.design.response))
        panel.tick_params(axis="x", rotation=30 * dated)
        panel.set_title(style.literal(f"{group} {name}"), fontsize=11)
    figure.suptitle(f"Observed rows, and forecasts with {100 * interval:g}% bands", fontsize=11)
    return figure


def trace(fit: JointFit) -> Figure:
    """The chains of the parameters and the median's coefficients; mixed chains overlap."""
    named = fit._posterior.parameters(fit._draws)
    medians = fit._coefficient_draws(np.array([0.5]))[:, 0]
    series = [*named.items(), *zip(fit.design.terms, medians, strict=True)][:9]
    figure, axes = style.panels(len(series), size=(3.9, 2.2))
    for panel, (name, values) in zip(axes, series, strict=True):
        panel.plot(values.reshape(fit.model.chains, -1).T, linewidth=0.4, alpha=0.7)
        panel.set_title(style.literal(name), fontsize=11)
    figure.supxlabel("Draw", fontsize=10)
    return figure


PLOTS = {
    plot.__name__: plot
    for plot in (
        coefficients,
        contrast,
        correlation,
        clusters,
        trajectories,
        local,
        levels,
        field,
        residuals,
        trace,
    )
}
