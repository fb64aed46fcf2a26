"""Descent from vertex to vertex of the check loss, over the rows of a band.

A vertex interpolates as many rows as there are terms, its basis. An edge frees one of them,
and is followed to its lowest point, across any number of sign changes (Barrodale and
Roberts, 1974).

Ties are broken by the exponent range of floating point. A residual that comes out as zero is
replaced by an irregular number near 1e-150, and residuals are only ever updated, never
recomputed. No vertex is then degenerate, so each step lowers the loss and none can recur, yet
the coefficients move by nothing that can be represented.
"""

from typing import NamedTuple

import numpy as np

from quantfield.compiled import aligned_zeros, in_place_inline, spliced
from quantfield.regression.rows import Count, WeightedRows, combine, dot

TINY = 1e-150
# Slopes and motions below these fractions of their terms' size are rounding.
FLAT, STILL = 1e-13, 1e-12
EMPTY = -1


class Vertex(NamedTuple):
    """``edges[k]`` raises the fit at row ``basis[k]`` by one and holds it at the others.

    `outside` is Σ wψx over the rows left out of the band, and `pull` the same over all
    rows but the basis, with ψ = level - 1(residual < 0).
    """

    basis: np.ndarray
    edges: np.ndarray
    outside: np.ndarray
    pull: np.ndarray
    row: np.ndarray

    @classmethod
    def allocate(cls, terms: int) -> "Vertex":
        """Room for a vertex."""
        vectors = (np.empty(terms) for _ in range(3))
        return cls(np.empty(terms, np.int64), np.empty((terms, terms)), *vectors)


class Line(NamedTuple):
    """The band's rows along an edge: where each changes sign, and the slope that this adds."""

    residual: np.ndarray
    motion: np.ndarray
    step: np.ndarray
    gain: np.ndarray
    row: np.ndarray

    @classmethod
    def allocate(cls, capacity: int) -> "Line":
        """Room for `capacity` rows."""
        residual, motion, step, gain = (aligned_zeros(capacity) for _ in range(4))
        return cls(residual, motion, step, gain, np.empty(capacity, np.int64))


