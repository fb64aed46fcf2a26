"""Coordinates are found under the names, and read in the notations, that people use."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quantfield as qf
from quantfield.data.axis_names import is_longitude
from quantfield.data.coordinates import read_coordinates, usual_coords


@pytest.mark.parametrize(
    "pair",
    [
        "Easting (m);Northing (m)",
        "X_m;Y_m",
        "X [RD];Y [RD]",
        "E (m);N (m)",
        "UTM33_E;UTM33_N",
        "GPS X;GPS Y",
        "Rechtswert;Hochwert",
        "LON_DEG;LAT_DEG",
        "Site_Longitude;Site_Latitude",
        "LongitudeMeasure;LatitudeMeasure",
        "Longitude_E;Latitude_N",
        "Long (°W);Lat (°N)",
        "dec_long_va;dec_lat_va",
    ],
)
def test_names_with_prefixes_and_units(pair):
    x, y = pair.split(";")
    assert usual_coords(pd.DataFrame(columns=["Well", y, x, "N", "lat_error"])) == (x, y)
    assert is_longitude(x) == ("lon" in x.lower())


@pytest.mark.parametrize(
    "names",
    ["value_x value_y", "x1 y1", "E N", "long_term lat", "start_lon start_lat end_lon end_lat"],
)
def test_doubtful_names_are_listed_and_not_guessed(names):
    data = pd.DataFrame(np.eye(9)).iloc[:, : len(names.split())].set_axis(names.split(), axis=1)
    with pytest.raises(qf.InputError, match=f"coords=.*{names.split()[0]}"):
        qf.Kriging("z").fit(data.assign(z=1.0))


@given(
    parts=st.tuples(st.integers(0, 179), st.integers(0, 59), st.integers(0, 599)),
    side=st.sampled_from("EW"),
    form=st.sampled_from(
        [
            "{d}°{m}'{s}\"{side}",
            "{d}º {m}′ {comma}″ {side}",
            "{side} {d} {m} {s}",
            "{sign}{d}:{m:02}:{s}",
            "{sign}{d}°{m}'{s}''",
            "{d}-{m:02}-{s}{side}",
            "{d}d{m}m{s}s{side}",
            "{side}{d}° {minutes}'",
            "{degrees}°{side}",
        ]
    ),
)
def test_any_notation_of_an_angle(parts, side, form):
    d, m, s = parts[0], parts[1], parts[2] / 10
    minutes, sign = m + s / 60, "-" * (side == "W")
    cell = form.format(
        d=d,
        m=m,
        s=s,
        comma=str(s).replace(".", ","),
        side=side,
        sign=sign,
        minutes=f"{minutes:.9f}",
        degrees=f"{d + minutes / 60:.11f}",
    )
    found = read_coordinates(pd.DataFrame({"lon": [cell, None, "1.5"]}), ["lon"])[:, 0]
    expected = [(-1 if sign else 1) * (d + minutes / 60), np.nan, 1.5]
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("cell", ["8°75'E", "8°30'N", "-8°30'E", "8°30'O", "8.5°30'"])
def test_a_wrong_angle_is_named(cell):
    with pytest.raises(qf.InputError, match=r"row 2.*degrees"):
        read_coordinates(pd.DataFrame({"lon": ["8°30'E", cell]}), ["lon"])


def test_degrees_minutes_and_seconds_in_columns_of_their_own():
    data = pd.DataFrame(
        {"Lat_deg": [58, -1], "Lat_min": [30, 15], "Lat_sec": [36, 0]}
        | {"Lon_deg": [8, 0], "Lon_min": [7.5, 30], "Lon_dir": ["E", "W"]}
    )
    found = read_coordinates(data, usual_coords(data))
    np.testing.assert_allclose(found, [[8.125, 58.51], [-0.5, -1.25]])
