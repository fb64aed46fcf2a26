"""The wheat study of Hallin, Lu and Yu (2005): Besag's coefficients and Figures 2 to 4.

python examples/wheat.py [--output FOLDER]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import quantfield as qf

LEVELS = [0.1, 0.5, 0.9]
NEIGHBOURS = {
    "ns": [(-1, 0), (1, 0)],
    "ew": [(0, -1), (0, 1)],
    "previous_row": [(-1, 0)],
    "next_row": [(1, 0)],
    "previous_col": [(0, -1)],
    "next_col": [(0, 1)],
}


def besag_coefficients(plots: pd.DataFrame) -> np.ndarray:
    """Least squares of each yield on its two sums of neighbours: the first-order scheme."""
    design = np.column_stack([np.ones(len(plots)), plots[["ns", "ew"]]])
    return np.linalg.lstsq(design, plots["yield"])[0]


def surfaces(fit: qf.Fit, plots: pd.DataFrame, title: str) -> Figure:
    """The quantiles at each plot's own neighbours, smoothed over the field as in the paper."""
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    for position, (level, values) in enumerate(
        zip(LEVELS, fit.predict(plots).quantile(LEVELS).T, strict=True)
    ):
        field = plots.assign(quantile=values).pivot(index="row", columns="col", values="quantile")
        col, row = np.meshgrid(field.columns, field.index)
        smooth = gaussian_filter(field.to_numpy(), sigma=2)
        panel = figure.add_subplot(1, len(LEVELS), position + 1, projection="3d")
        panel.plot_surface(col, row, smooth, cmap="viridis", vmin=3.2, vmax=4.6)
        panel.set(xlabel="col", ylabel="row", zlim=(3, 4.8))
        panel.set_title(f"{level:g} quantile of yield")
        panel.locator_params(nbins=4)
        panel.set_box_aspect((25, 20, 14), zoom=0.88)
    figure.suptitle(title)
    return figure


def main() -> None:
    """Print the coefficients and each fit, and draw the figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path(), help="folder for the figures")
    folder = parser.parse_args().output
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", qf.Notice)  # Each summary says how many windows are widened.

    plots = qf.lattice_lags(qf.datasets.wheat(), "yield", index=("row", "col"), lags=NEIGHBOURS)
    intercept, ns, ew = besag_coefficients(plots)
    print(f"Least squares on {len(plots)} plots: {intercept:.3f} + {ns:.3f} ns + {ew:.3f} ew")
    print("Besag (1974):                0.16  + 0.34  ns + 0.14  ew\n")

    plots["besag"] = 0.34 * plots["ns"] + 0.14 * plots["ew"]
    print(qf.LocalQR("yield ~ besag").fit(plots).summary(), end="\n\n")
    # The paper gives no bandwidth. Cross-validation prefers straight lines, so a narrow window
    # is drawn, to show the bends that the paper discusses beside their bands.
    index = qf.LocalQR("yield ~ besag", bandwidth=0.3).fit(plots)
    index.plot("curves", levels=LEVELS, interval=0.9).savefig(folder / "wheat_figure2.png")

    for number, terms, title in [
        (3, "ns + ew", "Given the two sums of neighbours"),
        (4, "previous_row + next_row + previous_col + next_col", "Given the four neighbours"),
    ]:
        fit = qf.LocalQR(f"yield ~ {terms}").fit(plots)
        print(fit.summary(), end="\n\n")
        surfaces(fit, plots, title).savefig(folder / f"wheat_figure{number}.png")
    print(f"Wrote wheat_figure2.png to wheat_figure4.png in {folder}")


if __name__ == "__main__":
    main()
