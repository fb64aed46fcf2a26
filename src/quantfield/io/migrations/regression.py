"""Migrations of linear and local fits.

These are format 1's constants and arithmetic, frozen: never tune them to follow the models.
"""

import itertools

import numpy as np

from quantfield.arrays import Integers, State
from quantfield.data.sample import Sample


def linear_from_format_1(state: State) -> State:
    """Format 1 to format 2."""
    return {**state, **_shared()}


def local_from_format_1(state: State) -> State:
    """Format 1 to format 2."""
    pairs: Integers = np.empty((0, 2), np.int64)
    if state["model"]["bias_correction"]:
        pairs = _curvature_pairs(Sample.from_state(state["sample"]))
    widening = {"rows_per_term": 4, "step": 1.25}
    return {**state, **_shared(), "pairs": pairs, "widening": widening}


def _shared() -> State:
    levels = np.concatenate([[0.01], np.arange(1, 40) / 40, [0.99]])
    return {
        "level_grid": {"levels": levels, "anchor": 4, "tail_span": 4.0},
        "borrowing": {"rows": 1.0, "spread": np.zeros(len(levels))},
    }


def _curvature_pairs(sample: Sample) -> Integers:
    x = sample.matrix[:, 1:] if sample.weights is None else sample.matrix[sample.weights > 0, 1:]
    z = x[np.random.default_rng(0).permutation(len(x))[:5000]]
    z = (z - x.mean(axis=0)) / x.std(axis=0)
    basis, pairs = np.linalg.qr(np.column_stack([np.ones(len(z)), z]))[0], []
    for j, k in itertools.combinations_with_replacement(range(x.shape[1]), 2):
        product = z[:, j] * z[:, k]
        rest = product - basis @ (basis.T @ product)
        if np.linalg.norm(rest) > 1e-4 * np.linalg.norm(product):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            pairs.append((j, k))
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)
