"""Elliptical fields whose parameters are known."""
