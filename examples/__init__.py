"""Worked analyses. This file keeps another installed `examples` package from hiding them."""
