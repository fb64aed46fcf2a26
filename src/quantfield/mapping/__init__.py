"""Maps from any fit: on a grid or at given places, tile by tile."""

from quantfield.mapping.at_sites import read_at_sites
from quantfield.mapping.polygons import summarise_polygons
from quantfield.mapping.write import predict_grid, write_map

__all__ = ["predict_grid", "read_at_sites", "summarise_polygons", "write_map"]
