"""Scores of predictions with atoms or with no mean, and of censored outcomes."""

import numpy as np
import pytest
from scipy import stats

from quantfield.base.prediction import Prediction
from quantfield.data.rows import Rows
from quantfield.errors import InputError
from quantfield.validation.result import score_table
from quantfield.validation.scores import Outcomes, score_rows

LEVELS = np.array([0.05, 0.5, 0.95])
EVEN = (np.arange(2000) + 0.5) / 2000


class Law(Prediction):
    """One of SciPy's distributions in every row, cut off at a ceiling."""

    def __init__(self, law, ceiling=np.inf):
        super().__init__(Rows.complete(len(EVEN)))
        self.law, self.ceiling = law, ceiling

    def _quantile(self, levels):
        return np.minimum(self.law.ppf(levels), self.ceiling) + np.zeros((self._count, 1))

    def _cdf(self, y):
        return np.where(y >= self.ceiling, 1, self.law.cdf(y)) + np.zeros((self._count, 1))

    def _logpdf(self, y):
        raise NotImplementedError

    def _mean(self):
        if np.isnan(self.law.mean()):
            raise InputError("no mean")
        return np.full((self._count, 1), self.law.mean())

    def _expectile(self, level):
        return self._mean()


def scores_of(prediction, y, sides=None):
    outcomes = Outcomes.of(y, np.zeros(len(y), int) if sides is None else sides)
    rows = score_rows(prediction, outcomes, LEVELS, 0.9)
    return score_table([rows], outcomes, np.ones(len(y)), LEVELS, 0.9).set_index("score")


@pytest.mark.parametrize("law", [stats.poisson(0.7), stats.poisson(6), stats.bernoulli(0.2)])
def test_a_true_model_of_whole_numbers_is_calibrated(law):
    found = scores_of(Law(law), law.ppf(EVEN))["model"]
    np.testing.assert_allclose(found["below"], LEVELS, atol=1e-3)
    assert found["coverage"] == pytest.approx(0.9, abs=1e-3)
    low, high = law.ppf([0.05, 0.95])
    assert found["inside"] == pytest.approx(law.cdf(high) - law.cdf(low - 1), abs=1e-3)
    chances = law.cdf(np.arange(50))
    assert found["crps"] == pytest.approx(np.sum(chances * (1 - chances)), rel=0.01)


@pytest.mark.parametrize("marked", [False, True])
def test_a_true_model_with_a_ceiling_is_calibrated(marked):
    y = np.minimum(stats.norm.ppf(EVEN), 0.5)
    found = scores_of(Law(stats.norm(), 0.5), y, marked * (y == 0.5).astype(int))["model"]
    np.testing.assert_allclose(found["below"], LEVELS, atol=1e-3)
    assert found["coverage"] == pytest.approx(0.9, abs=1e-3)


def test_with_no_mean_the_median_is_scored():
    y = stats.cauchy.ppf(EVEN)
    found = scores_of(Law(stats.cauchy(1)), y)
    assert (found.loc[["mae", "rmse", "bias", "r2"], "level"] == 0.5).all()
    assert found.loc["bias", "model"] == pytest.approx(1)
    assert found.loc["rmse", "model"] == pytest.approx(np.sqrt(np.mean((y - 1) ** 2)))


@pytest.mark.parametrize(("low", "high"), [(1.0, np.inf), (0.0, 2.0), (0.5, 2.0)])
def test_censoring_gives_a_true_model_no_bias(low, high):
    law = stats.lognorm(0.7)
    y = law.ppf(EVEN)
    readings = np.clip(y, low, high)
    found = scores_of(Law(law), readings, (y > high) - 1 * (y < low))["model"]
    assert found["bias"] == pytest.approx(0, abs=0.005)
    assert found["rmse"] == pytest.approx(readings.std(), rel=0.005)
    assert found["r2"] == pytest.approx(0, abs=0.005)


def test_equal_outcomes_have_no_r2():
    assert np.isnan(scores_of(Law(stats.norm()), np.full(len(EVEN), 0.1)).loc["r2", "model"])
