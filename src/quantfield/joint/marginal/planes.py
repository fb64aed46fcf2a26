"""From the sampler's coordinates to the quantile planes on the grid, and back for the gradient.

With τ = Φ(z), ζ(τ) ∝ ∫ exp ω₀ and F the base law, the planes' derivative is

    dβ/dz = σ · d F⁻¹(ζ(τ)) / dz · (1, h(ω(u))),

where h shrinks ω until 1 + x'h > 0 all over the covariates' domain. The derivative is linear
between nodes, so the planes are its trapezoid sums. The flexible base has neither F nor ω₀: it
gives the factor before (1, h) itself.

The published argument (Yang and Tokdar, 2017) is u = ζ(τ). The default is a fixed increasing
function of the intercept, which ties ω to the data: a strong copula lets all levels slide together,
and ω then stays put.

Coordinates, in order: log σ; the central plane (none for a positive base); the base's shape
(none, one, or the flexible base's terms); the curves' scales (the last serves all remaining
curves); each curve's coefficients.
"""

import math
from typing import NamedTuple

import numpy as np

from quantfield.compiled import in_place_inline, inlined_jit, padded
from quantfield.compiled.vectors import add_scaled, clear, count_less, dot, store, where_less
from quantfield.joint.marginal import anchor
from quantfield.joint.marginal.bases import LOGIT_LIMIT, LOGIT_STEP, SHAPE_LIMIT, SHAPE_STEP
from quantfield.joint.marginal.grid import (
    ANCHOR,
    GAPS,
    HEIGHTS,
    LEVELS,
    MASSES,
    NODES,
    fill_nodes,
    load_nodes,
)
from quantfield.joint.marginal.integral import integrate, pull_integral
from quantfield.joint.marginal.priors import (
    BASIS_STEPS,
    TERMS,
    PlanePrior,
    curve_prior,
    location_prior,
    scale_prior,
)
from quantfield.joint.marginal.shape import Shape, fill_shape, pull_shape
from quantfield.joint.spacing import spaced_zeros
from quantfield.joint.splines import blend_rows, logistic, spline

# Rows of Planes.nodes, and of Planes.sheets.
_TILT, _BELOW, _ABOVE, _RATE, _BY_LOGIT, _BY_SHAPE, _REACH, _CORNER, _SHRINK = range(9)
_ARGUMENT, _ARGUMENT_SLOPE, _TO_ARGUMENT, _TO_RATE, _TO_TILT, _TO_BELOW, _TO_ABOVE = range(9, 16)
VALUES, SLOPES, TO_VALUES, TO_SLOPES, _OMEGA, _OMEGA_SLOPE, _CURVES, _TO_CURVES = range(8)


class Margin(NamedTuple):
    """What is fixed about a marginal model."""

    columns: int  # with the intercept
    positive: bool
    flexible: bool
    shape_at: int  # index of a fixed base's shape, or -1
    scales_at: int
    terms_at: int
    residuals: np.ndarray  # their median and logistic scales below and above; empty for u = ζ
    base: np.ndarray
    shape: Shape
    corners: np.ndarray  # the widened domain's points, longest first; column 0 is their length
    prior: PlanePrior


class Planes(NamedTuple):
    """One chain's planes, with room for the intermediate results and the gradient."""

    sheets: np.ndarray  # (8, NODES, padded columns)
    across: np.ndarray  # (columns, NODES): a sheet transposed
    nodes: np.ndarray  # (16, NODES)
    base: np.ndarray  # the base's table at this shape, and its slope; ends with the tail indices
    to_tails: np.ndarray
    shape: np.ndarray  # (NODES, 2, terms): the flexible base's basis, and its slope
    plane: np.ndarray  # the central plane as `integrate` takes it; later, the gradient by it


