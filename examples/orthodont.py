"""Growth curves of 27 children: choose a dependence, and forecast each child at 16.

python examples/orthodont.py [--output FOLDER]
"""

import argparse
from pathlib import Path

import quantfield as qf

STRUCTURES = {
    "independent": None,
    "exchangeable": qf.Exchangeable("subject"),
    "autoregressive": qf.Autoregressive("subject", "age"),
    "temporal": qf.Temporal("subject", "age"),
}


def main() -> None:
    """Compare four structures on the bundled data, and use the temporal one."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, help="a folder for the figures")
    options = parser.parse_args()
    children = qf.datasets.orthodont()

    fits = {
        name: qf.JointQR("distance ~ age + sex", dependence).fit(children, seed=1)
        for name, dependence in STRUCTURES.items()
    }
    print(qf.compare(fits, "new").round(1), end="\n\n")
    fit = fits["temporal"]
    print(fit.summary(), end="\n\n")
    at_sixteen = children[children["age"] == 14].assign(age=16)
    bands = fit.predict(at_sixteen).quantile([0.05, 0.5, 0.95])
    print(
        at_sixteen[["subject"]]
        .assign(low=bands[:, 0], median=bands[:, 1], high=bands[:, 2])
        .round(1)
    )
    if options.output:
        options.output.mkdir(parents=True, exist_ok=True)
        for kind in ("trajectories", "clusters", "contrast", "local"):
            fit.plot(kind).savefig(options.output / f"orthodont_{kind}.png")


if __name__ == "__main__":
    main()
