"""The flexible base: a shape for the central quantile function that is learnt from the rows.

With z the normal score of the level,

    dβ₀/dz = σ · (exp Σ cₘ Bₘ(z) + floor).

At c = 0 the law is normal. The *outline* is a term in z, which skews it as a lognormal law is
skewed, and a term in z² on each side, which makes that tail heavy or bounded. The *detail* is a
cosine series, for a sharp peak or a second one. Each group has a multivariate t prior, so it is
held near zero until the rows call for it, and is then almost free.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from quantfield.arrays import Floats, State
from quantfield.compiled import in_place_inline
from quantfield.errors import InputError
from quantfield.joint.marginal.grid import NODES, SCORES, SHARES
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


class Shape(NamedTuple):
    """What is fixed about the flexible base.

    Attributes:
        basis: B, as (NODES, terms). It has no terms under any other base.
        floor: The least slope, as a share of σ. It rounds off a bounded law's edge, which would
            otherwise be a wall in the posterior, and keeps tied rows from making a spike.
        df: The degrees of freedom of the outline's prior and of the detail's.
        anchor: The nodes' weights in the sampler's central plane.
    """

    basis: Floats
    floor: float
    df: Floats
    anchor: Floats

    @classmethod
    def choose(cls, rows: float, grain: float) -> Self:
        """The shape of a new fit to that many rows, which are rounded to steps of `grain` sds."""
        floor = np.clip(max(_FLOOR_ROWS / rows, grain), _LEAST_FLOOR, _MOST_FLOOR)
        return cls(_basis(), float(floor), np.array(_DF), SHARES)

    def state(self) -> State:
        """What a model file holds."""
        return {"basis": self.basis, "floor": self.floor, "df": self.df, "anchor": self.anchor}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        check_keys(state, "basis", "floor", "df", "anchor")
        basis, df, anchor = (
            np.array(state[key], np.float64, order="C") for key in ("basis", "df", "anchor")
        )
        if (
            basis.shape != (NODES, SHAPE_TERMS)
            or df.shape != (2,)
            or anchor.shape != (NODES,)
            or not ((anchor >= 0).all() and math.isclose(anchor.sum(), 1))
            or not (np.abs(basis) < _MOST_BASIS).all()
            or not all(0 < value < np.inf for value in (state["floor"], *df))
        ):
            raise InputError("The stored shape does not match the model.")
        return cls(basis, float(state["floor"]), df, anchor)


NO_SHAPE = Shape(np.zeros((NODES, 0)), 0.0, np.zeros(2), SHARES)


def _basis() -> Floats:
    """Return B, scaled so that its coefficients have standard t priors."""
    z = np.linspace(-4, 4, 1601)
    bend = special.ndtr(z / _HANDOVER) * special.ndtr(2 * (_STRAIGHT - z))
    upper = np.cumsum(np.cumsum(bend)) * (z[1] - z[0]) ** 2
    tails = np.column_stack([np.interp(side * SCORES, z, upper) for side in (-1, 1)])
    orders = np.arange(1, DETAIL_TERMS + 1)
    cosines = np.cos(np.pi * np.outer(special.ndtr(SCORES / _DETAIL_SPREAD), orders))
    basis = np.column_stack(
        [_SKEW_SCALE * SCORES, _TAIL_SCALE * tails, _DETAIL_SCALE * cosines / orders**_DETAIL_DECAY]
    )
    return basis - SHARES @ basis


@in_place_inline
def fill_shape(shape: Shape, terms: np.ndarray, sigma: float, rate: np.ndarray) -> None:
    """Fill dβ₀/dz at every node."""
    for k in range(NODES):
        exponent = 0.0
        for m in range(SHAPE_TERMS):
            exponent += shape.basis[k, m] * terms[m]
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
    terms: np.ndarray,
    sigma: float,
    rate: np.ndarray,
    to_log_rate: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Move the gradient by the log rates onto c; add that of its prior, and return the prior."""
    for k in range(NODES):
        to_exponent = to_log_rate[k] * (1 - sigma * shape.floor / rate[k])
        for m in range(SHAPE_TERMS):
            gradient[m] += to_exponent * shape.basis[k, m]
    outline, detail = terms[:OUTLINE_TERMS], terms[OUTLINE_TERMS:SHAPE_TERMS]
    density = _student_prior(shape.df[0], outline, gradient)
    return density + _student_prior(shape.df[1], detail, gradient[OUTLINE_TERMS:])
