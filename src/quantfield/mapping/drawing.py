"""Drawing a map: a panel for each output, on shared colour scales, with the sample sites."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from quantfield.arrays import Booleans, Floats
from quantfield.base.model import Fit
from quantfield.data.crs import full_turn, is_geographic, moved, unit_of
from quantfield.data.longitudes import east_of
from quantfield.mapping.bands import Outputs
from quantfield.mapping.preview import Preview
from quantfield.plotting import style

_MOST_SITES = 4000
# The ends of a colour bar that get an arrow, by whether values lie (below, above) its scale.
_ARROWS = {
    (False, False): "neither",
    (True, False): "min",
    (False, True): "max",
    (True, True): "both",
}
_PANEL_AREA = 15.0  # square inches
_LEFT, _RIGHT, _TOP, _BOTTOM, _GAP, _TITLE = 0.95, 0.3, 0.8, 1.65, 0.15, 0.45  # inches


def draw_preview(
    fit: Fit, outputs: Outputs, preview: Preview, note: str = "", subject: str = ""
) -> Figure:
    """Draw the values that a finished map left in its preview. `subject` leads the title."""
    title = style.literal(f"{subject}: {fit.model.formula}" if subject else fit.model.formula)
    if preview.grid is None and preview.positions is not None and preview.positions.shape[1] == 1:
        return _draw_profile(fit, outputs, preview.positions[:, 0], preview.values, title)
    bands, response = outputs.bands, fit.design.response
    west, south, east, north = box = _box(preview)
    stretch = 1.0
    degrees = 360 / full_turn(preview.crs)
    if is_geographic(preview.crs) and (east - west) * degrees < 180:
        stretch = 1 / math.cos(math.radians(min(degrees * abs(south + north) / 2, 80)))
    figure, axes = _layout(len(bands), stretch * (north - south) / (east - west))
    in_units = np.array([band.in_response_units for band in bands])
    scales = {False: ScalarMappable(colors.Normalize(0, 1), "YlOrRd")}
    if in_units.any():
        scales[True] = ScalarMappable(_value_scale(preview.values[in_units]), "viridis")
    sites = _sites(fit, preview.crs, west)
    for panel, band, values in zip(axes, bands, preview.values, strict=True):
        _draw_values(panel, preview, values, scales[band.in_response_units])
        if len(sites):
            size = float(np.clip(1400 / len(sites), 0.35, 10))
            edge = {"edgecolors": "black", "linewidths": 0.4} if size > 3 else {"linewidths": 0}
            face = "white" if size > 3 else (0, 0, 0, 0.45)
            panel.scatter(sites[:, 0], sites[:, 1], s=size, facecolors=face, **edge)  # type: ignore[arg-type]
        panel.set_title(style.literal(band.title(response)), fontsize=11, y=1)
        _frame(panel, box, stretch)
    _label_axes(axes, fit, preview.crs)
    _add_colour_bars(figure, in_units, scales, preview.values, response)
    top = 1 - 0.14 / figure.get_figheight()
    figure.suptitle(title, y=top, fontsize=13, fontweight="bold")
    caption = [
        _site_caption(fit, len(sites)),
        preview.crs if len(preview.crs or "") < 30 else "",
        "" if outputs.nugget else "Without the nugget",
        note,
    ]
    text = " · ".join(style.literal(part) for part in caption if part)
    figure.text(
        0.5, 0.08 / figure.get_figheight(), text, ha="center", fontsize=9, color=style.MUTED
    )
    return figure


def _box(preview: Preview) -> tuple[float, float, float, float]:
    if preview.grid is not None:
        return preview.grid.bounds
    assert preview.positions is not None
    low, high = np.nanmin(preview.positions, axis=0), np.nanmax(preview.positions, axis=0)
    pad = 0.04 * (high - low).max() or 1.0
    return (*(low - pad), *(high + pad))


def _layout(count: int, shape: float) -> tuple[Figure, list[Axes]]:
    """Panels of the map's shape (height over width), in the rows that best fill a page."""
    shape = float(np.clip(shape, 0.2, 2.5))
    width = min(math.sqrt(_PANEL_AREA / shape), 7.0)

    def awkwardness(columns: int) -> float:
        rows = math.ceil(count / columns)
        return abs(math.log(rows * shape / columns / 0.6)) + 0.7 * (rows * columns - count)

    columns = min(range(1, count + 1), key=awkwardness)
    figure, axes = style.panels(count, columns=columns, sharex=True, sharey=True)
    rows = math.ceil(count / columns)
    # Placed by hand, in inches: a layout engine would draw everything twice more.
    height = width * shape
    body = columns * (width + _GAP) - _GAP, rows * (height + _TITLE) - _TITLE
    page = max(body[0] + _LEFT + _RIGHT, 5.5), body[1] + _TOP + _BOTTOM
    left = (page[0] - body[0] + _LEFT - _RIGHT) / 2
    figure.set_layout_engine(None)
    figure.set_size_inches(page)
    figure.subplots_adjust(
        left=left / page[0],
        right=(left + body[0]) / page[0],
        bottom=_BOTTOM / page[1],
        top=1 - _TOP / page[1],
        wspace=_GAP / width,
        hspace=_TITLE / height,
    )
    return figure, axes


