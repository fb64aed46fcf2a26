"""The figure of a validation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from quantfield.data.formula import parse_formula
from quantfield.plotting import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DOTS = 3000


def validation_figure(formula: str, scores: pd.DataFrame, predictions: pd.DataFrame) -> Figure:
    """Calibration, the loss by level, and the outcomes against their predictions."""
    figure, (calibration, loss, outcomes) = style.panels(3, size=(3.9, 3.5))
    response = style.literal(parse_formula(formula).response)
    _calibration(calibration, predictions["pit"].to_numpy())

    pinball = scores[scores["score"] == "pinball"]
    for entry, colour in zip(pinball.columns[2:], (style.PRIMARY, style.MUTED), strict=False):
        loss.plot(pinball["level"], pinball[entry], "o-", color=colour, markersize=4, label=entry)
    loss.set(xlabel="Level", ylabel="Pinball loss", xlim=(0, 1), ylim=(0, None))
    loss.set_title("Loss: lower is better", fontsize=11)
    loss.legend(frameon=False, fontsize=9)

    middle = min(pinball["level"].tolist(), key=lambda level: abs(level - 0.5))
    shown = predictions.iloc[:: max(1, len(predictions) // _MOST_DOTS)]
    predicted = shown[f"q{middle!r}"]
    outcomes.scatter(predicted, shown["observed"], s=10, alpha=0.5, linewidths=0)
    outcomes.axline((predicted.median(),) * 2, slope=1, color=style.MUTED, linewidth=1)
    outcomes.set(xlabel=f"Predicted {predicted.name}", ylabel=f"Observed {response}")
    outcomes.set_title("Held-out values", fontsize=11)
    return figure


def _calibration(panel: Axes, pit: np.ndarray) -> None:
    bins = 20 if len(pit) >= 1000 else 10
    margin = 2 * np.sqrt((bins - 1) / len(pit))
    panel.hist(pit, bins, range=(0, 1), density=True, alpha=0.75, edgecolor="white")
    panel.axhspan(max(1 - margin, 0), 1 + margin, color=style.MUTED, alpha=style.BAND_ALPHA, lw=0)
    panel.axhline(1, color=style.MUTED, linewidth=1)
    panel.set(xlabel="Predicted chance of a lower value", ylabel="Density", xlim=(0, 1))
    panel.set_title("Calibration: flat is right", fontsize=11)
