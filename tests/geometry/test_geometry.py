import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from quantfield.geometry.neighbors import ABSENT, nearest, previous_neighbors
from quantfield.geometry.ordering import curve_order, maxmin_order
from quantfield.geometry.repeats import row_numbers, site_numbers
from quantfield.geometry.sphere import EARTH_RADIUS_KM, central_position, chord_points
from quantfield.geometry.tree import build_tree


@st.composite
def clouds(draw, most=700):
    """Uniform, clustered, lattice and heavily repeated sites, in one to four dimensions."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.integers(1, most)), draw(st.integers(1, 4))
    kind = draw(st.sampled_from(["uniform", "clustered", "lattice", "repeated"]))
    if kind == "uniform":
        return rng.random(shape)
    if kind == "clustered":
        return rng.standard_cauchy(shape) * 1e3
    return rng.integers(0, 12 if kind == "lattice" else 2, shape).astype(float)


@given(clouds(), st.integers(1, 70))
def test_nearest_equals_a_stable_sort_of_all_distances(sites, count):
    targets = np.vstack([sites[:20], sites[:20] * 3 + 0.5])
    found = nearest(build_tree(sites), targets, count)
    squares = cdist(targets, sites, "sqeuclidean")
    expected = np.sort(squares, axis=1)[:, :count]
    real = found[:, : len(sites)]
    np.testing.assert_allclose(np.take_along_axis(squares, real, 1), expected, rtol=1e-8)
    assert (found[:, len(sites) :] == ABSENT).all()
    if (sites == np.round(sites)).all():
        np.testing.assert_array_equal(real, np.argsort(squares, axis=1, kind="stable")[:, :count])


@given(clouds(most=1500), st.integers(1, 12))
def test_previous_neighbors_are_the_nearest_earlier_points(points, count):
    found = previous_neighbors(points, count)
    distances = cdist(points, points)
    for row in range(0, len(points), 7):
        near = found[row][found[row] != ABSENT]
        assert (near < row).all()
        np.testing.assert_allclose(distances[row, near], np.sort(distances[row, :row])[:count])


@given(clouds(most=300))
def test_each_point_in_maxmin_order_is_nearly_the_farthest(points):
    order = maxmin_order(points)
    assert sorted(order) == sorted(curve_order(points)) == list(range(len(points)))
    gaps = np.minimum.accumulate(cdist(points[order], points[order]), axis=0)
    for step in range(1, len(points)):
        assert gaps[step - 1, step] >= 0.78 * gaps[step - 1, step:].max()


def test_chords_follow_the_haversine_formula_across_the_date_line():
    positions = np.array([[179.0, 10], [-179, 12], [181, 12], [0, 90], [77, 90]])
    points = chord_points(positions, central_position(positions))
    lon, lat = np.radians(positions.T)
    haversine = np.sin((lat[1] - lat[0]) / 2) ** 2
    haversine += np.cos(lat[0]) * np.cos(lat[1]) * np.sin((lon[1] - lon[0]) / 2) ** 2
    chord = 2 * EARTH_RADIUS_KM * np.sqrt(haversine)
    assert np.linalg.norm(points[0] - points[1]) == pytest.approx(chord, rel=1e-12)
    np.testing.assert_array_equal(points[[1, 3]], points[[2, 4]])


@given(clouds(), st.integers(1, 40), st.sampled_from([0.001, 0.05, 1.0]))
def test_runs_of_close_targets_get_what_each_would_alone(sites, count, step):
    rng, tree = np.random.default_rng(count), build_tree(sites)
    targets = sites[0] + np.cumsum(rng.integers(-1, 2, (150, sites.shape[1])) * step, axis=0)
    before = rng.integers(len(sites) // 2, len(sites) + 1, 150)
    alone = [nearest(tree, targets[[row]], count, before[[row]]) for row in range(150)]
    np.testing.assert_array_equal(nearest(tree, targets, count, before), np.vstack(alone))


@given(clouds())
def test_sites_are_numbered_in_the_order_of_their_coordinates(points):
    points = np.clip(np.round(points * 3), -99, 99)
    expected = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    np.testing.assert_array_equal(site_numbers(points), expected)
    np.testing.assert_array_equal(row_numbers(points), expected)
