"""Draws as tidy tables of their mean, sd and interval."""

from typing import Any

import numpy as np
import pandas as pd

from quantfield.arrays import Floats
from quantfield.checks import check_levels


def describe(values: Floats, interval: float) -> Floats:
    """Return the mean, sd and interval of the draws along the last axis, as a new last axis."""
    tail = 0.5 * (1 - float(check_levels(interval, "interval").item()))
    ends = np.quantile(values, [tail, 1 - tail], axis=-1)
    return np.stack([values.mean(axis=-1), values.std(axis=-1, ddof=1), *ends], axis=-1)


def tidy(described: Floats, **keys: Any) -> pd.DataFrame:
    """Return a row for each combination of the keys, the last varying fastest."""
    index = pd.MultiIndex.from_product(list(keys.values()), names=list(keys))
    return pd.DataFrame(
        described.reshape(-1, 4), index, ["estimate", "sd", "lower", "upper"]
    ).reset_index()
