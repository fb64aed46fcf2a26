"""The bulk effective sample size and the rank-normalised split R-hat (Vehtari et al., 2021).

The results are ArviZ's. It takes one quantity at a time in Python, which was a quarter of a small
fit's time and could not use a second thread.
"""

import numpy as np
from scipy import fft, special

from quantfield.arrays import Floats
from quantfield.parallel import map_tasks, spans

# Values in one task, whose arrays then stay in the cache.
_TASK_VALUES = 2**15


def diagnose(values: Floats) -> tuple[Floats, Floats]:
    """Return the ESS and the R-hat of values shaped (..., chains, draws)."""
    chains, draws = values.shape[-2:]
    series, half = values.reshape(-1, chains, draws), draws // 2
    ess, rhat = np.empty((2, len(series)))
    # Blom's scores. A mean rank is half of a whole number, so they are a table.
    size = 2 * chains * half
    table = special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))

    def fill(batch: slice) -> None:
        split = np.concatenate([series[batch, :, :half], series[batch, :, -half:]], axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            bulk, median = _normal_scores(split, table)
            folded = _normal_scores(np.abs(split - median[:, None, None]), table)[0]
            ess[batch], rhat[batch] = _ess(bulk), np.fmax(_rhat(bulk), _rhat(folded))
        # A constant, such as a contrast of a level with itself, has nothing to mix.
        constant = np.ptp(split, axis=(1, 2)) == 0
        ess[batch][constant], rhat[batch][constant] = size, 1.0

    list(map_tasks(fill, spans(len(series), max(_TASK_VALUES // size, 1))))
    return ess.reshape(values.shape[:-2]), rhat.reshape(values.shape[:-2])


def _normal_scores(series: Floats, table: Floats) -> tuple[Floats, Floats]:
    """Return the score of each value's rank in its own series, and each series' median.

    Ties share their mean rank.
    """
    flat = series.reshape(len(series), -1)
    size = flat.shape[1]
    order = np.argsort(flat, axis=1) + np.arange(0, flat.size, size)[:, None]
    ranked, is_new = flat.take(order), np.ones(flat.shape, bool)
    is_new[:, 1:] = ranked[:, 1:] != ranked[:, :-1]
    starts = np.flatnonzero(is_new)
    ties, scores = np.diff(starts, append=flat.size), np.empty(series.shape)
    scores.reshape(-1)[order.reshape(-1)] = np.repeat(table[2 * (starts % size) + ties - 1], ties)
    scores[np.isnan(ranked[:, -1])] = np.nan
    return scores, (ranked[:, size // 2 - 1] + ranked[:, size // 2]) / 2


def _rhat(series: Floats) -> Floats:
    draws, within = series.shape[2], series.var(axis=2, ddof=1).mean(axis=1)
    return np.asarray(np.sqrt(series.mean(axis=2).var(axis=1, ddof=1) / within + 1 - 1 / draws))


def _ess(series: Floats) -> Floats:
    """Sum the autocorrelations in pairs while those are positive, and let no pair rise (Geyer)."""
    count, chains, draws = series.shape
    means, length = series.mean(axis=2), fft.next_fast_len(2 * draws, real=True)
    spectra = np.fft.rfft(series - means[..., None], length)
    power = (spectra.real**2 + spectra.imag**2).mean(axis=1)
    covariances = np.fft.irfft(power, length)[:, :draws] / draws
    within, between = covariances[:, :1], means.var(axis=1, ddof=1, keepdims=True)
    correlations = 1 - (within * draws / (draws - 1) - covariances) / (within + between)
    correlations[:, 0] = 1
    lags = 2 * max((draws - 1) // 2, 1)
    pairs = correlations[:, :lags:2] + correlations[:, 1:lags:2]
    goes_on = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    kept = (np.minimum.accumulate(pairs[:, :-1], axis=1) * goes_on).sum(axis=1)
    rows, end = np.arange(count), goes_on.sum(axis=1)
    last = correlations[rows, 2 * end]
    time = 2 * kept - 1 + np.where((last > 0) | (pairs[rows, end] >= 0), last, 0)
    ess = chains * draws / np.maximum(time, 1 / np.log10(chains * draws))
    return np.where(np.isnan(within[:, 0]), np.nan, ess)
