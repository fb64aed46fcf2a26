"""Means and comparisons on a few dozen skewed rows."""

import numpy as np
import pandas as pd
import pytest

import quantfield as qf

QUICK = {"chains": 2, "ess": 50}


def lognormal(seed, count=30):
    random = np.random.default_rng(seed)
    x = random.random(count)
    return pd.DataFrame({"x": x, "y": np.exp(x + 0.7 * random.standard_normal(count))})


@pytest.mark.parametrize("seed", range(5))
def test_a_few_wild_draws_do_not_make_the_mean(seed):
    prediction = qf.JointQR("log(y) ~ x", **QUICK).fit(lognormal(seed)).predict({"x": [0.5]})
    # The mean of 30 such rows has a relative sd of 15%.
    assert prediction.mean()[0] == pytest.approx(np.exp(0.5 + 0.7**2 / 2), rel=0.5)
    assert prediction.mean()[0] < prediction.expectile(0.9)[0] < prediction.quantile(0.99)[0]


def test_a_mass_on_a_limit_is_not_compared_with_a_density():
    rows = lognormal(0, 48)
    rows["y"] = np.minimum(rows["y"] / 4, 1)
    # With no limit the ties keep the sampler from converging, however long it runs.
    held, same, free = (
        qf.JointQR("y ~ x", limits=limits, max_draws=50, **QUICK).fit(rows)
        for limits in ("auto", (0, 1), None)
    )
    assert len(qf.compare({"held": held, "same": same})) == 2
    for pair in ({"held": held, "free": free}, {"held": held.waic(), "free": free.waic()}):
        with pytest.raises(qf.InputError, match="Give both the same limits="):
            qf.compare(pair)


def test_spatial_and_clustered_fits_are_compared_by_rows():
    rows = lognormal(0).assign(
        group=np.arange(30) // 5, s1=np.arange(30) % 6, s2=np.arange(30) // 6
    )
    structures = {"spatial": qf.Spatial(("s1", "s2")), "clustered": qf.Exchangeable("group")}
    fits = {name: qf.JointQR("log(y) ~ x", s, **QUICK).fit(rows) for name, s in structures.items()}
    pd.testing.assert_frame_equal(qf.compare(fits), qf.compare(fits, "within", method="loo"))


@pytest.mark.parametrize("model", [qf.JointQR, qf.LinearQR, qf.LocalQR])
def test_nested_groups_in_a_formula_are_refused_with_what_is_supported(model):
    with pytest.raises(qf.InputError, match=r"one level of clustering.*dependence=.*cluster="):
        model("y ~ x + (1|a/b)").fit(lognormal(0).assign(a=1, b=2))
