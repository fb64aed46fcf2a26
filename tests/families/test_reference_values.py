"""The laws against published figures and brute-force reference values."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from quantfield.families import Gaussian, Laplace, Mixture, Slash, Student

HERE = Path(__file__).parent
VALUES = pd.read_csv(HERE / "elliptical.csv", dtype={"parameters": str}).fillna({"parameters": ""})
TABLE_4 = pd.read_csv(HERE / "elliptical_table4.csv", dtype={"parameters": str})


def family_of(name, parameters):
    if name == "gaussian":
        return Gaussian()
    values = np.array(parameters.split(";"), dtype=float)
    if name == "mixture":
        weights, thetas = np.split(values, 2)
        return Mixture(weights, 1 / thetas)
    return {"student": Student, "laplace": Laplace, "slash": Slash}[name](values[0])


@pytest.mark.parametrize(
    ("key", "rows"), list(VALUES.groupby(["family", "parameters", "kind", "method"]))
)
def test_reference_values(key, rows):
    name, parameters, kind, method = key
    law = family_of(name, parameters).conditional(rows.n, rows.q)
    np.testing.assert_allclose(getattr(law, kind)(rows.level, method=method), rows.value, rtol=1e-8)


def test_every_reference_value_is_used():
    assert VALUES.groupby(["family", "parameters", "kind", "method"]).size().sum() == 930


@pytest.mark.parametrize(
    "row", list(TABLE_4.itertuples()), ids=lambda r: f"{r.kind}-{r.family}-{r.level}"
)
def test_table_4_of_both_papers(row):
    predict = getattr(family_of(row.family, row.parameters).conditional(row.n, row.q), row.kind)
    regression, extremal = (
        row.rms_sigma * abs(predict(row.level, method=method) - predict(row.level))
        for method in ("regression", "extremal")
    )
    assert regression == pytest.approx(row.rmse_regression, abs=1e-3, rel=1e-4)
    # Two printed cells of the uniform mixture do not follow from the paper's own formulas.
    corrected = {("quantile", "slash", 0.9995): 0.026, ("quantile", "slash", 0.999995): 0.012}
    expected = corrected.get((row.kind, row.family, row.level), row.rmse_extremal)
    assert extremal == pytest.approx(expected, abs=1e-3, rel=1e-4)
    if 0 < expected < 1e-5:
        assert expected / 10 < extremal < expected * 10
