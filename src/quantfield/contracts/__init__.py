"""Import paths that programs written against version 0.1 may use. New code uses base and data."""
