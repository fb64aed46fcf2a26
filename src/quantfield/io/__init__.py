"""Storage: tables, rasters and model files."""

from quantfield.io.modelfile import load
from quantfield.io.tables import read_table

__all__ = ["load", "read_table"]
