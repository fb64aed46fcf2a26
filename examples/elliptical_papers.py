"""The figures and both Tables 4 of Maume-Deschamps, Rullière and Usseglio-Carleve's papers
"Spatial quantile predictions for elliptical random fields" and "Spatial expectile predictions for
elliptical random fields".

The papers do not give their five observations, so the figures use others of the same kind. The
tables depend on the data only through q and the root mean square of σ, which were fitted to the
printed columns.

python examples/elliptical_papers.py [--output FOLDER]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import quantfield as qf
from quantfield.families import Family, Gaussian, Mixture, Slash, Student

# For each paper and column: the family, q, and the root mean square of σ.
SETTINGS = {
    "quantile": {
        "Gaussian": (Gaussian(), 1.0, 0.3156),
        "Student": (Student(3), 1.171143, 0.3102382),
        "Gaussian mixture": (Mixture([0.1, 0.9], [1, 1 / 3]), 1.016766, 0.3216487),
        "Uniform mixture": (Slash(1), 1.012712, 0.31561),
    },
    "expectile": {
        "Gaussian": (Gaussian(), 1.0, 0.3156),
        "Student": (Student(3), 1.009351, 0.315593),
        "Gaussian mixture": (Mixture([0.1, 0.9], [1, 1 / 2]), 1.009406, 0.315636),
        "Slash": (Slash(2), 1.015035, 0.3156114),
    },
}
TABLE_LEVELS = {
    "quantile": [0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.9995, 0.999995],
    "expectile": [0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.995, 0.9995, 0.999995],
}
STYLES = {"exact": ("-", "black"), "regression": (":", "tab:red"), "extremal": ("--", "tab:blue")}
KERNEL = qf.kernels.Exponential(range=1, variance=1, nugget=0)
SITES = np.array([0.0, 0.25, 0.5, 0.75, 1.0])
VALUES = np.array([0.1, -0.2, 0.2, 0.45, 0.05])


def table_4(kind: str) -> pd.DataFrame:
    """The root mean square error of the regression and extremal predictors."""
    levels, columns = TABLE_LEVELS[kind], {}
    for name, (family, q, sigma) in SETTINGS[kind].items():
        predict = getattr(family.conditional(n=5, q=q), kind)
        for method in ("regression", "extremal"):
            columns[name, method] = sigma * np.abs(predict(levels, method=method) - predict(levels))
    return pd.DataFrame(columns, index=[f"{level:.6g}" for level in levels])


def mixture_densities() -> Figure:
    """The quantile paper's Figure 1."""
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes, x = figure.subplots(), np.linspace(-4, 4, 401)
    for weight, first, second in [(0.5, 1, 2), (0.1, 1, 3), (0.9, 1, 3), (0.5, 0.5, 4)]:
        law = Mixture([weight, 1 - weight], [1 / first, 1 / second]).marginal()
        axes.plot(x, law.pdf(x), label=f"θ = {first} with weight {weight}, else {second}")
    axes.set(title="Unimodal Gaussian mixtures", xlabel="x", ylabel="density")
    axes.legend(fontsize="small")
    return figure


def bands(kind: str, tail: float) -> Figure:
    """The quantile paper's Figure 2 and the expectile paper's Figure 1."""
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    line = np.linspace(0, 1, 401)
    for axes, (name, (family, *_)) in zip(
        figure.subplots(2, 2).flat, SETTINGS[kind].items(), strict=True
    ):
        predict = getattr(
            qf.EllipticalField(family, KERNEL).condition(SITES, VALUES).predict(line), kind
        )
        for method, (dash, colour) in STYLES.items():
            curves = axes.plot(line, predict([tail, 1 - tail], method=method), dash, color=colour)
            curves[0].set_label(method)
        axes.plot(SITES, VALUES, "o", color="black")
        axes.set(title=name, xlabel="site", ylabel="value")
        if np.abs(axes.get_ylim()).max() > 10:
            axes.set_yscale("symlog", linthresh=2, linscale=2)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(f"Conditional {kind}s at the levels {tail:g} and {1 - tail:g}")
    return figure


def surface(family: Family, level: float) -> Figure:
    """The quantile paper's Figure 3."""
    sites = np.array([[0.2, 0.2], [0.8, 0.25], [0.5, 0.5], [0.25, 0.8], [0.75, 0.75]])
    x, y = np.meshgrid(*[np.linspace(0, 1, 81)] * 2)
    conditioned = qf.EllipticalField(family, KERNEL).condition(sites, VALUES)
    prediction = conditioned.predict(np.column_stack([x.ravel(), y.ravel()]))
    height = prediction.quantile(level, method="regression").reshape(x.shape)
    figure = Figure(figsize=(6.5, 5.5), layout="constrained")
    axes = figure.add_subplot(projection="3d")
    axes.plot_surface(x, y, height, cmap="viridis", rstride=2, cstride=2)
    axes.scatter(*sites.T, VALUES, color="black", depthshade=False)
    axes.set(
        title=f"Regression quantile of {family} at the level {level:g}", xlabel="x", ylabel="y"
    )
    return figure


def against_exact(kind: str) -> Figure:
    """The poster's Q-Q plots and the expectile paper's Figure 2, for all four families."""
    tails = np.geomspace(5e-4, 0.5, 40)
    levels = np.concatenate([tails, 1 - tails[-2::-1]])
    figure = Figure(figsize=(12, 6), layout="constrained")
    for pair, (name, (family, q, _)) in zip(
        figure.subplots(2, 4).T, SETTINGS[kind].items(), strict=True
    ):
        predict = getattr(family.conditional(n=5, q=q), kind)
        for axes, method in zip(pair, ("regression", "extremal"), strict=True):
            axes.plot(predict(levels), predict(levels, method=method), ".", color=STYLES[method][1])
            axes.axline((0, 0), slope=1, color="black", linewidth=0.8)
            axes.set(title=name, xlabel=f"exact {kind}", ylabel=f"{method} predictor")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.split("\n\n")[0])
    parser.add_argument("--output", type=Path, default=Path("elliptical-figures"))
    folder = parser.parse_args().output
    for kind in SETTINGS:
        print(f"Table 4 of the {kind} paper: root mean square error by level")
        print(
            table_4(kind).to_string(
                float_format=lambda v: f"{v:.1e}" if 1e-12 < v < 1e-4 else f"{v:.3f}"
            )
        )
        print()
    figures = {
        "mixture-densities": mixture_densities(),
        "quantile-bands": bands("quantile", 0.005),
        "quantile-surface": surface(Student(3), 0.0005),
        "quantile-against-exact": against_exact("quantile"),
        "expectile-bands": bands("expectile", 0.0005),
        "expectile-against-exact": against_exact("expectile"),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=110)
    print(f"The figures are in {folder}.")


if __name__ == "__main__":
    main()
