"""Storage: tables, rasters and model files."""
