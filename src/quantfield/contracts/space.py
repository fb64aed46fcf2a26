"""An older import path, kept for programs that use it."""

from quantfield.data.space import Space

__all__ = ["Space"]
