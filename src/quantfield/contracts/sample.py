"""An older import path, kept for programs that use it."""

from quantfield.data.sample import Sample, Targets

__all__ = ["Sample", "Targets"]
