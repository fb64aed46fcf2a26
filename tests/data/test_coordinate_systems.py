"""One set of places gives one answer, in any order of axes, unit or convention for longitude."""

import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quantfield as qf
from quantfield.data.crs import moved
from quantfield.data.longitudes import east_of, shortest_span
from quantfield.data.sample import Sample
from quantfield.data.space import Space

EAST, NORTH = np.random.default_rng(0).uniform(0, 400, (2, 30)) + np.array([[451e3], [5411e3]])


@pytest.mark.parametrize(
    ("names", "crs"),
    [
        (("Easting", "Northing"), None),
        (("UTM_E", "UTM_N"), "EPSG:32632"),
        (("East (m)", "North (m)"), "EPSG:32632"),
        (("Rechtswert", "Hochwert"), None),
        (("Y", "X"), "EPSG:32632"),
    ],
)
def test_northing_given_first_is_put_second(names, crs):
    frame = pd.DataFrame(dict(zip(names, (EAST, NORTH), strict=True)))
    with pytest.warns(qf.Notice, match="swapped"):
        space, coordinates = Space.learn(frame, names[::-1], crs)
    assert space == Space.learn(frame, names, crs)[0] and space.columns == names
    np.testing.assert_array_equal(coordinates.T, [EAST, NORTH])


def test_latitude_given_first_is_put_second():
    frame = pd.DataFrame({"lat": [40.0, 41, 42], "lon": [-120.0, -121, -119], "depth": [1, 2, 3]})
    space, _ = Space.learn(frame, ("lat", "lon", "depth"), None)
    assert (space.columns, space.crs) == (("lon", "lat", "depth"), "EPSG:4326")


def test_sites_a_little_beyond_their_zone_keep_their_order():
    frame = pd.DataFrame({"x": [1.0e6, 1.1e6], "y": [4e5, 5e5]})
    assert Space.learn(frame, None, "EPSG:32632")[0].columns == ("x", "y")


@pytest.mark.parametrize(
    ("suffix", "metres"),
    [("_km", 1000), (" (ft)", 0.3048), (" (US ft)", 1200 / 3937), ("_m", 1), ("_km", 1)],
)
def test_columns_named_for_a_unit_lie_in_the_right_place(suffix, metres):
    names = (f"Easting{suffix}", f"Northing{suffix}")
    frame = pd.DataFrame({names[0]: EAST / metres, names[1]: NORTH / metres})
    space, coordinates = Space.learn(frame, names, "EPSG:32632")
    placed = moved(*coordinates.T, space.crs, "EPSG:32632")
    np.testing.assert_allclose(placed, [EAST, NORTH], rtol=0, atol=1e-3)
    assert Space.learn(frame, names, space.crs)[0] == space


def test_a_plain_foot_is_that_of_the_crs():
    frame = pd.DataFrame({"x_ft": [980e3, 990e3], "y_ft": [190e3, 200e3]})
    assert Space.learn(frame, ("x_ft", "y_ft"), "EPSG:2263")[0].crs == "EPSG:2263"


def test_distances_in_grads_are_those_on_the_ground():
    frame = pd.DataFrame({"x": [0.0, 0, 1, 30], "y": [54.0, 55, 54, 95]})
    space, coordinates = Space.learn(frame, None, "EPSG:4807")
    lon, lat = pyproj.Transformer.from_crs(4807, 4326, always_xy=True).transform(*coordinates.T)
    metres = pyproj.Geod(ellps="WGS84").inv(lon[[0, 0]], lat[[0, 0]], lon[1:3], lat[1:3])[2]
    points = Space.from_state(space.state()).embed(coordinates)
    np.testing.assert_allclose(np.linalg.norm(points[1:3] - points[0], axis=1), metres / 1e3, 5e-3)


@given(st.floats(-180, 180), st.floats(1, 200), st.sampled_from([-180, 0]), st.integers(-1, 0))
def test_a_trend_in_longitude_is_unbroken_however_it_is_written(west, width, cut, turns):
    true = west + np.linspace(0, width, 12)
    frame = pd.DataFrame({"Lon": east_of(true, cut, 360), "lat": np.arange(12) % 5, "z": true})
    sample = Sample.learn("z ~ lon", frame, spatial=True, crs="EPSG:4326")
    sample = Sample.from_state(sample.state())
    assert np.ptp(sample.matrix[:, 1] - true) < 1e-9
    for read in (sample.targets, sample.unplaced_targets):
        again = read(frame.assign(Lon=true + 360 * turns))
        np.testing.assert_allclose(again.matrix, sample.matrix, atol=1e-9)


@given(st.lists(st.tuples(st.integers(-360, 360), st.integers(0, 90)), min_size=1, max_size=6))
def test_the_shortest_span_leaves_out_the_widest_gap(ranges):
    wests, widths = np.array(ranges, dtype=float).T
    lengths = [(east_of(wests, start, 360) + widths).max() - start for start in wests]
    span = shortest_span(wests, wests + widths, 360)
    assert span is None if min(lengths) > 300 else span[1] - span[0] == min(lengths)


@pytest.mark.parametrize("label", ["EPSG:4326", 'LOCAL_CS["unnamed",UNIT["metre",1]]'])
def test_a_crs_that_cannot_be_the_sites_is_overridden(label):
    frame = pd.DataFrame({"x": EAST, "y": NORTH})
    frame.attrs["crs"] = label
    with pytest.warns(qf.Notice, match="taken to be in EPSG:32632"):
        space, coordinates = Space.learn(frame, None, "EPSG:32632")
    np.testing.assert_array_equal(coordinates, frame)
    np.testing.assert_array_equal(space.coordinates(frame), frame)


def test_degrees_are_refused_under_the_projection_of_their_area():
    lon, lat = moved(EAST, NORTH, "EPSG:32632", "EPSG:4326")
    with pytest.raises(qf.InputError, match="are in degrees.*crs=4326"):
        Space.learn(pd.DataFrame({"Longitude": lon, "Latitude": lat}), None, "EPSG:32632")


def test_hemispheres_in_columns_of_their_own():
    frame = pd.DataFrame({"Lat": [33.1, 33.4], "N/S": "S", "Lon": [70.5, 70.9], "EW": "W"})
    sites = Space.learn(frame, None, "EPSG:4326")[1]
    np.testing.assert_allclose(sites, [[-70.5, -33.1], [-70.9, -33.4]])
