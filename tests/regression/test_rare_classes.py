"""A class with too few rows to show its own spread borrows that of the others."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quantfield as qf
from quantfield.errors import collect_notices
from quantfield.regression.levels import GRID

MODELS = [qf.LinearQR("y ~ x + kind"), qf.LocalQR("y ~ x + kind", bandwidth=1.5)]


def classes(generator, **sizes):
    kind = np.repeat(list(sizes), list(sizes.values()))
    x = generator.uniform(0, 2, len(kind))
    return pd.DataFrame({"x": x, "kind": kind, "y": x - 5 + generator.normal(size=len(x))})


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("rare", ["a", "z"], ids=["the reference class", "another"])
def test_one_row_gives_the_spread_of_a_difference_of_two(model, rare, tmp_path):
    data = classes(np.random.default_rng(0), common=2000, **{rare: 1})
    model.fit(data).save(tmp_path / "fit.qf")
    for fit in (model.fit(data), qf.load(tmp_path / "fit.qf")):
        with pytest.warns(qf.Notice) as said:
            found = fit.predict(data.tail(1)).quantile([0.1, 0.5, 0.9])[0]
        expected = stats.norm(data["y"].iloc[-1], np.sqrt(2)).ppf([0.1, 0.5, 0.9])
        np.testing.assert_allclose(found, expected, atol=0.25)
        assert any("borrowed" in str(notice.message) for notice in said)
        band = fit.estimate(data.tail(1), 0.5).iloc[0]
        assert band["upper"] - band["lower"] > 2 * 1.96


def test_ranges_of_small_classes_hold_about_their_share():
    generator, chances = np.random.default_rng(0), []
    new = pd.DataFrame({"x": 1.0, "kind": [*"bcd"]})
    for _ in range(60):
        fit = MODELS[0].fit(classes(generator, a=100, b=2, c=4, d=9))
        chances.append(np.diff(stats.norm.cdf(fit.predict(new).quantile([0.05, 0.95]), -4))[:, 0])
    np.testing.assert_allclose(np.mean(chances, axis=0), 0.9, atol=0.05)


@pytest.mark.parametrize("model", MODELS)
def test_a_common_class_keeps_its_own_narrow_spread(model):
    data = classes(np.random.default_rng(0), wide=400, narrow=400, rare=1)
    data.loc[data["kind"] == "narrow", "y"] /= 100
    fit, new = model.fit(data), {"x": [1.0], "kind": ["narrow"]}
    with collect_notices() as said:
        found = fit.predict(new).quantile(GRID.levels)[0]
    assert not any("borrowed" in text for text in said)
    np.testing.assert_allclose(found, np.sort(fit.estimate(new, GRID.levels)["estimate"]))


def test_a_lone_row_beside_a_constant_class_still_gets_a_spread():
    data = pd.DataFrame({"kind": [*"a" * 30, "b"], "y": [*[0.0] * 30, 4]})
    ends = qf.LinearQR("y ~ kind").fit(data).predict(data.tail(2)).quantile([0.25, 0.75])
    assert ends[0].tolist() == [0, 0] and ends[1, 0] < 3 and ends[1, 1] > 5
