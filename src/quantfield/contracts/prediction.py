"""An older import path, kept for programs that use it."""

from quantfield.base.prediction import Prediction
from quantfield.data.rows import Rows

__all__ = ["Prediction", "Rows"]
