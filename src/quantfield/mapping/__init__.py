"""Maps from any fit: on a grid or at given places, tile by tile."""

from quantfield.mapping.polygons import summarise_polygons
from quantfield.mapping.write import predict_grid, write_map

__all__ = ["predict_grid", "summarise_polygons", "write_map"]
