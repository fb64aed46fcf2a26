"""The variogram of fields simulated on a million cells, against the kernel's.

python studies/elliptical_simulation.py [--side 1000] [--size 32]
"""

import argparse

import numpy as np

import quantfield as qf
from quantfield.kernels import Exponential, Matern, Spherical, SquaredExponential

# Ranges and lags are in cells.
KERNELS = [
    Exponential(20, 1, 0),
    Matern(20, 1, 0, smoothness=1.5),
    Spherical(40, 1, 0.1),
    SquaredExponential(20, 1, 0),
]
LAGS = np.array([1, 3, 10, 30, 100])


def variogram_ratios(kernel: qf.kernels.Kernel, side: int, size: int) -> np.ndarray:
    """The simulated over the true semivariance, with a row for each map."""
    cells = np.indices((side, side)).reshape(2, -1).T
    field = qf.EllipticalField(qf.families.Gaussian(), kernel)
    maps = field.simulate(cells, size=size, seed=0).reshape(size, side, side)
    found = [
        [
            (np.mean((z[lag:] - z[:-lag]) ** 2) + np.mean((z[:, lag:] - z[:, :-lag]) ** 2)) / 4
            for lag in LAGS
        ]
        for z in maps
    ]
    return np.array(found) / (kernel.nugget + kernel.variance * (1 - kernel.correlation(LAGS)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=1000)
    parser.add_argument("--size", type=int, default=32)
    arguments = parser.parse_args()
    print(f"Simulated over true semivariance at the lags {LAGS}, with standard errors")
    for kernel in KERNELS:
        ratios = variogram_ratios(kernel, arguments.side, arguments.size)
        errors = ratios.std(axis=0, ddof=1) / np.sqrt(len(ratios))
        print(kernel, *(f"{m:.3f} ({e:.3f})" for m, e in zip(ratios.mean(0), errors, strict=True)))