def empty_planes(margin: Margin) -> Planes:
    """Allocate the room for one set of planes."""
    return Planes(
        spaced_zeros(8, NODES, padded(margin.columns)),
        spaced_zeros(margin.columns, NODES),
        spaced_zeros(16, NODES),
        spaced_zeros(2, margin.base.shape[1]),
        spaced_zeros(2),
        spaced_zeros(NODES, 2, margin.shape.basis.shape[1]),
        spaced_zeros(padded(margin.columns)),
    )


@in_place_inline
def _warp_levels(margin: Margin, planes: Planes, sigma: float) -> None:
    """Fill ζ as the masses below and above each node, and the rate σ dF⁻¹(ζ)/dz."""
    nodes, curves, basis = planes.nodes, planes.sheets[_CURVES], margin.prior.warp_basis
    tilt, below, above = nodes[_TILT], nodes[_BELOW], nodes[_ABOVE]
    for k in range(NODES):
        omega = 0.0
        for m in range(TERMS):
            omega += basis[k, m] * curves[m, 0]
        tilt[k] = math.exp(omega)
    below[0], above[NODES - 1] = LEVELS[0] * tilt[0], LEVELS[0] * tilt[NODES - 1]
    for k in range(NODES - 1):
        j = NODES - 2 - k
        below[k + 1] = below[k] + 0.5 * MASSES[k] * (tilt[k] + tilt[k + 1])
        above[j] = above[j + 1] + 0.5 * MASSES[j] * (tilt[j] + tilt[j + 1])
    width = planes.base.shape[1] - 2
    for k in range(NODES):
        position = (math.log(below[k] / above[k]) + LOGIT_LIMIT) / LOGIT_STEP
        log_slope, by_logit = spline(planes.base[0, :width], position)
        nodes[_BY_LOGIT, k] = by_logit / LOGIT_STEP
        nodes[_BY_SHAPE, k] = spline(planes.base[1, :width], position)[0]
        stretch = tilt[k] * HEIGHTS[k] * (1 / below[k] + 1 / above[k])
        nodes[_RATE, k] = sigma * math.exp(log_slope) * stretch


@in_place_inline
def _fill_arguments(residuals: np.ndarray, nodes: np.ndarray, intercept: float) -> None:
    """Fill u at every node, and its derivative by the intercept there."""
    rate = nodes[_RATE]
    for k in range(ANCHOR):
        intercept -= 0.5 * GAPS[k] * (rate[k] + rate[k + 1])
    for k in range(NODES):
        if residuals.size == 0:
            nodes[_ARGUMENT, k] = nodes[_BELOW, k] / (nodes[_BELOW, k] + nodes[_ABOVE, k])
            continue
        if k:
            intercept += 0.5 * GAPS[k - 1] * (rate[k - 1] + rate[k])
        scale = residuals[1] if intercept < residuals[0] else residuals[2]
        nodes[_ARGUMENT, k] = u = 1 / (1 + math.exp((residuals[0] - intercept) / scale))
        nodes[_ARGUMENT_SLOPE, k] = u * (1 - u) / scale


@in_place_inline
def _evaluate_curves(basis: np.ndarray, planes: Planes) -> None:
    """Fill ω(u) and its derivative at every node."""
    curves, omega, slope = (
        planes.sheets[_CURVES],
        planes.sheets[_OMEGA],
        planes.sheets[_OMEGA_SLOPE],
    )
    clear(omega)
    clear(slope)
    for k in range(NODES):
        row, part = _basis_row(planes.nodes, k)
        for m in range(TERMS):
            rise = basis[row + 1, m] - basis[row, m]
            add_scaled(omega[k], curves[m], basis[row, m] + part * rise)
            add_scaled(slope[k], curves[m], rise * BASIS_STEPS)
        omega[k, 0] = slope[k, 0] = 0.0
        for j in range(planes.across.shape[0]):
            planes.across[j, k] = omega[k, j]


