"""Simulation from a fitted kriging model."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quantfield.arrays import Floats, Integers
from quantfield.covariance import Sites
from quantfield.data import table
from quantfield.errors import InputError
from quantfield.families import LocalStudent
from quantfield.kriging.area import AreaDraws, summarise
from quantfield.kriging.conditioned import Conditioned
from quantfield.kriging.ensemble import Ensemble, Given, Scene, Seed, marginal_laws
from quantfield.progress import Progress

if TYPE_CHECKING:
    from quantfield.kriging.fit import KrigingFit


def simulate_fit(
    fit: "KrigingFit",
    new: pd.DataFrame,
    *,
    size: int = 1,
    seed: Seed = None,
    conditional: bool = True,
    nugget: bool = True,
    neighbors: int | str | None = "auto",
    progress: Progress = False,
) -> Floats:
    """Draw joint maps at the rows of `new`, of shape (size, rows), in the response's units.

    Args:
        conditional: Whether the maps honour the data. Each cell then follows ``fit.predict(new)``.
            Otherwise they are new realisations of the fitted model.
        nugget: Whether each cell is a new measurement, or the field without that noise.
        neighbors: How many earlier points each is drawn from; None draws exactly. "auto" is exact
            up to 2,500 sites and cells together, and uses 30 beyond.
    """
    return _ensemble(fit, new, conditional).maps(size, seed, neighbors, nugget, progress)


def simulate_fit_area(
    fit: "KrigingFit",
    new: pd.DataFrame,
    *,
    thresholds: ArrayLike = (),
    weights: ArrayLike | str | None = None,
    size: int = 1000,
    seed: Seed = None,
    conditional: bool = True,
    nugget: bool = True,
    neighbors: int | str | None = "auto",
    progress: Progress = False,
) -> AreaDraws:
    """Draw the mean, maximum and share above each threshold of the area whose cells are `new`.

    `weights` gives each cell's area, or names a column that does. The other options are as in
    `simulate_fit`, whose maps these summarise without keeping them.
    """
    if isinstance(weights, str):
        weights = table.column(table.as_frame(new), weights).to_numpy()
    ensemble = _ensemble(fit, new, conditional)
    batches = ensemble.batches(size, seed, neighbors, nugget, progress)
    return summarise(batches, ensemble.present, size, thresholds, weights)


def _ensemble(fit: "KrigingFit", new: pd.DataFrame, conditional: bool) -> Ensemble:
    if not isinstance(conditional, bool | np.bool_):
        raise InputError(f"conditional must be True or False, not {conditional!r}.")
    targets, blocks = fit.locate(new)
    assert targets.points is not None
    positions, scenes = np.flatnonzero(targets.rows.present), []
    for block in np.unique(blocks).tolist():
        chosen = blocks == block
        cells = positions[chosen], targets.points[chosen], targets.matrix[chosen]
        scenes.append(_scene(fit.conditioned, block, *cells, conditional))
    model = fit.conditioned.covariance, fit.kernel.known("nugget"), fit.family, fit.transform
    return Ensemble(*model, targets.rows.present, scenes)


def _scene(
    model: Conditioned,
    block: int,
    rows: Integers,
    points: Floats,
    matrix: Floats,
    conditional: bool,
) -> Scene:
    shared, factor = model.columns(matrix)
    placed = model.geometry.place(points)
    if not conditional:
        scene = Scene(rows, placed, model.trend_at(shared, block), factor, None)
        return (
            _given_nothing(model, scene)
            if isinstance(model.estimate.family, LocalStudent)
            else scene
        )
    laws = model.laws(points, matrix, block)
    sites, loadings = model.sites(block)
    root = _trend_root(model, block)
    given = Given(sites, laws, loadings @ root, model.loadings(shared, factor) @ root)
    return Scene(rows, placed, laws.location, model.diagnostics.widening * factor, given)


def _given_nothing(model: Conditioned, scene: Scene) -> Scene:
    """Give each cell the law that a local Student fit predicts far from its data.

    The model's product of conditionals holds at the spacing of the sample. On a finer grid its
    variance would compound from each level of detail to the next.
    """
    scale = scene.factor * np.sqrt(model.covariance.sill + model.estimate.kernel.known("nugget"))
    laws = marginal_laws(model.estimate.family, scene.location, scale)
    nowhere = Sites(scene.points[:0], np.empty(0), np.empty(0))
    given = Given(nowhere, laws, np.empty((0, 0)), np.empty((len(scale), 0)))
    return scene._replace(given=given)


def _trend_root(model: Conditioned, block: int) -> Floats:
    """A square root of the covariance of the coefficients and, last, a replicate's own mean."""
    trend, family = model.trend, model.estimate.family
    # Through correlations, because the terms' units may differ by many orders of magnitude.
    errors = np.sqrt(np.diag(trend.covariance))
    values, vectors = np.linalg.eigh(trend.covariance / np.outer(errors, errors))
    root = errors[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    if model.codes is None:
        return root
    if not isinstance(family, LocalStudent):
        # The shared coefficients do not scale with this replicate's ε, which divides them later.
        root *= np.sqrt(family.precision(trend.n[block], trend.q[block]))
    own = np.append(-trend.mean_slopes[block] @ root, np.sqrt(trend.mean_variances[block]))
    return np.vstack([np.pad(root, ((0, 0), (0, 1))), own])
