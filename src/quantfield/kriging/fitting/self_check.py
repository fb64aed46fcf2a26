"""A fit's check of its own tails, on rows that are each predicted from the others."""

import numpy as np

from quantfield.data.rows import Rows
from quantfield.errors import notify
from quantfield.kriging.averaged import AveragedModel
from quantfield.kriging.left_out import LeftOut

_MOST_ROWS, _MOST_REPLICATES = 2000, 30


def check_tails(model: AveragedModel) -> LeftOut:
    """Predict up to 2,000 rows, and say so if too many fall in the tails."""
    rows = model.fitted.rows
    stride = -(-rows.replicates.count // _MOST_REPLICATES)
    chosen = np.flatnonzero(rows.replicates.numbers % stride == 0)
    chosen = chosen[:: -(-len(chosen) // _MOST_ROWS)]
    # Limits and rounding make intervals of the latent value, so that is what is predicted.
    latent = model.latent().predict(Rows.complete(len(chosen)), model.fitted.own_targets(chosen))
    y, side = rows.response[chosen], rows.censoring[chosen]
    half = 0.5 * (rows.is_rounded & (side == 0))
    highest = latent.cdf(y + half)
    lowest = latent.cdf(y - half) if rows.is_rounded else highest
    left_out = LeftOut.of(np.where(side < 0, 0, lowest), np.where(side > 0, 1, highest))
    if faults := left_out.faults():
        notify(
            "The tails of this fit do not hold. Of the rows, each predicted from the others, "
            f"{' and '.join(faults)}. Do not rely on its far quantiles or small chances."
        )
    return left_out
