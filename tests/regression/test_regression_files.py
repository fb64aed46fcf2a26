"""Model files and plots of both fits. The stored files are format 1, and must always load."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import quantfield as qf
from quantfield.plotting import plots_of, style
from quantfield.regression.levels import LevelGrid
from quantfield.regression.smoother import NO_PAIRS, Widening
from quantfield.state import NewerStateError

STORED = Path(__file__).parents[1] / "io" / "format1"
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
        ("local", "borrowing", {"rows": 12.0, "spread": np.zeros(3)}),
        ("linear", "borrowing", {"rows": 12.0, "spread": -np.arange(41.0)}),
        ("local", "pairs", np.array([[0, 1]])),
        ("local", "widening", {"rows_per_term": 4, "step": 1.0}),
        ("linear", "level_grid", {"levels": np.array([0.1, 0.5]), "anchor": 1, "tail_span": 4}),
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


@pytest.mark.parametrize("kind", MODELS)
def test_an_unknown_key_is_refused_as_newer(kind):
    fit = MODELS[kind].fit(simulated())
    state = fit.state()
    inner = [key for key, value in state.items() if isinstance(value, dict) and key != "sample"]
    for change in [{"novelty": 1}, *({key: state[key] | {"novelty": 1}} for key in inner)]:
        with pytest.raises(NewerStateError, match="novelty"):
            type(fit).from_state(state | change)


@pytest.mark.parametrize("name", ["linear", "local", "local-corrected", "local-tricube"])
def test_new_defaults_do_not_move_a_stored_fit(name, monkeypatch, tmp_path):
    original, expected = qf.load(STORED / f"{name}.qf"), pd.read_csv(STORED / f"{name}.csv")
    original.save(tmp_path / "present.qf")
    coarse = LevelGrid(np.arange(1, 10) / 10, anchor=2, tail_span=2.0)
    monkeypatch.setattr("quantfield.regression.linear.GRID", coarse)
    monkeypatch.setattr("quantfield.regression.local.GRID", coarse)
    monkeypatch.setattr("quantfield.regression.local.WIDENING", Widening(30, 2.0))
    monkeypatch.setattr("quantfield.regression.local.curvature_pairs", lambda x: NO_PAIRS)

    def quantiles(fit):
        return fit.predict(expected).quantile([0.01, 0.5, 0.95])

    stored = expected.loc[:, "q0.01":"q0.95"]
    assert not np.allclose(quantiles(original.model.fit(original.data)), stored)
    for path in (STORED / f"{name}.qf", tmp_path / "present.qf"):
        np.testing.assert_allclose(quantiles(qf.load(path)), stored, rtol=1e-9, atol=1e-12)
