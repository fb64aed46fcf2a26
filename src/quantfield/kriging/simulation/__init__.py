"""Joint draws of whole maps, and summaries of an area."""
