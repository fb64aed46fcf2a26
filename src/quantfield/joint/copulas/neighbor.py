"""R = α K + (1 - α) I with each row conditioned on a few earlier ones, at linear cost.

This is the approximation of Vecchia (1988).

Row i is normal with mean bᵢ'z[neighbours] and variance dᵢ. Both b and log d are tabulated over
the share α and the range, and interpolated. Any b and d give a proper density, so interpolation
only nudges the correlation function; in return α and the range have gradients.
"""

import math
from collections.abc import Callable

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.compiled import aligned_zeros, fast_exp, in_place_inline, jit, padded, pointed_jit
from quantfield.compiled.vectors import WIDTH, clear, fill, gather, load, store, total
from quantfield.joint.copulas.layout import (
    LOG_DET,
    LOG_DET_BY_RANGE,
    LOG_DET_BY_STRENGTH,
    QUADRATIC,
    QUADRATIC_BY_RANGE,
    QUADRATIC_BY_STRENGTH,
    SHARE_NODES,
    SHARES,
    Layout,
    check_table_size,
    grid_cell,
    share_cell,
)
from quantfield.parallel import map_tasks, spans

# Rows of the scratch array.
MEAN, LOG_VARIANCE, _WEIGHTS = range(3)


def neighbor_layout(
    layout: Layout,
    points: Floats,
    repeats: Floats,
    neighbors: Integers,
    correlation: Callable[[Floats], Floats],
    ranges: Floats,
) -> Layout:
    """Tabulate the weights. ``neighbors`` lists earlier points, and is padded with -1 at the end.

    A point that pools several rows has that many ``repeats``. ``correlation`` takes distances
    in units of the range.
    """
    count, most = neighbors.shape
    shape = (len(ranges), SHARE_NODES, count, padded(most + 1))
    check_table_size(4 * math.prod(shape), "Use fewer rows or neighbors")
    weights = aligned_zeros(*shape, dtype=np.float32)
    first, second = np.tril_indices(most + 1)

    def tabulate(span: slice) -> None:
        members = np.column_stack([neighbors[span], np.arange(span.start, span.stop)])
        left, right = members[:, first], members[:, second]
        distances = np.linalg.norm(points[left] - points[right], axis=-1)
        gains = np.sqrt(repeats[left] * repeats[right]) * (np.minimum(left, right) >= 0)
        for node, reach in enumerate(ranges):
            _regress(correlation(distances / reach) * gains, most, weights[node], span.start)

    list(map_tasks(tabulate, spans(count, max(1, 100_000 // len(first)))))
    # Spare lanes read and write the slot after the last row, which holds zero.
    indices = np.full(weights.shape[2:], count, np.int32)
    indices[:, :most] = np.where(neighbors < 0, count, neighbors)
    return layout._replace(neighbors=indices, weights=weights)


@jit
def _regress(triangles: np.ndarray, most: int, weights: np.ndarray, offset: int) -> None:
    """Fill each row's b and log d at all shares at once, by an LDL' factorisation."""
    lower = np.empty((most + 1, most + 1, SHARE_NODES))
    scaled, inverse = np.empty((most + 1, SHARE_NODES)), np.empty((most + 1, SHARE_NODES))
    for row in range(triangles.shape[0]):
        for i in range(most + 1):
            for j in range(i + 1):
                entry, noise = triangles[row, i * (i + 1) // 2 + j], 1.0 if i == j else 0.0
                for a in range(0, SHARE_NODES, WIDTH):
                    value = load(SHARES, a) * (entry - noise) + noise
                    for k in range(j):
                        value = value - load(scaled[k], a) * load(lower[j, k], a)
                    store(scaled[j], a, value)
                    store(lower[i, j], a, value * load(inverse[j], a))
            for a in range(SHARE_NODES):
                inverse[i, a] = 1 / scaled[i, a]
        for j in range(most - 1, -1, -1):
            for a in range(0, SHARE_NODES, WIDTH):
                value = load(lower[most, j], a)
                for k in range(j + 1, most):
                    value = value - load(lower[most, k], a) * load(lower[k, j], a)
                store(lower[most, j], a, value)
        for a in range(SHARE_NODES):
            for j in range(most):
                weights[a, offset + row, j] = lower[most, j, a]
            weights[a, offset + row, -1] = math.log(scaled[most, a])


@in_place_inline
def _group_terms(
    layout: Layout,
    scores: np.ndarray,
    share: float,
    position: float,
    group: int,
    terms: np.ndarray,
    pull: np.ndarray,
    scratch: np.ndarray,
) -> None:
    node, way, way_slope = share_cell(share)
    cell, part = grid_cell(position, layout.weights.shape[0])
    count, width = layout.neighbors.shape
    near, far, blended = layout.weights[cell], layout.weights[cell + 1], scratch[_WEIGHTS]
    by_share, by_range = fill(0.0), fill(0.0)
    for i in range(layout.starts[group], min(layout.starts[group + 1], count)):
        a, b, c, d = near[node, i], near[node + 1, i], far[node, i], far[node + 1, i]
        mean = mean_by_share = mean_by_range = fill(0.0)
        for lane in range(0, width, WIDTH):
            low, rise = load(a, lane), load(b, lane) - load(a, lane)
            shift, twist = load(c, lane) - low, load(d, lane) - load(c, lane) - rise
            along, across = rise + twist * part, shift + twist * way
            weight = low + rise * way + across * part
            store(blended, lane, weight)
            known = gather(scores, layout.neighbors[i], lane)
            mean, mean_by_share = mean + weight * known, mean_by_share + along * known
            mean_by_range = mean_by_range + across * known
        scratch[MEAN, i], scratch[LOG_VARIANCE, i] = total(mean), blended[width - 1]
        residual = scores[i] - scratch[MEAN, i]
        pull[i] = scaled = residual * fast_exp(-blended[width - 1])
        for j in range(width - 1):
            if layout.neighbors[i, j] == count:
                break
            pull[np.uint32(layout.neighbors[i, j])] -= blended[j] * scaled
        by_share, by_range = by_share + mean_by_share * scaled, by_range + mean_by_range * scaled
        # The last lane holds log d.
        square, rise_d = residual * scaled, float(b[width - 1]) - a[width - 1]
        twist_d = float(d[width - 1]) - c[width - 1] - rise_d
        along_d, across_d = (
            rise_d + twist_d * part,
            float(c[width - 1]) - a[width - 1] + twist_d * way,
        )
        terms[QUADRATIC, group] += square
        terms[LOG_DET, group] += blended[width - 1]
        terms[QUADRATIC_BY_STRENGTH, group] -= square * along_d * way_slope
        terms[LOG_DET_BY_STRENGTH, group] += along_d * way_slope
        terms[QUADRATIC_BY_RANGE, group] -= square * across_d
        terms[LOG_DET_BY_RANGE, group] += across_d
    terms[QUADRATIC_BY_STRENGTH, group] -= 2 * total(by_share) * way_slope
    terms[QUADRATIC_BY_RANGE, group] -= 2 * total(by_range)


@pointed_jit
def neighbor_terms(
    layout: Layout,
    scores: np.ndarray,
    strength: np.ndarray,
    position: float,
    terms: np.ndarray,
    pull: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """The structure's loop. It also leaves each row's mean and log d in ``scratch``."""
    clear(terms)
    for group in range(strength.size):
        _group_terms(layout, scores, strength[group], position, group, terms, pull, scratch)


@jit
def neighbor_diagonal(layout: Layout, strength: np.ndarray, position: float) -> np.ndarray:
    """Return the diagonal of R⁻¹ = (I - B)' D⁻¹ (I - B)."""
    count, width = layout.neighbors.shape
    diagonal, blended = np.zeros(count + 1), np.empty(width)
    cell, part = grid_cell(position, layout.weights.shape[0])
    near, far = layout.weights[cell], layout.weights[cell + 1]
    for group in range(strength.size):
        node, way, _ = share_cell(strength[group])
        for i in range(layout.starts[group], min(layout.starts[group + 1], count)):
            for j in range(width):
                blended[j] = (1 - part) * (
                    (1 - way) * near[node, i, j] + way * near[node + 1, i, j]
                )
                blended[j] += part * ((1 - way) * far[node, i, j] + way * far[node + 1, i, j])
            precision = math.exp(-blended[-1])
            diagonal[i] += precision
            for j in range(width - 1):
                diagonal[layout.neighbors[i, j]] += blended[j] ** 2 * precision
    return diagonal[:count]
