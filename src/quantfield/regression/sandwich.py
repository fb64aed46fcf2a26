"""Standard errors of a weighted quantile regression, for independent or clustered rows.

The covariance is H⁻¹SH⁻¹. H = Σ w f xx' holds the density f of each response at its quantile,
and S is the variance of the score Σ wψx. Both come from the rows at hand, so they stay right
at the edge of the data, where the asymptotic constants of the window do not.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from quantfield.compiled import aligned_zeros, in_place_inline, in_place_jit, spliced
from quantfield.regression.rows import Count, WeightedRows, combine, dot, half_width

_INVERSE_FREEDOM = np.linspace(1e-6, 1, 1000) ** 2


class CrossProducts(NamedTuple):
    """What all levels share: Σ wxx', its inverse, and Σ w²xx'.

    Each row c of `contrasts` asks for the variance of c'b.
    """

    gram: np.ndarray
    inverse: np.ndarray
    square: np.ndarray
    contrasts: np.ndarray

    @classmethod
    def allocate(cls, terms: int, outputs: int) -> "CrossProducts":
        """Room for the products."""
        gram, inverse, square = (np.empty((terms, terms)) for _ in range(3))
        return cls(gram, inverse, square, np.zeros((outputs, terms)))


class ErrorScratch(NamedTuple):
    """Two arrays as long as the rows, a square matrix, and (outputs, terms) for H⁻¹c."""

    first: np.ndarray
    second: np.ndarray
    matrix: np.ndarray
    solved: np.ndarray

    @classmethod
    def allocate(cls, terms: int, outputs: int, capacity: int) -> "ErrorScratch":
        """Room for `capacity` rows."""
        small = (np.empty((rows, terms)) for rows in (terms, outputs))
        return cls(aligned_zeros(capacity), aligned_zeros(capacity), *small)


def density_span(levels: np.ndarray) -> np.ndarray:
    """Hall and Sheather's (1988) share of rows for estimating the density, times n^(1/3)."""
    z = special.ndtri(levels)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return 2 * (1.96**2 * 1.5 * density**2 / (2 * z**2 + 1)) ** (1 / 3)


@lru_cache(maxsize=16)
def _log_critical_values(interval: float) -> np.ndarray:
    return np.log(special.stdtrit(1 / _INVERSE_FREEDOM, (1 + interval) / 2))


def critical_values(interval: float, freedom: np.ndarray) -> np.ndarray:
    """Student's t quantiles, interpolated in 1/freedom (to about 1e-6) for freedom >= 1."""
    return np.exp(np.interp(1 / freedom, _INVERSE_FREEDOM, _log_critical_values(interval)))


@in_place_inline
def cross_products(x: np.ndarray, weight: np.ndarray, count: Count, out: np.ndarray) -> None:
    """out = Σ weight_i x_i x_i'."""
    for j in range(len(out)):
        for k in range(j + 1):
            total = 0.0
            for i in range(count):
                total += weight[i] * x[j, i] * x[k, i]
            out[j, k] = out[k, j] = total


@in_place_inline
def invert(matrix: np.ndarray) -> float:
    """Invert a positive definite matrix in place; return its least pivot over its first."""
    terms, first, least = len(matrix), matrix[0, 0], 1.0
    for k in range(terms):
        pivot = matrix[k, k]
        if not pivot > 0.0:
            return 0.0
        least = min(least, pivot / first)
        matrix[k, k] = 1.0
        for j in range(terms):
            matrix[k, j] /= pivot
        for i in range(terms):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(terms):
                    matrix[i, j] -= factor * matrix[k, j]
    return least


@in_place_inline
def quadratic_form(matrix: np.ndarray, vector: np.ndarray) -> float:
    """v'Mv."""
    total = 0.0
    for j in range(len(vector)):
        for k in range(len(vector)):
            total += vector[j] * matrix[j, k] * vector[k]
    return total


