"""Local polynomial fits along a run of nearby points, each started from the one before."""

from typing import NamedTuple

import numpy as np

from quantfield.compiled import in_place_inline, in_place_jit, spliced
from quantfield.regression.rows import Count, WeightedRows, combine, copy, dot
from quantfield.regression.sandwich import (
    ClusterSums,
    CrossProducts,
    ErrorScratch,
    fill_errors,
    fill_products,
    quadratic_form,
    sort_clusters,
    weigh_clusters,
)
from quantfield.regression.solver import Workspace, minimise
from quantfield.regression.tree import BoxTree, gather


class Window(NamedTuple):
    """One point's window. Its terms are 1, u and the `pairs` u_j u_k, for
    u = (x - centre) / scale, where the centre is the point held inside the data's box."""

    shape: int
    rows_per_term: int
    widening_step: float
    bandwidth: np.ndarray
    pairs: np.ndarray
    width: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    member: np.ndarray


class LocalFits(NamedTuple):
    """Results as (points, levels, 1 + covariates): the quantile, then its gradient.

    Unless errors were asked for, there is no gradient, and `errors` and `freedom` are empty.
    `leverage` is the variance of least squares at each centre, for errors of variance one.
    """

    values: np.ndarray
    errors: np.ndarray
    freedom: np.ndarray
    widening: np.ndarray
    rows: np.ndarray
    leverage: np.ndarray


@in_place_inline
def fill_contrasts(window: Window, point: np.ndarray, contrasts: np.ndarray) -> None:
    """The rows that turn coefficients into the polynomial's value and gradient at `point`."""
    covariates, scale = len(point), window.scale
    contrasts[0, 0] = 1.0
    for j in range(covariates):
        contrasts[0, j + 1] = (point[j] - window.centre[j]) / scale[j]
        contrasts[j + 1, j + 1] = 1.0 / scale[j]
    for pair in range(len(window.pairs)):
        j, k, term = window.pairs[pair, 0], window.pairs[pair, 1], covariates + 1 + pair
        contrasts[0, term] = contrasts[0, j + 1] * contrasts[0, k + 1]
        contrasts[k + 1, term] = 0.0
        contrasts[j + 1, term] = contrasts[0, k + 1] / scale[j]
        contrasts[k + 1, term] += contrasts[0, j + 1] / scale[k]


@in_place_inline
def fill_terms(
    tree: BoxTree, point: np.ndarray, window: Window, rows: WeightedRows, count: Count
) -> None:
    """Turn the gathered offsets x - point into the window's terms."""
    x, covariates = rows.x, len(point)
    for i in range(count):
        x[0, i] = rows.reach[i] = 1.0
    for j in range(covariates):
        window.centre[j] = min(max(point[j], tree.low[1, j]), tree.high[1, j])
        window.scale[j] = min(window.width[j], 2.0 * tree.deviation[j])
        u, shift, factor = x[j + 1], point[j] - window.centre[j], 1.0 / window.scale[j]
        if shift != 0.0:  # subtracting a distant point has rounded the offsets
            for i in range(count):
                u[i] = tree.x[j, window.member[i]] - window.centre[j]
        for i in range(count):
            u[i] *= factor
    for pair in range(len(window.pairs)):
        left, right = x[window.pairs[pair, 0] + 1], x[window.pairs[pair, 1] + 1]
        product = x[covariates + 1 + pair]
        for i in range(count):
            product[i] = left[i] * right[i]