@in_place_inline
def _basis_row(nodes: np.ndarray, k: int) -> tuple[int, float]:
    position = BASIS_STEPS * nodes[_ARGUMENT, k]
    row = int(min(position, BASIS_STEPS - 1.0)) if position > 0 else 0
    return row, position - row


@in_place_inline
def _find_reach(corners: np.ndarray, omega: np.ndarray, nodes: np.ndarray) -> None:
    """Fill max(-x'ω) over the domain for all nodes at once, and the corner that attains it."""
    lengths, lowest, chosen = fill_nodes(0.0), fill_nodes(0.0), fill_nodes(0.0)
    for j in range(1, omega.shape[0]):
        lengths = lengths + load_nodes(omega[j], 0) * load_nodes(omega[j], 0)
    for i in range(corners.shape[0]):
        # By Cauchy-Schwarz, no shorter corner can do better.
        if i % 8 == 1 and count_less(lowest * lowest, lengths * corners[i, 0] ** 2) == 0:
            break
        product = fill_nodes(0.0)
        for j in range(1, omega.shape[0]):
            product = product + load_nodes(omega[j], 0) * corners[i, j]
        chosen = where_less(product, lowest, fill_nodes(float(i)), chosen)
        lowest = where_less(product, lowest, product, lowest)
    store(nodes[_REACH], 0, lowest * -1.0)
    store(nodes[_CORNER], 0, chosen)


@in_place_inline
def _shrink(published: bool, reach: float, square: float) -> tuple[float, float, float]:
    """Return g in h = g ω, and the derivatives of log g by the reach m and by ‖ω‖².

    Published: g = ‖ω‖ / (m √(1 + ‖ω‖²)). Default: g = 1 / √(1 + m²), which has the same range
    but feels the domain's corners only as the planes come near to crossing.
    """
    if published and reach > 0:
        return math.sqrt(square / (1 + square)) / reach, -1 / reach, 0.5 / (square * (1 + square))
    return 1 / math.sqrt(1 + reach * reach), -reach / (1 + reach * reach), 0.0


@in_place_inline
def _curve_at(margin: Margin, j: int) -> tuple[int, int, bool]:
    """Return the indices of ωⱼ's scale and first coefficient, and if it is that scale's first."""
    place = j - int(margin.flexible)
    at = min(margin.scales_at + place, margin.terms_at - 1)
    return at, margin.terms_at + place * TERMS, at == margin.scales_at + place


@in_place_inline
def _fill_rates(margin: Margin, planes: Planes, theta: np.ndarray) -> None:
    """Fill dβ₀/dz at every node, and the central plane."""
    rate = planes.nodes[_RATE]
    for j in range(margin.columns):
        planes.plane[j] = theta[1 + j]
    if margin.flexible:
        fill_shape(margin.shape, theta, 1 + margin.columns, planes.shape, rate)
        planes.plane[0] = anchor.middle_intercept(margin.shape.anchor, theta[1], rate)
    else:
        shape = theta[margin.shape_at] if margin.shape_at >= 0 else 0.0
        blend_rows(margin.base, (shape + SHAPE_LIMIT) / SHAPE_STEP, planes.base)
        _warp_levels(margin, planes, math.exp(theta[0]))


@inlined_jit
def build_planes(margin: Margin, planes: Planes, theta: np.ndarray) -> None:
    """Fill the planes and their derivatives for the coordinates ``theta``."""
    for j in range(int(margin.flexible), margin.columns):
        at, first, _ = _curve_at(margin, j)
        scale = scale_prior(margin.prior, j, theta[at])[0]
        for m in range(TERMS):
            planes.sheets[_CURVES, m, j] = scale * theta[first + m]
    _fill_rates(margin, planes, theta)
    _fill_arguments(margin.residuals, planes.nodes, planes.plane[0])
    _evaluate_curves(margin.prior.basis, planes)
    _find_reach(margin.corners, planes.across, planes.nodes)
    nodes, omega, slopes = planes.nodes, planes.sheets[_OMEGA], planes.sheets[SLOPES]
    clear(slopes)
    for k in range(NODES):
        square = dot(omega[k], omega[k])
        nodes[_SHRINK, k] = _shrink(margin.prior.published, nodes[_REACH, k], square)[0]
        add_scaled(slopes[k], omega[k], nodes[_RATE, k] * nodes[_SHRINK, k])
        slopes[k, 0] = nodes[_RATE, k]
    values, plane = planes.sheets[VALUES], planes.plane
    integrate(margin.positive, plane, planes.base[0, -2], slopes, values, planes.across)
    if margin.flexible:
        slide = anchor.slide_of(nodes[_ARGUMENT])
        anchor.pin_slopes(margin.shape.anchor, slide, plane, planes.sheets, planes.across)


