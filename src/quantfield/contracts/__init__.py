"""What every model shares: formulas, tables, coordinates, and the three base classes."""
