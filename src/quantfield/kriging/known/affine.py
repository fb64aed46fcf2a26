"""The regression predictors as explicit affine functions of the observations."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from quantfield.arrays import Floats
from quantfield.checks import as_array
from quantfield.errors import InputError
from quantfield.kriging.prediction import KrigingPrediction


@dataclass(frozen=True, eq=False)
class AffinePredictor:
    """``weights @ values + intercept``: Theorem 4.4 of the quantile and the expectile paper.

    Attributes:
        weights: The simple kriging weights, of shape (targets, sites), the same at every level.
        intercept: One for each target.
        distribution: The law of the predictor itself over repeated fields. It is of the field's
            marginal family, with squared scale Σ₂₁ Σ₁₁⁻¹ Σ₁₂.
    """

    weights: Floats
    intercept: Floats
    distribution: KrigingPrediction

    def predict(self, values: ArrayLike) -> Floats:
        """Apply the predictor to values of shape (sites,) or (fields, sites)."""
        observed = as_array(values, "values")
        if observed.shape[-1:] != self.weights.shape[1:] or not np.isfinite(observed).all():
            raise InputError(
                f"values must hold a finite number for each of the {self.weights.shape[1]} sites, "
                "along its last axis."
            )
        return observed @ self.weights.T + self.intercept
