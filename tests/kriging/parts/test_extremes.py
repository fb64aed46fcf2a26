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


def test_measured_again_it_is_likelier_and_still_spoils_nothing(hot_fit, clean, simulate):
    data = clean.loc[[0, *clean.index]].reset_index(drop=True)
    data.loc[[0, 1], "value"] = 20_000, 19_000
    fit, new = qf.Kriging("value").fit(data), simulate(60, seed=1)
    far = new[np.hypot(new["x"] - clean["x"][0], new["y"] - clean["y"][0]) > 0.35]
    assert fit.predict(data[:1]).exceedance(1000)[0] > 0.85
    np.testing.assert_allclose(fit.predict(far).mean(), hot_fit.predict(far).mean(), atol=0.05)


def test_a_blunder_is_found_in_a_small_survey(clean):
    data = clean[:15].copy()
    data.loc[0, "value"] *= 10
    with pytest.warns(qf.Notice, match=r"row 1\b.* far beyond"):
        fit = qf.Kriging("value").fit(data)
    assert np.median(fit.predict(clean[15:]).mean()) == pytest.approx(20, abs=2)


def test_a_value_that_its_own_error_explains_is_not_extreme(clean):
    data = clean.assign(sd=0.05)
    data.loc[0, ["value", "sd"]] = 200, 1000
    found = qf.Kriging("value", error="sd").fit(data).predict(data[:1], nugget=False)
    assert found.quantile(0.99)[0] < clean["value"].max() + 1


def test_cells_on_it_are_drawn_together(hot_fit, clean):
    cells = clean.loc[[0] * 4].assign(x=clean["x"][0] + 1e-6 * np.arange(4))
    is_hot = hot_fit.simulate(cells, size=500, seed=0) > 1000
    assert np.mean(is_hot.all(axis=1) == is_hot.any(axis=1)) > 0.99


def test_quantiles_pass_from_the_field_to_it_without_a_jump(hot_fit, clean):
    def largest_steps(count):
        line = {"x": clean["x"][0] + np.linspace(0, 0.3, count), "y": [clean["y"][0]] * count}
        return np.abs(np.diff(hot_fit.predict(line).quantile([0.9, 0.95, 0.99]), axis=0)).max(0)

    assert (largest_steps(3000) < largest_steps(300) / 6).all()
