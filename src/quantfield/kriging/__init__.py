"""Kriging of elliptical fields, fitted to a table or with known parameters."""

from quantfield.kriging.fit import KrigingFit
from quantfield.kriging.known.field import EllipticalField
from quantfield.kriging.model import Kriging
from quantfield.kriging.prediction import KrigingPrediction

__all__ = ["EllipticalField", "Kriging", "KrigingFit", "KrigingPrediction"]
