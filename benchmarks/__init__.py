"""Timings of quantfield beside its rivals: run ``python -m benchmarks --list``."""
