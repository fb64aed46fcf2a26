"""Whether a flexible trend beats the formula as written, and which of its columns earn a place."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from quantfield.arrays import Floats, Integers
from quantfield.data.sample import Sample
from quantfield.kriging.fitting.flexible.marginal import VAGUE
from quantfield.kriging.fitting.flexible.pilot import Pilot
from quantfield.kriging.fitting.flexible.regression import regress
from quantfield.kriging.fitting.flexible.smooth import SmoothFit

_LEAST_GAIN = 0.02
_FEWEST_SITES_FOR_TREES_TO_WIN = 500
# In standard errors. A needless flexible trend costs less than a missed one, so its bar is lower.
_SURE_GAIN, _SURE_SLOPE = 1.5, 2.0


class Gain(NamedTuple):
    """The `share` that is taken off the mean absolute error, and its standard `error`."""

    share: float
    error: float

    @property
    def is_clear(self) -> bool:
        """Whether it is neither small nor likely to be chance."""
        return self.share > max(_LEAST_GAIN, _SURE_GAIN * self.error)


class Contest:
    """The formula's own terms, under the pilot's field, as the rival of a flexible trend."""

    def __init__(self, sample: Sample, pilot: Pilot, sites: Integers, smooth: SmoothFit) -> None:
        self.pilot, self.sites, self.smooth = pilot, sites, smooth
        self.sizes = np.abs(self._errors(sample.matrix[pilot.order], pilot.whitener()))
        self.of_smooth = self._gain(pilot.expected_errors(smooth.regression))

    @property
    def is_lost(self) -> bool:
        """Whether the smooth part does not win, and trees are unlikely to change that."""
        has_hope = self.of_smooth.share >= 0 and self.sites.max() >= _FEWEST_SITES_FOR_TREES_TO_WIN
        return not (self.of_smooth.is_clear or has_hope)

    def clear_gain(self, columns: list[Floats]) -> float | None:
        """The greater clear gain, of the smooth part or of any learnt columns together."""
        gains = [self.of_smooth]
        if columns:
            gains.append(self._gain(self._errors(np.column_stack(columns), self.smooth.whitener)))
        return max((gain.share for gain in gains if gain.is_clear), default=None)

    def _errors(self, matrix: Floats, whitener: sparse.csr_array) -> Floats:
        varying = matrix[:, np.ptp(matrix, axis=0) > 0]
        terms = np.column_stack(
            [np.ones(len(matrix)), (varying - varying.mean(0)) / varying.std(0)]
        )
        found = regress(terms * np.sqrt(VAGUE), self.pilot.z, whitener, self.sites)
        return self.pilot.expected_errors(found)

    def _gain(self, errors: Floats) -> Gain:
        by_site, total = (
            np.bincount(self.sites, self.sizes - np.abs(errors)),
            self.sizes.sum() + 1e-300,
        )
        # The relevances saw every row, which flatters the errors as in Akaike's criterion.
        optimism = self.smooth.freedom / len(errors)
        return Gain(by_site.sum() / total - optimism, by_site.std() * np.sqrt(len(by_site)) / total)


def helps(
    column: Floats,
    others: list[Floats],
    values: Floats,
    whitener: sparse.csr_array | None,
    least: float = _SURE_SLOPE,
) -> bool:
    """Whether the column's slope, beside the others', is above `least` standard errors.

    A value that is learnt without its own row leans against that row. So a useless column has a
    negative slope, with which it would seem to predict the training rows, and nothing else.
    """
    table = np.column_stack([np.ones(len(values)), *others, column, values])
    triangle = np.linalg.qr(table if whitener is None else whitener @ table).R
    if len(triangle) < table.shape[1] or column.std() < 1e-6:
        return False
    along, left = triangle[-2, -1] * np.sign(triangle[-2, -2]), abs(triangle[-1, -1])
    return bool(along * np.sqrt(len(values) - len(triangle) + 1) > least * left)
