import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from quantfield.covariance.nearby import Nearby, Subset


def plain_weights(points, target, sources, fade):
    found = {}
    for sites, count in sources:
        distances = cdist([target], points[:sites])[0]
        order = np.argsort(distances)
        weights = np.ones(min(count, sites))
        if count < sites:
            edge = distances[order[count]]
            inside = (edge - distances[order[:count]]) / (fade * (edge - distances.min()))
            weights = np.minimum(inside, 1) ** 2 * (3 - 2 * np.minimum(inside, 1))
        for site, weight in zip(order, weights, strict=False):
            found[site] = max(found.get(site, 0), weight)
    return found


@given(st.integers(0, 999), st.sampled_from([9, 60, 9000]), st.floats(0.1, 1))
def test_each_site_has_its_greatest_weight_and_they_fall(seed, count, fade):
    rng = np.random.default_rng(seed)
    points, targets = rng.random((count, 2)), rng.uniform(-0.2, 1.2, (9, 2))
    subsets = [Subset(2, 7), Subset(8, 5)]
    neighbors, weights = Nearby(points, subsets, fade).find(targets, 11, None, True)
    sources = [(count, 11), *((count // t, k) for t, k in subsets if count // t >= k)]
    assert (np.diff(weights) <= 1e-12).all()
    for target, near, own in zip(targets, neighbors, weights, strict=True):
        expected = plain_weights(points, target, sources, fade)
        assert sorted(near[near >= 0]) == sorted(expected)
        np.testing.assert_allclose(own, [expected.get(site, 0) for site in near], atol=1e-9)
