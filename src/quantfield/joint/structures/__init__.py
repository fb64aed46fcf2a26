"""Dependence structures: how rows are arranged, conditioned on each other and simulated."""
