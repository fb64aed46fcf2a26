"""Longitudes that are a whole turn apart are one place. `turn` is 360, or 400 in grads."""

import numpy as np

from quantfield.arrays import Floats

# What leaves no wider gap than this share of a turn is taken to circle the globe.
_GLOBAL_GAP = 1 / 6


def east_of(longitudes: Floats, west: float, turn: float) -> Floats:
    """The same longitudes, written within one turn east of `west`."""
    with np.errstate(invalid="ignore"):
        return np.asarray(longitudes - turn * np.floor((longitudes - west) / turn))


def shortest_span(wests: Floats, easts: Floats, turn: float) -> tuple[float, float] | None:
    """The least range that holds these ranges, starting in [-180, 180); None for a circle."""
    starts = east_of(wests, -turn / 2, turn)
    order = np.argsort(starts)
    starts, reach = starts[order], np.maximum.accumulate((starts + (easts - wests))[order])
    behind = np.maximum(np.concatenate([[-np.inf], reach[:-1]]), reach[-1] - turn)
    widest = int(np.argmax(starts - behind))
    if starts[widest] - behind[widest] < _GLOBAL_GAP * turn:
        return None
    return float(starts[widest]), float(reach[-1] if widest == 0 else behind[widest] + turn)


def unwrapped(longitudes: Floats, turn: float) -> tuple[Floats, bool]:
    """Longitudes as one unbroken range that starts in [-180, 180), and whether it is a circle."""
    span = shortest_span(longitudes, longitudes, turn)
    return east_of(longitudes, -turn / 2 if span is None else seam_of(span, turn), turn), not span


def together(longitudes: Floats, turn: float) -> Floats:
    """The longitudes as they are written, unless that splits them at the end of their range."""
    known = longitudes[np.isfinite(longitudes)]
    span = shortest_span(known, known, turn) if len(known) else None
    if span is None or np.ptp(known) < span[1] - span[0] + _GLOBAL_GAP * turn:
        return longitudes
    return east_of(longitudes, seam_of(span, turn), turn)


def seam_of(span: tuple[float, float], turn: float) -> float:
    """The meridian opposite the middle of a range, and west of it."""
    return (span[0] + span[1] - turn) / 2


def seam_for_trend(longitudes: Floats, turn: float) -> float:
    """Where to cut the circle so that these longitudes run unbroken, as written if they do."""
    written = float(longitudes.min()), float(longitudes.max())
    span = shortest_span(longitudes, longitudes, turn)
    if span is not None:
        is_unbroken = written[1] - written[0] < span[1] - span[0] + _GLOBAL_GAP * turn
        return seam_of(written if is_unbroken else span, turn)
    usual = (west for west in (-turn / 2, 0.0) if west <= written[0] and written[1] <= west + turn)
    return next(usual, written[0])
