"""Migrations of a kriging fit. They use plain values only, so no change to the model moves them."""

import numpy as np

from quantfield.arrays import State
from quantfield.data.sample import Sample
from quantfield.state import check_keys


def from_format_1(state: State) -> State:
    """Sort the estimates by part, and write out what format 1 left to constants."""
    old, model = state["conditioned"], state["model"]
    check_keys(
        old,
        *("estimate", "frame", "order", "response", "surrogates"),
        *("trend", "diagnostics", "neighbors", "coarse"),
    )
    estimate, trend = old["estimate"], dict(old["trend"])
    check_keys(estimate, "kernel", "family", "transform", "coefficients", "spread")
    check_keys(old["diagnostics"], "mean_square", "dependence_gain", "widening")
    kernel = dict(estimate["kernel"]["parameters"])
    parameters = {
        "transform": _transform(estimate["transform"]),
        "trend": {"coefficients": estimate["coefficients"], "means": trend.pop("means")},
        "spread": estimate["spread"],
        "noise": {"nugget": kernel.pop("nugget")},
        "kernel": estimate["kernel"] | {"parameters": kernel},
        "law": _law(estimate["family"], state["sample"], old["frame"]),
    }
    conditioned = {
        "parameters": parameters,
        "frame": old["frame"],
        "rows": {"order": old["order"], "response": old["response"], "pseudo": old["surrogates"]},
        "neighborhood": _neighborhood(old["neighbors"], old["coarse"]),
        "n": trend.pop("n"),
        "q": trend.pop("q"),
        "trend_posterior": trend,
        **old["diagnostics"],
    }
    model = model | {"transform": _transform(model["transform"])}
    return state | {"model": model, "conditioned": conditioned}


def _transform(transform: State | str) -> State | str:
    if isinstance(transform, str):
        return transform
    return {"slopes" if key == "spreads" else key: value for key, value in transform.items()}


def _law(family: State, sample: State, frame: np.ndarray) -> State:
    """The local Student's horizon was twice the diagonal of the box round the sites."""
    if family["name"] != "local-student":
        return {"family": family}
    points = Sample.from_state(sample).points @ frame.T
    return {"family": family, "horizon": 2 * (float(np.linalg.norm(np.ptp(points, axis=0))) or 1.0)}


def _neighborhood(neighbors: int | None, coarse: bool) -> State:
    if not (neighbors and coarse):
        return {"fitted": neighbors, "nearest": neighbors, "subsets": []}
    subsets = [{"thinning": 8, "neighbors": 12}, {"thinning": 64, "neighbors": 12}]
    return {"fitted": neighbors, "nearest": 24, "subsets": subsets}
