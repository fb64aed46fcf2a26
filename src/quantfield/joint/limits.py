"""The response's floor and ceiling.

The planes describe a value that may pass them, and the response is that value held between them.
So a row on a limit is censored there, and a prediction has an atom on it.
"""

from typing import NamedTuple

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.data import table
from quantfield.data.file_rows import row_positions
from quantfield.data.response import response_transform
from quantfield.data.sample import Sample
from quantfield.data.support import Limits, Support, find_support, refuse_outside
from quantfield.errors import notify
from quantfield.wording import option

#: A fit needs this many more uncensored rows than terms.
SPARE_ROWS = 8


class ResponseScale(NamedTuple):
    """The map between the response's units and the scale of the planes."""

    transform: str | None
    support: Support

    @property
    def floor(self) -> float:
        """The least response: the limit, or the end of the transform's domain."""
        return max(self.support.floor, response_transform(self.transform).lowest)

    def forward(self, y: Floats) -> Floats:
        """Return y on the formula's scale, as if it had no limits."""
        return response_transform(self.transform).forward(y)

    def greatest(self, y: Floats) -> Floats:
        """Return the greatest value of the planes at which the response is at most y."""
        return np.select(
            [y < self.floor, y >= self.support.ceiling], [-np.inf, np.inf], self.forward(y)
        )

    def inverse(self, z: Floats) -> Floats:
        """Return the response for a value of the planes."""
        y = response_transform(self.transform).inverse(z)
        return np.clip(y, self.support.floor, self.support.ceiling)

    def log_slope(self, y: Floats) -> Floats:
        """Return the log of the derivative of `forward`."""
        return response_transform(self.transform).log_slope(y)


def censoring_within(sample: Sample, support: Support) -> Integers:
    """Return each row's censoring, with a row that rests on a limit censored there."""
    floor, seen = ResponseScale(sample.design.transform, support).floor, sample.censoring == 0
    return np.select(
        [seen & (sample.response == floor), seen & (sample.response == support.ceiling)],
        [table.LEFT, table.RIGHT],
        sample.censoring,
    )


def choose_support(sample: Sample, limits: Limits) -> Support:
    """Return what the option `limits` means for these rows, and say so if it found any."""
    name, response = sample.design.response, sample.response
    counted = np.full(len(sample), True) if sample.weights is None else sample.weights > 0
    support = find_support(response[counted], sample.censoring[counted], limits)
    if limits != "auto":
        refuse_outside(support, name, response, sample.censoring, row_positions(sample.data))
        return support
    censoring = censoring_within(sample, support)
    resting = np.count_nonzero(counted & (censoring != censoring_within(sample, Support())))
    between = response[counted & (censoring == table.OBSERVED)]
    # A scale of two or three values has nothing between its ends to fit planes to.
    if not resting or len(between) < len(sample.design.terms) + SPARE_ROWS or np.ptp(between) == 0:
        return Support()
    notify(
        f"{name!r} is taken to be {support.describe()[0]}, since {resting:,} rows rest there. The "
        "coefficients describe its quantiles before they are held to that. If it can go further, "
        f"give {option('limits')} yourself."
    )
    return support
