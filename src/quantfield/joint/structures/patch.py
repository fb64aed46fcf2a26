"""One patch of the plane, in which kriging is a short sum of features: see `patches`."""

from typing import NamedTuple

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.compiled import aligned_zeros, in_place_inline, in_place_jit, padded
from quantfield.compiled.simd import WIDTH, Lanes, broadcast, load, store
from quantfield.covariance.table import Table, look_up

#: Sums are taken this many at a time, which keeps the processor's multipliers busy.
BLOCK = 4
# So many targets' features stay in the cache while each band's coefficients pass through it.
_TARGETS_AT_ONCE = 64


class Bands(NamedTuple):
    """Correlations of one shape, each with its own range and its own columns to krige."""

    table: Table
    rates: Floats  # 1 / range²
    columns: Integers  # (bands, whole blocks): their places in the result, or -1


class Patch(NamedTuple):
    """The features are the polynomials, and then the covariances with the close sites.

    The last three arrays are `in_blocks`, and have a matrix for each band.

    Attributes:
        centre, halves: Where it lies, and half its widths.
        powers: As in `padua.Interpolation`.
        sites: The close ones. The variance reads only the first few.
        means: Each column's coefficients of the features.
        pairs: The same for each site that the variance reads. Times that site's own feature, they
            sum to the part of k'K⁻¹k in which it stands. They end at its own block.
        rest: The remainder of k'K⁻¹k, a polynomial of twice the degree.
    """

    centre: Floats
    halves: Floats
    powers: Integers
    sites: Floats
    means: Floats
    pairs: Floats
    rest: Floats


def whole_blocks(count: int) -> int:
    """Round up to a multiple of `BLOCK`."""
    return -(-count // BLOCK) * BLOCK


def in_blocks(matrices: Floats) -> Floats:
    """Lay out (bands, rows, features) as (bands, blocks, features, BLOCK), for whole blocks."""
    bands, rows, features = matrices.shape
    blocks = matrices.reshape(bands, rows // BLOCK, BLOCK, features)
    return np.ascontiguousarray(blocks.swapaxes(2, 3))


def covariances(bands: Bands, sites: Floats, places: Floats) -> Floats:
    """Return them as (bands, sites, places), for whole slots of places."""
    cross = np.empty((len(bands.rates), len(sites), len(places)))
    _fill(bands, sites, places.T.copy(), cross)
    return cross


def krige(
    bands: Bands, patch: Patch, targets: Floats, rows: Integers, means: Floats, variances: Floats
) -> None:
    """Fill those rows of `means`, (targets, columns), and of `variances`, (targets, bands)."""
    slots = min(padded(len(rows)), _TARGETS_AT_ONCE) // WIDTH
    features = aligned_zeros(slots, patch.means.shape[2] + BLOCK, WIDTH)
    chebyshev = aligned_zeros(slots, 2, patch.rest.shape[1] * BLOCK, WIDTH)
    axes = aligned_zeros(2, padded(len(rows)))
    axes[:] = targets[rows.take(np.arange(axes.shape[1]), mode="clip")].T
    _krige(
        bands, patch, axes, rows, features, chebyshev, np.empty((BLOCK, WIDTH)), means, variances
    )


@in_place_inline
def _square(sites: Floats, site: int, across: Lanes, up: Lanes) -> Lanes:
    across, up = across - sites[site, 0], up - sites[site, 1]
    return across * across + up * up


@in_place_jit
def _fill(bands: Bands, sites: Floats, axes: Floats, cross: Floats) -> None:
    for band in range(len(cross)):
        for site in range(len(sites)):
            for slot in range(axes.shape[1] // WIDTH):
                square = _square(sites, site, load(axes[0], slot), load(axes[1], slot))
                store(cross[band, site], slot, square * bands.rates[band])
            look_up(bands.table, cross[band, site], 0, axes.shape[1] // WIDTH)


@in_place_inline
def _polynomials(
    patch: Patch, axes: Floats, slot: int, chebyshev: Floats, features: Floats
) -> None:
    for axis in range(2):
        x = (load(axes[axis], slot) - patch.centre[axis]) / patch.halves[axis]
        before, present = x, broadcast(1.0)
        for power in range(chebyshev.shape[1]):
            store(chebyshev[axis], power, present)
            before, present = present, x * present * 2.0 - before
    for term in range(len(patch.powers)):
        across, up = patch.powers[term, 0], patch.powers[term, 1]
        store(features, term, load(chebyshev[0], across) * load(chebyshev[1], up))


@in_place_inline
def _block_sums(block: Floats, features: Floats, count: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    a = b = c = d = broadcast(0.0)
    for row in range(count):
        feature = load(features, row)
        a, b = a + feature * block[row, 0], b + feature * block[row, 1]
        c, d = c + feature * block[row, 2], d + feature * block[row, 3]
    return a, b, c, d


@in_place_inline
def _block_form(block: Floats, features: Floats, count: int, factors: Floats, first: int) -> Lanes:
    """The block's sums, times as many factors."""
    a, b, c, d = _block_sums(block, features, count)
    return (a * load(factors, first) + b * load(factors, first + 1)) + (
        c * load(factors, first + 2) + d * load(factors, first + 3)
    )


@in_place_inline
def _explained(patch: Patch, band: int, chebyshev: Floats, features: Floats) -> Lanes:
    explained, pairs, rest = broadcast(0.0), patch.pairs[band], patch.rest[band]
    for block in range(len(pairs)):
        own = len(patch.powers) + block * BLOCK
        explained += _block_form(pairs[block], features, own + BLOCK, features, own)
    for block in range(len(rest)):
        own = block * BLOCK
        explained += _block_form(rest[block], chebyshev[1], rest.shape[1] - own, chebyshev[0], own)
    return explained


@in_place_jit
def _krige(
    bands: Bands,
    patch: Patch,
    axes: Floats,
    rows: Integers,
    room: Floats,
    chebyshev: Floats,
    sums: Floats,
    means: Floats,
    variances: Floats,
) -> None:
    slots, terms = axes.shape[1] // WIDTH, len(patch.powers)
    for first in range(0, slots, len(room)):
        last = min(first + len(room), slots)
        for slot in range(first, last):
            _polynomials(patch, axes, slot, chebyshev[slot - first], room[slot - first])
        for band in range(len(bands.rates)):
            for slot in range(first, last):
                features, own = room[slot - first], rows[slot * WIDTH : (slot + 1) * WIDTH]
                across, up = load(axes[0], slot), load(axes[1], slot)
                for site in range(len(patch.sites)):
                    square = _square(patch.sites, site, across, up) * bands.rates[band]
                    store(features, terms + site, square)
                look_up(bands.table, features, terms, terms + len(patch.sites))
                store(sums, 0, 1.0 - _explained(patch, band, chebyshev[slot - first], features))
                for lane in range(len(own)):
                    variances[own[lane], band] = max(sums[0, lane], 0.0)
                for block in range(patch.means.shape[1]):
                    a, b, c, d = _block_sums(
                        patch.means[band, block], features, patch.means.shape[2]
                    )
                    store(sums, 0, a)
                    store(sums, 1, b)
                    store(sums, 2, c)
                    store(sums, 3, d)
                    for k in range(BLOCK):
                        column = bands.columns[band, block * BLOCK + k]
                        for lane in range(len(own) if column >= 0 else 0):
                            means[np.uint64(own[lane]), np.uint64(column)] = sums[k, lane]
