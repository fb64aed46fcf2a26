"""A fit's checks of itself, on rows that are each predicted from the others."""

import numpy as np

from quantfield.arrays import Integers
from quantfield.data.rows import Rows
from quantfield.errors import notify
from quantfield.kriging.averaged import AveragedModel
from quantfield.kriging.conditioned import Conditioned
from quantfield.kriging.left_out import LeftOut
from quantfield.kriging.ordered import OrderedRows
from quantfield.kriging.outputs.split import quantile_table

_MOST_ROWS, _MOST_REPLICATES = 2000, 30
PINBALL_LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])


def _some_rows(rows: OrderedRows) -> Integers:
    stride = -(-rows.replicates.count // _MOST_REPLICATES)
    chosen = np.flatnonzero(rows.replicates.numbers % stride == 0)
    return chosen[:: -(-len(chosen) // _MOST_ROWS)]


def left_out_loss(model: Conditioned, positions: Integers | None = None) -> float:
    """The mean pinball loss, in the response's units, of 2,000 rows or of some of the sample's."""
    rows = model.rows
    chosen = (
        _some_rows(rows) if positions is None else np.flatnonzero(np.isin(rows.order, positions))
    )
    found = model.distributions(model.own_targets(chosen))
    quantiles = quantile_table(found, model.parameters.transform, PINBALL_LEVELS)
    misses = model.rows.response[chosen, None] - quantiles
    # A quantile that lies beyond a row's limit, on its side, does not miss it.
    misses *= model.rows.censoring[chosen, None] * misses >= 0
    return float(np.mean(misses * (PINBALL_LEVELS - (misses < 0))))


def check_tails(model: AveragedModel, weight: float) -> LeftOut:
    """Predict up to 2,000 rows, and say so if too many fall in the tails.

    Each row counts for `weight`, which is less than one where stations recur.
    """
    rows = model.fitted.rows
    chosen = _some_rows(rows)
    # Limits and rounding make intervals of the latent value, so that is what is predicted.
    latent = model.latent().predict(Rows.complete(len(chosen)), model.fitted.own_targets(chosen))
    y, side = rows.response[chosen], rows.censoring[chosen]
    half = 0.5 * (rows.is_rounded & (side == 0))
    highest = latent.cdf(y + half)
    lowest = latent.cdf(y - half) if rows.is_rounded else highest
    worth = min(len(chosen), round(weight * len(rows)))
    left_out = LeftOut.of(np.where(side < 0, 0, lowest), np.where(side > 0, 1, highest), worth)
    if faults := left_out.faults():
        notify(
            "The tails of this fit do not hold. Of the rows, each predicted from the others, "
            f"{' and '.join(faults)}. Do not rely on its far quantiles or small chances."
        )
    return left_out
