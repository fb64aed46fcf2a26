"""Kriging of elliptical fields, fitted to a table or with known parameters."""

from quantfield.kriging.fit import KrigingFit
from quantfield.kriging.model import Kriging
from quantfield.kriging.prediction import KrigingPrediction

__all__ = ["Kriging", "KrigingFit", "KrigingPrediction"]
