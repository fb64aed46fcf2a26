"""Model files and plots of both fits. The stored files are format 1, and must always load."""

import numpy as np
import pandas as pd
import pytest

import quantfield as qf
from quantfield.plotting import plots_of, style

MODELS = {
    "linear": qf.LinearQR("log(y) ~ x + kind", weights="w", coords=("east", "north")),
    "local": qf.LocalQR("y ~ x", bandwidth=0.6, kernel="tricube", coords=("east", "north")),
}
NEW = pd.DataFrame({"x": [0.2, 1.1], "kind": ["a", "b"]})


def simulated():
    generator = np.random.default_rng(0)
    east, north, x, w = generator.uniform(0, 2, (4, 80))
    data = pd.DataFrame({"east": east, "north": north, "x": x, "w": w, "kind": ["a", "b"] * 40})
    return data.assign(y=np.exp(np.sin(x) + 0.3 * generator.normal(size=80)))


@pytest.mark.parametrize("kind", MODELS)
def test_a_saved_fit_gives_identical_results(kind, tmp_path):
    fit = MODELS[kind].fit(simulated())
    fit.save(tmp_path / "fit.qf")
    loaded = qf.load(tmp_path / "fit.qf")
    assert loaded.model == fit.model and loaded.summary() == fit.summary()
    np.testing.assert_array_equal(loaded.predict(NEW).mean(), fit.predict(NEW).mean())
    pd.testing.assert_frame_equal(loaded.estimate(NEW), fit.estimate(NEW), check_exact=True)


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        ("linear", "grid", np.zeros((3, 2))),
        ("linear", "block_size", 0),
        ("local", "bandwidth", np.array([1.0, 1.0])),
        ("local", "bandwidth", np.array([np.nan])),
    ],
)
def test_a_state_that_does_not_fit_together_is_refused(kind, key, value):
    fit = MODELS[kind].fit(simulated())
    with pytest.raises(qf.InputError):
        type(fit).from_state(fit.state() | {key: value})


@pytest.mark.parametrize("kind", MODELS)
def test_curves_show_the_estimates_and_every_plot_renders(kind):
    fit = MODELS[kind].fit(simulated())
    x, drawn = fit.plot("curves", levels=0.5).axes[0].lines[0].get_data()
    expected = fit.estimate(pd.DataFrame({"x": x, "kind": "a"}), 0.5)["estimate"]
    np.testing.assert_allclose(drawn, np.exp(expected) if kind == "linear" else expected)
    for name in plots_of(fit):
        assert style.png_bytes(fit.plot(name), dpi=30).startswith(b"\x89PNG")
