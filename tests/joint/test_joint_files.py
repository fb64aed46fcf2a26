"""A stored joint fit depends on its file alone, and nothing in the file is passed over."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import quantfield as qf
from quantfield.io.modelfile import read_state, restore
from quantfield.joint import JointFit
from quantfield.joint.assembly import build_posterior
from quantfield.state import NewerStateError

FOLDER = Path(__file__).parents[1] / "io" / "format1"
NAMES = sorted(path.stem for path in FOLDER.glob("joint-*.qf"))
RETUNED = {
    "marginal.standardisation._WIDENING": 1.2,
    "marginal.standardisation._FIXED_WIDENING": {"published": 1.1},
    "marginal.standardisation._TRIMMED_LEVELS": (0.1, 0.8),
    "marginal.standardisation._ROUNDING_STEPS": 1,
    "marginal.standardisation._DISTINCT_SHARE": 2,
    "tuning._TELLING_SIZE": 3.0,
    "tuning._SLOPE_FLOOR": 0.9,
    "structures.base.Structure.prediction_draws": 5,
    "structures.base.Structure.ceiling": lambda self, grain: 0.5,
    "structures.markov.Autoregression.ceiling": lambda self, grain: 0.5,
    "structures.markov.PairChain.prediction_draws": 5,
    "structures.markov._OFF_GRID": -1,
    "structures.markov._LONGEST_FORECAST": 0,
    "structures.spatial.FULL_LIMIT": 10,
    "structures.spatial._MANY_NEIGHBORS": 3,
    "structures.spatial._PREDICTION_NEIGHBORS": 2,
    "structures.spatial._BANDS": 1,
    "structures.spatial._NEIGHBOR_RANGE_STEP": 0.1,
    "structures.spatial.maxmin_order": lambda points: np.arange(len(points)),
    "structures.temporal._MANY_LAGS": 2,
    "structures.temporal._NEAREST": 1,
    "structures.temporal._RANGE_STEP": 0.1,
    "copulas.spectral.RANGE_STEP": 0.3,
}


def stored_state(name):
    return read_state(FOLDER / f"{name}.qf").state


@pytest.mark.parametrize("name", NAMES)
def test_new_defaults_do_not_move_a_stored_fit(name, monkeypatch, tmp_path):
    original = qf.load(FOLDER / f"{name}.qf")
    original.save(tmp_path / "present.qf")
    for constant, value in RETUNED.items():
        monkeypatch.setattr(f"quantfield.joint.{constant}", value)
    afresh = build_posterior(original.model, original.sample)
    assert afresh.tuning != original._posterior.tuning

    expected = pd.read_csv(FOLDER / f"{name}.csv")
    for path in (FOLDER / f"{name}.qf", tmp_path / "present.qf"):
        found = qf.load(path).predict(expected).quantile([0.01, 0.5, 0.95])
        np.testing.assert_allclose(found, expected.loc[:, "q0.01":"q0.95"], rtol=1e-9, atol=1e-12)


def test_draws_made_under_other_compiled_constants_are_refused(monkeypatch):
    monkeypatch.setattr("quantfield.joint.marginal.grid.EDGE", 4.0)
    with pytest.raises(NewerStateError, match="grid_edge"):
        JointFit.from_state(stored_state("joint-independent"))


def own_dicts(state):
    yield state
    for key, value in state.items():
        if isinstance(value, dict) and key != "sample":
            yield from own_dicts(value)


@pytest.mark.parametrize("name", NAMES)
def test_an_unknown_key_anywhere_is_refused_as_newer(name):
    state = stored_state(name)
    for holder in list(own_dicts(state)):
        holder["novelty"] = 1
        with pytest.raises(NewerStateError, match="novelty"):
            JointFit.from_state(state)
        del holder["novelty"]
    assert JointFit.from_state(state).model.formula == state["model"]["formula"]


@pytest.mark.parametrize(
    "change",
    [{"dependence": {"kind": "nested"}}, {"copula": "frank"}, {"base": "beta"}, {"prior": "flat"}],
)
def test_an_unknown_name_is_refused_as_newer(change):
    state = stored_state("joint-exchangeable")
    with pytest.raises(NewerStateError, match="not one that this version knows"):
        JointFit.from_state(state | {"model": state["model"] | change})


@pytest.mark.parametrize(
    ("name", "part", "key", "spoil"),
    [
        ("joint-spatial", "structure", "sites", lambda sites: sites + 1),
        ("joint-spatial", "structure", "ranges", lambda ranges: -ranges),
        ("joint-neighbors", "structure", "neighbors", lambda count: 0),
        ("joint-temporal", "structure", "lags", lambda lags: -lags),
        ("joint-autoregressive", "structure", "step", lambda step: 0),
        ("joint-independent", "standardisation", "residuals", lambda values: np.ones(2)),
        ("joint-independent", "standardisation", "scale", lambda scale: 0),
        ("joint-exchangeable", "tuning", "ceiling", lambda ceiling: 1),
    ],
)
def test_a_value_that_compiled_code_could_not_use_is_refused(name, part, key, spoil):
    state = stored_state(name)
    holder = state["posterior"][part]
    holder[key] = spoil(holder[key])
    with pytest.raises(qf.InputError):
        JointFit.from_state(state)


def test_the_summary_of_a_stored_fit_states_its_facts():
    lines = qf.load(FOLDER / "joint-neighbors.qf").summary().splitlines()
    assert [line.partition(":")[0] for line in lines[1:5]] == [
        "Rows",
        "Base",
        "Dependence",
        "Sampler",
    ]


@pytest.mark.parametrize("spoil", [lambda d: d * 1e300, lambda d: d * 1000, lambda d: d - 100])
def test_absurd_draws_are_refused_as_damage(spoil):
    path = FOLDER / "joint-exchangeable.qf"
    stored = read_state(path)
    stored.state["chains"]["draws"] = spoil(stored.state["chains"]["draws"])
    with pytest.raises(qf.InputError, match="is damaged: The stored draws hold values"):
        restore(stored, path)


def test_a_stored_flexible_fit_keeps_its_shape(fitted, rows_of, monkeypatch):
    fit, rows = fitted("independent"), rows_of("independent")
    for name in ("_SKEW_SCALE", "_DETAIL_SPREAD", "_FLOOR_ROWS"):
        monkeypatch.setattr(f"quantfield.joint.marginal.shape.{name}", 9.0)
    restored = JointFit.from_state(fit.state())
    np.testing.assert_array_equal(restored.predict(rows).mean(), fit.predict(rows).mean())
    for key, value in [("basis", np.ones((3, 3))), ("floor", -1), ("anchor", np.ones(32))]:
        state = fit.state()
        state["posterior"]["shape"][key] = value
        with pytest.raises(qf.InputError, match="stored shape"):
            JointFit.from_state(state)


@pytest.mark.parametrize("name", NAMES)
def test_every_prediction_can_be_pickled(name):
    new = pd.read_csv(FOLDER / f"{name}.csv")
    prediction = qf.load(FOLDER / f"{name}.qf").predict(new, progress=lambda *_: None)
    copy = pickle.loads(pickle.dumps(prediction))
    np.testing.assert_allclose(copy.quantile(0.9), prediction.quantile(0.9), rtol=1e-12)
