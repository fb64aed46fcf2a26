"""The distinct pairs of sites in some small kriging systems.

Systems that lie close together have most of their pairs in common: with 30 neighbours, each pair
comes up four or five times. So the kernel and its derivatives are worked out once for each, in
long loops, and the systems only copy.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Booleans, Floats, Integers
from quantfield.compiled import either, in_place_inline, in_place_jit, padded
from quantfield.compiled.cells import BLOCK, room
from quantfield.compiled.simd import WIDTH, Lanes, broadcast, load, slots, store
from quantfield.covariance.batches import Adjoints
from quantfield.covariance.table import Covariance, Table, look_up, pull_back
from quantfield.covariance.terms import unpack

# The pairs last seen are looked up by a hash of this many bits. One that is missed only costs time.
_REMEMBERED_BITS, _GOLDEN = 15, np.uint64(0x9E3779B97F4A7C15)


class Pairs(NamedTuple):
    """Pair 0 stands for any with an absent site.

    Attributes:
        numbers: Which pair each entry of the systems' strict lower triangles is, batch by batch.
        differences: Those between the two points, with a row for each of their columns.
        together: For each grouping, whether the two share a group.
    """

    numbers: Integers
    differences: Floats
    together: Booleans

    @classmethod
    def of(cls, points: Floats, members: Integers, groupings: range) -> Self:
        """Those of systems with a row of `members` each. `groupings` are columns of the points."""
        size = members.shape[1]
        numbers = np.empty(padded(len(members)) * size * (size - 1) // 2, dtype=np.int32)
        bits = min(_REMEMBERED_BITS, len(numbers).bit_length() + 1)
        ends, known = np.empty(len(numbers) + 2, dtype=np.int64), np.zeros((1 << bits, 2), int)
        count = _number_pairs(members, 64 - bits, known, ends, numbers)
        differences = np.zeros((points.shape[1], padded(count)))
        _subtract(points, ends[:count], differences)
        together = differences[groupings] == 0
        for row, column in zip(together, groupings, strict=True):
            row[:count] &= points[ends[:count] >> 32, column] >= 0
        return cls(numbers, differences, together)

    def covariances(self, covariance: Covariance) -> Floats:
        """That of each pair."""
        values = np.zeros(self.differences.shape[1])
        if len(self.together):
            values += covariance.group_variances @ self.together
        for table, metric, differences in self._terms(covariance):
            _add_values(table, metric, differences, values)
        values[0] = 0
        return values

    def pull_back(self, covariance: Covariance, by_pairs: Floats, out: Adjoints) -> None:
        """From a loss's derivatives by the pairs' covariances, add up those by the kernel."""
        by_pairs[0] = 0
        if len(self.together):
            out.groups[:] += self.together @ by_pairs
        terms, dimension = covariance.terms, len(covariance.metric)
        for number, (table, metric, differences) in enumerate(self._terms(covariance)):
            own = unpack(terms, out.terms, number - 1) if terms is not None and number else None
            moments = slots(len(metric) ** 2)
            _pull_back(table, metric, differences, by_pairs, (own or out).table, moments)
            lower = moments.reshape(len(metric), len(metric), WIDTH).sum(axis=2)
            stretch = metric @ (lower + lower.T - np.diag(lower.diagonal())) @ metric.T
            (own or out).stretch[:] += stretch[:dimension, :dimension]
            if terms is not None and own is not None:
                own.log_rates[terms.rates[number - 1] != 0] += 2 * stretch.diagonal()[dimension:]

    def _terms(self, covariance: Covariance) -> Iterator[tuple[Table, Floats, Floats]]:
        """Each term's table, and its metric on just the differences that it uses."""
        dimension, terms = len(covariance.metric), covariance.terms
        yield covariance.table, np.array(covariance.metric, order="C"), self.differences[:dimension]
        if terms is not None:
            for term, rates in enumerate(terms.rates):
                metric = np.diag(np.r_[np.zeros(dimension), rates[rates != 0]])
                metric[:dimension, :dimension] = terms.metrics[term]
                used = np.r_[:dimension, np.flatnonzero(rates) - len(rates)]
                yield terms.table(term), metric, self.differences[used]


@in_place_jit
def _number_pairs(
    members: Integers, shift: int, known: Integers, ends: Integers, numbers: Integers
) -> int:
    """Give each pair's two sites a place in `ends`, packed in one integer. Returns how many."""
    count, size, ends[0] = 1, members.shape[1], 0
    for system in range(len(numbers) // max(size * (size - 1) // 2, 1)):
        sites = members[min(system, len(members) - 1)]
        at = system // WIDTH * WIDTH * size * (size - 1) // 2 + system % WIDTH
        for i in range(size):
            for j in range(i):
                first, second, number = np.int64(sites[i]), np.int64(sites[j]), 0
                if first | second >= 0:
                    key = either(first < second, first << 32 | second, second << 32 | first)
                    hashed = np.uint64(key) * _GOLDEN >> np.uint64(shift)
                    is_new = known[hashed, 0] != key
                    number = either(is_new, count, known[hashed, 1])
                    known[hashed, 0], known[hashed, 1], ends[np.uint64(count)] = key, number, key
                    count += is_new
                numbers[np.uint64(at + j * WIDTH)] = number
            at += i * WIDTH
    return count


@in_place_jit
def _subtract(points: Floats, ends: Integers, differences: Floats) -> None:
    for column in range(points.shape[1]):
        for pair in range(len(ends)):
            first, second = np.uint64(ends[pair] >> 32), np.uint64(ends[pair] & 0xFFFFFFFF)
            differences[column, pair] = points[first, column] - points[second, column]


@in_place_inline
def _square(metric: Floats, differences: Floats, slot: int) -> Lanes:
    width, total = differences.shape[1] // WIDTH, broadcast(0.0)
    for axis in range(len(metric)):
        along = broadcast(0.0)
        for other in range(len(metric)):
            along += metric[axis, other] * load(differences, other * width + slot)
        total += along * along
    return total


@in_place_jit
def _add_values(table: Table, metric: Floats, differences: Floats, values: Floats) -> None:
    width, found = len(values) // WIDTH, room()
    for start in range(0, width, BLOCK):
        count = min(BLOCK, width - start)
        for k in range(count):
            store(found, k, _square(metric, differences, start + k))
        look_up(table, found, 0, count)
        for k in range(count):
            store(values, start + k, load(values, start + k) + load(found, k))


@in_place_jit
def _pull_back(
    table: Table,
    metric: Floats,
    differences: Floats,
    by_pairs: Floats,
    by_table: Floats,
    moments: Floats,
) -> None:
    """The lower triangle of `moments` gains ∂loss/∂s δ δ', for the differences δ as they are."""
    axes, width, slopes = len(metric), len(by_pairs) // WIDTH, room()
    for start in range(0, width, BLOCK):
        count = min(BLOCK, width - start)
        for k in range(count):
            store(slopes, k, _square(metric, differences, start + k))
        pull_back(table, slopes, count, by_pairs, start, by_table)
        for a in range(axes):
            for b in range(a + 1):
                total, first, second = (
                    load(moments, a * axes + b),
                    a * width + start,
                    b * width + start,
                )
                for k in range(count):
                    area = load(differences, first + k) * load(differences, second + k)
                    total += area * load(slopes, k)
                store(moments, a * axes + b, total)
