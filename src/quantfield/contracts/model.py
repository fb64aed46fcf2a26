"""An older import path, kept for programs that use it."""

from quantfield.base.model import Fit, Model, Summary

__all__ = ["Fit", "Model", "Summary"]
