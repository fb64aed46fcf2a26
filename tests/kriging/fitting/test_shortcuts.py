"""What spares a large fit work must not change what it finds."""

import numpy as np
import pandas as pd
import pytest

import quantfield as qf
from quantfield.kriging.fitting import problem
from quantfield.kriging.fitting.stages import Stages

pytestmark = pytest.mark.filterwarnings("ignore::quantfield.Notice")
LEVELS = [0.01, 0.5, 0.99]


def survey(count, noise, df=np.inf):
    rng = np.random.default_rng(count)
    sites, z = rng.random((count, 2)), np.zeros(count)
    for frequency in rng.normal(0, 9, (60, 2)):
        z += np.cos(sites @ frequency + rng.uniform(0, 7)) / np.sqrt(30)
    z += noise * (rng.standard_t(df, count) if df < np.inf else rng.normal(size=count))
    return pd.DataFrame({"x": sites[:, 0], "y": sites[:, 1], "z": z})


@pytest.mark.parametrize(("noise", "df"), [(0.3, np.inf), (0.3, 3), (4, np.inf)])
def test_trying_rivals_on_the_sketch_first_leaves_the_same_model(monkeypatch, noise, df):
    rows = survey(2000, noise, df)
    quick = qf.Kriging("z").fit(rows)
    monkeypatch.setattr(Stages, "audition", lambda self, holder, at, rival, start, slack: start)
    full = qf.Kriging("z").fit(rows)
    assert type(quick.family) is type(full.family)
    assert isinstance(quick.family, qf.families.Gaussian) == (df == np.inf)
    found, expected = (fit.predict(survey(50, 0)).quantile(LEVELS) for fit in (quick, full))
    np.testing.assert_allclose(found, expected, atol=0.05 * noise)


def test_stepping_through_patches_ends_at_the_same_optimum(monkeypatch):
    rows, sizes = survey(5000, 0.3), []
    model = qf.Kriging("z", family="gaussian", kernel=qf.kernels.Matern(), transform="none")
    direct, patches = model.fit(rows), problem.Problem.patches

    def watched(self):
        sizes.append(len(patches(self).solver.rows))
        return patches(self)

    monkeypatch.setattr(problem, "_SEARCH_ROWS", 300)
    monkeypatch.setattr(problem.Problem, "patches", watched)
    stepped = model.fit(rows)
    assert sizes == [1280]
    found, expected = (fit.predict(survey(50, 0)).quantile(LEVELS) for fit in (stepped, direct))
    np.testing.assert_allclose(found, expected, atol=0.02)


def test_a_mixture_gives_each_level_what_it_would_alone():
    meuse, levels = qf.datasets.meuse(), [0.9, 0.001, 0.5, 0.999, 0.2]
    prediction = qf.Kriging("zinc").fit(meuse[:60]).predict(meuse)
    alone = np.column_stack([prediction.quantile(level) for level in levels])
    np.testing.assert_array_equal(prediction.quantile(levels), alone)
