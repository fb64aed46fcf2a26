import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import quantfield as qf
from quantfield.data.sample import Sample

X = np.array([1.0, 2, 4, 7, 11, 16, 22, 29])
DATA = pd.DataFrame(
    {"y": np.sin(X), "x": X, "Zn (mg/kg)": X**0.3, "class": list("abababab"), "dist.m": np.cos(X)}
)


def learn(formula, data=DATA):
    return Sample.learn(formula, data)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(x^2)", X**2),
        ("I(-x^2 + 2*x^3/4)", -(X**2) + X**3 / 2),
        ("log(x + 1e-3)", np.log(X + 1e-3)),
        ("sqrt(`Zn (mg/kg)`)", X**0.15),
        ("dist.m", np.cos(X)),
        ("X", X),
        ("I(x > 3 & x < 20)", (X > 3) & (X < 20)),
        ("I(class == 'a')", [1, 0] * 4),
        ("sin(2*pi*x/5)", np.sin(2 * np.pi * X / 5)),
        ("scale(x)", (X - X.mean()) / X.std(ddof=1)),
        ("x:dist.m", X * np.cos(X)),
    ],
)
def test_terms_mean_what_they_do_in_r(term, expected):
    np.testing.assert_allclose(learn(f"y ~ {term}").matrix[:, 1], expected, atol=1e-14)


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("y", ["Intercept"]),
        ("Zn (mg/kg)", ["Intercept"]),
        ("y ~ class * x", ["Intercept", "class[T.b]", "x", "class[T.b]:x"]),
        ("y ~ class / x", ["Intercept", "class[T.b]", "class[a]:x", "class[b]:x"]),
        ("y ~ 0 + class", ["class[a]", "class[b]"]),
        ("y ~ (x + dist.m)^2 - x", ["Intercept", "dist.m", "x:dist.m"]),
        ("y ~ . - x", ["Intercept", "Zn (mg/kg)", "class[T.b]", "dist.m"]),
    ],
)
def test_operators_expand_as_in_r(formula, terms):
    assert learn(formula).design.terms == terms


# R 4.2 gives these for predict(basis(x), 9.5) and predict(basis(x), 31).
@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (
            "poly(x, 3)",
            [-0.0748481189, -0.3552158039, 0.3961892783, 0.7297691589, 0.8640663097, 1.0514253925],
        ),
        (
            "bs(x, df=4)",
            [
                0.4728874362,
                0.4292362883,
                0.0978606505,
                0.0000156250,
                -0.0005102041,
                0.0231632653,
                -0.3536530612,
                1.3310000000,
            ],
        ),
        (
            "bs(x, knots=c(5, 12), degree=2)",
            [
                0.0811688312,
                0.7982954545,
                0.1205357143,
                0.0000000000,
                0.0000000000,
                0.0098039216,
                -0.2589388697,
                1.2491349481,
            ],
        ),
        (
            "ns(x, df=3)",
            [0.0785440181, 0.5812588509, -0.3502604583, -0.3184292379, 0.4304043546, 0.8880248834],
        ),
        ("ns(x, 2)", [0.4741265750, -0.2194728310, 0.2278928422, 0.9920625087]),
    ],
)
def test_bases_equal_those_of_r_also_at_new_values(term, expected):
    found = learn(f"y ~ {term}").targets({"x": [9.5, 31]}).matrix[:, 1:]
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-9)


def test_categories_match_across_number_types():
    sample = learn("y ~ factor(soil)", DATA.assign(soil=[10, 2] * 4))
    assert sample.design.terms == ["Intercept", "factor(soil)[T.10]"]
    for cells in ([2.0, 10.0], ["2", "10"]):
        assert sample.targets({"soil": cells}).matrix[:, 1].tolist() == [0, 1]


@pytest.mark.parametrize(
    "term",
    [
        "__import__('os').getcwd()",
        "I(x.__class__)",
        "I((lambda: 1)())",
        "I([x for x in x])",
        "I(open('file'))",
        "{x + 1}",
        "I(f'{x}')",
        "I(x[0])",
        "poly(x, degree=print(1))",
    ],
)
def test_a_formula_cannot_run_code_typed_or_stored(term):
    with pytest.raises(qf.InputError):
        learn(f"y ~ {term}")
    state = learn("y ~ x").state()
    state["design"] |= {"terms": [[], [term]], "encodings": [[term, {"kind": "number"}]]}
    with pytest.raises(qf.InputError):
        Sample.from_state(state)


@pytest.mark.parametrize(
    ("right", "text"),
    [
        ("(" * 100 + "x" + ")" * 100, "nested deeper"),
        ("I(" + "-" * 5000 + "x)", "nested deeper|cannot be read"),
        ("x + " * 6000 + "x", "longer than"),
        ("*".join(f"v{i}" for i in range(60)), "more than the limit"),
        ("(" + "+".join(f"v{i}" for i in range(30)) + ")^12", "more than the limit"),
        ("I(x * 9^9^9^9)", "undefined or infinite"),
        ("poly(x, 1000000000)", "whole number"),
        ("log(x - 2)", "undefined or infinite in 2 row"),
        ("xx", "Did you mean 'x'"),
        ("x + y", "both sides"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_and_limits_get_a_message(right, text):
    with pytest.raises(qf.InputError, match=text):
        learn(f"y ~ {right}")


def test_a_long_sum_of_terms_is_within_the_limits():
    data = pd.DataFrame(np.random.default_rng(0).random((300, 201))).add_prefix("v")
    assert learn("v0 ~ " + " + ".join(data.columns[1:]), data).matrix.shape == (300, 201)


PIECES = [
    *"+-*/:^(),`~'.=|01 ",
    "x",
    "class",
    "I(",
    "log(",
    "poly(",
    "bs(",
    "factor(",
    "2",
    "c(",
    "df=",
]


@settings(max_examples=400)
@given(pieces=st.lists(st.sampled_from(PIECES), max_size=9))
@example(pieces=["x", "+", "class"])
def check_any_formula(accepted, pieces):
    formula = "y ~ " + "".join(pieces)
    try:
        sample = learn(formula)
    except qf.InputError:
        return
    assert sample.matrix.shape == (8, len(sample.design.terms))
    assert np.isfinite(sample.matrix).all()
    accepted.add(tuple(sample.design.terms))


def test_any_formula_gives_a_matrix_or_our_own_error():
    accepted = set()
    check_any_formula(accepted)
    # Refusing every formula must not pass.
    assert any("x" in terms for terms in accepted)


def test_a_typing_slip_does_not_turn_numbers_into_categories():
    data = pd.DataFrame({"y": np.arange(20.0), "x": [*map(str, range(19)), "1O"]})
    with pytest.raises(qf.InputError, match="row 20, '1O' is text among numbers"):
        learn("y ~ x", data)


def test_censored_cells_and_marks_are_read_alike():
    data = pd.DataFrame({"y": ["<0.25", " > 3", "1", 2], "flag": [None, "", "Left", None]})
    sample = Sample.learn("y", data, censored="flag")
    assert sample.response.tolist() == [0.25, 3, 1, 2]
    assert sample.censoring.tolist() == [-1, 1, -1, 0]
    with pytest.raises(qf.InputError, match="row 3, 'n.d.' is not a number"):
        learn("y", data.replace("1", "n.d."))


def test_a_sample_does_not_change_with_the_users_table():
    data = DATA.copy()
    sample = learn("y ~ x", data)
    data.loc[:, ["x", "y"]] = 0.0
    np.testing.assert_array_equal(sample.data["x"], X)
    np.testing.assert_array_equal(sample.response, np.sin(X))
