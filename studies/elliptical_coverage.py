"""How often a simulated value falls below each predictor's quantile, for each family.

Each field is simulated at six sites, conditioned on five and predicted at the sixth. A correct
quantile covers at its level among calm fields and among rough ones, split at the median of q.

python studies/elliptical_coverage.py [--fields 400000]
"""

import argparse

import numpy as np
import pandas as pd

import quantfield as qf
from quantfield.families import Cauchy, Family, Gaussian, Laplace, Mixture, Slash, Student

FAMILIES = [
    Gaussian(),
    Student(3),
    Cauchy(),
    Mixture([0.1, 0.9], [1, 1 / 3]),
    Laplace(2),
    Slash(1),
    Slash(2),
]
KERNEL = qf.kernels.Exponential(range=0.3, variance=1, nugget=0)
SITES, TARGET = np.array([0.1, 0.3, 0.45, 0.7, 0.9]), np.array([0.56])
LEVELS = np.array([0.001, 0.05, 0.25, 0.75, 0.95, 0.999])


def coverage(family: Family, fields: int) -> list[dict[str, object]]:
    """A row for each predictor."""
    field = qf.EllipticalField(family, KERNEL)
    values = field.simulate(np.append(SITES, TARGET), size=fields, seed=0)
    observed, truth = values[:, :-1], values[:, -1:]
    # The field's own weights and scale, applied to all the fields at once.
    location = field.regression_predictor(SITES, TARGET, 0.5).predict(observed)
    scale = field.condition(SITES, observed[0]).predict(TARGET).scale
    among = KERNEL.covariance(SITES[:, None], SITES[:, None])
    q = np.einsum("ij,ji->i", observed, np.linalg.solve(among, observed.T))
    law, rough, rows = family.conditional(len(SITES), q[:, None]), q > np.median(q), []
    for method in ("exact", "regression", "extremal")[: 2 if isinstance(family, Laplace) else 3]:
        below = truth <= location + scale * law.quantile(LEVELS, method=method)
        halves = np.array([below[~rough].mean(axis=0), below[rough].mean(axis=0)])
        worst = np.abs((halves - LEVELS) / np.sqrt(LEVELS * (1 - LEVELS) * 2 / fields)).max()
        row = {
            "family": family,
            "method": method,
            **dict(zip(LEVELS, below.mean(axis=0), strict=True)),
        }
        rows.append(row | {"0.95 calm": halves[0, 4], "0.95 rough": halves[1, 4], "worst z": worst})
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fields", type=int, default=400_000)
    count = parser.parse_args().fields
    table = pd.DataFrame([row for family in FAMILIES for row in coverage(family, count)])
    print(table.round(4).to_string(index=False))
