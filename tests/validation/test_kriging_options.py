"""Validation of kriging with classes, groups, errors and a bounded or whole response."""

import numpy as np
import pandas as pd
import pytest

import quantfield as qf
from quantfield.validation.row_names import renumbered

PLAIN = {"family": "gaussian", "kernel": "exponential", "spread": "constant"}


def survey(rows=120):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, rows))
    z = np.sin(x / 200) + np.cos(y / 300) + 0.4 * rng.normal(size=rows)
    return pd.DataFrame({"x": x, "y": y, "z": z, "fold": np.arange(rows) % 3})


def test_a_class_in_no_other_fold_is_scored():
    data = survey().assign(soil=["peat", *["clay", "sand"] * 59, "clay"])
    result = qf.validate(qf.Kriging("z ~ soil", transform="none", **PLAIN), data, "fold")
    assert len(result.predictions) == 120 and "not scored" not in result.summary()
    medians = pd.Series(np.nan, data.index)
    for fold, held in data[1:].groupby("fold"):
        fit = qf.LinearQR("z ~ soil").fit(data[data.fold != fold])
        medians[held.index] = fit.predict(held).quantile(0.5)
    medians[0] = qf.LinearQR("z").fit(data[data.fold != 0]).predict(data[:1]).quantile(0.5)[0]
    baseline = result.scores.set_index("score").loc["mae", "baseline"]
    assert baseline == pytest.approx((medians - data.z).abs().mean())


def test_a_held_out_row_keeps_its_group_and_its_error():
    data = survey().assign(line=np.arange(120) // 20, sd=np.resize([0.1, 1.0], 120))
    data["z"] += data.line
    model = qf.Kriging("z ~ (1 | line)", error="sd", transform="none", **PLAIN)
    result = qf.validate(model, data, "fold", test_values=0)
    truth = model.fit(data[data.fold != 0]).predict(data[data.fold == 0])
    np.testing.assert_allclose(result.predictions["q0.9"], truth.quantile(0.9))
    assert result.baseline.formula == "z ~ 1"


@pytest.mark.parametrize("options", [{"whole": True}, {"limits": (-0.5, 1)}], ids=str)
def test_atoms_are_seen_and_shared_out(options):
    data = survey(300)
    data["z"] = data.z.round() if "whole" in options else data.z.clip(-0.5, 1)
    model = qf.Kriging("z", transform="none", **PLAIN, **options)
    result = qf.validate(model, data, "fold", interval=0.8, baseline=False)
    scores, margin = result.scores.set_index("score"), 3 * np.sqrt(0.25 / len(data))
    np.testing.assert_allclose(scores.model["below"], scores.level["below"], atol=margin)
    assert result.coverage == pytest.approx(0.8, abs=margin)
    assert scores.model["inside"] > result.coverage + 0.02 and "ties" in result.summary()


def test_messages_name_rows_of_the_whole_table():
    data = survey()
    data.loc[5, "z"] = np.nan
    data.loc[[40, 100], ["x", "y"]] = -1e7
    result = qf.validate(qf.Kriging("z", transform="none", **PLAIN), data, "fold", test_values=0)
    assert "site of rows 41 and 101" in result.summary()
    data.loc[61, "z"] = 99
    with pytest.raises(qf.InputError, match="in row 62,"):
        qf.validate(qf.Kriging("z", limits=(None, 9)), data, "fold")


def test_a_count_of_further_rows_is_no_row():
    text = "rows 1, 2 and 1,200 more; rows 2 and 3; rows 1, 3 and 2 more; 3 row(s)"
    moved = "rows 11, 21 and 1,200 more; rows 21 and 31; rows 11, 31 and 2 more; 3 row(s)"
    assert renumbered(text, np.array([10, 20, 30])) == moved
