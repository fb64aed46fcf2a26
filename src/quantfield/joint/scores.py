"""A predictive score of a fit."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from quantfield.arrays import Floats

# What each unit is predicted from.
MARGINAL, FIELD, OTHERS, EARLIER = (
    "nothing else",
    "the latent field",
    "all other rows",
    "earlier rows",
)
# The targets of clustered rows; those whose unit is a whole cluster; those with a term a cluster.
TARGETS = ("new", "within", "last", "cluster")
WHOLE_CLUSTERS = ("new", "cluster")
BY_CLUSTER = (*WHOLE_CLUSTERS, "last")


@dataclass(frozen=True, eq=False)
class Score:
    """An estimate of -2 times the expected log predictive density. Lower is better.

    `value` is the sum of `pointwise`, `se` its standard error, and `penalty` the effective number
    of parameters. For leave-one-out, `pareto_k` above 0.7 marks a unit whose term is unreliable.
    """

    value: float
    se: float
    penalty: float
    method: str
    target: str
    pointwise: pd.Series = field(repr=False)
    pareto_k: Floats | None = field(repr=False)
    _given: str = field(repr=False)
    _units: str = field(repr=False)
    # A digest of the rows that are scored by a probability rather than by a density.
    _atoms: str = field(default="", repr=False, kw_only=True)
    # For a WAIC that conditions on what the scored unit helped to fit: terms that do not.
    _held_out: pd.Series | None = field(default=None, repr=False)

    def __float__(self) -> float:
        return self.value


def standard_error(pointwise: Floats) -> float:
    """Return the standard error of a sum of independent terms."""
    return float(np.sqrt(len(pointwise)) * np.std(pointwise))