@in_place_inline
def jitter(seed: Count) -> float:
    """A hash of `seed` that is never zero and has either sign, times TINY."""
    bits = np.uint64(seed + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return TINY * (np.float64(np.int64(bits) >> 12) + 0.5) * 2.0**-51


@in_place_inline
def exchange(vertex: Vertex, slot: Count, x: np.ndarray, row: Count) -> None:
    """Put `row` in the basis at `slot`: one Gauss-Jordan step on the edges."""
    edges, entries, terms = vertex.edges, vertex.row, len(vertex.basis)
    for k in range(terms):
        total = 0.0
        for j in range(terms):
            total += edges[k, j] * x[j, row]
        entries[k] = total
    for j in range(terms):
        edges[slot, j] /= entries[slot]
    for k in range(terms):
        if k != slot:
            for j in range(terms):
                edges[k, j] -= entries[k] * edges[slot, j]
    vertex.basis[slot] = row


@in_place_inline
def adopt(
    vertex: Vertex, band: WeightedRows, residual: np.ndarray, count: Count, least: float
) -> None:
    """Build a basis afresh from interpolated rows whose pivots exceed `least`.

    Slots left empty hold one coefficient fixed at no cost, and are the first to be freed.
    """
    basis, edges, terms = vertex.basis, vertex.edges, len(vertex.basis)
    for k in range(terms):
        basis[k] = EMPTY
        for j in range(terms):
            edges[k, j] = j == k
    for i in range(count):
        if residual[i] == 0.0:
            slot: Count = np.int64(EMPTY)
            largest = least * band.reach[i]
            for k in range(terms):
                if basis[k] == EMPTY:
                    entry = 0.0
                    for j in range(terms):
                        entry += edges[k, j] * band.x[j, i]
                    if abs(entry) > largest:
                        slot, largest = k, abs(entry)
            if slot == EMPTY:
                residual[i] = jitter(i)
            else:
                exchange(vertex, slot, band.x, i)


@in_place_inline
def choose_edge(
    vertex: Vertex, weight: np.ndarray, level: float, noise: float, settle: bool
) -> tuple[int, float, float]:
    """The steepest edge, its direction, and the slope to be lost along it.

    Where the minimiser is not unique, `settle` follows flat edges that lower
    Σ b_j / (j + π), so that the answer does not depend on the starting point.
    """
    edges, terms = vertex.edges, len(vertex.basis)
    best, best_sign, best_fall, best_rank = EMPTY, 0.0, 0.0, 0.0
    for k in range(terms):
        along = length = 0.0
        for j in range(terms):
            along += vertex.pull[j] * edges[k, j]
            length += edges[k, j] ** 2
        length = np.sqrt(length)
        sign = 1.0 if along > 0.0 else -1.0
        empty = vertex.basis[k] == EMPTY
        fall = abs(along)
        if not empty:
            fall -= weight[vertex.basis[k]] * (1.0 - level if along > 0.0 else level)
        rank = fall / length
        if empty:
            rank = 1e300
        elif rank < -noise or (rank <= noise and not settle):
            continue
        elif rank <= noise:
            preference = 0.0
            for j in range(terms):
                preference += edges[k, j] / (j + np.pi)
            if sign * preference >= 0.0:
                continue
            rank = TINY
        if rank > best_rank:
            best, best_sign, best_fall, best_rank = k, sign, fall - noise * length, rank
    return best, best_sign, max(best_fall, TINY)


@in_place_inline
def find_crossings(
    band: WeightedRows, count: Count, line: Line, edge: np.ndarray, sign: float
) -> Count:
    """List the rows whose residual shrinks along the edge; return how many there are."""
    residual, motion, step, gain, row = line
    combine(band.x, edge, count, motion)
    still = STILL * np.sqrt(dot(edge, edge, len(edge)))
    for i in range(count):
        moving = (abs(motion[i]) > still * band.reach[i]) & (residual[i] != 0.0)
        motion[i] = sign * motion[i] if moving else 0.0
    found = np.uint64(0)
    for i in range(count):
        row[found] = i
        found += np.uint64(residual[i] * motion[i] > 0.0)
    for k in range(np.int64(found)):
        at = np.uint64(row[k])
        step[k] = residual[at] / motion[at]
        gain[k] = band.weight[at] * abs(motion[at])
    return np.int64(found)


@in_place_inline
def lowest_crossing(line: Line, found: Count, fall: float) -> Count:
    """The row at which the gains first add up to `fall`, by weighted quickselect."""
    step, gain, row = line.step, line.gain, line.row
    best = EMPTY
    while found:
        trial, trial_row = step[found // 2], row[found // 2]
        before = through = 0.0
        for k in range(found):
            before += gain[k] if step[k] < trial else 0.0
            through += gain[k] if step[k] <= trial else 0.0
        if before >= fall:
            side, best = -1.0, trial_row
        elif through >= fall:
            return trial_row
        else:
            side, fall = 1.0, fall - through
        kept = np.uint64(0)
        for k in range(found):
            keep = side * step[k] > side * trial
            step[kept], gain[kept], row[kept] = step[k], gain[k], row[k]
            kept += np.uint64(keep)
        found = np.int64(kept)
    return best


@in_place_inline
def advance(line: Line, count: Count, distance: float, seed: Count) -> None:
    """Move every residual along the edge, and jitter those that reach zero."""
    residual, motion = line.residual, line.motion
    for i in range(count):
        moved = residual[i] - distance * motion[i]
        tied = abs(moved) < FLAT * abs(residual[i])
        residual[i] = np.inf if tied else moved
    for i in range(count):
        if residual[i] == np.inf:
            residual[i] = jitter(seed + i)


@spliced
def descend(
    band: WeightedRows,
    count: Count,
    level: float,
    outside_mass: float,
    coefficients: np.ndarray,
    vertex: Vertex,
    line: Line,
) -> bool:
    """Minimise the band's loss less `outside`'b, from the residuals in `line`.

    False means that there is no lowest point, because the band is too narrow or the terms
    are collinear.
    """
    residual, score, terms = line.residual, line.motion, len(coefficients)
    limit = 2000 + 500 * terms
    for pivot in range(limit):
        # Rebuilding now and then keeps rounding from piling up in the edges.
        if pivot % (16 + 2 * terms) == 0:
            adopt(vertex, band, residual, count, STILL if pivot else 1e-4)
        mass = outside_mass
        for i in range(count):
            slope = level - (residual[i] < 0.0) if residual[i] != 0.0 else 0.0
            score[i] = band.weight[i] * slope
            mass += abs(score[i]) * band.reach[i]
        for j in range(terms):
            vertex.pull[j] = vertex.outside[j] + dot(score, band.x[j], count)

        slot, sign, fall = choose_edge(vertex, band.weight, level, FLAT * mass, 2 * pivot < limit)
        if slot == EMPTY:
            return True
        edge = vertex.edges[slot]
        entering = lowest_crossing(line, find_crossings(band, count, line, edge, sign), fall)
        if entering == EMPTY:
            return False

        distance = residual[entering] / line.motion[entering]
        for j in range(terms):
            coefficients[j] += sign * distance * edge[j]
        advance(line, count, distance, (pivot + 1) * count)
        residual[entering] = 0.0
        if vertex.basis[slot] != EMPTY:
            residual[vertex.basis[slot]] = -sign * distance
        exchange(vertex, slot, band.x, entering)
    return False
