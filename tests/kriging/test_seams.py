"""Along a line sampled ten times more finely, every output's largest step is ten times smaller."""

import numpy as np
import pandas as pd
import pytest

import quantfield as qf

RNG = np.random.default_rng(0)
SCATTERED = RNG.random((1600, 2))
PATTERNS = {
    "dense solver": SCATTERED[:90],
    "neighbours round a wide gap": SCATTERED[np.hypot(*(SCATTERED - 0.5).T) > 0.25],
    "neighbours on a lattice": np.indices((33, 33)).reshape(2, -1).T / 32,
}


def largest_steps(fit, count):
    along = np.linspace(0.1, 0.9, count + 1)
    found = fit.predict(pd.DataFrame({"x": along, "y": 0.31 + 0.4 * along}))
    outputs = np.column_stack([found.quantile([0.5, 0.95]), found.exceedance(2), found.scale])
    return np.abs(np.diff(outputs, axis=0)).max(axis=0)


def survey(points):
    x, y = points.T
    noise = np.random.default_rng(1).standard_t(4, len(x)) * (0.05 + 0.3 * x)
    return pd.DataFrame({"x": x, "y": y, "z": np.exp(np.sin(7 * x) * np.cos(5 * y)) + noise})


@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_default_map_has_no_seams(pattern):
    fit = qf.Kriging("z").fit(survey(PATTERNS[pattern]))
    assert (largest_steps(fit, 20_000) < largest_steps(fit, 2000) / 7).all()


def test_a_given_count_of_neighbours_keeps_its_steps():
    kernel = qf.kernels.Exponential(0.3, 1, 0.1)
    fit = qf.Kriging("z", kernel=kernel, family="gaussian", neighbors=6).fit(survey(SCATTERED[:90]))
    assert largest_steps(fit, 20_000)[0] > largest_steps(fit, 2000)[0] / 2