@in_place_inline
def _pull_node(margin: Margin, planes: Planes, k: int) -> None:
    """Move one node's gradient onto the curves, their argument and the log rate."""
    nodes, sheets, basis = planes.nodes, planes.sheets, margin.prior.basis
    omega, pull = sheets[_OMEGA, k], sheets[TO_SLOPES, k]
    nodes[_TO_RATE, k] = dot(pull, sheets[SLOPES, k])
    factor, along = nodes[_RATE, k] * nodes[_SHRINK, k], dot(pull, omega)
    _, by_reach, by_square = _shrink(margin.prior.published, nodes[_REACH, k], dot(omega, omega))
    add_scaled(pull, margin.corners[int(nodes[_CORNER, k])], -along * by_reach)
    add_scaled(pull, omega, 2 * along * by_square)
    row, part = _basis_row(nodes, k)
    for m in range(TERMS):
        height = basis[row, m] + part * (basis[row + 1, m] - basis[row, m])
        add_scaled(sheets[_TO_CURVES, m], pull, factor * height)
    nodes[_TO_ARGUMENT, k] = factor * dot(pull, sheets[_OMEGA_SLOPE, k])


@in_place_inline
def _pull_intercept(nodes: np.ndarray) -> float:
    """Move the gradient by u onto the log rates; return that by the intercept at the anchor."""
    whole = before = 0.0
    for k in range(NODES):
        whole += nodes[_TO_ARGUMENT, k] * nodes[_ARGUMENT_SLOPE, k]
    for k in range(NODES - 1):
        before += nodes[_TO_ARGUMENT, k] * nodes[_ARGUMENT_SLOPE, k]
        share = 0.5 * GAPS[k] * (whole * (k >= ANCHOR) - before)
        nodes[_TO_RATE, k] += share * nodes[_RATE, k]
        nodes[_TO_RATE, k + 1] += share * nodes[_RATE, k + 1]
    clear(nodes[_TO_ARGUMENT])
    return whole


@in_place_inline
def _pull_warp(basis: np.ndarray, nodes: np.ndarray, to_curves: np.ndarray) -> None:
    """Move the gradient by the log rates and by ζ onto the coefficients of ω₀."""
    to_tilt, to_below, to_above = nodes[_TO_TILT], nodes[_TO_BELOW], nodes[_TO_ABOVE]
    for k in range(NODES):
        below, above, by_logit = nodes[_BELOW, k], nodes[_ABOVE, k], nodes[_BY_LOGIT, k]
        to_rate, to_level = nodes[_TO_RATE, k], nodes[_TO_ARGUMENT, k] / (below + above) ** 2
        to_below[k] = to_rate * (1 / (below + above) + (by_logit - 1) / below) + to_level * above
        to_above[k] = to_rate * (1 / (below + above) - (by_logit + 1) / above) - to_level * below
        to_tilt[k] = to_rate / nodes[_TILT, k]
    for k in range(NODES - 1):
        to_above[k + 1] += to_above[k]
        to_below[NODES - 2 - k] += to_below[NODES - 1 - k]
    to_tilt[0] += LEVELS[0] * to_below[0]
    to_tilt[NODES - 1] += LEVELS[0] * to_above[NODES - 1]
    for k in range(NODES - 1):
        share = 0.5 * MASSES[k] * (to_below[k + 1] + to_above[k])
        to_tilt[k] += share
        to_tilt[k + 1] += share
    for m in range(TERMS):
        to_curves[m, 0] = 0.0
        for k in range(NODES):
            to_curves[m, 0] += to_tilt[k] * nodes[_TILT, k] * basis[k, m]


