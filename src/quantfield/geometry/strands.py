"""Strands: the survey lines, drill holes or tight clusters into which some sites fall."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from quantfield.arrays import Floats, Integers
from quantfield.geometry.neighbors import nearest
from quantfield.geometry.ordering import curve_order
from quantfield.geometry.repeats import first_rows, row_numbers
from quantfield.geometry.tree import build_tree

_FEWEST_STRANDS, _FEWEST_SITES_IN_ONE = 4, 8
# The longest step within a strand, in units of a long step to a site's second neighbour.
_LINK = 2.5
_NEIGHBORS = 8


def find_strands(points: Floats) -> tuple[Integers, float] | None:
    """Each point's strand, and the longest step that joins two points of one.

    A strand is a set of sites joined by short steps, with no short step to any other. There are
    none unless most sites lie in one of several such sets.
    """
    numbers = row_numbers(points)
    sites = points[first_rows(numbers)]
    if len(sites) < _FEWEST_STRANDS * _FEWEST_SITES_IN_ONE:
        return None
    order, neighbors = curve_order(sites), np.empty((len(sites), 1 + _NEIGHBORS), dtype=np.int32)
    neighbors[order] = nearest(build_tree(sites), sites[order], 1 + _NEIGHBORS)
    distances = np.sqrt(sum((axis[neighbors] - axis[:, None]) ** 2 for axis in sites.T.copy()))
    link = _LINK * float(np.quantile(distances[:, 2], 0.9))
    first, rank = np.nonzero(distances <= link)
    steps = coo_array((np.ones(len(first)), (first, neighbors[first, rank])), (len(sites),) * 2)
    strands = connected_components(steps, directed=False)[1]
    sizes = np.bincount(strands)
    large = sizes[sizes >= _FEWEST_SITES_IN_ONE]
    if len(large) < _FEWEST_STRANDS or not large.max() < len(sites) / 2 < large.sum():
        return None
    return strands[numbers], link
