import numpy as np
import pandas as pd
import pytest

from quantfield.data.space import Space
from quantfield.geometry.strays import stray_sites

UTM = np.array([512_000.0, 5_230_000.0])
SIZES = [6, 7, 10, 30, 200, 2000]


def even(rng, count):
    return rng.random((count, 2))


def cluster_and_region(rng, count):
    regional = max(4, count // 10)
    return np.vstack([0.5 + 0.002 * rng.normal(size=(count, 2)), even(rng, regional)])


def two_areas(rng, count):
    second = max(3, count // 5)
    return np.vstack([even(rng, count - second), even(rng, second) + rng.uniform(3, 1000)])


def transect(rng, count):
    return rng.random((count, 1)) * [1.0, 0.4]


def doubling_transect(rng, count):
    return 2.0 ** np.arange(min(count, 20))[:, None] * rng.normal(size=2)


def heavy_tailed(rng, count):
    return rng.standard_t(3, size=(count, 2))


def around_a_source(rng, count):
    angle = rng.uniform(0, 2 * np.pi, count)
    return rng.lognormal(size=(count, 1)) * np.column_stack([np.cos(angle), np.sin(angle)])


@pytest.mark.parametrize(
    "design",
    [
        even,
        cluster_and_region,
        two_areas,
        transect,
        doubling_transect,
        heavy_tailed,
        around_a_source,
    ],
)
def test_ordinary_designs_have_no_strays(design):
    rng = np.random.default_rng(0)
    flagged = [stray_sites(design(rng, count)).any() for count in SIZES for _ in range(50)]
    # A random design can leave a site truly far from the rest, but hardly ever.
    assert np.mean(flagged) < 0.005


MISTAKES = {
    "no fix": lambda site: [0, 0],
    "dropped digit": lambda site: site / [10, 1],
    "swapped": lambda site: site[::-1],
    "missing-value code": lambda site: [-3.4e38, -3.4e38],
}


@pytest.mark.parametrize("count", SIZES)
@pytest.mark.parametrize("design", [even, transect, cluster_and_region])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistyped_position_is_found(count, design, mistake):
    rng = np.random.default_rng(count)
    for _ in range(5):
        points = UTM + 3000 * design(rng, count)
        row = rng.integers(len(points))
        points[row] = MISTAKES[mistake](points[row])
        assert np.flatnonzero(stray_sites(points)).tolist() == [row]


@pytest.mark.parametrize("count", SIZES)
def test_two_strays_are_found_however_many_rows_they_hold(count):
    points = UTM + 3000 * even(np.random.default_rng(count), count)
    points[0], points[1] = 0, points[1] * [10, 1]
    points = np.vstack([points, np.zeros((2 * count, 2)), [[np.nan, 0]]])
    assert np.flatnonzero(stray_sites(points)).tolist() == [0, 1, *range(count, 3 * count)]


def test_a_handful_of_sites_has_no_strays():
    assert not stray_sites(np.array([[0.0], [1.0], [1e9]])).any()
    assert not stray_sites(np.ones((50, 2))).any()
    assert stray_sites(np.empty((0, 2))).shape == (0,)


@pytest.mark.parametrize("corner", [(7.0, 46.0), (-106.0, 39.0), (179.0, -17.0)])
def test_a_stray_does_not_turn_the_axes_on_the_globe(corner):
    positions = corner + 2 * even(np.random.default_rng(0), 12)
    positions[:, 0] = (positions[:, 0] + 180) % 360 - 180
    frame = pd.DataFrame(np.vstack([positions, [0, 0]]), columns=["lon", "lat"])
    space, coordinates = Space.learn(frame, None, "EPSG:4326")
    assert np.flatnonzero(space.strays(coordinates)).tolist() == [12]
    assert space == Space.learn(frame[:12], None, "EPSG:4326")[0]


def test_depth_makes_no_stray():
    frame = pd.DataFrame(np.random.default_rng(0).random((30, 3)), columns=["x", "y", "depth"])
    frame.loc[0, "depth"] = 1e6
    space, coordinates = Space.learn(frame, ["x", "y", "depth"], None)
    assert not space.strays(coordinates).any()


@pytest.mark.parametrize(("count", "strays"), [(15, 3), (60, 4), (500, 12)])
def test_several_swapped_positions_are_found(count, strays):
    points = UTM + 3000 * even(np.random.default_rng(count), count)
    points[:strays] = points[:strays, ::-1]
    assert np.flatnonzero(stray_sites(points)).tolist() == list(range(strays))
