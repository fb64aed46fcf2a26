"""The rule for a stray: one of a very few sites that lie far from all the rest."""

import numpy as np
import pandas as pd

from quantfield.arrays import Booleans, Floats

_FEWEST_SITES = 6
# The gap to a lone stray, in widths of the other sites: for an even survey, and for any survey.
_USUAL_GAP = 4.0
_CERTAIN_GAP = 50.0


def stray_sites(points: Floats) -> Booleans:
    """Which rows lie at a site far from all the rest, such as 0,0 among UTM positions.

    The outermost few sites are strays if the gap to them is many times the width of all the
    others. More sites than that are a part of the design, however far away they lie.

    Args:
        points: Shape (rows, axes), with Euclidean distances. A row with a NaN is never a stray.

    Returns:
        A flag for each row. Rows at one position count as one site, and share their flag.
    """
    placed = np.isfinite(points).all(axis=1)
    sites = pd.DataFrame(points[placed]).drop_duplicates().to_numpy(dtype=float)
    if len(sites) < _FEWEST_SITES:
        return np.zeros(len(points), dtype=bool)
    centre = np.median(sites, axis=0)
    reach = _reach(sites, np.linalg.norm(sites - centre, axis=1))
    return placed & (np.linalg.norm(points - centre, axis=1) > reach)


def _reach(sites: Floats, radii: Floats) -> float:
    """A distance from the centre that only strays pass."""
    most = 2 if len(sites) < 15 else int(np.clip(len(sites) // 10, 3, 20))
    order = np.argpartition(radii, np.arange(len(sites) - most - 1, len(sites)))
    inner = sites[order[:-most]]
    low, high, typical = inner.min(axis=0), inner.max(axis=0), np.median(radii[order[:-most]])
    for kept in range(len(inner), len(sites)):
        last, following = radii[order[kept - 1]], radii[order[kept]]
        needed = _needed_gap(kept, len(sites) - kept, last / typical)
        if following - last > needed * (high - low).max():
            return float(last + following) / 2
        low, high = np.minimum(low, sites[order[kept]]), np.maximum(high, sites[order[kept]])
    return np.inf


def _needed_gap(kept: int, strays: int, straggle: float) -> float:
    """The gap that sets strays apart, in widths of the sites that are kept.

    Wide gaps arise by chance among few sites, and among sites that straggle, with the farthest at
    many times the typical distance. Several far sites are more likely to be meant than one.
    """
    return min(_USUAL_GAP * straggle * (1 + 10 / kept), _CERTAIN_GAP) * strays**0.5
