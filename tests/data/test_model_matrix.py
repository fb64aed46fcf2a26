"""Design matrices equal those of R's `model.matrix`, whatever types the columns come in."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import quantfield as qf
from quantfield.data.formula import separate_responses
from quantfield.data.sample import Sample

ROW = np.arange(48)
DATA = pd.DataFrame(
    {
        "y": np.cos(ROW),
        "a": np.sin(ROW**2),
        "b": np.cos(3 * ROW**2 + 1),
        "h": (7 * ROW**2 + 3 * ROW) % 97 - 20,
        "f": np.array(list("pqr"))[ROW % 3],
        "g": np.array(list("uv"))[ROW // 3 % 2],
        "k": np.array(list("st"))[ROW // 6 % 2],
    }
)
# From R 4.2, with m <- model.matrix(formula, DATA) and l <- lm.fit(m, y): l$rank,
# sum(l$residuals^2) and sum(m[, !is.na(l$coefficients)] * sqrt(1:48)).
FROM_R = {
    "a %in% b": (2, 24.30925139, 248.64084391),
    "f + a %in% f": (6, 23.07967513, 355.82817312),
    "(a + b) %in% f": (7, 21.06121339, 239.07276714),
    "a %in% (f + g)": (7, 20.18475238, 203.76364051),
    "a * b %in% f": (8, 22.02183608, 262.74887827),
    "f + g %in% f": (6, 8.16284702, 494.08433302),
    "f/g": (6, 8.16284702, 494.08433302),
    "f/(a+b)": (9, 20.89292001, 391.13729975),
    "(f+g)/a": (10, 7.73894416, 472.88324074),
    "a:f + a:g": (5, 20.64459581, 192.53577599),
    "a:f": (4, 23.31717853, 203.76364051),
    "f:g": (6, 8.16284702, 409.98808455),
    "0 + f:g": (6, 8.16284702, 224.96473279),
    "0 + a:f + g": (5, 9.36816294, 203.76364051),
    "0 + f + g": (4, 9.65598497, 342.01980041),
    "0+a:f": (3, 23.39712133, -21.20109228),
    "a + a:f:g": (7, 20.18475238, 185.38105545),
    "f + f:g:k": (12, 7.86630325, 539.35254786),
    "f + g:k": (6, 9.65332943, 539.35254786),
    "f:g + g:k": (8, 8.16019148, 531.3853972),
    "a:b + a:f": (4, 23.31498841, 218.01186097),
    "f*g*k - f:g": (12, 7.86630325, 838.89761458),
    "0 + I(a > 0)": (2, 24.26081391, 224.96473279),
    "b:I(a > 0)": (3, 24.0619253, 260.27385942),
    "f * I(a > 0)": (6, 22.50403818, 508.3169849),
    "I(2 * h %% 24 / 24)": (2, 24.05296458, 445.66688052),
    "I((2 * h) %% 24)": (2, 21.77539427, 2435.4588833),
    "I(-h %% 7)": (2, 23.90908233, 1012.10193605),
    "I(a / 2 * h %% 7 %% 3)": (2, 23.97656705, 231.90608144),
    "I(3 * h %/% 7)": (2, 24.41948723, 3538.81718065),
    "I(h^2 %% 5)": (2, 23.56582322, 736.33641718),
    "I(f %in% c('p', 'r'))": (2, 24.45268355, 374.88784086),
    "I(2 * h %in% c(-20, -10))": (2, 23.2226875, 229.79315992),
    "I(!f %in% 'p' & a > 0)": (2, 23.65457748, 269.32345131),
    "poly(a, 2):f": (7, 22.96294176, 226.53794836),
    "(a + f + g)^2": (10, 7.07120964, 509.99942765),
}


@pytest.mark.parametrize("right", FROM_R)
def test_matrices_equal_those_of_r_also_from_a_model_file(right):
    sample = Sample.learn(f"y ~ {right}", DATA)
    matrix, (rank, squares, total) = sample.matrix, FROM_R[right]
    assert matrix.shape[1] == len(sample.design.terms) == rank
    assert np.linalg.lstsq(matrix, DATA["y"])[1][0] == pytest.approx(squares, abs=1e-7)
    assert np.sqrt(ROW + 1) @ matrix.sum(axis=1) == pytest.approx(total, abs=1e-7)
    np.testing.assert_array_equal(Sample.from_state(sample.state()).matrix, matrix)


def test_a_cell_that_the_data_lack_is_still_refused():
    with pytest.raises(qf.InputError, match="cannot be estimated"):
        Sample.learn("y ~ f:g", DATA[(DATA["f"] != "p") | (DATA["g"] != "u")])


def test_a_stored_formula_of_format_1_keeps_its_meaning():
    state = Sample.learn("y ~ I(2 * h %% 24) + a:b + a:f", DATA).state()
    del state["design"]["coding"], state["design"]["aliased"]
    matrix = Sample.from_state(state).matrix
    np.testing.assert_array_equal(matrix[:, 1], 2 * DATA["h"] % 24)
    np.testing.assert_array_equal(matrix[:, 3], DATA["a"] * (DATA["f"] == "p"))


@pytest.mark.parametrize("backend", ["objects", "numpy_nullable", "pyarrow"])
def test_decimals_and_dates_are_quantities(tmp_path, backend):
    data = DATA[["y", "f"]].astype({"f": "category"})
    data["ph"] = [None, *(Decimal(50 + row % 30) / 10 for row in ROW[1:].tolist())]
    data["day"] = [datetime.date(1970, 1, 1 + row**2 % 20) for row in ROW.tolist()]
    if backend != "objects":
        pytest.importorskip("pyarrow")
        data.to_parquet(tmp_path / "a.parquet")
        data = pd.read_parquet(tmp_path / "a.parquet", dtype_backend=backend)
    sample = Sample.learn("y ~ ph + day + f", data)
    expected = np.c_[ROW**0, 5 + ROW % 30 / 10, ROW**2 % 20, ROW % 3 == 1, ROW % 3 == 2][1:]
    stored = Sample.from_state(sample.state())
    for matrix in (sample.matrix, stored.matrix, stored.targets(data).matrix):
        np.testing.assert_allclose(matrix, expected)


def test_several_responses_are_told_apart():
    each = ["a ~ f + g", "log(`b + c`) ~ f + g"]
    assert separate_responses("a + log(`b + c`) ~ f + g") == each
    assert separate_responses("cbind(a, log(`b + c`)) ~ f + g") == each
    with pytest.raises(qf.InputError, match="one at a time"):
        Sample.learn("y + a ~ b", DATA)