@spliced
def open_window(
    tree: BoxTree,
    point: np.ndarray,
    window: Window,
    rows: WeightedRows,
    products: CrossProducts,
    scratch: ErrorScratch,
) -> tuple[Count, int, float]:
    """Widen the window until it supports a fit: its rows, those with weight, and the factor.

    It needs enough rows for each term, terms that are not collinear, and a least-squares
    estimate at the point that would be no noisier than a single observation.
    """
    terms, widening = len(rows.x), 1.0
    while True:
        everything = True
        for j in range(len(point)):
            window.width[j] = widening * window.bandwidth[j]
            farthest = max(point[j] - tree.low[1, j], tree.high[1, j] - point[j])
            everything &= window.width[j] >= 2.0 * farthest
        count = gather(tree, window.shape, point, window.width, window.member, rows)
        weighted = 0
        for i in range(count):
            weighted += rows.weight[i] > 1e-12
        if everything or weighted >= window.rows_per_term * terms:
            fill_terms(tree, point, window, rows, count)
            fill_contrasts(window, point, products.contrasts)
            independent = fill_products(rows, count, products, scratch) > 1e-8
            combine(products.inverse, products.contrasts[0], terms, scratch.solved[0])
            precise = quadratic_form(products.square, scratch.solved[0]) <= 1.0
            if everything or (independent and precise):
                return count, weighted, widening
        widening *= window.widening_step


@spliced
def carry_over(
    window: Window, point: np.ndarray, contrasts: np.ndarray, guesses: np.ndarray, moved: np.ndarray
) -> None:
    """Re-expand each level's polynomial, in the covariates' own units, about `point`."""
    fill_contrasts(window, point, contrasts)
    for index in range(len(guesses)):
        guess = guesses[index]
        for output in range(len(contrasts)):
            moved[output] = dot(contrasts[output], guess, len(guess))
        copy(moved, guess, len(contrasts))
    rescale(window, guesses, np.bool_(False))


@in_place_inline
def rescale(window: Window, guesses: np.ndarray, inwards: np.bool_) -> None:
    """Take coefficients into the window's units, or the curvatures back out of them."""
    covariates, scale = len(window.scale), window.scale
    for term in range(1 if inwards else covariates + 1, guesses.shape[1]):
        if term <= covariates:
            factor = scale[term - 1]
        else:
            pair = window.pairs[term - covariates - 1]
            factor = scale[pair[0]] * scale[pair[1]]
        for index in range(len(guesses)):
            guesses[index, term] *= factor if inwards else 1.0 / factor


@in_place_jit
def sweep(
    tree: BoxTree,
    labels: np.ndarray,
    points: np.ndarray,
    levels: np.ndarray,
    spans: np.ndarray,
    guesses: np.ndarray,
    fits: LocalFits,
    window: Window,
    rows: WeightedRows,
    work: Workspace,
    products: CrossProducts,
    clusters: ClusterSums,
    scratch: ErrorScratch,
) -> bool:
    """Fit every level at every point; False if a problem could not be solved."""
    terms, with_errors = len(rows.x), fits.errors.shape[1] > 0
    for at in range(len(points)):
        point = points[at]
        if at:
            for j in range(len(point)):
                window.width[j] = min(max(point[j], tree.low[1, j]), tree.high[1, j])
            carry_over(window, window.width, products.contrasts, guesses, work.start)
        count, fits.rows[at], fits.widening[at] = open_window(
            tree, point, window, rows, products, scratch
        )
        fits.leverage[at] = quadratic_form(products.square, products.inverse[0])
        rescale(window, guesses, np.bool_(True))
        groups = 0
        if with_errors and len(labels):
            for i in range(count):
                clusters.label[i] = labels[window.member[i]]
            groups = sort_clusters(clusters, count)
            weigh_clusters(rows, count, groups, products, clusters, scratch)
        band = int(np.sqrt(count * terms)) + 4 * terms
        for index in range(len(levels)):
            level, guess = levels[index], guesses[index]
            if at == 0 and index:
                copy(guesses[index - 1], guess, terms)
            if not minimise(rows, count, level, band, guess, work):
                return False
            for output in range(fits.values.shape[2]):
                fits.values[at, index, output] = dot(products.contrasts[output], guess, terms)
            if with_errors:
                errors, freedom = fits.errors[at, index], fits.freedom[at, index]
                fill_errors(
                    rows, count, groups, work.residual, level, spans[index],
                    products, clusters, scratch, errors, freedom,
                )  # fmt: skip
    return True
