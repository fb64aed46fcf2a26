"""Migrations of a joint fit.

Format 1 stored the rows and the draws, and worked out on loading what the draws refer to. This is
that arithmetic, with that version's constants, frozen: never tune it to follow the model. It asks
the rest of the package only to read the stored rows.
"""

import numpy as np

from quantfield.arrays import Floats, State
from quantfield.data.response import response_transform
from quantfield.data.sample import Sample

_KINDS = {
    "Spatial": "spatial",
    "Exchangeable": "exchangeable",
    "Autoregressive": "autoregressive",
    "Temporal": "temporal",
}


def from_format_1(state: State) -> State:
    """Format 1 to format 2."""
    state, model = dict(state), dict(state["model"])
    sample, kind = Sample.from_state(state["sample"]), None
    if model["dependence"] is not None:
        kind = _KINDS.get(model["dependence"]["kind"], model["dependence"]["kind"])
        model["dependence"] = {**model["dependence"], "kind": kind}
    standardisation = _standardisation(model, sample)
    names = ("ess", "rhat", "parameter_ess", "parameter_rhat")
    state["model"] = model | {"limits": None}
    state["adequacy"] = None
    state["verdict"] = dict(zip(names, map(float, state["verdict"]), strict=True))
    state["definition"] = _definition(model["base"])
    state["posterior"] = {
        "standardisation": standardisation,
        "shape": None,
        "structure": _structure(kind, model["dependence"], sample, state.pop("ranges")),
        "tuning": {
            "ceiling": _ceiling(kind, standardisation["grain"]),
            "telling_size": 12.0,
            "prediction_draws": 512 if model["copula"] in ("gumbel", "clayton") else 128,
            "slope_floor": 0.01,
            "quadrature_nodes": 32,
            "support": {"floor": -np.inf, "ceiling": np.inf, "whole": False},
        },
    }
    return state


def _definition(base: str) -> State:
    return {
        "grid_nodes": 32,
        "grid_edge": 3.7,
        "grid_crowding": 1.5,
        "slope_weights": [1.0, 1.0, 0.7, 0.55, 0.4, 0.3],
        "warp_weights": [0.0, 1.0, 0.75, 0.3, 0.25, 0.15],
        "slope_scale": 0.8,
        "slope_log_sd": 0.5,
        "warp_scale": 0.3,
        "shape_floor": 0.2 if base == "gamma" else 0.5,
        "shape_scale": 4.0 if base == "gamma" else 5.5,
        "least_df": 0.5,
        "share_nodes": 24,
        "max_strength": 0.999,
    }


def _standardisation(model: State, sample: Sample) -> State:
    positive, published = model["base"] in ("gamma", "pareto"), model["prior"] == "published"
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    matrix, counted = sample.matrix, weights > 0
    response = response_transform(sample.design.transform).forward(sample.response)[counted]

    centre = np.r_[0.0, np.average(matrix[:, 1:], axis=0, weights=weights)]
    whitening = np.eye(len(centre))
    if len(centre) > 1:
        whitening[1:, 1:] = _whitening((matrix - centre)[counted, 1:], published)
    offset = 0.0 if positive else float(_trimmed(response).mean())
    scale = float(np.mean(np.abs(response - offset)))

    design, y = ((matrix - centre) @ whitening)[counted], (response - offset) / scale
    plane = np.linalg.lstsq(design, _trimmed(y), rcond=None)[0]
    residuals = y - design[:, 1:] @ plane[1:]
    low, median, high = np.quantile(residuals, [0.1, 0.5, 0.9])
    deviation = max(np.mean(np.abs(_trimmed(residuals) - median)), 1e-6)
    sides = np.maximum([median - low, high - median], 0.3 * deviation) / np.log(9)
    distinct = np.unique(y)
    rounded = 1 < distinct.size < 0.9 * y.size
    grain = float(0.8 * np.median(np.diff(distinct)) / deviation) if rounded else 0.0
    return {
        "centre": centre,
        "whitening": whitening,
        "offset": offset,
        "scale": scale,
        "residuals": np.zeros(0) if positive or published else np.r_[median, sides],
        "grain": grain,
        "widening": 1 + 1e-9 if published else float(np.clip(1 + 2 * grain, 1.02, 1.5)),
    }


def _trimmed(values: Floats) -> Floats:
    return np.clip(values, *np.quantile(values, [0.02, 0.98]))


def _whitening(centred: Floats, published: bool) -> Floats:
    if published:
        return np.diag(1 / np.abs(centred).max(axis=0))
    deviation = centred.std(axis=0)
    scaled, weights = centred / deviation, np.full(len(centred), 1 / len(centred))
    for _ in range(10):
        _, singular, axes = np.linalg.svd(scaled * np.sqrt(weights)[:, None], full_matrices=False)
        root = (axes.T / singular) @ axes
        squares = ((scaled @ root) ** 2).sum(axis=1)
        weights = weights * squares / (weights @ squares)
    return root / deviation[:, None] / np.sqrt(squares.max() * len(root))


def _ceiling(kind: str | None, grain: float) -> float:
    if kind == "autoregressive":
        return float(np.clip(2 / np.pi * np.arccos(min(grain, 1) / np.sqrt(2)), 0.85, 0.999))
    return float(np.clip(1 - 0.5 * grain**2, 0.95, 0.999))


def _structure(kind: str | None, dependence: State, sample: Sample, ranges: Floats) -> State:
    if kind == "spatial":
        return _field(sample.points, dependence["neighbors"], ranges)
    if kind not in ("autoregressive", "temporal"):
        return {}
    # Imported here so that opening another kind of model does not load the joint one.
    from quantfield.joint.structures.panel import read_panel

    panel = read_panel(sample.data, dependence["group"], dependence["time"])
    if kind == "temporal":
        lags = _lags(int(np.diff(panel.starts).max()) - 1, len(sample))
        return {"ranges": ranges, "lags": lags, "prediction_neighbors": 24}
    step = dependence["step"] or _step(panel.gaps[np.isfinite(panel.gaps)])
    return {"step": step, "longest_forecast": 1000}


def _field(points: Floats, neighbors: int | str | None, ranges: Floats) -> State:
    from quantfield.geometry.ordering import maxmin_order

    cells = np.round(points / (1e-9 * (np.ptp(points, axis=0).max() or 1.0)))
    _, first, site = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    if neighbors == "auto":
        neighbors = None if len(first) <= 700 else 15 if len(first) <= 30_000 else 7
    return {
        # The order is compiled code, so it is not copied here. The stored test files pin it.
        "sites": np.argsort(maxmin_order(points[first]))[site.ravel()],
        "ranges": ranges,
        "neighbors": neighbors,
        "prediction_neighbors": 30,
        "bands": 3,
    }


def _lags(longest: int, rows: int) -> np.ndarray:
    most = max(min(longest, 15 if rows <= 30_000 else 7), 1)
    lags = np.arange(1, most + 1)
    if longest > most:
        recent = most * 2 // 3
        far = np.geomspace(recent, min(longest, 12 * most), most - recent + 1)[1:]
        lags[recent:] = np.maximum(np.round(far), lags[recent:])
    return lags


def _step(gaps: Floats) -> float:
    if gaps.size == 0:
        return 1.0
    shortest = float(gaps[gaps <= 1.2 * gaps.min()].mean())
    for step in (shortest, gaps.min() / 2) if (gaps == np.round(gaps)).all() else (shortest,):
        if (np.abs(gaps / step - np.maximum(np.round(gaps / step), 1)) <= 0.15).all():
            return float(step)
    return float(np.median(gaps))