def _value_scale(values: Floats) -> colors.Normalize:
    """A scale that a few extreme cells do not flatten, and logarithmic for skewed values."""
    finite = values[np.isfinite(values)]
    low, middle, high = np.quantile(finite, [0.002, 0.5, 0.998]) if finite.size else (0, 0, 0)
    if high - low <= 1e-12 * abs(high):
        return colors.Normalize(low - (0.05 * abs(low) or 1), high + (0.05 * abs(high) or 1))
    if low > 0 and 8 < high / low < 1e6 and middle - low < 0.25 * (high - low):
        return colors.LogNorm(low, high)
    return colors.Normalize(low, high)


def _sites(fit: Fit, crs: str | None, west: float) -> Floats:
    if fit.space is None or len(fit.space.columns) < 2:
        return np.empty((0, 2))
    distinct = np.unique(fit.sample.coordinates[:, :2] @ [1, 1j])
    if len(distinct) > _MOST_SITES:
        distinct = np.random.default_rng(0).choice(distinct, _MOST_SITES, replace=False)
    x, y = moved(distinct.real, distinct.imag, fit.space.crs, crs)
    return np.column_stack([east_of(x, west, full_turn(crs)) if is_geographic(crs) else x, y])


def _site_caption(fit: Fit, shown: int) -> str:
    if shown == _MOST_SITES < len(fit.sample):
        return f"Dots: {shown:,} sites, drawn at random from {len(fit.sample):,} samples"
    return f"Dots: {shown:,} sample sites" if shown else ""