@in_place_jit
def fill_products(
    rows: WeightedRows, count: Count, products: CrossProducts, scratch: ErrorScratch
) -> float:
    """Fill the products and return the least relative pivot, near zero if collinear."""
    for i in range(count):
        scratch.first[i] = rows.weight[i] ** 2
    cross_products(rows.x, scratch.first, count, products.square)
    cross_products(rows.x, rows.weight, count, products.gram)
    for j in range(len(rows.x)):
        for k in range(len(rows.x)):
            products.inverse[j, k] = products.gram[j, k]
    return invert(products.inverse)


@spliced
def fill_bread(
    rows: WeightedRows,
    count: Count,
    residual: np.ndarray,
    span: float,
    products: CrossProducts,
    scratch: ErrorScratch,
) -> float:
    """Put H⁻¹c in ``scratch.solved`` and return the degrees of freedom of the density.

    H is Powell's (1991) estimate over the residuals nearest zero, shrunk towards one common
    density as if by five rows a term, so that it can be inverted in any window. The basis
    rows are on the plane by construction and are not counted; further ties are.
    """
    terms, weight, density = len(rows.x), rows.weight, scratch.first
    total, ties = 0.0, 0
    for i in range(count):
        density[i] = abs(residual[i])
        total += weight[i]
        ties += (residual[i] == 0.0) & (weight[i] > 0.0)
    effective = total**2 / dot(weight, weight, count)
    share = min(max(span / effective ** (1 / 3), 4.0 / effective), 0.7)
    width = 1.3 * half_width(density, weight, count, share)
    if width == 0.0:  # an exact fit
        for output in range(len(scratch.solved)):
            for j in range(terms):
                scratch.solved[output, j] = 0.0
        return np.inf
    tied, inverse, mean = max(ties - terms, 0) / max(ties, 1), 1.0 / width, 0.0
    for i in range(count):
        height = max(1.0 - (density[i] * inverse) ** 2, 0.0) if density[i] > 0.0 else tied
        density[i] = 0.75 * inverse * weight[i] * height
        mean += density[i]
    cross_products(rows.x, density, count, scratch.matrix)
    prior = 5.0 * terms / (5.0 * terms + share * effective)
    for j in range(terms):
        for k in range(terms):
            common = mean / total * products.gram[j, k]
            scratch.matrix[j, k] += prior * (common - scratch.matrix[j, k])
    invert(scratch.matrix)
    for output in range(len(scratch.solved)):
        combine(scratch.matrix, products.contrasts[output], terms, scratch.solved[output])
    return 2.0 + share * effective / 2.0


class ClusterSums(NamedTuple):
    """Rows grouped by `label`: group g is ``order[ends[g - 1]:ends[g]]``.

    For each output, `effective` counts the groups that carry its variance, and
    `retained` is the part of the variance that residual scores show. `label` is empty
    when rows are independent.
    """

    label: np.ndarray
    tally: np.ndarray
    ends: np.ndarray
    order: np.ndarray
    effective: np.ndarray
    retained: np.ndarray

    @classmethod
    def allocate(cls, groups: int, outputs: int, capacity: int) -> "ClusterSums":
        """Room for labels below `groups`; none at all if that is zero."""
        label, order = (np.empty(capacity if groups else 0, np.int64) for _ in range(2))
        tally, ends = (np.zeros(groups, np.int64) for _ in range(2))
        return cls(label, tally, ends, order, np.empty(outputs), np.empty(outputs))


@in_place_jit
def sort_clusters(clusters: ClusterSums, count: Count) -> int:
    """A counting sort that touches only the labels present; returns how many there are."""
    label, tally, ends, order = clusters.label, clusters.tally, clusters.ends, clusters.order
    groups = 0
    for i in range(count):
        if tally[label[i]] == 0:
            ends[groups] = label[i]
            groups += 1
        tally[label[i]] += 1
    end = 0
    for g in range(groups):
        size, tally[ends[g]] = tally[ends[g]], end
        end += size
        ends[g] = end
    for i in range(count):
        order[tally[label[i]]] = i
        tally[label[i]] += 1
    for i in range(count):
        tally[label[i]] = 0
    return groups


