"""Gaussian conditioning on arrays, dense or through nearest neighbours, behind one interface.

A `Solver` gives the likelihood's pieces and their gradient; a `Predictor` kriges new points.
``neighbors=None`` asks for the dense one, which is the other's oracle in the tests.
"""

from collections.abc import Sequence

from quantfield.arrays import Floats
from quantfield.covariance.batches import Sensitivities, Sites
from quantfield.covariance.dense import DenseSolver
from quantfield.covariance.dense_predictor import DensePredictor
from quantfield.covariance.interface import (
    Innovations,
    Moments,
    Predictor,
    SingularError,
    Solver,
)
from quantfield.covariance.table import Covariance
from quantfield.covariance.vecchia import (
    SPARSE_SUBSETS,
    NeighborPredictor,
    NeighborSolver,
    Subset,
    kriging_weights,
)

__all__ = [
    "Covariance",
    "Innovations",
    "Moments",
    "Predictor",
    "Sensitivities",
    "SingularError",
    "Sites",
    "Solver",
    "kriging_weights",
    "make_predictor",
    "make_solver",
]


def make_solver(
    points: Floats, neighbors: int | None, blocks: list[slice] | None = None, local: int = 0
) -> Solver:
    """A solver for points in conditioning order, in independent replicates (`blocks`).

    `local` is the most neighbours from which a loss will ask for q.
    """
    blocks = blocks or [slice(0, len(points))]
    if neighbors is None:
        return DenseSolver(points, blocks, local)
    return NeighborSolver.search(points, blocks, max(neighbors, local))


def make_predictor(
    covariance: Covariance,
    sites: Sites,
    neighbors: int | None,
    columns: Floats | None = None,
    coarse: bool | Sequence[Subset] = False,
) -> Predictor:
    """A predictor from sites whose values have mean zero. It also kriges `columns`.

    `coarse` gives sparse subsets from which to add neighbours, or True for the usual ones.
    """
    if neighbors is None:
        return DensePredictor(covariance, sites, columns)
    subsets = SPARSE_SUBSETS if coarse is True else coarse or ()
    return NeighborPredictor(covariance, sites, columns, neighbors, subsets)
