"""Many small kriging systems, solved eight at a time, and the gradient through them.

Each target has m neighbours, nearest first, with covariance K, covariance k with the target, and
values r. One Cholesky factorisation of the matrix with rows (K; k, sill + noise; r) gives

    mean = k' K⁻¹ r,    variance = sill + noise - k' K⁻¹ k,    q = r₁' K₁⁻¹ r₁,

where K₁ and r₁ belong to the nearest few. Their derivatives need three vectors more:

    b = (-K⁻¹ k, 1),    c = (K⁻¹ r, 0),    a = (K₁⁻¹ r₁, 0),
    d variance = b' dK b,    d mean = b' dK c,    dq = -a' dK a.

To predict, neighbours may have weights w. With K = L L', u = L⁻¹ k and e = L⁻¹ r,

    mean = Σ w u e,    variance = sill + noise - Σ (2w - w²) u²,    q = Σ w e².
"""

from itertools import accumulate, pairwise
from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.compiled import in_place_inline, in_place_jit
from quantfield.compiled.simd import (
    WIDTH,
    Lanes,
    add_at,
    at_least,
    broadcast,
    load,
    slots,
    square_root,
    store,
    take,
)
from quantfield.covariance.groups import add_to_batch
from quantfield.covariance.table import FAR, Covariance, look_up
from quantfield.covariance.terms import add_terms, offset_slots, packed_adjoints

AXES = 4
PIVOT_FLOOR = 1e-13


class Sites(NamedTuple):
    """Points with a noise variance and a value each."""

    points: Floats
    noise: Floats
    values: Floats


class Solutions(NamedTuple):
    """One entry for each target, padded to whole batches; then b, c and a, batch by batch."""

    mean: Floats
    variance: Floats
    q: Floats
    b: Floats
    c: Floats
    a: Floats


class Sensitivities(NamedTuple):
    """The derivatives of a loss by each target's error (value less mean), variance and q."""

    error: Floats
    variance: Floats
    q: Floats


class Adjoints(NamedTuple):
    """The derivatives of a loss by the table, each site's noise and value, and the geometry.

    `stretch` is the sum over pairs of ∂loss/∂s Δ Δ', with Δ in ranges and s = |Δ|². `groups` is
    by each grouping's variance, and `leverage` by the log of a divisor on a row of the integrated
    columns. `terms` has a row for each further term, which `terms.unpack` reads.
    """

    table: Floats
    stretch: Floats
    noise: Floats
    values: Floats
    groups: Floats
    leverage: Floats
    terms: Floats

    @classmethod
    def zeros(cls, covariance: Covariance, sites: int, leverages: int) -> Self:
        """Room to add them up."""
        dimension = len(covariance.metric)
        return cls(
            table=slots(covariance.table.last + 1),
            stretch=np.zeros((dimension, dimension)),
            noise=np.zeros(sites),
            values=np.zeros(sites),
            groups=np.zeros(len(covariance.group_variances)),
            leverage=np.zeros(leverages),
            terms=packed_adjoints(covariance),
        )


class Scratch(NamedTuple):
    """Slots for a batch's points, noise, packed lower triangle, reciprocal pivots and terms."""

    points: Floats
    noise: Floats
    triangle: Floats
    pivots: Floats
    offsets: Floats


