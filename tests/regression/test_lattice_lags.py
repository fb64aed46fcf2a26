"""Neighbour sums against a dictionary look-up."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quantfield as qf

WHEAT_LAGS = {"ns": [(-1, 0), (1, 0)], "ew": [(0, -1), (0, 1)]}


@given(st.integers(1, 4), st.integers(0, 1000), st.sampled_from([0, -2, 10**15]))
def test_any_dimension_with_holes_in_any_order(dimensions, seed, origin):
    generator, names = np.random.default_rng(seed), [*"ijkl"[:dimensions]]
    side = 40 if dimensions == 1 else 5
    sites = generator.permutation(np.indices((side,) * dimensions).reshape(dimensions, -1).T)
    sites = sites[: len(sites) * 9 // 10] + origin
    data = pd.DataFrame(sites, columns=names, index=generator.permutation(len(sites)))
    data["v"] = generator.normal(size=len(sites))
    offsets = generator.choice([-1, 1], (2, dimensions))
    value_at = dict(zip(map(tuple, sites), data["v"], strict=True))
    sums = [sum(value_at.get(tuple(site + step), np.nan) for step in offsets) for site in sites]
    expected = data.assign(lag=sums)
    for incomplete, rows in (("keep", expected), ("drop", expected.dropna())):
        found = qf.lattice_lags(data, "v", names, {"lag": offsets}, incomplete=incomplete)
        pd.testing.assert_frame_equal(found, rows)
    assert "lag" not in data and not data.attrs


def test_wheat_gives_besags_coefficients():
    lags = qf.lattice_lags(qf.datasets.wheat(), "yield", index=("row", "col"), lags=WHEAT_LAGS)
    design = np.column_stack([np.ones(len(lags)), lags[["ns", "ew"]]])
    assert len(lags) == 414
    np.testing.assert_allclose(
        np.linalg.lstsq(design, lags["yield"])[0][1:], [0.343, 0.143], atol=5e-4
    )


def test_models_use_the_lattice_unless_told_not_to():
    lags = qf.lattice_lags(qf.datasets.wheat(), "yield", ("row", "col"))
    assert qf.LinearQR("yield ~ row_sum").fit(lags).space.columns == ("row", "col")
    assert qf.LinearQR("yield ~ row_sum", coords=()).fit(lags).space is None


@pytest.mark.parametrize(
    ("times", "lags", "message"),
    [
        ([1, 2, 2, 3], None, "repeated.*t = 2"),
        ([1, 2, 2.5, 3], None, "2.5 is a fractional"),
        ([1, 2, None, 3], None, "missing lattice index"),
        ([0, 10, 20, 30], None, "step by one"),
        ([1, 2, 3, 4], {"lag": [(1, 0)]}, "offsets of 1 whole"),
        ([1, 2, 3, 4], {"lag": [0.5]}, "whole number"),
        ([1, 2, 3, 4], {"lag": [0]}, "site itself"),
        ([1, 2, 3, 4], {"v": [1]}, "already has a column"),
        ([1, 2, 3, 4], [1], "must map"),
    ],
)
def test_mistakes_are_named(times, lags, message):
    with pytest.raises(qf.InputError, match=message):
        qf.lattice_lags(pd.DataFrame({"t": times, "v": 1.0}), "v", "t", lags)
