"""The full spatial correlation R = α K + (1 - α) I, from the eigenvectors of K.

K is decomposed once at each range of a grid. Between two of them the precision matrix is
interpolated, so that the range is continuous and the sampler can follow its ridge with α and σ.
"""

from collections.abc import Callable

import numpy as np

from quantfield.arrays import Floats
from quantfield.compiled import aligned_zeros, fast_log, in_place_inline, padded, pointed_jit
from quantfield.compiled.vectors import WIDTH, add_scaled, clear, dot, fill, load, store, total
from quantfield.joint.copulas.layout import (
    LOG_DET,
    LOG_DET_BY_RANGE,
    LOG_DET_BY_STRENGTH,
    QUADRATIC,
    QUADRATIC_BY_RANGE,
    QUADRATIC_BY_STRENGTH,
    SHARES,
    Layout,
    grid_cell,
    share_cell,
)
from quantfield.parallel import map_tasks

RANGE_STEP = 0.16
# Eigenvalues below this are replaced by their mean, so that their vectors are never read.
_FLAT = 3e-4


def spectral_layout(
    layout: Layout, correlation: Callable[[float], Floats], ranges: Floats
) -> Layout:
    """Decompose the sites' matrix ``correlation(range)`` at each range."""

    def decompose(reach: float) -> tuple[Floats, Floats, int]:
        values, vectors = np.linalg.eigh(correlation(reach))
        flat = values < _FLAT
        if flat.any():
            values[flat] = max(values[flat].mean(), 0.0)
        return values[::-1], np.ascontiguousarray(vectors.T[::-1]), int((~flat).sum())

    bends, previous = [], None
    for node, (values, vectors, rank) in enumerate(map_tasks(decompose, list(ranges))):
        if previous is None:
            size = padded(len(values))
            layout = layout._replace(
                vectors=aligned_zeros(len(ranges), size, size, dtype=np.float32),
                values=np.zeros((len(ranges), size + 1)),
                ranks=np.zeros(len(ranges) + 1, np.int64),
            )
        else:
            bends.append(_bends(*previous, values, vectors))
        layout.vectors[node, :rank, : len(values)] = vectors[:rank]
        layout.values[node] = values[-1]
        layout.values[node, :rank] = values[:rank]
        layout.ranks[[node, -1]] = rank, len(values)
        previous = values, vectors
    return layout._replace(bends=np.array(bends))


def _bends(values: Floats, vectors: Floats, next_values: Floats, next_vectors: Floats) -> Floats:
    """Return Σ l² and Σ l³ for each share, l being the log eigenvalues of R₀ R₁⁻¹.

    At a fraction w between the two, log |R| falls short of its chord by Σ log(1 - w + w eˡ) - w l,
    which is w (1 - w) (Σ l² / 2 + (1 - 2 w) Σ l³ / 6) to third order.
    """
    overlap = (vectors @ next_vectors.T) ** 2
    first, second = (1 + np.outer(SHARES, spectrum - 1) for spectrum in (values, next_values))
    forward = ((first @ overlap) / second).sum(axis=1)
    backward = (((1 / first) @ overlap) * second).sum(axis=1)
    logs = np.log(first / second).sum(axis=1)
    return np.column_stack(
        [forward + backward - 2 * len(values), 3 * (forward - backward - 2 * logs)]
    )


def spectral_diagonal(layout: Layout, strength: Floats, position: float) -> Floats:
    """Return the diagonal of R⁻¹ over the sites."""
    cell = min(int(position), len(layout.values) - 2)
    diagonal = np.zeros(layout.vectors.shape[2])
    for node, weight in ((cell, cell + 1 - position), (cell + 1, position - cell)):
        inverse, rank = 1 / (1 + strength[0] * (layout.values[node] - 1)), layout.ranks[node]
        gains = (inverse[:rank] - inverse[-1]).astype(np.float32)
        diagonal += weight * (inverse[-1] + gains @ layout.vectors[node, :rank] ** 2)
    return diagonal[: layout.ranks[-1]]


