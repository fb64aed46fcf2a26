"""Transforms in the forms that compiled loops read, for predictions at many rows."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from quantfield.arrays import Floats
from quantfield.transforms.base import Transform
from quantfield.transforms.fixed import FixedTransform
from quantfield.transforms.spline import Spline
from quantfield.transforms.spline_loops import evaluate


class Pieces(NamedTuple):
    """dy/dz = (slope + bow d) exp(rate d), with d = z - anchor, on each piece up to its end.

    The first and the last are straight. `steepest` bounds dy/dz on a piece and all later ones.
    """

    ends: Floats
    anchors: Floats
    slopes: Floats
    rates: Floats
    bows: Floats
    steepest: Floats


@lru_cache(maxsize=128)
def pieces_of(transform: Transform, sign: int) -> Pieces | None:
    """Those of a curved transform; for a sign of -1, with z and y reversed."""
    if isinstance(transform, Spline):
        bends, slopes, rates, bows = _of_spline(transform)
    elif isinstance(transform, FixedTransform):
        bends, slopes, rates, bows = _of_fixed(transform)
    else:
        return None
    anchors, widths = np.r_[bends[0], bends], np.r_[0, np.diff(bends), 0]
    steepest = np.maximum(slopes, slopes * np.exp(rates * widths) + bows * widths)[::sign]
    columns = (
        np.r_[sign * bends[::sign], np.inf],
        sign * anchors[::sign],
        slopes[::sign],
        sign * rates[::sign],
        sign * bows[::sign],
        np.maximum.accumulate(steepest[::-1])[::-1],
    )
    return Pieces(*(np.array(column, dtype=np.float64) for column in columns))


def _of_spline(spline: Spline) -> tuple[Floats, Floats, Floats, Floats]:
    bends = spline.bends
    first = spline.knots[:1] if spline.floor == -np.inf else [spline.floor]
    starts = np.concatenate([first, spline.knots[len(spline.knots) - len(bends) + 1 :]])
    slopes = np.asarray(np.interp(starts, spline.knots, spline.slopes))
    rates = spline.rates[np.searchsorted(spline.knots, starts, side="right")]
    below = slopes[0] if spline.floor == -np.inf else 0
    return bends, np.r_[below, slopes], np.r_[0, rates], np.zeros(len(bends) + 1)


def _of_fixed(transform: FixedTransform) -> tuple[Floats, Floats, Floats, Floats]:
    bends = transform.bends
    top = float(np.exp(-transform.log_slope(np.asarray(transform.top))))
    if transform.name == "sqrt":
        return bends, np.array([0, 0, top]), np.zeros(3), np.array([0, 2.0, 0])
    rate = top / (transform.top - transform.floor)
    slopes = np.r_[0, top * np.exp(rate * (bends - bends[-1]))]
    return bends, slopes, np.r_[0, np.full(len(bends) - 1, rate), 0], np.zeros(len(slopes))


def forward_with_slope(transform: Transform, y: Floats) -> tuple[Floats, Floats]:
    """z and dz/dy, for a flat array of at least the floor."""
    if not isinstance(transform, Spline):
        return transform.forward(y), np.exp(transform.log_slope(y))
    z, slope = evaluate(transform.pieces, y)[:2]
    return z, slope
