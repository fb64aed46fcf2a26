"""Rows at one site stay in one fold, and a stray site bends no folds."""

import numpy as np
import pandas as pd
import pytest

import quantfield as qf

KRIGING = {"family": "gaussian", "transform": "none", "kernel": "exponential"}


def wells(count=20, visits=4):
    rng = np.random.default_rng(0)
    well = np.tile(np.arange(count), visits)
    x, y, level = rng.uniform(0, 1000, (3, count))[:, well]
    z = level + rng.normal(size=len(well))
    frame = pd.DataFrame({"x": 5e5 + x, "y": 5e6 + y, "z": z, "well": [f"w{k}" for k in well]})
    return frame.assign(visit=np.repeat(np.arange(visits), count))


def folds_per_well(result, data):
    return result.predictions.fold.groupby(data.well).nunique()


@pytest.mark.parametrize(
    "model",
    [qf.LinearQR("z"), qf.Kriging("z", **KRIGING), qf.Kriging("z", replicate="visit", **KRIGING)],
    ids=["no coordinates", "kriging", "replicates"],
)
def test_a_site_is_held_out_whole(model):
    data = wells()
    result = qf.validate(model, data, baseline=False)
    assert (folds_per_well(result, data) == 1).all() and len(result.predictions) == len(data)
    assert "5 folds of 20 whole sites" in result.summary()
    # The wells' levels are independent, so nothing can be known of a new one.
    assert result.r2 < 0.2


def test_single_rows_can_be_asked_for_and_other_folds_keep_their_meaning():
    data, model = wells(), qf.LinearQR("z")
    split = qf.validate(model, data, split_sites=True)
    assert folds_per_well(split, data).max() > 1 and "among those fitted" in split.folds
    assert (qf.validate(model, data, "visit").predictions.fold == data.visit).all()
    assert (folds_per_well(qf.validate(model, data, 4, group="visit"), data) == 4).all()


def test_a_column_called_map_still_gives_the_folds():
    data = wells().rename(columns={"visit": "map"})
    result = qf.validate(qf.LinearQR("z"), data, "map")
    assert (result.predictions.fold == data["map"]).all() and "column 'map'" in result.notices[0]
    assert "like the map" in qf.validate(qf.LinearQR("z"), data, "map", at=data).folds


@pytest.mark.parametrize(
    ("formula", "count", "reason"),
    [("z", 1, "only 1 site"), ("z", 3, "only 3 site"), ("z ~ well", 6, "'well' names the site")],
)
def test_rows_are_dealt_where_sites_cannot_be(formula, count, reason):
    result = qf.validate(qf.LinearQR(formula), wells(count, 12))
    assert len(result.predictions) == 12 * count
    assert reason in result.notices[0] and "nothing of other places" in result.notices[0]


def test_more_folds_than_sites_leave_one_site_out():
    result = qf.validate(qf.LinearQR("z"), wells(6), 10)
    assert result.predictions.fold.nunique() == 6 and "only 6 sites" in result.notices[0]


def test_columns_that_are_no_position_make_no_sites():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, 4, (60, 3)), columns=["x", "y", "z"])
    assert qf.validate(qf.LinearQR("y ~ x"), data).folds == "5 random folds"
    assert qf.validate(qf.LinearQR("z"), data.assign(x="north")).folds == "5 random folds"


def test_a_row_with_no_position_is_a_site_of_its_own():
    data = wells()
    data.loc[:2, "x"] = np.nan
    result = qf.validate(qf.LinearQR("z"), data)
    assert len(result.predictions) == len(data) and "23 whole sites" in result.folds


@pytest.mark.parametrize(("folds", "scored"), [("blocks", 41), ("map", 40)])
def test_a_stray_changes_no_other_rows_fold(folds, scored):
    data = wells(41, 1)
    data.loc[40, ["x", "y"]] = 0
    bent, plain = (qf.validate(qf.LinearQR("z"), rows, folds) for rows in (data, data[:40]))
    assert bent.folds == plain.folds and len(bent.predictions) == scored
    assert bent.predictions.fold[:40].equals(plain.predictions.fold)
