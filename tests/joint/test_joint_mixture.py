"""The compiled quantile functions and their mixture, against plain versions."""

import numpy as np
import pytest
from scipy import integrate, special

from quantfield.joint.copulas.laws import EllipticalLaw
from quantfield.joint.marginal.grid import ANCHOR, NODES, SCORES
from quantfield.joint.marginal.model import Curves
from quantfield.joint.prediction import Chunk
from quantfield.joint.quantile_functions import DrawnPlanes

FLOOR = 0.01
# The last rows lie so far out that their planes cross.
X = np.array([[1, 0, 0], [1, 0.5, -1], [1, -1, 0.3], [1, 4, 3], [1, -30, 8]], float)


def rough_curves(rng, draws):
    slopes = np.exp(rng.normal(0, 0.4, (draws, 1, 1)) + rng.normal(0, 0.2, (draws, NODES, 1)))
    slopes = slopes * np.dstack([np.ones((draws, NODES)), rng.normal(0, 0.1, (draws, NODES, 2))])
    values = integrate.cumulative_trapezoid(slopes, SCORES, axis=1, initial=0)
    values += rng.normal(0, 2, (draws, 1, 3)) - values[:, [ANCHOR]]
    return Curves(values, slopes, rng.uniform(0, 0.2, (draws, 2)))


def plain_values(curves, x, scores, positive=False):
    """One row's Q(z) for each draw, from its whole table of nodes."""
    values, slopes, least = curves.values @ x, curves.slopes @ x, FLOOR * curves.slopes[..., 0]
    crossed, slopes = (slopes < least).any(axis=1, keepdims=True), np.maximum(slopes, least)
    rise = integrate.cumulative_trapezoid(slopes, SCORES, initial=0)
    first = values[:, ANCHOR] - rise[:, ANCHOR]
    if positive:
        first = curves.values[:, 0, 0] * slopes[:, 0] / curves.slopes[:, 0, 0]
    values = np.where(crossed, first[:, None] + rise, values)
    return Curves(values[..., None], slopes[..., None], curves.tails).at(scores[:, None])[:, 0, 0]


def plain_tail(curves, x, mean, scale, y, sign):
    low, high = np.full((2, len(mean)), [[-37.0], [37.0]])
    for _ in range(56):
        middle = (low + high) / 2
        is_short = plain_values(curves, x, middle) < y
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return special.ndtr(sign * (low - mean) / scale).mean()


@pytest.mark.parametrize("positive", [False, True])
def test_cells_read_on_demand_match_whole_tables(positive):
    rng = np.random.default_rng(0)
    curves = rough_curves(rng, 40)
    chunk = Chunk(DrawnPlanes.of(curves, FLOOR, positive=positive).at(X), None)
    mended = (chunk.functions.mended_at >= 0).mean(axis=1)
    assert mended[0] == 0 < mended[3] < mended[4]
    for scores in (rng.normal(0, 3, (5, 40)), rng.choice(SCORES, (5, 40))):
        expected = [plain_values(curves, x, z, positive) for x, z in zip(X, scores, strict=True)]
        np.testing.assert_allclose(chunk.at_scores(scores), expected, rtol=1e-11, atol=1e-11)
    # Each search starts from the cell that the one before ended in.
    for y in (0.0, 40.0, -40.0, 1.5):
        scores, slopes = chunk.locate(np.full((5, 1), y))
        np.testing.assert_allclose(chunk.at_scores(scores), y, atol=1e-8)
        rise = chunk.at_scores(scores + 1e-7) - chunk.at_scores(scores - 1e-7)
        np.testing.assert_allclose(slopes, rise / 2e-7, rtol=1e-4)


@pytest.mark.parametrize("draws", [2, 13, 128])
def test_a_normal_mixtures_quantiles_have_the_right_mass_in_any_tail(draws):
    rng = np.random.default_rng(draws)
    curves = rough_curves(rng, draws)
    law = EllipticalLaw(rng.normal(0, 0.5, (5, draws)), rng.uniform(0.1, 1, (5, draws)))
    chunk = Chunk(DrawnPlanes.of(curves, FLOOR, positive=False).at(X), law)
    levels = np.array([1e-12, 0.003, 0.3, 0.5, 0.9, 1 - 1e-9])
    quantiles = chunk.mixture_quantiles(np.tile(levels, (5, 1)))
    for level, found in zip(levels, quantiles.T, strict=True):
        sign, rows = 1 if level <= 0.5 else -1, zip(X, law.mean, law.scale, found, strict=True)
        mass = [plain_tail(curves, *row, sign) for row in rows]
        np.testing.assert_allclose(mass, min(level, 1 - level), rtol=1e-7)
        np.testing.assert_allclose(chunk.tail(found[:, None], sign)[:, 0], mass, rtol=1e-9)
        alone = chunk.mixture_quantiles(np.full((5, 1), level))
        np.testing.assert_array_equal(alone[:, 0], found)
    ends = np.array([[-np.inf], [np.inf], [-1e300], [1e300], [np.inf]])
    assert chunk.tail(ends, 1)[:, 0].round(12).tolist() == [0, 1, 0, 1, 1]
    assert chunk.tail(ends, -1)[:, 0].round(12).tolist() == [1, 0, 1, 0, 0]


@pytest.mark.parametrize("df", [None, 100.0])
def test_each_solver_finds_a_median_between_two_draws_that_hardly_overlap(df):
    rng, count = np.random.default_rng(0), 4000
    x = np.column_stack([np.ones(count), rng.normal(0, 1, (count, 2))])
    mean, scale = rng.normal(0, 1, (count, 2)), np.exp(rng.uniform(-4, 0, (count, 2)))
    law = EllipticalLaw(mean, scale, df and np.full((count, 2), df))
    chunk = Chunk(DrawnPlanes.of(rough_curves(rng, 2), FLOOR, positive=False).at(x), law)
    with np.errstate(all="ignore"):
        median = chunk.mixture_quantiles(np.full((count, 1), 0.5))
        np.testing.assert_allclose(chunk.tail(median, 1), 0.5, atol=1e-6)
