"""The one compiled interface of all dependence structures.

StandardRows come in independent groups: the clusters, or the single group of a spatial field. A
structure is a function ``(layout, scores, strength, position, terms, pull, scratch)``. For each
group with correlation matrix R it fills ``terms`` with z'R⁻¹z, log |R| and their derivatives by the
group's strength and by the range's position on its grid; and it fills ``pull`` with R⁻¹z. A copula
that is not elliptical gives -2 log density of the normal scores in place of z'R⁻¹z.

The sampler calls the function through a pointer, so it is compiled once for all structures.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from quantfield.compiled import in_place_inline, padded, pointer
from quantfield.joint.spacing import spaced_zeros
from quantfield.memory import check_memory
from quantfield.wording import option

QUADRATIC, LOG_DET, QUADRATIC_BY_STRENGTH, LOG_DET_BY_STRENGTH = range(4)
QUADRATIC_BY_RANGE, LOG_DET_BY_RANGE = 4, 5

# Keeps every correlation matrix positive definite.
MAX_STRENGTH = 0.999

# Tables over the structured share α are even in log(1 + 8 α / (1 - α)), in which they bend little.
SHARE_NODES = 24
_SHARE_STEP = math.log1p(8 * MAX_STRENGTH / (1 - MAX_STRENGTH)) / (SHARE_NODES - 1)
SHARES = 1 - 8 / (7 + np.exp(_SHARE_STEP * np.arange(SHARE_NODES)))


class Layout(NamedTuple):
    """What a structure precomputes. Each leaves empty the parts that it does not use."""

    starts: np.ndarray  # where each group begins, and where the last one ends
    sites: np.ndarray = np.zeros(0, np.int64)  # where each site's rows begin, if sites repeat
    steps: np.ndarray = np.zeros(0)  # time steps since the row before
    neighbors: np.ndarray = np.zeros((0, 0), np.int32)
    weights: np.ndarray = np.zeros((0, 0, 0, 0), np.float32)  # by range, share, row, neighbour
    vectors: np.ndarray = np.zeros((0, 0, 0), np.float32)  # eigenvectors, by range
    values: np.ndarray = np.zeros((0, 0))  # eigenvalues by range, ending with that of the rest
    ranks: np.ndarray = np.zeros(0, np.int64)
    bends: np.ndarray = np.zeros((0, 0, 0))  # how log |R| bends between two ranges, by share


def empty_scratch(rows: int) -> np.ndarray:
    """Allocate the room that a structure may use."""
    return spaced_zeros(10, padded(rows + 1))


def check_table_size(size: float, remedy: str) -> None:
    """Refuse to precompute more bytes than the machine has free."""
    check_memory(size, "The copula", f"{remedy}, or narrow the limits of {option('range')}.")


@cache
def pointer_to(structure: Callable[..., None]) -> Any:
    """Wrap a structure's loop as a value whose type is the same for all of them."""
    row, table = np.zeros(1), np.zeros((1, 1))
    return pointer(structure, Layout(np.zeros(1, np.int64)), row, row, 0.0, table, row, table)


@in_place_inline
def grid_cell(position: float, nodes: int) -> tuple[int, float]:
    """Return the cell of an even grid, and how far through it the position lies."""
    cell = int(min(position, nodes - 2.0)) if position > 0 else 0
    return cell, position - cell


@in_place_inline
def share_cell(share: float) -> tuple[int, float, float]:
    """Return the cell of ``SHARES``, the way through it, and that way's derivative by the share."""
    cell, part = grid_cell(math.log((1 + 7 * share) / (1 - share)) / _SHARE_STEP, SHARE_NODES)
    return cell, part, 8 / ((1 + 7 * share) * (1 - share) * _SHARE_STEP)


@in_place_inline
def evaluate_structure(
    structure: Any,
    layout: Layout,
    scores: np.ndarray,
    strength: np.ndarray,
    position: float,
    terms: np.ndarray,
    pull: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Call a structure, first pooling the rows of repeated sites.

    A rotation turns a site's m rows into their sum over √m, which carries the field, and m - 1
    contrasts of variance 1 - α.
    """
    sites = layout.sites
    if sites.size == 0:
        structure(layout, scores, strength, position, terms, pull, scratch)
        return
    pooled, pooled_pull, noise = scratch[-1], scratch[-2], 1 - strength[0]
    for s in range(sites.size - 1):
        pooled[s] = 0.0
        for i in range(sites[s], sites[s + 1]):
            pooled[s] += scores[i] / math.sqrt(sites[s + 1] - sites[s])
    structure(layout, pooled, strength, position, terms, pooled_pull, scratch)
    within, contrasts = 0.0, sites[-1] - (sites.size - 1)
    for s in range(sites.size - 1):
        share = 1 / math.sqrt(sites[s + 1] - sites[s])
        for i in range(sites[s], sites[s + 1]):
            contrast = scores[i] - pooled[s] * share
            within += contrast * contrast
            pull[i] = contrast / noise + pooled_pull[s] * share
    terms[QUADRATIC, 0] += within / noise
    terms[QUADRATIC_BY_STRENGTH, 0] += within / noise**2
    terms[LOG_DET, 0] += contrasts * math.log(noise)
    terms[LOG_DET_BY_STRENGTH, 0] -= contrasts / noise
