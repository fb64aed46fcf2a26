"""LinearQR against quantreg, closed forms and a simulated truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quantfield as qf
from quantfield.regression.sandwich import critical_values


def line(rows=200, seed=0):
    generator = np.random.default_rng(seed)
    x = generator.uniform(0, 2, rows)
    return pd.DataFrame({"x": x, "y": x - 3 + (1 + x / 2) * generator.normal(size=rows)})


def estimates(model, data, levels=(0.2, 0.5)):
    return model.fit(data).coefficients(levels)["estimate"].to_numpy()


def test_engel_gives_quantregs_coefficients(shared):
    """From rq(foodexp ~ income, tau = c(0.1, 0.5, 0.9)) in quantreg 5.94."""
    table = qf.LinearQR("foodexp ~ income").fit(pd.read_csv(shared / "data/engel.csv"))
    table = table.coefficients([0.1, 0.5, 0.9])
    assert list(table) == ["term", "level", "estimate", "se", "lower", "upper"]
    assert table["term"].tolist() == ["Intercept"] * 3 + ["income"] * 3
    expected = [
        110.141574205,
        81.4822474169,
        67.3508720801,
        0.401765759303,
        0.560180551209,
        0.686299480372,
    ]
    np.testing.assert_allclose(table["estimate"], expected, rtol=1e-10)


@pytest.mark.parametrize("level", [0.05, 0.25, 0.5, 0.9])
def test_an_intercept_alone_is_the_sample_quantile(level):
    data = line(40)
    expected = np.quantile(data["y"], level, method="inverted_cdf")
    assert estimates(qf.LinearQR("y ~ 1"), data, level) == pytest.approx(expected, abs=1e-12)


def test_whole_weights_repeat_rows_and_zero_removes_them():
    data = line().round(1).assign(w=np.arange(200) % 4)
    repeated = data.loc[data.index.repeat(data["w"])]
    weighted = estimates(qf.LinearQR("y ~ x", weights="w"), data)
    np.testing.assert_allclose(weighted, estimates(qf.LinearQR("y ~ x"), repeated), atol=1e-12)


def test_a_line_through_the_origin_is_a_weighted_median_of_slopes():
    data = line()
    expected = np.quantile(data.y / data.x, 0.5, weights=data.x, method="inverted_cdf")
    assert estimates(qf.LinearQR("y ~ 0 + x"), data, 0.5)[0] == pytest.approx(expected)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_results_scale_and_shift_with_the_data(factor):
    data = line()
    plain = qf.LinearQR("y ~ x").fit(data).estimate(data.head())
    moved = pd.DataFrame({"x": data.x + 8e6, "y": (data.y + 31) * factor})
    table = qf.LinearQR("y ~ x").fit(moved).estimate(moved.head())
    np.testing.assert_allclose(table["estimate"] / factor - 31, plain["estimate"], atol=1e-7)
    np.testing.assert_allclose(table["se"] / factor, plain["se"], rtol=1e-5)


def test_standard_errors_match_the_sandwich_with_the_true_density():
    data = line(100_000)
    x = np.column_stack([np.ones(len(data)), data.x])
    density = stats.norm.pdf(stats.norm.ppf(0.8)) / (1 + data.x.to_numpy() / 2)
    bread = np.linalg.inv((x.T * density) @ x)
    expected = np.sqrt(np.diag(0.16 * bread @ x.T @ x @ bread))
    found = qf.LinearQR("y ~ x").fit(data).coefficients(0.8)["se"]
    np.testing.assert_allclose(found, expected, rtol=0.06)


def test_copies_within_a_cluster_add_no_precision():
    data = line(4000).assign(id=np.arange(4000))
    copies = pd.concat([data] * 4)
    single, naive, clustered = (
        model.fit(rows).coefficients(0.5)["se"].to_numpy()
        for model, rows in [
            (qf.LinearQR("y ~ x"), data),
            (qf.LinearQR("y ~ x"), copies),
            (qf.LinearQR("y ~ x", cluster="id"), copies),
        ]
    )
    np.testing.assert_allclose(clustered / naive, 2, rtol=0.03)
    np.testing.assert_allclose(clustered, single, rtol=0.15)


def test_cluster_intervals_cover_where_ordinary_ones_do_not():
    generator, group = np.random.default_rng(1), np.repeat(np.arange(25), 12)
    covered = {None: [], "g": []}
    for _ in range(150):
        x = generator.normal(size=25)[group]
        data = pd.DataFrame({"g": group, "x": x})
        data["y"] = x + generator.normal(size=25)[group] + generator.normal(size=300)
        for cluster, hits in covered.items():
            row = qf.LinearQR("y ~ x", cluster=cluster).fit(data).coefficients(0.5, interval=0.9)
            hits.append(row["lower"][1] < 1 < row["upper"][1])
    assert np.mean(covered[None]) < 0.7 and 0.85 <= np.mean(covered["g"]) <= 0.95


def test_spatial_blocks_are_clusters_of_the_stated_side():
    data = line(400).assign(east=np.arange(400) % 20, north=np.arange(400) // 20)
    blocks = qf.LinearQR("y ~ x", coords=("east", "north"), block_size=5).fit(data)
    cells = data.assign(cell=data.east // 5 * 4 + data.north // 5)
    clusters = qf.LinearQR("y ~ x", cluster="cell").fit(cells)
    pd.testing.assert_frame_equal(blocks.coefficients(), clusters.coefficients())
    assert "16 spatial blocks of side 5" in blocks.summary()
    assert len(blocks.predict(data[["x"]])) == 400


def test_critical_values_are_students():
    freedom = np.append(np.geomspace(1, 1e6, 2000), np.inf)
    np.testing.assert_allclose(critical_values(0.9, freedom), stats.t.ppf(0.95, freedom), rtol=1e-5)


def test_a_constant_response_is_predicted_exactly():
    fit = qf.LinearQR("y ~ x").fit(line().assign(y=7.0))
    np.testing.assert_allclose(fit.coefficients(0.3)[["estimate", "se"]], [[7, 0], [0, 0]])
    assert (fit.predict(line(3)).quantile([0.001, 0.999]) == 7).all()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + twice", {}, "'twice' is collinear with 'x'"),
        ("y ~ x", {"cluster": "one"}, "single cluster"),
        ("y ~ x", {"coords": ("x",), "block_size": 50}, "one spatial block"),
        ("y ~ x", {"block_size": -1}, "block_size must be a positive"),
        ("y ~ x", {"block_size": 1, "cluster": "one"}, "cannot go with cluster"),
        ("y ~ x", {"weights": "y"}, "weight"),
        ("y ~ x", {"weights": [1, 2]}, "column's name"),
        ("limit ~ x", {}, "censored"),
    ],
)
def test_mistakes_are_named(formula, options, message):
    data = line().assign(twice=lambda d: 2 * d.x, one="a", limit=["<1", *range(199)])
    with pytest.raises(qf.InputError, match=message):
        qf.LinearQR(formula, **options).fit(data)