@in_place_inline
def _pull_fixed_base(
    margin: Margin, planes: Planes, theta: np.ndarray, gradient: np.ndarray
) -> float:
    """Move the gradient by the log rates onto ω₀ and the base's shape; return the shape's prior."""
    _pull_warp(margin.prior.warp_basis, planes.nodes, planes.sheets[_TO_CURVES])
    if margin.shape_at < 0:
        return 0.0
    to_shape = planes.to_tails[0] * planes.base[1, -2] + planes.to_tails[1] * planes.base[1, -1]
    for k in range(NODES):
        to_shape += planes.nodes[_TO_RATE, k] * planes.nodes[_BY_SHAPE, k]
    level, log_level = logistic(theta[margin.shape_at])
    gradient[margin.shape_at] = to_shape / SHAPE_STEP + 1 - 2 * level
    return 2 * log_level - theta[margin.shape_at]


@in_place_inline
def _pull_flexible_base(
    margin: Margin, planes: Planes, theta: np.ndarray, gradient: np.ndarray
) -> float:
    """Finish the gradient by the log rates, and move it onto the shape; return its prior."""
    rate, to_rate, at = planes.nodes[_RATE], planes.nodes[_TO_RATE], 1 + margin.columns
    for j in range(1, margin.columns):
        gradient[1 + j] = planes.plane[j]
    anchor.pull_middle_intercept(margin.shape.anchor, gradient[1], rate, to_rate)
    return pull_shape(margin.shape, theta, at, planes.shape, rate, to_rate, gradient)


@in_place_inline
def pull_planes(margin: Margin, planes: Planes, theta: np.ndarray, gradient: np.ndarray) -> float:
    """Carry the gradient by the planes back to a zeroed ``gradient``; add and return the prior."""
    prior, nodes, to_curves = margin.prior, planes.nodes, planes.sheets[_TO_CURVES]
    sheets, to_plane = planes.sheets, gradient[1 : 1 + margin.columns]
    to_slide = 0.0
    if margin.flexible:
        slide = anchor.slide_of(nodes[_ARGUMENT])
        to_slide = anchor.pull_pinned_slopes(margin.shape.anchor, slide, sheets, planes.plane)
    planes.to_tails[0] += pull_integral(margin.positive, planes.base[0, -2], sheets[:4], to_plane)
    clear(to_curves[:TERMS])
    for k in range(NODES):
        _pull_node(margin, planes, k)
    anchor.pull_slide(to_slide, nodes[_TO_ARGUMENT])
    if margin.residuals.size:
        gradient[1] += _pull_intercept(nodes)
    if margin.flexible:
        density = _pull_flexible_base(margin, planes, theta, gradient)
    else:
        density = _pull_fixed_base(margin, planes, theta, gradient)
    for k in range(NODES):
        gradient[0] += nodes[_TO_RATE, k]

    located = 1 if margin.positive else 1 + margin.columns
    density += location_prior(prior, theta[:located], gradient)
    for j in range(int(margin.flexible), margin.columns):
        at, first, fresh = _curve_at(margin, j)
        scale, by_free, log_prior, prior_slope = scale_prior(prior, j, theta[at])
        if fresh:
            density, gradient[at] = density + log_prior, prior_slope
        for m in range(TERMS):
            gradient[first + m] = scale * to_curves[m, j]
            gradient[at] += by_free * theta[first + m] * to_curves[m, j]
        density += curve_prior(prior, theta[first:], gradient[first:], planes.across[0])
    return density
