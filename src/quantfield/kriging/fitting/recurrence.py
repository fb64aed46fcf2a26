"""Stations that recur in replicated maps, and so repeat their own evidence."""

import numpy as np

from quantfield.covariance import kriging_weights
from quantfield.geometry.repeats import site_numbers
from quantfield.kriging.fitting.likelihood import Evaluated
from quantfield.kriging.fitting.problem import Problem


def rows_per_site(problem: Problem) -> float:
    """How many rows share the site of a typical row."""
    counts = np.bincount(site_numbers(problem.solver.positions))
    return float(counts @ counts / counts.sum())


def lasting_correlation(problem: Problem, model: Evaluated) -> float:
    """The correlation of a station's errors in different replicates, when left out of each."""
    rows, field, points = problem.rows, model.field, problem.solver.points
    neighbors = problem.others_nearby(np.arange(len(rows)))
    weights, variance = kriging_weights(model.covariance, points, field.noise, points, neighbors)
    errors = field.values - np.einsum("ij,ij->i", weights, field.values[neighbors])
    errors /= np.sqrt(variance + field.noise + 1e-12 * model.covariance.sill)
    sites = site_numbers(problem.solver.positions)
    counts, squares = np.bincount(sites), errors @ errors
    pairs = counts @ (counts - 1)
    if not pairs or not squares:
        return 0.0
    products = (np.bincount(sites, errors) ** 2).sum() - squares
    return float(np.clip(products / pairs / (squares / len(errors)), 0, 1))


def design_effect(correlation: float, repeats: float) -> float:
    """How many rows are worth one fresh row (Kish 1965).

    A kernel is learnt from squares and products, whose correlation is the square of the errors'.
    """
    return 1 + (repeats - 1) * correlation**2
