"""How much variance a sandwich of blocks misses, because dependence crosses their edges.

Under a correlation C of the scores, an estimate A'ψ has variance A'CA. The sandwich sees only
pairs within a block, and only what the fit leaves of them. The ratio of the two corrects it.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from quantfield.arrays import Floats, Integers
from quantfield.parallel import serial_blas
from quantfield.regression.correlogram import Correlogram, Patch

_MOST_INFLATION = 25.0


class Spillover(NamedTuple):
    """Covariances of the coefficients, as (5, terms, terms).

    They are for independent scores, and then for the powers 1, 2, 3 and 8 of the errors'
    correlation. `shown` is what the sandwich expects to find. Zeros ask for no correction.
    """

    true: Floats
    shown: Floats

    @classmethod
    def of(cls, patches: Sequence[Patch], correlogram: Correlogram, *, alike: bool = False) -> Self:
        """Pool the covariances of the patches, which share the meaning of their terms.

        With `alike`, each patch counts the same for each term, and only single terms can be asked
        about. Otherwise one that the map's edge cuts short, with a huge variance, drowns the rest.
        """
        if correlogram.negligible:
            return cls(*np.zeros((2, 5, *patches[0].terms.shape[1:] * 2)))
        with serial_blas():
            each = np.array([_covariances(patch, correlogram) for patch in patches])
        if alike:
            sds = np.sqrt(np.abs(np.diagonal(each[:, :1, :1], axis1=3, axis2=4)))
            # A term that is constant in a patch has only rounding for a variance.
            sds[sds < 1e-8 * sds.max(axis=-1, keepdims=True)] = 0.0
            scales = sds[..., :, None] * sds[..., None, :]
            each = np.divide(each, scales, out=np.zeros_like(each), where=scales > 0)
        return cls(*each.sum(axis=0))

    def factors(self, contrasts: Floats, levels: Floats) -> Floats:
        """What multiplies the standard error of each c'b, as (contrasts, levels)."""
        sizes = np.abs(contrasts).max(axis=1, keepdims=True)
        unit = contrasts / np.where(sizes > 0, sizes, 1.0)
        true, shown = (((unit @ matrices) * unit).sum(axis=2).T for matrices in self)
        series = score_series(levels)
        # The sandwich is already right for independent rows.
        above, below = true[:, 1:] @ series * shown[:, :1], shown[:, 1:] @ series * true[:, :1]
        # Where a fit absorbs whole blocks, both variances that are shown are rounding.
        known = (shown[:, :1] > 1e-9 * true[:, :1]) & (below > 0)
        ratio = np.divide(above, below, out=np.ones_like(above), where=known)
        return np.sqrt(np.clip(ratio, 1.0, _MOST_INFLATION))

    def design_factors(self, outputs: int, levels: Floats) -> Floats:
        """What turns errors for independent rows into the true ones, as (outputs, levels)."""
        true = np.diagonal(self.true, axis1=1, axis2=2).T[:outputs]
        above, below = true[:, 1:] @ score_series(levels), true[:, :1]
        ratio = np.divide(above, below, out=np.ones_like(above), where=below > 0)
        return np.sqrt(np.maximum(ratio, 1.0))


def score_series(levels: Floats) -> Floats:
    """The weight of each power of ρ in the correlation of 1[Z < z] for normal errors.

    This is Mehler's series to the third power, and the eighth stands for the rest.
    """
    z = special.ndtri(levels)
    scale = np.exp(-(z**2)) / (2 * np.pi * levels * (1 - levels))
    first = scale * np.array([np.ones_like(z), z**2 / 2, (z**2 - 1) ** 2 / 6])
    return np.vstack([first, 1 - first.sum(axis=0)])


def shuffled(points: Floats) -> Integers:
    """The rows in a random order that depends on their places, and not on their own order."""
    return np.lexsort(points.T)[np.random.default_rng(0).permutation(len(points))]


def _covariances(patch: Patch, correlogram: Correlogram) -> Floats:
    """The true and the shown covariances. The fit leaves the scores (I - XA')ψ."""
    patch = patch.take(np.argsort(patch.blocks, kind="stable"))
    x, together = patch.terms, patch.blocks[:, None] == patch.blocks
    weighted = x * patch.weight[:, None]
    influence = weighted @ np.linalg.pinv(x.T @ weighted, 1e-10, hermitian=True)
    starts = np.flatnonzero(np.diff(patch.blocks)) + 1

    def by_block(values: Floats) -> Floats:
        pairs = zip(np.split(influence, starts), np.split(values, starts), strict=True)
        return np.array([left.T @ right for left, right in pairs])

    errors, leverages, results = correlogram.matrix(patch.points), by_block(x), []
    square = errors * errors
    for scores in (np.eye(len(x)), errors, square, square * errors, np.square(square * square)):
        pulled = scores @ influence
        true = influence.T @ pulled
        absorbed = (leverages @ by_block(pulled - x @ true / 2).swapaxes(1, 2)).sum(axis=0)
        within = influence.T @ ((scores * together) @ influence)
        results.append((true, within - absorbed - absorbed.T))
    return np.swapaxes(results, 0, 1)
