"""Points, their order and their neighbours."""
