"""The errors of a single predicted value: MAE, RMSE, bias and R²."""

import numpy as np
import pandas as pd

from quantfield.arrays import Floats
from quantfield.validation.scores import Outcomes, RowScores

POINT_SCORES = {"mae": "MAE", "rmse": "RMSE", "bias": "Bias", "r2": "R²"}


def point_table(entries: list[RowScores], outcomes: Outcomes, weights: Floats) -> pd.DataFrame:
    """The four scores of the model and any baseline, with the level 0.5 for the median's.

    Each judges the value that minimises it: MAE the median, and the others the mean. If either
    entry has no mean, the median stands in for both, so that they can still be compared.
    """
    has_mean = all(np.isfinite(rows.mean).all() for rows in entries)
    columns = {"score": list(POINT_SCORES), "level": [0.5, *[np.nan if has_mean else 0.5] * 3]}
    readings = np.clip(outcomes.y, *outcomes.measurable)
    average = np.full(len(readings), np.average(readings, weights=weights))
    variance = np.average(_errors(average, outcomes) ** 2, weights=weights)
    varies = np.ptp(readings[weights > 0]) > 0 and variance > 0
    for label, rows in zip(("model", "baseline"), entries, strict=False):
        errors = _errors(rows.mean if has_mean else rows.median, outcomes)
        parts = [np.abs(_errors(rows.median, outcomes)), errors**2, errors]
        mae, square, bias = np.average(parts, axis=1, weights=weights)
        columns[label] = [mae, np.sqrt(square), bias, 1 - square / variance if varies else np.nan]
    return pd.DataFrame(columns)


def _errors(predicted: Floats, outcomes: Outcomes) -> Floats:
    """Prediction less outcome, within the range that can be measured."""
    return -outcomes.gaps(predicted[:, None])[:, 0]
