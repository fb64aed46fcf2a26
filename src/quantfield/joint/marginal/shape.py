"""The flexible base: a shape for the central quantile function that is learnt from the rows.

With z the normal score of the level,

    dβ₀/dz = σ · (exp Σ cₘ Bₘ(z - s) + floor).

At c = 0 the law is normal. The *outline* is a term in z, which skews it as a lognormal law is
skewed, and a term in z² on each side, which makes that tail heavy or bounded. The *detail* is a
cosine series, for a sharp peak or a second one. Each group has a multivariate t prior, so it is
held near zero until the rows call for it, and is then almost free.

A strong copula lets all levels slide together. The shift s, which is about the score of the middle
row, carries the shape along, so that c need not follow. For independent rows it is near zero.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from quantfield.arrays import Floats, State
from quantfield.compiled import in_place_inline
from quantfield.errors import InputError
from quantfield.joint.marginal.grid import NODES, SCORES, SHARES
from quantfield.joint.splines import blend_rows, spline_axis, spline_table
from quantfield.state import check_keys

OUTLINE_TERMS, DETAIL_TERMS = 3, 9
SHAPE_TERMS = OUTLINE_TERMS + DETAIL_TERMS
_DF = (3.0, 6.0)
_SKEW_SCALE, _TAIL_SCALE, _DETAIL_SCALE, _DETAIL_DECAY = 0.15, 0.15, 0.08, 0.7
# The two tails' terms hand over within this many scores of the median.
_HANDOVER = 0.7
# Few rows lie beyond this score, so the tails' terms carry on straight.
_STRAIGHT = 2.8
# The cosines are functions of Φ(z / this), which leaves some detail for the tails.
_DETAIL_SPREAD = 1.3
# The floor rounds an edge off over about this many rows.
_FLOOR_ROWS, _LEAST_FLOOR, _MOST_FLOOR = 3.0, 0.005, 0.5
_MOST_BASIS = 100.0
MOST_SHIFT = 2.0
# B is tabulated this far either side of zero, in these steps.
REACH, STEP = 6.0, 0.125
_TABLE_ROWS = round(2 * REACH / STEP) + 4


class Shape(NamedTuple):
    """What is fixed about the flexible base.

    Attributes:
        basis: The spline table of B, a column a term. It has none under any other base.
        floor: The least slope, as a share of σ. It rounds off a bounded law's edge, which would
            otherwise be a wall in the posterior, and keeps tied rows from making a spike.
        df: The degrees of freedom of the outline's prior and of the detail's.
        anchor: The nodes' weights in the sampler's central plane.
        centre: The value of that plane's intercept at which s is zero.
    """

    basis: Floats
    floor: float
    df: Floats
    anchor: Floats
    centre: float = 0.0

    @classmethod
    def choose(cls, rows: float, grain: float) -> Self:
        """The shape of a new fit to that many rows, which are rounded to steps of `grain` sds."""
        floor = np.clip(max(_FLOOR_ROWS / rows, grain), _LEAST_FLOOR, _MOST_FLOOR)
        return cls(_basis(), float(floor), np.array(_DF), SHARES)

    def state(self) -> State:
        """What a model file holds."""
        return {
            "basis": self.basis,
            "floor": self.floor,
            "df": self.df,
            "anchor": self.anchor,
            "centre": self.centre,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        check_keys(state, "basis", "floor", "df", "anchor", "centre")
        basis, df, anchor = (
            np.array(state[key], np.float64, order="C") for key in ("basis", "df", "anchor")
        )
        if (
            basis.shape != (_TABLE_ROWS, SHAPE_TERMS)
            or not math.isfinite(state["centre"])
            or df.shape != (2,)
            or anchor.shape != (NODES,)
            or not ((anchor >= 0).all() and math.isclose(anchor.sum(), 1))
            or not (np.abs(basis) < _MOST_BASIS).all()
            or not all(0 < value < np.inf for value in (state["floor"], *df))
        ):
            raise InputError("The stored shape does not match the model.")
        return cls(basis, float(state["floor"]), df, anchor, float(state["centre"]))


NO_SHAPE = Shape(np.zeros((NODES, 0)), 0.0, np.zeros(2), SHARES)


def _basis() -> Floats:
    """Return the spline table of B, scaled so that its coefficients have standard t priors."""
    z, fine = spline_axis(-REACH, REACH, STEP), np.linspace(-8, 8, 3201)
    bend = special.ndtr(fine / _HANDOVER) * special.ndtr(2 * (_STRAIGHT - fine))
    upper = np.cumsum(np.cumsum(bend)) * (fine[1] - fine[0]) ** 2
    tails = np.column_stack([np.interp(side * z, fine, upper) for side in (-1, 1)])
    orders = np.arange(1, DETAIL_TERMS + 1)
    cosines = np.cos(np.pi * np.outer(special.ndtr(z / _DETAIL_SPREAD), orders))
    basis = np.column_stack(
        [_SKEW_SCALE * z, _TAIL_SCALE * tails, _DETAIL_SCALE * cosines / orders**_DETAIL_DECAY]
    )
    return spline_table(basis - np.average(basis, axis=0, weights=np.exp(-0.5 * z**2)))


@in_place_inline
def _shift(shape: Shape, theta: np.ndarray) -> tuple[float, float, float]:
    """Return s, and its derivatives by log σ and by the intercept."""
    free = (shape.centre - theta[1]) * math.exp(-theta[0])
    share = math.tanh(free / MOST_SHIFT)
    slope = 1 - share * share
    return MOST_SHIFT * share, -slope * free, -slope * math.exp(-theta[0])


@in_place_inline
def fill_shape(
    shape: Shape, theta: np.ndarray, at: int, blended: np.ndarray, rate: np.ndarray
) -> None:
    """Fill dβ₀/dz at every node, and ``blended`` with B and its slope there. c starts ``at``."""
    sigma, shift = math.exp(theta[0]), _shift(shape, theta)[0]
    for k in range(NODES):
        blend_rows(shape.basis, (SCORES[k] - shift + REACH) / STEP, blended[k])
        exponent = 0.0
        for m in range(SHAPE_TERMS):
            exponent += blended[k, 0, m] * theta[at + m]
        rate[k] = sigma * (math.exp(exponent) + shape.floor)


@in_place_inline
def _student_prior(df: float, terms: np.ndarray, gradient: np.ndarray) -> float:
    total = df
    for term in terms:
        total += term * term
    for m in range(terms.size):
        gradient[m] -= (df + terms.size) * terms[m] / total
    return -0.5 * (df + terms.size) * math.log(total)


@in_place_inline
def pull_shape(
    shape: Shape,
    theta: np.ndarray,
    at: int,
    blended: np.ndarray,
    rate: np.ndarray,
    to_log_rate: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Move the gradient by the log rates onto c and s; add that of c's prior, and return it."""
    least, to_shift = math.exp(theta[0]) * shape.floor, 0.0
    for k in range(NODES):
        to_exponent = to_log_rate[k] * (1 - least / rate[k])
        for m in range(SHAPE_TERMS):
            gradient[at + m] += to_exponent * blended[k, 0, m]
            to_shift -= to_exponent * blended[k, 1, m] * theta[at + m] / STEP
    _, by_scale, by_intercept = _shift(shape, theta)
    gradient[0] += to_shift * by_scale
    gradient[1] += to_shift * by_intercept
    middle, end = at + OUTLINE_TERMS, at + SHAPE_TERMS
    density = _student_prior(shape.df[0], theta[at:middle], gradient[at:])
    return density + _student_prior(shape.df[1], theta[middle:end], gradient[middle:])
