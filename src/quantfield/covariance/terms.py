"""The further terms of a covariance that is a sum, in batches of eight kriging systems.

A term's squared distance is |metric δ|² over the positions, plus (rate δ)² over the features,
which are the last columns of the points. It is laid out on just the axes that it uses.
"""

from typing import NamedTuple

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.compiled import in_place_inline
from quantfield.compiled.cells import BLOCK, room
from quantfield.compiled.simd import WIDTH, Lanes, broadcast, load, store
from quantfield.covariance.table import FAR, Covariance, Table, Terms, look_up


class TermAdjoints(NamedTuple):
    """A loss's derivatives by one term.

    `table` and `stretch` are as in `Adjoints`, and `log_rates` is by the log of each rate.
    """

    table: Floats
    stretch: Floats
    log_rates: Floats


def packed_adjoints(covariance: Covariance) -> Floats:
    """Zeros, with a row for each term's `TermAdjoints`. Packed so, they add up as one array."""
    terms = covariance.terms
    if terms is None:
        return np.zeros((0, 0))
    count, dimension = terms.metrics.shape[:2]
    return np.zeros((count, terms.coefficients.shape[1] + dimension**2 + terms.rates.shape[1]))


def unpack(terms: Terms, packed: Floats, term: int) -> TermAdjoints:
    """Views of one term's row."""
    size, dimension = terms.coefficients.shape[1], terms.metrics.shape[1]
    table, stretch, log_rates = np.split(packed[term], [size, size + dimension**2])
    return TermAdjoints(table, stretch.reshape(dimension, dimension), log_rates)


def offset_slots(covariance: Covariance, size: int) -> int:
    """The room that `_gather` needs for systems of that many points."""
    terms = covariance.terms
    return 0 if terms is None else size * (terms.metrics.shape[1] + terms.rates.shape[1])


@in_place_inline
def _gather(
    terms: Terms,
    term: int,
    sites: Floats,
    targets: Floats,
    neighbors: Integers,
    batch: int,
    offsets: Floats,
) -> int:
    """Lay out each point's offset from its target, in the term's ranges. Returns the axes used."""
    count, dimension, features = neighbors.shape[1], terms.metrics.shape[1], terms.rates.shape[1]
    stride, first, axes = dimension + features, sites.shape[1] - features, dimension
    for lane in range(WIDTH):
        target = min(batch * WIDTH + lane, len(neighbors) - 1)
        for i in range(count + 1):
            site = neighbors[target, i] if i < count else -1
            at = i * stride * WIDTH + lane
            for axis in range(dimension):
                total = 0.0
                for other in range(dimension if site >= 0 else 0):
                    offset = sites[site, other] - targets[target, other]
                    total += terms.metrics[term, axis, other] * offset
                offsets[at + axis * WIDTH] = total
            if site < 0 and i < count:
                offsets[at] = FAR * (i + 1)
            axes = dimension
            for feature in range(features):
                rate, column = terms.rates[term, feature], first + feature
                if rate != 0:
                    offset = sites[site, column] - targets[target, column] if site >= 0 else 0.0
                    offsets[at + axes * WIDTH] = rate * offset
                    axes += 1
    return axes


@in_place_inline
def _square(offsets: Floats, i: int, j: int, axes: int) -> Lanes:
    """The squared distance between the points whose slots start at i and j."""
    total = broadcast(0.0)
    for axis in range(axes):
        difference = load(offsets, i + axis) - load(offsets, j + axis)
        total += difference * difference
    return total


@in_place_inline
def add_terms(
    terms: Terms | None,
    sites: Floats,
    targets: Floats,
    neighbors: Integers,
    batch: int,
    offsets: Floats,
    triangle: Floats,
) -> None:
    """Add the terms to a batch's packed lower triangles. With none, no code is compiled."""
    if terms is not None:
        stride = terms.metrics.shape[1] + terms.rates.shape[1]
        for term in range(len(terms.sills)):
            table = Table(terms.coefficients[term], terms.first, terms.last)
            axes = _gather(terms, term, sites, targets, neighbors, batch, offsets)
            slot, row = 0, room()
            for i in range(neighbors.shape[1] + 1):
                for first in range(0, i, BLOCK):
                    count = min(BLOCK, i - first)
                    for k in range(count):
                        store(row, k, _square(offsets, i * stride, (first + k) * stride, axes))
                    look_up(table, row, 0, count)
                    for k in range(count):
                        store(
                            triangle,
                            slot + first + k,
                            load(triangle, slot + first + k) + load(row, k),
                        )
                store(triangle, slot + i, load(triangle, slot + i) + terms.sills[term])
                slot += i + 1
