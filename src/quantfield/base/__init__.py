"""What a model is built from: the base classes, and the data that they pass around."""

from quantfield.base.model import Fit, Model, Summary
from quantfield.base.prediction import Prediction
from quantfield.data.roles import Roles, column_option
from quantfield.data.rows import Rows
from quantfield.data.sample import Sample, Targets
from quantfield.state import check_keys

__all__ = [
    "Fit",
    "Model",
    "Prediction",
    "Roles",
    "Rows",
    "Sample",
    "Summary",
    "Targets",
    "check_keys",
    "column_option",
]
