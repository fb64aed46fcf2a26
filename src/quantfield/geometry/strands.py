"""Strands: the survey lines, drill holes or tight clusters into which some sites fall."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from quantfield.arrays import Floats, Integers

_FEWEST_STRANDS, _FEWEST_SITES_IN_ONE = 4, 8
# The longest step within a strand, in units of a long step to a site's second neighbour.
_LINK = 2.5
_NEIGHBORS = 8


def find_strands(points: Floats) -> tuple[Integers, float] | None:
    """Each point's strand, and the longest step that joins two points of one.

    A strand is a set of sites joined by short steps, with no short step to any other. There are
    none unless most sites lie in one of several such sets.
    """
    sites, numbers = np.unique(points, axis=0, return_inverse=True)
    if len(sites) < _FEWEST_STRANDS * _FEWEST_SITES_IN_ONE:
        return None
    distances, neighbors = KDTree(sites).query(sites, 1 + _NEIGHBORS)
    link = _LINK * float(np.quantile(distances[:, 2], 0.9))
    first, rank = np.nonzero(distances <= link)
    steps = coo_array((np.ones(len(first)), (first, neighbors[first, rank])), (len(sites),) * 2)
    strands = connected_components(steps, directed=False)[1]
    sizes = np.bincount(strands)
    large = sizes[sizes >= _FEWEST_SITES_IN_ONE]
    if len(large) < _FEWEST_STRANDS or not large.max() < len(sites) / 2 < large.sum():
        return None
    return strands[numbers.ravel()], link