def allocate(
    covariance: Covariance, targets: int, neighbors: int, *, gradient: bool
) -> tuple[Solutions, Scratch]:
    """Room for that many targets."""
    batches, size = -(-targets // WIDTH), neighbors + 1
    vectors = batches * size
    kept = vectors if gradient else 0
    # The factorisation works on three rows at once, and may run into two spare ones.
    triangle = (size + 3) * (size + 4) // 2
    offsets = offset_slots(covariance, size)
    counts = (
        batches,
        batches,
        batches,
        vectors,
        kept,
        kept,
        size * AXES,
        size,
        triangle,
        size,
        offsets,
    )
    room, ends = slots(sum(counts)), list(accumulate(counts, initial=0))
    parts = [room[start * WIDTH : stop * WIDTH] for start, stop in pairwise(ends)]
    return Solutions(*parts[:6]), Scratch(*parts[6:])


@in_place_inline
def _row(i: int) -> int:
    """The slot at which a row of the packed triangle starts."""
    return (i * (i + 1)) >> 1


@in_place_inline
def _most_present(neighbors: Integers, batch: int) -> int:
    """How many neighbours a batch's widest system has. Absent ones come last."""
    count = 1
    for target in range(batch * WIDTH, min((batch + 1) * WIDTH, len(neighbors))):
        while count < neighbors.shape[1] and neighbors[target, count] >= 0:
            count += 1
    return count


@in_place_inline
def _gather(
    metric: Floats,
    sites: Sites,
    targets: Sites,
    neighbors: Integers,
    count: int,
    batch: int,
    scratch: Scratch,
) -> None:
    """Lay out the neighbours' offsets from their targets, in ranges, with noise and values."""
    dimension, values = len(metric), _row(count + 1)
    for lane in range(WIDTH):
        target = min(batch * WIDTH + lane, len(neighbors) - 1)
        scratch.noise[count * WIDTH + lane] = targets.noise[target]
        for i in range(count):
            site = neighbors[target, i]
            if site >= 0:
                for axis in range(dimension):
                    offset = sites.points[site, axis] - targets.points[target, axis]
                    scratch.points[np.uint64((i * AXES + axis) * WIDTH + lane)] = offset
            else:
                for axis in range(dimension):
                    scratch.points[np.uint64((i * AXES + axis) * WIDTH + lane)] = 0.0
            scratch.noise[i * WIDTH + lane] = sites.noise[site] if site >= 0 else 0.0
            value = sites.values[site] if site >= 0 else 0.0
            scratch.triangle[np.uint64((values + i) * WIDTH + lane)] = value
    for axis in range(AXES):
        store(scratch.points, count * AXES + axis, broadcast(0.0))
    for i in range(count):
        _apply_metric(metric, scratch.points, i * AXES)
    for lane in range(WIDTH):
        target = min(batch * WIDTH + lane, len(neighbors) - 1)
        i = count - 1
        while i >= 0 and neighbors[target, i] < 0:
            scratch.points[i * AXES * WIDTH + lane] = FAR * (i + 1)
            i -= 1


@in_place_inline
def _apply_metric(metric: Floats, points: Floats, slot: int) -> None:
    offsets = (
        load(points, slot),
        load(points, slot + 1),
        load(points, slot + 2),
        load(points, slot + 3),
    )
    for axis in range(len(metric)):
        total = broadcast(0.0)
        for other in range(len(metric)):
            total += metric[axis, other] * offsets[other]
        store(points, slot + axis, total)


@in_place_inline
def _square(points: Floats, i: int, j: int, dimension: int) -> Lanes:
    x = load(points, i * AXES) - load(points, j * AXES)
    y = load(points, i * AXES + 1) - load(points, j * AXES + 1)
    if dimension <= 2:
        return x * x + y * y
    z = load(points, i * AXES + 2) - load(points, j * AXES + 2)
    w = load(points, i * AXES + 3) - load(points, j * AXES + 3)
    return x * x + y * y + z * z + w * w


@in_place_inline
def _fill(covariance: Covariance, count: int, scratch: Scratch) -> None:
    """The covariances among the neighbours and the target, which comes last and at the origin."""
    for i in range(count + 1):
        for j in range(i):
            store(
                scratch.triangle, _row(i) + j, _square(scratch.points, i, j, len(covariance.metric))
            )
    look_up(covariance.table, scratch.triangle, 0, _row(count + 1))
    for i in range(count + 1):
        store(scratch.triangle, _row(i) + i, covariance.sill + load(scratch.noise, i))


@in_place_inline
def _factorise(count: int, floor: float, scratch: Scratch) -> None:
    """Cholesky's method on the neighbours' columns. Three rows by two fill AVX2's registers."""
    triangle = scratch.triangle
    for j in range(0, count, 2):
        left, right = _row(j), _row(j + 1)
        pivot = link = next_pivot = broadcast(0.0)
        for i in range(j, count + 2, 3):
            r0, r1, r2 = _row(i), _row(i + 1), _row(i + 2)
            s0, t0 = load(triangle, r0 + j), load(triangle, r0 + j + 1)
            s1, t1 = load(triangle, r1 + j), load(triangle, r1 + j + 1)
            s2, t2 = load(triangle, r2 + j), load(triangle, r2 + j + 1)
            for k in range(j):
                first, second = load(triangle, left + k), load(triangle, right + k)
                own = load(triangle, r0 + k)
                s0, t0 = s0 - first * own, t0 - second * own
                own = load(triangle, r1 + k)
                s1, t1 = s1 - first * own, t1 - second * own
                own = load(triangle, r2 + k)
                s2, t2 = s2 - first * own, t2 - second * own
            if i == j:
                pivot = 1.0 / square_root(at_least(s0, floor))
                link = s1 * pivot
                next_pivot = 1.0 / square_root(at_least(t1 - link * link, floor))
                store(scratch.pivots, j, pivot)
                store(scratch.pivots, j + 1, next_pivot)
            s0, s1, s2 = s0 * pivot, s1 * pivot, s2 * pivot
            store(triangle, r0 + j, s0)
            store(triangle, r1 + j, s1)
            store(triangle, r2 + j, s2)
            if j + 1 < count:
                if i > j:  # The first row ends before this column.
                    store(triangle, r0 + j + 1, (t0 - link * s0) * next_pivot)
                store(triangle, r1 + j + 1, (t1 - link * s1) * next_pivot)
                store(triangle, r2 + j + 1, (t2 - link * s2) * next_pivot)


@in_place_inline
def _dot(triangle: Floats, first: int, second: int, count: int) -> Lanes:
    total = broadcast(0.0)
    for k in range(count):
        total += load(triangle, first + k) * load(triangle, second + k)
    return total


@in_place_inline
def _solve_back(scratch: Scratch, row: int, count: int, sign: float, out: Floats, at: int) -> None:
    """Solve L' x = sign * (a row of the triangle), with the leading `count` rows of L."""
    for k in range(count):
        store(out, at + k, sign * load(scratch.triangle, row + k))
    for i in range(count - 1, -1, -1):
        x = load(out, at + i) * load(scratch.pivots, i)
        store(out, at + i, x)
        for k in range(i):
            store(out, at + k, load(out, at + k) - x * load(scratch.triangle, _row(i) + k))


@in_place_inline
def _fade(
    weights: Floats, count: int, batch: int, local: int, triangle: Floats, out: Solutions
) -> None:
    """Turn u into w u, and give back to the variance and take from q what the weights withhold."""
    for lane in range(min(WIDTH, len(weights) - batch * WIDTH)):
        target = batch * WIDTH + lane
        for k in range(count):
            withheld, at = 1 - weights[target, k], (_row(count) + k) * WIDTH + lane
            out.variance[target] += (withheld * triangle[at]) ** 2
            triangle[at] *= weights[target, k]
            if k < local:
                out.q[target] -= withheld * triangle[(_row(count + 1) + k) * WIDTH + lane] ** 2


@in_place_inline
def _solve_batch(
    count: int,
    size: int,
    sill: float,
    weights: Floats,
    local: int,
    batch: int,
    out: Solutions,
    scratch: Scratch,
) -> None:
    """Solve systems of `count` neighbours from the triangle. Vectors have room for `size`."""
    triangle, cross, values = scratch.triangle, _row(count), _row(count + 1)
    _factorise(count, PIVOT_FLOOR * sill, scratch)
    store(out.variance, batch, load(triangle, cross + count) - _dot(triangle, cross, cross, count))
    store(out.q, batch, _dot(triangle, values, values, local))
    if len(weights):
        _fade(weights, count, batch, local, triangle, out)
    store(out.mean, batch, _dot(triangle, cross, values, count))
    at = batch * size
    _solve_back(scratch, cross, count, -1.0, out.b, at)
    store(out.b, at + size - 1, broadcast(1.0))
    if len(out.c):
        _solve_back(scratch, values, count, 1.0, out.c, at)
        _solve_back(scratch, values, local, 1.0, out.a, at)


@in_place_jit
def solve(
    covariance: Covariance,
    sites: Sites,
    targets: Sites,
    neighbors: Integers,
    weights: Floats,
    local: int,
    out: Solutions,
    scratch: Scratch,
) -> None:
    """Krige each target from its neighbours, with q from the first `local` of them."""
    size, triangle = neighbors.shape[1] + 1, scratch.triangle
    for batch in range((len(neighbors) + WIDTH - 1) // WIDTH):
        count = _most_present(neighbors, batch)
        _gather(covariance.metric, sites, targets, neighbors, count, batch, scratch)
        _fill(covariance, count, scratch)
        if len(covariance.group_variances):
            add_to_batch(
                covariance, sites.points, targets.points, neighbors[:, :count], batch, triangle
            )
        add_terms(
            covariance.terms,
            sites.points,
            targets.points,
            neighbors[:, :count],
            batch,
            scratch.offsets,
            triangle,
        )
        _solve_batch(count, size, covariance.sill, weights, min(local, count), batch, out, scratch)


@in_place_jit
def solve_shared(
    among: Floats,
    cross: Floats,
    values: Floats,
    sill: float,
    neighbors: Integers,
    weights: Floats,
    out: Solutions,
    scratch: Scratch,
) -> None:
    """As `solve` with no q, where targets share so many sites that each pair is worked out once.

    `among` holds the sites' covariances with their noise. `cross` has a row for each target, of its
    covariances with them and then its own variance.
    """
    count, triangle = neighbors.shape[1], scratch.triangle
    for batch in range((len(neighbors) + WIDTH - 1) // WIDTH):
        last = len(neighbors) - 1
        for i in range(count):
            for lane in range(WIDTH):
                target = min(batch * WIDTH + lane, last)
                site, at = neighbors[target, i], np.uint64(_row(i) * WIDTH + lane)
                for j in range(np.uint64(i + 1)):  # type: ignore[call-overload]
                    triangle[at + j * np.uint64(WIDTH)] = among[
                        site, np.uint64(neighbors[target, j])
                    ]
                triangle[(_row(count) + i) * WIDTH + lane] = cross[target, site]
                triangle[(_row(count + 1) + i) * WIDTH + lane] = values[site]
                triangle[(_row(count) + count) * WIDTH + lane] = cross[target, len(among)]
        _solve_batch(count, count + 1, sill, weights, 0, batch, out, scratch)


@in_place_jit
def solve_paired(
    covariances: Floats,
    pairs: Integers,
    variances: Floats,
    values: Floats,
    members: Integers,
    sill: float,
    weights: Floats,
    local: int,
    out: Solutions,
    scratch: Scratch,
) -> None:
    """As `solve`, for systems whose `members` are the neighbours and then the site itself.

    `pairs` numbers each entry among the `covariances`. The sites' `variances` hold their noise.
    """
    count, triangle, slot = members.shape[1] - 1, scratch.triangle, 0
    for batch in range((len(members) + WIDTH - 1) // WIDTH):
        for i in range(count + 1):
            for j in range(i):
                store(triangle, _row(i) + j, take(covariances, pairs, slot + j))
            slot += i
            diagonal, value = (_row(i) + i) * WIDTH, (_row(count + 1) + i) * WIDTH
            for lane in range(WIDTH):
                site = members[min(batch * WIDTH + lane, len(members) - 1), i]
                triangle[np.uint64(diagonal + lane)] = variances[site] if site >= 0 else sill
                triangle[np.uint64(value + lane)] = values[site] if site >= 0 else 0.0
        _solve_batch(count, count + 1, sill, weights, local, batch, out, scratch)


@in_place_jit
def differentiate(
    pairs: Integers,
    members: Integers,
    solutions: Solutions,
    loss: Sensitivities,
    by_pairs: Floats,
    by_noise: Floats,
    by_values: Floats,
    scratch: Scratch,
) -> None:
    """Add up a loss's derivatives by all that `solve_paired` read.

    ∂loss/∂K is ∂variance b b' - ∂error (b c' + c b') / 2 - ∂q a a'.
    """
    size, slot = members.shape[1], 0
    b, c, a = solutions.b, solutions.c, solutions.a
    for batch in range((len(members) + WIDTH - 1) // WIDTH):
        at, error = batch * size, load(loss.error, batch)
        variance, q = load(loss.variance, batch), load(loss.q, batch)
        for i in range(size):
            by_b = 2.0 * variance * load(b, at + i) - error * load(c, at + i)
            by_c, by_a = error * load(b, at + i), 2.0 * q * load(a, at + i)
            for j in range(i):
                adjoint = by_b * load(b, at + j) - by_c * load(c, at + j) - by_a * load(a, at + j)
                add_at(by_pairs, pairs, slot + j, adjoint)
            slot += i
            own = by_b * load(b, at + i) - by_c * load(c, at + i) - by_a * load(a, at + i)
            store(scratch.noise, 0, 0.5 * own)
            store(scratch.pivots, 0, by_c + by_a)
            for lane in range(min(WIDTH, len(members) - batch * WIDTH)):
                site = members[batch * WIDTH + lane, i]
                if site >= 0:
                    by_noise[site] += scratch.noise[lane]
                    by_values[site] += scratch.pivots[lane]


@in_place_jit
def weighted_sums(b: Floats, neighbors: Integers, columns: Floats, out: Floats) -> None:
    """The kriging mean of each column, from the weights that `solve` left in b."""
    count = neighbors.shape[1]
    for target in range(len(neighbors)):
        at = target // WIDTH * (count + 1) * WIDTH + target % WIDTH
        for column in range(columns.shape[1]):
            total = 0.0
            for i in range(count):
                if neighbors[target, i] >= 0:
                    total -= b[at + i * WIDTH] * columns[neighbors[target, i], column]
            out[target, column] = total