def _draw_values(panel: Axes, preview: Preview, values: Floats, scale: ScalarMappable) -> None:
    # Clipped, because a logarithmic scale would leave a value of zero or less blank.
    values = np.clip(values, scale.norm.vmin, scale.norm.vmax)
    colouring: dict[str, Any] = {"norm": scale.norm, "cmap": scale.cmap}
    if preview.grid is not None:
        west, south, east, north = preview.grid.bounds
        panel.imshow(
            values, extent=(west, east, south, north), interpolation="nearest", **colouring
        )
    elif preview.positions is not None:
        step = max(1, len(values) // 100_000)
        size = float(np.clip(40_000 / len(values), 1, 50))
        x, y = preview.positions[::step].T
        panel.scatter(x, y, size, values[::step], marker="s", lw=0, rasterized=True, **colouring)


def _frame(panel: Axes, box: tuple[float, float, float, float], stretch: float) -> None:
    panel.set(xlim=box[::2], ylim=box[1::2], aspect=stretch)
    panel.spines[:].set(visible=True, color=style.MUTED, linewidth=0.6)
    panel.ticklabel_format(useOffset=False, scilimits=(-5, 9))
    panel.tick_params(labelsize=8)
    shape = stretch * (box[3] - box[1]) / (box[2] - box[0])
    panel.locator_params(axis="x", nbins=int(np.clip(4 / math.sqrt(shape), 1, 7)))
    panel.locator_params(axis="y", nbins=int(np.clip(5 * math.sqrt(shape), 1, 7)))


def _label_axes(axes: list[Axes], fit: Fit, crs: str | None) -> None:
    if is_geographic(crs):
        unit = "°" if full_turn(crs) == 360 else unit_of(str(crs))
        labels = [f"Longitude ({unit})", f"Latitude ({unit})"]
    elif fit.space is not None and fit.space.crs == crs:
        unit = f" ({fit.space.unit})" if fit.space.unit else ""
        named = (
            name if name.endswith((")", f"_{fit.space.unit}")) else name + unit
            for name in fit.space.columns[:2]
        )
        labels = [style.literal(name) for name in named]
    else:
        unit = f" ({unit_of(crs)})" if crs and unit_of(crs) else ""
        labels = [f"x{unit}", f"y{unit}"]
    columns = axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    if columns > 1:  # A label at the east edge would run into the next panel's first.
        west, east = axes[0].get_xlim()
        ticks = axes[0].get_xticks()
        kept = ticks[(west <= ticks) & (ticks <= east)]
        if len(kept) > 2 and (kept[0] - west) + (east - kept[-1]) < 0.15 * (east - west):
            axes[0].set_xticks(kept[:-1])
    for position, panel in enumerate(axes):
        if position + columns >= len(axes):
            panel.set_xlabel(labels[0], fontsize=9)
            panel.tick_params(labelbottom=True)
        if position % columns == 0:
            panel.set_ylabel(labels[1], fontsize=9)


def _add_colour_bars(
    figure: Figure,
    in_units: Booleans,
    scales: dict[bool, ScalarMappable],
    values: Floats,
    response: str,
) -> None:
    """One bar for each scale, side by side under the panels."""
    used = [kind for kind in (True, False) if (in_units == kind).any()]
    width, height = figure.get_size_inches()
    share = min(0.8 / len(used), 4.5 / width)
    for position, kind in enumerate(used):
        left = (position + 0.5) / len(used) - share / 2
        slot = figure.add_axes((left, 0.8 / height, share, 0.15 / height))
        scale, shown = scales[kind], values[in_units == kind]
        below, above = (shown < scale.norm.vmin).any(), (shown > scale.norm.vmax).any()
        extend = _ARROWS[bool(below), bool(above)]
        bar = figure.colorbar(scale, cax=slot, orientation="horizontal", extend=extend)
        bar.set_label(style.literal(response) if kind else "Probability", fontsize=10)
        slot.tick_params(labelsize=9)
        if isinstance(scale.norm, colors.LogNorm):
            wide = scale.norm.vmax > 1000 * scale.norm.vmin  # type: ignore[operator]
            slot.xaxis.set_major_locator(ticker.LogLocator(subs=(1,) if wide else (1, 2, 5)))
            slot.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
            slot.xaxis.set_minor_locator(ticker.NullLocator())


def _draw_profile(fit: Fit, outputs: Outputs, x: Floats, values: Floats, title: str) -> Figure:
    """With one coordinate the map is a set of curves."""
    assert fit.space is not None
    response, order = fit.design.response, np.argsort(x)
    kinds = sorted({band.in_response_units for band in outputs.bands}, reverse=True)
    figure, axes = style.panels(len(kinds), columns=1, size=(8, 3.6), sharex=True)
    for panel, kind in zip(axes, kinds, strict=True):
        for band, curve in zip(outputs.bands, values, strict=True):
            if band.in_response_units == kind:
                panel.plot(x[order], curve[order], label=style.literal(band.title(response)))
        if kind:
            sites = fit.sample.coordinates[:, 0]
            mapped = (np.nanmin(x) <= sites) & (sites <= np.nanmax(x))
            shown = mapped | ~fit.space.strays(fit.sample.coordinates)
            samples = sites[shown], fit.sample.response[shown]
            panel.scatter(*samples, s=8, color=style.MUTED, label="Samples", rasterized=True)
        panel.set_ylabel(style.literal(response) if kind else "Probability")
        panel.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    axes[-1].set_xlabel(style.literal(fit.space.columns[0]))
    figure.suptitle(title, fontweight="bold")
    return figure