@in_place_inline
def _project(
    vectors: np.ndarray, gains: np.ndarray, z: np.ndarray, loads: np.ndarray, pull: np.ndarray
) -> None:
    """Fill loads = V z and add V' (gains · loads) to ``pull``, reading V only once."""
    for k in range(0, gains.size, 4):
        u, v, w, x = vectors[k], vectors[k + 1], vectors[k + 2], vectors[k + 3]
        a = b = c = d = fill(0.0)
        for i in range(0, u.size, WIDTH):
            part = load(z, i)
            a, b = a + load(u, i) * part, b + load(v, i) * part
            c, d = c + load(w, i) * part, d + load(x, i) * part
        loads[k], loads[k + 1], loads[k + 2], loads[k + 3] = total(a), total(b), total(c), total(d)
        a, b = fill(loads[k] * gains[k]), fill(loads[k + 1] * gains[k + 1])
        c, d = fill(loads[k + 2] * gains[k + 2]), fill(loads[k + 3] * gains[k + 3])
        for i in range(0, u.size, WIDTH):
            added = load(u, i) * a + load(v, i) * b + load(w, i) * c + load(x, i) * d
            store(pull, i, load(pull, i) + added)


@pointed_jit
def spectral_terms(
    layout: Layout,
    scores: np.ndarray,
    strength: np.ndarray,
    position: float,
    terms: np.ndarray,
    pull: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """The structure's loop; see ``layout``."""
    share, size, sites = strength[0], layout.vectors.shape[2], layout.ranks[-1]
    z, gains, loads = scores[:size], scratch[0], scratch[1]
    cell, part = grid_cell(position, layout.values.shape[0])
    length = dot(z, z)
    clear(terms)
    clear(pull[:size])
    for side in range(2):
        values, weight = layout.values[cell + side], part if side else 1 - part
        rank = (layout.ranks[cell + side] + 3) // 4 * 4
        rest = 1 / (1 + share * (values[-1] - 1))
        rest_slope = (values[-1] - 1) * rest
        for k in range(rank):
            gains[k] = weight * (1 / (1 + share * (values[k] - 1)) - rest)
        _project(layout.vectors[cell + side], gains[:rank], z, loads, pull)
        add_scaled(pull[:size], z, weight * rest)
        quadratic, quadratic_slope = length * rest, -length * rest * rest_slope
        log_det, log_det_slope = (rank - sites) * fast_log(rest), (sites - rank) * rest_slope
        for k in range(rank):
            inverse = 1 / (1 + share * (values[k] - 1))
            slope = (values[k] - 1) * inverse
            quadratic += loads[k] ** 2 * (inverse - rest)
            quadratic_slope -= loads[k] ** 2 * (inverse * slope - rest * rest_slope)
            log_det -= fast_log(inverse)
            log_det_slope += slope
        terms[QUADRATIC, 0] += weight * quadratic
        terms[LOG_DET, 0] += weight * log_det
        terms[QUADRATIC_BY_STRENGTH, 0] += weight * quadratic_slope
        terms[LOG_DET_BY_STRENGTH, 0] += weight * log_det_slope
        terms[QUADRATIC_BY_RANGE, 0] += (2 * side - 1) * quadratic
        terms[LOG_DET_BY_RANGE, 0] += (2 * side - 1) * log_det

    node, way, way_slope = share_cell(share)
    bulge = part * (1 - part)
    for order in range(2):
        low, high = layout.bends[cell, node, order], layout.bends[cell, node + 1, order]
        factor = bulge * (1 - 2 * part) / 6 if order else bulge / 2
        factor_slope = 1 / 6 - bulge if order else 0.5 - part
        terms[LOG_DET, 0] -= factor * (low + way * (high - low))
        terms[LOG_DET_BY_RANGE, 0] -= factor_slope * (low + way * (high - low))
        terms[LOG_DET_BY_STRENGTH, 0] -= factor * (high - low) * way_slope
