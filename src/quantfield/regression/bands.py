"""Confidence bands, and the tables that show them."""

from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quantfield.arrays import Booleans, Floats
from quantfield.checks import check_levels
from quantfield.errors import InputError
from quantfield.regression.sandwich import critical_values


class Estimates(NamedTuple):
    """Values, standard errors and degrees of freedom, in arrays of one shape."""

    values: Floats
    errors: Floats
    freedom: Floats

    def limits(self, coverage: float) -> Floats:
        """The lower and the upper end of Student's interval, along a new first axis."""
        refuse_overflow(self.values)
        refuse_overflow(self.errors)
        margin = self.errors * critical_values(coverage, self.freedom)
        return np.array([self.values - margin, self.values + margin])

    def steadied(self, modelled: Floats, added: Floats) -> "Estimates":
        """Pool the variances with modelled ones that count as `added` degrees of freedom."""
        share = added / (self.freedom + added)
        errors = np.hypot(np.sqrt(1 - share) * self.errors, np.sqrt(share) * modelled)
        return Estimates(self.values, errors, self.freedom + added)


def refuse_overflow(results: Floats) -> None:
    """Refuse targets at which a fit leaves the range of floating point."""
    if not np.isfinite(results).all():
        raise InputError(
            "A target is so far from the data that its results overflow. Check its covariates, "
            "and empty any cell that is a code for a missing value."
        )


def check_interval(interval: float) -> float:
    """The coverage that a band is asked for."""
    if not isinstance(interval, Real):
        raise InputError(f"interval must be one number, such as 0.95, not {interval!r}.")
    return float(check_levels(interval, "interval"))


def band_columns(values: Floats, errors: Floats, limits: Floats) -> dict[str, Floats]:
    """A table's columns. The band is centred elsewhere, so it is stretched to hold the estimate."""
    lower, upper = np.minimum(limits[0], values), np.maximum(limits[1], values)
    return {"estimate": values, "se": errors, "lower": lower, "upper": upper}


def tabulate(
    results: dict[str, Floats], present: Booleans | None = None, **keys: ArrayLike
) -> pd.DataFrame:
    """A row for each combination of `keys`, which label the axes. Absent points get NaN."""
    grids = np.meshgrid(*map(np.asarray, keys.values()), indexing="ij")
    columns = {name: grid.ravel() for name, grid in zip(keys, grids, strict=True)}
    for name, result in results.items():
        refuse_overflow(result)
        whole = np.full(grids[0].shape, np.nan)
        whole[slice(None) if present is None else present] = result
        columns[name] = whole.ravel()
    return pd.DataFrame(columns)
