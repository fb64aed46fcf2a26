"""Scores on rows that a model has not seen, beside a baseline with no dependence."""

from quantfield.validation.result import Validation
from quantfield.validation.run import validate

__all__ = ["Validation", "validate"]
