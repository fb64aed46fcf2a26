"""Folds and scores against a loop written out, and against closed forms."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics

import quantfield as qf
from quantfield.base.prediction import Prediction
from quantfield.data.rows import Rows
from quantfield.validation.scores import Outcomes, score_rows


def survey(rows=120):
    generator = np.random.default_rng(0)
    x, y, cover = generator.uniform(0, 100, (3, rows))
    value = np.sin(x / 15) + cover / 100 + 0.2 * generator.normal(size=rows)
    data = pd.DataFrame({"x": x, "y": y, "cover": cover, "value": value})
    data["farm"] = [f"f{k % 12}" for k in range(rows)]
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(generator.integers(0, 30, rows), "D")
    return data.assign(fold=np.arange(rows) % 3).set_axis(np.arange(rows)[::-1] + 1000)


@dataclass(frozen=True)
class Spy(qf.LinearQR):
    """Records the rows of each fit."""

    seen: list = field(default_factory=list, kw_only=True)

    def fit(self, data, **options):
        self.seen.append(data)
        return qf.LinearQR(self.formula).fit(data)


def splits(data, *folds, **options):
    spy = Spy("value ~ cover")
    scored = qf.validate(spy, data, *folds, baseline=False, **options).predictions
    held = [data.loc[rows.index] for _, rows in scored.groupby("fold")]
    return list(zip(spy.seen, held, strict=True))


@pytest.fixture(autouse=True)
def in_order(monkeypatch):
    monkeypatch.setenv("QUANTFIELD_THREADS", "1")


def test_scores_equal_a_loop_written_out():
    data, levels = survey().assign(w=np.arange(120) % 4 + 1.0), np.array([0.1, 0.8])
    data.loc[1005, "cover"] = np.nan
    model = qf.LocalQR("value ~ x + cover", bandwidth=40, weights="w")
    result = qf.validate(model, data, "fold", levels=levels, interval=0.8)
    data = data.dropna()
    assert result.predictions.index.equals(data.index)
    for entry, each in [("model", model), ("baseline", qf.LinearQR(model.formula, weights="w"))]:
        rows, points = [], []
        for fold, held in data.groupby("fold"):
            prediction = each.fit(data[data.fold != fold]).predict(held)
            y = held[["value"]].to_numpy()
            gap, miss = y - prediction.quantile(levels), y - prediction.expectile(levels)
            low, high = prediction.quantile([0.1, 0.9]).T
            pinball = np.maximum(levels * gap, (levels - 1) * gap)
            squares = np.where(miss > 0, levels, 1 - levels) * miss**2
            inside = (low <= y[:, 0]) & (y[:, 0] <= high)
            rows.append(np.column_stack([pinball, squares, gap < 0, inside, high - low, held.w]))
            points.append(np.column_stack([y, prediction.quantile(0.5), prediction.mean()]))
        rows, (y, median, mean) = np.vstack(rows), np.vstack(points).T
        found, weights = result.scores.set_index("score")[entry], rows[:, -1]
        np.testing.assert_allclose(
            found[["pinball", "expectile", "below", "coverage", "width"]],
            np.average(rows[:, :-1], 0, weights),
            rtol=1e-9,
        )
        expected = [
            metrics.mean_absolute_error(y, median, sample_weight=weights),
            metrics.root_mean_squared_error(y, mean, sample_weight=weights),
            np.average(mean - y, weights=weights),
            metrics.r2_score(y, mean, sample_weight=weights),
        ]
        np.testing.assert_allclose(found[["mae", "rmse", "bias", "r2"]], expected, rtol=1e-9)
        if entry == "model":
            assert [result.mae, result.rmse, result.bias, result.r2] == pytest.approx(expected)
    assert "MAE of the median" in result.summary() and "RMSE of the mean" in result.summary()
    assert "1 of 120 rows were dropped" in result.summary()


class Normal(Prediction):
    def _quantile(self, levels):
        return stats.norm.ppf(levels) + np.zeros((self._count, 1))

    def _cdf(self, y):
        return stats.norm.cdf(y) + np.zeros((self._count, 1))

    def _logpdf(self, y):
        return stats.norm.logpdf(y)

    def _expectile(self, level):
        raise qf.InputError("no mean")


def normal_scores(y, sides):
    law = Normal(Rows.complete(len(y)))
    return score_rows(law, Outcomes.of(y, sides), np.array([0.05, 0.5]), 0.9)


def test_crps_matches_the_normal_closed_form():
    y = stats.norm.ppf((np.arange(500) + 0.5) / 500)
    exact = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - np.pi**-0.5
    scores = normal_scores(y, np.zeros(500, int))
    np.testing.assert_allclose(scores.crps, exact, rtol=5e-3)
    assert scores.crps.mean() == pytest.approx(exact.mean(), rel=1e-3)
    assert np.isnan(scores.expectile).all()


def test_censored_rows_leave_a_true_model_calibrated():
    y = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    sides = -1 * (y < -0.5) + (y > 1.2)
    scores = normal_scores(np.clip(y, -0.5, 1.2), sides)
    np.testing.assert_allclose(scores.below.mean(axis=0), [0.05, 0.5], atol=1e-3)
    assert scores.covered.mean() == pytest.approx(0.9, abs=1e-3)
    assert (scores.pinball[sides == -1, 0] == 0).all()


def test_random_folds_partition_the_rows_and_follow_the_seed():
    pairs = splits(survey(), 4)
    assert all(len(held) == 30 and held.index.intersection(fit.index).empty for fit, held in pairs)
    assert splits(survey(), 4)[0][1].equals(pairs[0][1])
    assert not splits(survey(), 4, seed=1)[0][1].equals(pairs[0][1])


def test_groups_and_blocks_stay_whole():
    data = survey()
    for fitted, held in splits(data, 4, group="farm"):
        assert held.farm.nunique() == 3 and not set(held.farm) & set(fitted.farm)
    data["cell"] = (data.x - data.x.min()) // 25 * 10 + (data.y - data.y.min()) // 25
    for fitted, held in splits(data, 3, block_size=25):
        assert 30 <= len(held) <= 50 and not set(held.cell) & set(fitted.cell)
    assert len(splits(data, "blocks")) == 5


def test_forward_folds_never_see_the_future():
    data = survey()
    data.loc[1000, "day"] = pd.NaT
    pairs = splits(data, 3, time="day")
    assert len(pairs) == 3 and pairs[-1][1].day.max() == data.day.max()
    for fitted, held in pairs:
        assert fitted.index.equals(data.index[data.day < held.day.min()])


def test_given_folds_and_a_test_split():
    data = survey().assign(split=["train", "train", "test"] * 40)
    ((fitted, held),) = splits(data, "split", test_values="test")
    assert set(fitted.split) == {"train"} and len(held) == 40
    assert [set(held.fold) for _, held in splits(data, data.fold.to_numpy())] == [{0}, {1}, {2}]


def test_a_dot_does_not_take_the_fold_column_and_a_rare_category_is_counted():
    data = survey()[["value", "cover", "fold"]].assign(kind=["rare", *"ab" * 59, "a"])
    result = qf.validate(qf.LinearQR("value ~ ."), data, "fold")
    assert len(result.predictions) == 119 and "1 row(s) were not scored" in result.notices[0]
    assert result.baseline.formula == "value ~ 1"


def test_kriging_beats_the_baseline_on_a_spatial_pattern_with_limits():
    data = survey()
    data["value"] = [f"{v}" if v > -0.5 else "<-0.5" for v in data.value]
    model = qf.Kriging("value ~ cover", family="gaussian", kernel="matern", transform="none")
    result = qf.validate(model, data, 3)
    assert result.crps < 0.5 * result.scores.set_index("score").loc["crps", "baseline"]
    assert 0.88 < result.coverage < 1 and "censored" in result.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "at least 2"),
        ({"folds": 500}, "too few for 500"),
        ({"folds": "block"}, "no column 'block'"),
        ({"folds": [0, 1]}, "one label for each"),
        ({"folds": np.zeros(120)}, "nothing to fit"),
        ({"folds": "blocks", "group": "farm"}, "one way at a time"),
        ({"folds": "map", "block_size": 10}, "one way at a time"),
        ({"group": "farm", "split_sites": True}, "one way at a time.*split_sites=True"),
        ({"at_crs": 4326}, "at_crs= needs at="),
        ({"at": pd.DataFrame({"x": [np.nan], "y": [1.0]})}, "no target with coordinates"),
        ({"folds": "fold", "test_values": [7]}, "not all in column fold"),
        ({"test_values": "test"}, "given folds"),
        ({"block_size": 1000}, "at least two blocks"),
        ({"levels": [95]}, "write 0.95"),
        ({"folds": np.arange(120) > 1}, "With fold True held out: .*too few rows"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(qf.InputError, match=message):
        qf.validate(qf.LinearQR("value ~ cover"), survey(), **options)
