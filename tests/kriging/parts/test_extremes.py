"""A lone extreme value may be a small feature or a blunder."""

import numpy as np
import pytest

import quantfield as qf


@pytest.fixture(scope="module")
def clean(simulate):
    return simulate(80).eval("value = 20 + value")


@pytest.fixture(scope="module")
def hot_fit(clean):
    data = clean.copy()
    data.loc[0, "value"] = 20_000
    with pytest.warns(qf.Notice, match=r"row 1\b.* 20000"):
        return qf.Kriging("value").fit(data)


def test_it_keeps_its_size_and_a_real_chance_at_and_near_its_site(hot_fit, clean):
    assert hot_fit.sample.response[0] == 20_000
    at_site = clean.loc[[0, 0]].assign(x=clean["x"][0] + np.array([0, 0.01]))
    found = hot_fit.predict(at_site)
    assert 0.3 < found.exceedance(1000)[0] < 0.7
    assert 0.2 < found.exceedance(1000)[1] < found.exceedance(1000)[0]
    assert 10_000 < found.quantile(0.75)[0] < 40_000
    share = np.mean(hot_fit.simulate(at_site, size=4000, seed=0) > 1000, axis=0)
    np.testing.assert_allclose(share, found.exceedance(1000), atol=0.03)


def test_far_from_it_the_map_is_that_of_the_other_rows(hot_fit, clean, simulate):
    new = simulate(60, seed=1)
    far = new[np.hypot(new["x"] - clean["x"][0], new["y"] - clean["y"][0]) > 0.35]
    expected = qf.Kriging("value").fit(clean[1:]).predict(far).quantile([0.05, 0.5, 0.99])
    np.testing.assert_allclose(hot_fit.predict(far).quantile([0.05, 0.5, 0.99]), expected, atol=0.1)


def test_it_survives_a_model_file(hot_fit, clean, tmp_path):
    hot_fit.save(tmp_path / "hot.qf")
    stored, found = qf.load(tmp_path / "hot.qf").predict(clean), hot_fit.predict(clean)
    np.testing.assert_array_equal(stored.quantile([0.1, 0.9]), found.quantile([0.1, 0.9]))
