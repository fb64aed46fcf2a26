"""The no-U-turn sampler (Hoffman and Gelman, 2014), which calls the compiled density directly.

It chooses among a trajectory's points by their weights, as in Betancourt (2017).

A gradient takes some tens of microseconds, so a library sampler that called back into Python
would spend most of its time in the call, and could not run chains in threads.

Momenta are in whitened coordinates: a step moves the position by ``root @ momentum`` for the
leading (global) coordinates, and by ``scales * momentum`` for the rest.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from quantfield.compiled import in_place_inline, in_place_jit
from quantfield.compiled.vectors import WIDTH, add_scaled, clear, copy, dot, load, store

MAX_DEPTH = 10
_DIVERGENCE = 1000.0

# Columns of the record of each iteration.
DENSITY, ACCEPTANCE, LEAPFROGS, DIVERGED, STEP = range(5)
RECORD_WIDTH = 5

# Rows of the work array. A point is three rows: position, gradient and momentum.
_ENDS, _CHOSEN, _CANDIDATE, _SUM, _BRANCH_SUM, _TEMPORARY, _FORCE = 0, 6, 8, 10, 11, 12, 13
_MARKS = 14
WORK_ROWS = _MARKS + 2 * MAX_DEPTH


class Metric(NamedTuple):
    """A square root of the posterior covariance. Rows are padded with zeros."""

    root: np.ndarray  # (globals, padded globals)
    transposed: np.ndarray
    scales: np.ndarray  # zero for the global coordinates


class Run(NamedTuple):
    """The randomness and the output of a run of iterations."""

    normals: np.ndarray  # (iterations, padded dimension)
    uniforms: np.ndarray  # (iterations, MAX_DEPTH, 3)
    positions: np.ndarray  # (iterations + 1, padded dimension): the start, then the draws
    gradients: np.ndarray
    records: np.ndarray


@in_place_inline
def _push(
    matrix: np.ndarray, scales: np.ndarray, source: np.ndarray, step: float, target: np.ndarray
) -> None:
    for i in range(matrix.shape[0]):
        target[i] += step * dot(matrix[i], source)
    # A plain loop is compiled twice, with different rounding, and the arrays' addresses then choose
    # between the two. A seed would not fix the draws.
    for start in range(0, target.size, WIDTH):
        moved = load(scales, start) * step * load(source, start)
        store(target, start, load(target, start) + moved)


@in_place_inline
def _turned(work: np.ndarray, leaf: int, momentum: np.ndarray) -> bool:
    """Whether any subtree that ends at this leaf makes a U-turn.

    An even leaf leaves a mark (its momentum, and the sum before it) for the subtrees it starts.
    """
    mark, bits = 0, leaf >> 1
    while bits:
        mark, bits = mark + (bits & 1), bits >> 1
    if leaf % 2 == 0:
        copy(work[_MARKS + 2 * mark], momentum)
        copy(work[_MARKS + 2 * mark + 1], work[_BRANCH_SUM])
    add_scaled(work[_BRANCH_SUM], momentum, 1.0)
    while leaf & 1:
        copy(work[_TEMPORARY], work[_BRANCH_SUM])
        add_scaled(work[_TEMPORARY], work[_MARKS + 2 * mark + 1], -1.0)
        if (
            min(dot(work[_TEMPORARY], momentum), dot(work[_TEMPORARY], work[_MARKS + 2 * mark]))
            <= 0
        ):
            return True
        mark, leaf = mark - 1, leaf >> 1
    return False


@in_place_inline
def _grow_branch(
    log_density: Any,
    structure: Any,
    target: Any,
    room: Any,
    metric: Metric,
    work: np.ndarray,
    record: np.ndarray,
    step: float,
    leaves: int,
    energy: float,
    uniform: float,
) -> tuple[float, float]:
    """Extend one end; return the branch's weight (-1 if it fails) and its pick's density."""
    end = _ENDS + (3 if step > 0 else 0)
    position, gradient, momentum = work[end], work[end + 1], work[end + 2]
    force, weight, picked = work[_FORCE], 0.0, 0.0
    clear(work[_BRANCH_SUM])
    _push(metric.transposed, metric.scales, gradient, 0.5 * step, momentum)
    for leaf in range(leaves):
        _push(metric.root, metric.scales, momentum, step, position)
        density = log_density(structure, target, room, position, gradient)
        clear(force)
        _push(metric.transposed, metric.scales, gradient, 0.5 * step, force)
        add_scaled(momentum, force, 1.0)
        gain = density - 0.5 * dot(momentum, momentum) + energy
        record[LEAPFROGS] += 1
        if not -_DIVERGENCE < gain < np.inf:
            record[DIVERGED] = 1
            return -1.0, picked
        mass = math.exp(min(gain, 300.0))
        record[ACCEPTANCE] += min(mass, 1.0)
        weight += mass
        # One uniform serves the whole branch: what is left of it after each choice is uniform.
        chance = mass / weight if weight > 0 else 0.0
        if uniform < chance:
            uniform, picked = uniform / chance, density
            copy(work[_CANDIDATE], position)
            copy(work[_CANDIDATE + 1], gradient)
        elif chance < 1:
            uniform = (uniform - chance) / (1 - chance)
        if _turned(work, leaf, momentum):
            return -1.0, picked
        if leaf < leaves - 1:
            add_scaled(momentum, force, 1.0)
    return weight, picked


@in_place_jit
def run_iterations(
    log_density: Any,
    structure: Any,
    target: Any,
    room: Any,
    metric: Metric,
    run: Run,
    work: np.ndarray,
    density: float,
    step: float,
    depth: int,
    gain: float,
    aim: float,
) -> None:
    """Run the chain on from ``run.positions[0]``. A positive ``gain`` tunes the step size.

    ``structure``, ``target`` and ``room`` are only handed on to ``log_density``.
    """
    for t in range(run.records.shape[0]):
        record, momentum = run.records[t], run.normals[t]
        for row in (_ENDS, _ENDS + 3, _CHOSEN):
            copy(work[row], run.positions[t])
            copy(work[row + 1], run.gradients[t])
        for row in (_ENDS + 2, _ENDS + 5, _SUM):
            copy(work[row], momentum)
        energy, weight = 0.5 * dot(momentum, momentum) - density, 1.0
        for level in range(depth):
            uniforms = run.uniforms[t, level]
            signed = step if uniforms[0] < 0.5 else -step
            added, picked = _grow_branch(
                log_density,
                structure,
                target,
                room,
                metric,
                work,
                record,
                signed,
                1 << level,
                energy,
                uniforms[1],
            )
            if added < 0:
                break
            if uniforms[2] * weight < added:
                density = picked
                copy(work[_CHOSEN], work[_CANDIDATE])
                copy(work[_CHOSEN + 1], work[_CANDIDATE + 1])
            weight += added
            add_scaled(work[_SUM], work[_BRANCH_SUM], 1.0)
            if min(dot(work[_SUM], work[_ENDS + 2]), dot(work[_SUM], work[_ENDS + 5])) <= 0:
                break
        copy(run.positions[t + 1], work[_CHOSEN])
        copy(run.gradients[t + 1], work[_CHOSEN + 1])
        record[ACCEPTANCE] /= record[LEAPFROGS]
        record[DENSITY], record[STEP] = density, step
        step *= math.exp(gain * (record[ACCEPTANCE] - aim) / math.sqrt(t + 1.0))
