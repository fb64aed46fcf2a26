"""Kriging by patches, against plain kriging from every site."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from quantfield.joint.structures import patches, spatial
from quantfield.joint.structures.base import matern, unit_matern
from quantfield.joint.structures.patch import BLOCK
from quantfield.joint.structures.patches import PatchKriging

COLUMNS = [np.array([4, 0, 2]), np.array([1]), np.array([3, 5, 6, 7, 8])]


def layout(name, rng):
    if name == "clustered":
        return rng.random((8, 2)).repeat(30, axis=0) + rng.normal(0, 0.01, (240, 2))
    return rng.random((240, 2)) * {"even": (1, 1), "line": (0, 1)}[name]


@pytest.mark.parametrize(
    ("name", "smoothness", "reach", "noise"),
    [
        ("even", 2.0, 0.2, 0.2),
        ("even", 0.5, 0.3, 0.05),
        ("even", 8.0, 0.1, 0.01),
        ("even", 1.5, 0.01, 0.5),
        ("clustered", 2.0, 0.5, 0.001),
        ("line", 1.0, 0.1, 10.0),
    ],
)
def test_patches_match_plain_kriging(name, smoothness, reach, noise):
    rng = np.random.default_rng(0)
    points, ranges = layout(name, rng), reach * np.array([1, 0.5, 2])
    noises = noise * rng.uniform(1, 2, (3, len(points)))
    around = [points[:20] + rng.normal(0, sd, (20, 2)) for sd in (0, 0.002, 0.05, 3)]
    targets, values = np.vstack([*around, [[1e9, -1e30]]]), np.empty((len(points), 9))
    means, variances = np.empty((len(targets), 9)), np.empty((len(targets), 3))
    for band, own in enumerate(COLUMNS):
        matrix = matern(cdist(points, points) / ranges[band], smoothness) + np.diag(noises[band])
        values[:, own] = np.linalg.cholesky(matrix) @ rng.normal(size=(len(points), len(own)))
        cross = matern(cdist(points, targets) / ranges[band], smoothness)
        weights = np.linalg.solve(matrix, cross)
        means[:, own], variances[:, band] = weights.T @ values[:, own], 1 - (weights * cross).sum(0)
    kriging = PatchKriging(unit_matern(smoothness).table, points, values, COLUMNS, ranges, noises)
    found = kriging.predict(targets)
    np.testing.assert_allclose(found[0], means, rtol=0, atol=1e-9)
    np.testing.assert_allclose(found[1], variances, rtol=0, atol=1e-9)
    assert max(patch.pairs.shape[1] for patch in kriging._kept.values()) * BLOCK < len(points) / 2


def test_a_map_by_patches_is_the_plain_one_whatever_the_other_rows(fitted, monkeypatch):
    fit, rng = fitted("spatial"), np.random.default_rng(0)
    new = pd.DataFrame(rng.uniform(-0.1, 0.9, (2500, 3)), columns=["x1", "s1", "s2"])

    def quantiles(rows):
        return type(fit).from_state(fit.state()).predict(rows).quantile([0.05, 0.5, 0.95])

    plain = quantiles(new)
    monkeypatch.setattr(spatial, "_FEWEST_PATCH_SITES", 1)
    monkeypatch.setenv("QUANTFIELD_THREADS", "2")
    found = quantiles(new)
    np.testing.assert_allclose(found, plain, rtol=1e-9)
    assert (found != plain).any()
    monkeypatch.setenv("QUANTFIELD_THREADS", "1")
    monkeypatch.setattr(patches, "_KEPT_PATCHES", 1)
    np.testing.assert_array_equal(quantiles(new[::-100]), found[::-100])
