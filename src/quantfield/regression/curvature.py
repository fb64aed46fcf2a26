"""The quadratic terms that take the leading bias out of a local linear fit."""

import itertools

import numpy as np

from quantfield.arrays import Floats, Integers

_ROWS_FOR_PAIRS = 5000


def curvature_pairs(x: Floats) -> Integers:
    """The products of covariates that the data can tell apart; a 0/1 column has no square."""
    z = x[np.random.default_rng(0).permutation(len(x))[:_ROWS_FOR_PAIRS]]
    z = (z - x.mean(axis=0)) / x.std(axis=0)
    basis, pairs = np.linalg.qr(np.column_stack([np.ones(len(z)), z]))[0], []
    for j, k in itertools.combinations_with_replacement(range(x.shape[1]), 2):
        product = z[:, j] * z[:, k]
        rest = product - basis @ (basis.T @ product)
        if np.linalg.norm(rest) > 1e-4 * np.linalg.norm(product):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            pairs.append((j, k))
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


def affordable_pairs(x: Floats, rows_per_term: int) -> Integers:
    """All of `curvature_pairs` if there are rows enough, else the squares alone, or else none."""
    pairs = curvature_pairs(x)
    for kept in (pairs, pairs[pairs[:, 0] == pairs[:, 1]]):
        if len(x) >= rows_per_term * (1 + x.shape[1] + len(kept)):
            return kept
    return pairs[:0]
