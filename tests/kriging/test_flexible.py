"""The flexible trend, against simulated truths."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import quantfield as qf

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
FORMULA = "z ~ bend + step + fan + idle"


def survey(count, seed):
    """`bend` and `step` move the middle, `fan` only the tails, and `idle` nothing."""
    generator = np.random.default_rng(seed)
    names = ["x", "y", "bend", "step", "fan", "idle"]
    rows = pd.DataFrame(generator.uniform(-1, 1, (count, 6)), columns=names)
    field = 0.5 * np.sin(3 * rows.x) * np.cos(2 * rows.y)
    rows["centre"] = 2 * np.sin(3 * rows.bend) + 1.0 * (rows.step > 0) + field
    rows["deviation"] = 0.4 * np.exp(0.9 * rows.fan)
    return rows.assign(z=rows.centre + rows.deviation * generator.standard_normal(count))


def loss(quantiles, values):
    misses = np.asarray(values)[:, None] - quantiles
    return np.mean(misses * (LEVELS - (misses < 0)))


def width(prediction):
    return np.diff(prediction.quantile([0.05, 0.95]))[:, 0]


@pytest.fixture(scope="module")
def fit():
    return qf.Kriging(FORMULA, family="gaussian", transform="none").fit(survey(700, 0))


@pytest.fixture(scope="module")
def new():
    return survey(1500, 1)


def test_auto_finds_the_shape_and_comes_near_the_truth(fit, new):
    found = fit.predict(new).quantile(LEVELS)
    true = new[["centre"]].to_numpy() + new[["deviation"]].to_numpy() * norm.ppf(LEVELS)
    assert fit.trend == "flexible"
    assert "flexible" in fit.summary()
    assert loss(found, new.z) < 1.25 * loss(true, new.z)
    assert 0.86 < np.mean((new.z > found[:, 0]) & (new.z < found[:, -1])) < 0.94


def test_auto_keeps_a_linear_truth_linear():
    rows = survey(200, 2).eval("z = z - centre + 2 * bend - step")
    auto, linear = (qf.Kriging(FORMULA, trend=trend).fit(rows) for trend in ("auto", "linear"))
    assert auto.trend == "linear"
    pd.testing.assert_frame_equal(auto.coefficients(), linear.coefficients())


@pytest.mark.parametrize("seed", range(2))
def test_sharp_steps_are_followed_closely(seed):
    rows = survey(500, seed)
    truth = 1.0 * (rows.bend.abs() < 0.4)
    rows["z"] = truth + 0.05 * (rows.z - rows.centre) / rows.deviation
    model = qf.Kriging(FORMULA, trend="flexible", family="gaussian", transform="none")
    found = model.fit(rows[:300]).predict(rows[300:]).quantile(0.5)
    assert np.mean(np.abs(found - truth[300:])) < 0.04


def test_a_given_kernel_keeps_the_formula_as_written():
    fit = qf.Kriging(FORMULA, kernel="exponential", transform="none").fit(survey(200, 3))
    assert list(fit.coefficients()["term"]) == ["Intercept", "bend", "step", "fan", "idle"]


def test_effects_follow_the_truth(fit):
    table = fit.effects()
    bend, fan, idle = (
        table[table.term == name].pivot(index="value", columns="level", values="quantile")
        for name in ("bend", "fan", "idle")
    )
    assert np.ptp(bend[0.5] - 2 * np.sin(3 * bend.index)) < 0.5
    spans = (fan[0.95] - fan[0.05]).to_numpy()
    assert spans[-1] > 2.5 * spans[0]
    assert np.ptp(fan[0.5]) < 0.3
    assert np.ptp(idle.to_numpy(), axis=0).max() < 0.3
    assert [panel.get_xlabel() for panel in fit.plot("effects").axes][:2] == ["bend", "step"]


def test_importance_is_in_the_true_order(fit):
    found = fit.importance()
    assert list(found["term"]) == ["bend", "step", "fan", "idle"]
    assert abs(found["importance"].iloc[-1]) < 0.02


def test_a_saved_model_predicts_the_same(fit, new, tmp_path):
    fit.save(tmp_path / "model.qf")
    loaded = qf.load(tmp_path / "model.qf")
    assert loaded.summary() == fit.summary()
    assert np.array_equal(loaded.predict(new).quantile(LEVELS), fit.predict(new).quantile(LEVELS))


def test_simulation_follows_the_prediction_beyond_the_range_too(fit, new):
    cells = new[:6].assign(bend=[0, 0.5, -0.5, 1.5, 2, 3])
    drawn, predicted = fit.simulate(cells, size=4000, seed=0), fit.predict(cells)
    below = (drawn[:, :, None] < predicted.quantile(LEVELS)).mean(axis=0)
    assert np.abs(below - LEVELS).max() < 0.035


@pytest.mark.parametrize("trend", ["linear", "flexible"])
def test_a_new_combination_is_flagged_and_wider(trend):
    rows = survey(150, 4).eval("step = bend + 0.1 * step")
    fit = qf.Kriging("z ~ bend + step", trend=trend, transform="none").fit(rows)
    targets = pd.DataFrame({"x": 0, "y": 0, "bend": [0.8, -0.8, 0.8], "step": [0.8, -0.8, -0.8]})
    with pytest.warns(qf.Notice, match="combination"):
        prediction = fit.predict(targets)
    assert list(prediction.extrapolated) == [False, False, True]
    assert width(prediction)[2] > 1.1 * width(prediction)[:2].max()


def test_useless_covariates_give_no_false_confidence(new):
    rows, noise = survey(120, 5), np.random.default_rng(5).standard_normal(120)
    fit = qf.Kriging(FORMULA, trend="flexible").fit(rows.assign(z=noise))
    assert np.median(width(fit.predict(new[:200]))) == pytest.approx(2 * 1.645, rel=0.2)


def test_more_covariates_than_rows_and_collinear_ones():
    generator = np.random.default_rng(6)
    hidden = generator.standard_normal((340, 3))
    rows = pd.DataFrame(hidden @ generator.standard_normal((3, 80))).add_prefix("band")
    rows[["x", "y"]] = generator.random((340, 2))
    rows["z"] = hidden[:, 0] + 0.3 * generator.standard_normal(340)
    with pytest.warns(qf.Notice, match="too few rows.*flexible"):
        fit = qf.Kriging("z ~ .").fit(rows[:40])
    assert np.std(fit.predict(rows[40:]).quantile(0.5) - rows.z[40:]) < 0.4
    with pytest.raises(qf.InputError, match="too few rows"):
        qf.Kriging("z ~ .", trend="linear").fit(rows[:40])


def test_rows_that_lack_a_covariate_are_kept_and_predicted(new, tmp_path):
    rows = survey(400, 7).assign(kind=lambda rows: np.where(rows.step > 0, "high", "low"))
    rows.loc[::4, "bend"], rows.loc[1::9, "kind"] = np.nan, None
    fit = qf.Kriging("z ~ bend + kind", family="gaussian", transform="none").fit(rows)
    assert len(fit.data) == 400
    fit.save(tmp_path / "model.qf")
    known = new[:200].assign(kind="low")
    for model in (fit, qf.load(tmp_path / "model.qf")):
        lacking = width(model.predict(known.assign(bend=np.nan)))
        assert lacking.mean() > 1.5 * width(model.predict(known)).mean()
        assert np.isfinite(width(model.predict(known.assign(kind=np.nan)))).all()


def test_non_detects_and_limits(new):
    rows = survey(300, 8).eval("z = exp(z / 2)")
    cells = rows.z.astype(str).where(rows.z > 0.8, "<0.8")
    fit = qf.Kriging(FORMULA, trend="flexible").fit(rows.assign(z=cells))
    prediction, values = fit.predict(new[:600]), np.exp(new.z[:600] / 2)
    assert prediction.quantile(0.01).min() >= 0
    assert np.mean((prediction.exceedance(0.8) - (values > 0.8)) ** 2) < 0.08
    assert 0.02 < np.mean(values > prediction.quantile(0.95)) < 0.09


@pytest.mark.parametrize("constant", [3.5, "clay", np.nan])
def test_a_constant_covariate_is_dropped(constant):
    rows = survey(40, 9).assign(same=constant)
    with pytest.warns(qf.Notice, match="'same' is .* dropped"):
        fit = qf.Kriging("z ~ bend * same").fit(rows)
    pd.testing.assert_frame_equal(
        fit.coefficients(), qf.Kriging("z ~ bend").fit(rows).coefficients()
    )


def test_copies_and_row_numbers_are_named():
    rows = survey(40, 10).assign(again=lambda rows: np.exp(-rows.z), number=np.arange(40) + 101)
    with pytest.warns(qf.Notice) as notices:
        qf.Kriging("z ~ again + number + bend").sample(rows)
    assert [str(notice.message).split()[2] for notice in notices] == ["'again'", "'number'"]


def test_non_detects_do_not_pass_for_a_curve():
    def trend(seed):
        rows = survey(100, seed).eval("z = exp((z - centre) / deviation / 2 + bend - step / 2)")
        cells = rows.z.astype(str).where(rows.z > 1, "<1")
        return qf.Kriging("z ~ bend + step").fit(rows.assign(z=cells)).trend

    assert [trend(seed) for seed in range(4)].count("linear") >= 3
