"""The bulk effective sample size and the rank-normalised split R-hat (Vehtari et al., 2021)."""

import numpy as np
from scipy import special

from quantfield.arrays import Floats

# ArviZ ranks each quantity three times, one at a time, which was a fifth of a small fit's time.
# So they are ranked here, this many together.
_BATCH = 32


def diagnose(values: Floats) -> tuple[Floats, Floats]:
    """Return the ESS and the R-hat of values shaped (..., chains, draws)."""
    from arviz_stats.base import array_stats

    series, half = values.reshape(-1, *values.shape[-2:]), values.shape[-1] // 2
    ess, rhat = np.empty((2, len(series)))
    for start in range(0, len(series), _BATCH):
        batch = slice(start, start + _BATCH)
        split = np.concatenate([series[batch, :, :half], series[batch, :, -half:]], axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            bulk = _normal_scores(split)
            folded = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
            ess[batch] = array_stats.ess(bulk, method="identity")
            rhat[batch] = np.fmax(*array_stats.rhat(np.stack([bulk, folded]), method="identity"))
    # A constant, such as a contrast of a level with itself, has nothing to mix.
    rhat[np.ptp(series, axis=(1, 2)) == 0] = 1.0
    return ess.reshape(values.shape[:-2]), rhat.reshape(values.shape[:-2])


def _normal_scores(series: Floats) -> Floats:
    """Return Blom's score of each value's rank in its own series. Ties share their mean rank."""
    flat = series.reshape(len(series), -1)
    size, order = flat.shape[1], np.argsort(flat, axis=1)
    # A mean rank is half of a whole number, so the scores are a table.
    table = special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty(flat.shape)
    for row, positions in enumerate(order):
        ranked = flat[row, positions]
        starts = np.flatnonzero(np.r_[True, ranked[1:] != ranked[:-1], True])
        scores[row, positions] = np.repeat(table[starts[:-1] + starts[1:] - 1], np.diff(starts))
    scores[np.isnan(flat).any(axis=1)] = np.nan
    return scores.reshape(series.shape)
