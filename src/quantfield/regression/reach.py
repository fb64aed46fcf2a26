"""Bands at levels that a fit has too few rows to reach.

There the minimiser only traces the rows' outline, and the sandwich shrinks to nothing as the level
goes further out. So such a band also holds an exponential tail from two levels that are in reach.
"""

from collections.abc import Callable

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.errors import notify

#: Gives some points' values (points, levels, ...) and their limits (2, points, levels, ...).
BandsAt = Callable[[Integers, Floats], tuple[Floats, Floats]]

# A level is in reach if this many rows are expected beyond it.
_LEAST_BEYOND = 1.5
# The tail starts where about this many are, and takes its scale from a level this much further in.
_START_BEYOND, _TAIL_SPAN = 3.0, 4.0


def reach_outer_levels(limits: Floats, levels: Floats, rows: Floats, bands_at: BandsAt) -> None:
    """Stretch, in place, the limits at levels out of reach of each point's `rows`."""
    tails = np.minimum(levels, 1 - levels)
    # Powers of two let points share the levels that are solved for.
    starts = np.minimum(2.0 ** np.round(np.log2(_START_BEYOND / rows)), 0.5 / _TAIL_SPAN)
    beyond = (np.outer(rows, tails) < _LEAST_BEYOND) & (tails < starts[:, None])
    for column in np.flatnonzero(beyond.any(axis=0)):
        for start in np.unique(starts[beyond[:, column]]):
            points = np.flatnonzero(beyond[:, column] & (starts == start))
            anchors = start * np.array([1.0, _TAIL_SPAN])
            values, ends = bands_at(points, anchors if levels[column] < 0.5 else 1 - anchors)
            steps = np.log(start / tails[column]) / np.log(_TAIL_SPAN)
            shift = steps * (values[:, 0] - values[:, 1])
            lower, upper = values[:, 0] + shift + (1 + steps) * (ends[:, :, 0] - values[:, 0])
            limits[0, points, column] = np.minimum(limits[0, points, column], lower)
            limits[1, points, column] = np.maximum(limits[1, points, column], upper)
    if beyond.any():
        named = ", ".join(f"{level:g}" for level in levels[beyond.any(axis=0)][:6])
        notify(
            f"Some levels, such as {named}, are too far out for the rows at hand: about one or "
            "none is expected beyond them. Their estimates only trace the rows' outline, and "
            "their bands assume an exponential tail. Use levels nearer the middle, or JointQR."
        )
