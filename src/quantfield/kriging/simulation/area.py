"""The distribution of an area's mean, maximum and share above a threshold."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quantfield.arrays import Booleans, Floats, Integers
from quantfield.checks import as_numbers, check_count, check_levels
from quantfield.errors import InputError, notify


@dataclass(frozen=True, eq=False, repr=False)
class AreaDraws:
    """An area's `mean`, `maximum` and `share` above each threshold, in each simulated map.

    The first two have shape (size,). `share` has a column for each of the `thresholds`, or shape
    (size,) when a single number was given.
    """

    mean: Floats
    maximum: Floats
    share: Floats
    thresholds: Floats

    def __repr__(self) -> str:
        return f"Quantiles over {len(self.mean):,} simulated maps:\n{self.quantile()}"

    def to_frame(self) -> pd.DataFrame:
        """A row for each map, with the columns mean, maximum and share_gt_THRESHOLD."""
        shares = self.share.reshape(len(self.mean), -1).T
        names = [f"share_gt_{threshold:.12g}" for threshold in self.thresholds.ravel()]
        columns = {"mean": self.mean, "maximum": self.maximum}
        return pd.DataFrame(columns | dict(zip(names, shares, strict=True)))

    def quantile(self, levels: ArrayLike = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """A row for each level, with the columns of `to_frame`."""
        return self.to_frame().quantile(check_levels(levels).ravel()).rename_axis("level")


def summarise(
    chunks: Iterable[tuple[slice, Integers, Floats]],
    present: Booleans,
    size: int,
    thresholds: ArrayLike,
    weights: ArrayLike | None,
) -> AreaDraws:
    """Reduce the maps as they are drawn, so that memory does not grow with their number."""
    size, limits = check_count(size, "size"), as_numbers(thresholds, "Thresholds")
    if np.isnan(limits).any():
        raise InputError("A threshold is missing. Give a value in the response's units.")
    areas = _cell_areas(weights, present)
    mean, maximum = np.zeros(size), np.full(size, -np.inf)
    above = np.zeros((size, limits.size))
    for span, rows, values in chunks:
        area = areas[rows]
        mean[span] += values @ area
        maximum[span] = np.maximum(maximum[span], values.max(1, where=area > 0, initial=-np.inf))
        for column, limit in enumerate(limits.ravel()):
            above[span, column] += (values > limit) @ area
    share = np.minimum(above / areas.sum(), 1).reshape(size, *limits.shape)
    return AreaDraws(mean / areas.sum(), maximum, share, limits)


def _cell_areas(weights: ArrayLike | None, present: Booleans) -> Floats:
    areas = np.ones(len(present)) if weights is None else as_numbers(weights, "weights")
    if areas.shape != present.shape or not ((areas >= 0) & (areas < np.inf)).all():
        raise InputError(
            f"weights must hold one area, finite and not negative, for each of the {len(present)} "
            "cells."
        )
    if lost := np.count_nonzero(areas[~present]):
        notify(f"{lost} cell(s) lack a coordinate or covariate, and are left out of the area.")
    areas = areas * present
    if not areas.any():
        raise InputError("The area is empty: it has no complete cell with a positive weight.")
    return areas