@in_place_jit
def weigh_clusters(
    rows: WeightedRows,
    count: Count,
    groups: int,
    products: CrossProducts,
    clusters: ClusterSums,
    scratch: ErrorScratch,
) -> None:
    """Find how few groups carry each output, and how much of its variance fitting hides.

    With G = Σ wxx', a = G⁻¹c and v = Σ w (a'x) x over one group, the group's share is
    a'v / a'c, and fitting hides v'G⁻¹v / a'c. For g like groups both are 1/g and 1/g².
    """
    terms, influence, v = len(rows.x), scratch.first, scratch.matrix[0]
    for output in range(len(products.contrasts)):
        a, contrast = scratch.solved[output], products.contrasts[output]
        combine(products.inverse, contrast, terms, a)
        combine(rows.x, a, count, influence)
        for i in range(count):
            influence[i] *= rows.weight[i]
        whole, squares, hidden, first = dot(a, contrast, terms), 0.0, 0.0, 0
        for g in range(groups):
            members = clusters.order[first : clusters.ends[g]]
            for j in range(terms):
                v[j] = group_sum(influence, rows.x[j], members)
            squares += (dot(a, v, terms) / whole) ** 2
            hidden += quadratic_form(products.inverse, v) / whole
            first = clusters.ends[g]
        clusters.effective[output] = 1.0 / squares
        clusters.retained[output] = 1.0 - hidden


@in_place_inline
def group_sum(left: np.ndarray, right: np.ndarray, members: np.ndarray) -> float:
    """Σ left_i right_i over `members`."""
    total = 0.0
    for i in members:
        total += left[np.uint64(i)] * right[np.uint64(i)]
    return total


@in_place_inline
def fill_scores(
    weight: np.ndarray, residual: np.ndarray, count: Count, level: float, score: np.ndarray
) -> None:
    """score = wψ(residual); rows on the plane share the ψ that brings the sum nearest zero."""
    total = tied = 0.0
    for i in range(count):
        score[i] = weight[i] * (level - (residual[i] < 0.0)) if residual[i] != 0.0 else 0.0
        total += score[i]
        tied += weight[i] * (residual[i] == 0.0)
    balance = min(max(-total / (tied + 1e-300), level - 1.0), level)
    for i in range(count):
        score[i] = score[i] if residual[i] != 0.0 else weight[i] * balance


@in_place_jit
def fill_errors(
    rows: WeightedRows,
    count: Count,
    groups: int,
    residual: np.ndarray,
    level: float,
    span: float,
    products: CrossProducts,
    clusters: ClusterSums,
    scratch: ErrorScratch,
    errors: np.ndarray,
    freedom: np.ndarray,
) -> None:
    """The standard error and degrees of freedom of each output; `groups` is 0 if unclustered."""
    density_freedom = fill_bread(rows, count, residual, span, products, scratch)
    influence, score = scratch.first, scratch.second
    if groups:
        fill_scores(rows.weight, residual, count, level, score)
    for output in range(len(errors)):
        variance = level * (1.0 - level) * quadratic_form(products.square, scratch.solved[output])
        freedom[output] = density_freedom
        if groups:
            combine(rows.x, scratch.solved[output], count, influence)
            total, first = 0.0, 0
            for g in range(groups):
                total += group_sum(influence, score, clusters.order[first : clusters.ends[g]]) ** 2
                first = clusters.ends[g]
            clustered = total / max(clusters.retained[output], 0.1)
            # Scores sum to zero, so two or three groups can show no variance at all.
            few = clusters.effective[output] < 4.0 or clusters.retained[output] < 0.1
            variance = max(variance, clustered) if few else clustered
            both = 1.0 / density_freedom + 1.0 / max(clusters.effective[output] - 1.0, 1.0)
            freedom[output] = max(1.0 / both, 1.0)
        errors[output] = np.sqrt(max(variance, 0.0))
