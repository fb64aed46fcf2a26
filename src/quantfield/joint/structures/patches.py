"""Kriging from every site in a plane at the cost of a few, for several ranges at once.

The plane is cut into patches. Within one, a target's covariance with a site that is not close is a
polynomial of the target's position, to ten digits. So its covariances k are linear in a few
features: the polynomials, and the covariances with the close sites. A mean is then linear in them
and the variance 1 - k'K⁻¹k quadratic, with coefficients that are found once for each patch.

The patches follow from the sites alone, so a target's result does not depend on the others.
"""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from quantfield.arrays import Booleans, Floats, Integers
from quantfield.compiled.blas import triangular_multiply_rows
from quantfield.covariance import Covariance
from quantfield.covariance.dense import check_matrices_fit, cholesky
from quantfield.covariance.table import Table
from quantfield.joint.structures import padua
from quantfield.joint.structures.patch import (
    BLOCK,
    Bands,
    Patch,
    covariances,
    in_blocks,
    krige,
    whole_blocks,
)

_DEGREE = 14
# The most that the errors at the checkpoints may move a mean, for each far site; and a variance,
# for all of them together, since theirs may have one sign.
_MEAN_TOLERANCE, _VARIANCE_TOLERANCE = 1e-10, 1e-9
# A box is halved while its variance has more close sites than this number and this share of all,
# unless it is among the smallest.
_MOST_CLOSE, _CLOSE_SHARE, _MOST_HALVINGS = 60, 0.2, 24
# The first box's half widths, in extents of the sites. Halving keeps this shape.
_FIRST_HALVES = (2.0, 2**0.5)
# Where in a box the kriging weights are looked at.
_PROBES = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1), (-1, 0), (1, 0), (0, -1), (0, 1)], float)
# So many ranges away, no correlation is left.
_UNRELATED = 1e4
# A patch takes up to a megabyte.
_KEPT_PATCHES = 128


class _Box(NamedTuple):
    centre: tuple[float, float]
    halves: tuple[float, float]
    halvings: int

    def places(self, standard: Floats) -> Floats:
        return np.asarray(self.centre + standard * self.halves)

    def holds(self, points: Floats, widening: float = 1.0) -> Booleans:
        return np.asarray(~(np.abs(points - self.centre) / self.halves > widening).any(axis=1))

    def widened(self) -> "_Box":
        return self._replace(halves=(16 * self.halves[0], 16 * self.halves[1]))

    def half(self, axis: int, side: int) -> "_Box":
        centre, halves = list(self.centre), list(self.halves)
        halves[axis] /= 2
        centre[axis] += side * halves[axis]
        return _Box((centre[0], centre[1]), (halves[0], halves[1]), self.halvings + 1)


class _Survey(NamedTuple):
    """What the shortest and the longest range say of a box."""

    weights: Floats  # each site's greatest kriging weight in it
    close: int  # how many sites its variance needs


class PatchKriging:
    """Kriges each band's columns under its own range and noise."""

    def __init__(
        self,
        table: Table,
        points: Floats,
        values: Floats,
        columns: list[Integers],
        ranges: Floats,
        noises: Floats,
    ) -> None:
        """A band has some `columns` of the sites' `values`, a range, and a row of `noises`."""
        count, width = len(points), whole_blocks(max(map(len, columns)))
        check_matrices_fit(count, len(ranges) + 3)
        low, high = points.min(axis=0), points.max(axis=0)
        # Far from the origin, a small box's nodes would be rounded.
        self._origin, extent = (low + high) / 2, float((high - low).max())
        self._points, self._width = np.array(points - self._origin, order="C"), values.shape[1]
        self._first = _Box((0.0, 0.0), (_FIRST_HALVES[0] * extent, _FIRST_HALVES[1] * extent), 0)
        self._farthest = _UNRELATED * max(extent, ranges.max())
        self._bands = Bands(table, 1 / ranges**2, np.full((len(ranges), width), -1))
        # With K = L L': the transpose of L⁻¹, and K⁻¹ times each column.
        self._whitening = np.empty((len(ranges), count, count))
        self._solved = np.zeros((len(ranges), width, count))
        for band, own in enumerate(columns):
            factor = cholesky(
                Covariance(table, np.eye(2) / ranges[band], 1.0), self._points, noises[band]
            )
            inverse = np.tril(lapack.dtrtri(factor, lower=True)[0])
            self._whitening[band], self._bands.columns[band, : len(own)] = inverse.T, own
            self._solved[band, : len(own)] = (inverse @ values[:, own]).T @ inverse
        self._precisions = np.einsum("bij,bij->bi", self._whitening, self._whitening).max(axis=0)
        self._leverage = np.abs(self._solved).max(axis=1)
        self._surveys: dict[_Box, _Survey] = {}
        self._kept: OrderedDict[_Box, Patch] = OrderedDict()
        self._lock = threading.Lock()

    def predict(self, targets: Floats) -> tuple[Floats, Floats]:
        """Return the means, (targets, columns), and the field's variances, (targets, bands)."""
        means = np.empty((len(targets), self._width))
        variances = np.empty((len(targets), len(self._solved)))
        targets = np.clip(targets - self._origin, -self._farthest, self._farthest)
        left, box = np.arange(len(targets)), self._first
        while len(left):
            inside = box.holds(targets[left])
            for part, rows in self._locate(box, targets, left[inside]):
                krige(self._bands, self._patch(part), targets, rows, means, variances)
            left, box = left[~inside], box.widened()
        return means, variances

    def _locate(
        self, box: _Box, targets: Floats, rows: Integers
    ) -> Iterator[tuple[_Box, Integers]]:
        """The boxes that are not halved, with the targets in each."""
        if len(rows) == 0:
            return
        if box not in self._surveys:
            self._surveys[box] = self._survey(box)
        most = max(_MOST_CLOSE, _CLOSE_SHARE * len(self._points))
        if self._surveys[box].close <= most or box.halvings == _MOST_HALVINGS:
            yield box, rows
            return
        axis = box.halvings % 2
        beyond = targets[rows, axis] > box.centre[axis]
        yield from self._locate(box.half(axis, -1), targets, rows[~beyond])
        yield from self._locate(box.half(axis, 1), targets, rows[beyond])

    def _patch(self, box: _Box) -> Patch:
        with self._lock:
            patch = self._kept.get(box)
        if patch is None:
            patch = self._build(box)
        with self._lock:
            self._kept[box] = patch
            self._kept.move_to_end(box)
            if len(self._kept) > _KEPT_PATCHES:
                self._kept.popitem(last=False)
        return patch

    def _survey(self, box: _Box) -> _Survey:
        rule, rates = padua.interpolation(_DEGREE), self._bands.rates
        chosen = np.unique([rates.argmax(), rates.argmin()])
        bands = self._bands._replace(rates=rates[chosen])
        probed = covariances(bands, self._points, box.places(_PROBES))
        solved = [
            own.T @ self._whitening[band] @ self._whitening[band].T
            for band, own in zip(chosen, probed, strict=True)
        ]
        weights = np.abs(solved).max(axis=(0, 1))
        misses = rule.misses(covariances(bands, self._points, box.places(rule.points)))
        return _Survey(weights, int(self._close_for_variance(box, misses, weights).sum()))

    def _close_for_variance(self, box: _Box, misses: Floats, weights: Floats) -> Booleans:
        """A site's error reaches the variance through its kriging weight, which soon falls.

        So the variance, which costs the most, needs fewer close sites than the means.
        """
        worst = misses.max(axis=0)
        errors = worst * (2 * weights + self._precisions * worst)
        # The checkpoints could miss the peak round a site in or beside the box.
        close, order = box.holds(self._points, 1.5), np.argsort(errors)
        close[order[np.cumsum(errors[order]) > _VARIANCE_TOLERANCE]] = True
        return close

    def _build(self, box: _Box) -> Patch:
        rule = padua.interpolation(_DEGREE)
        cross = covariances(self._bands, self._points, box.places(rule.points))
        misses = rule.misses(cross)
        is_closest = self._close_for_variance(box, misses, self._surveys[box].weights)
        is_close = is_closest | ((misses * self._leverage).max(axis=0) > _MEAN_TOLERANCE)
        terms, closest = len(rule.powers), np.flatnonzero(is_closest)
        close = np.concatenate([closest, np.flatnonzero(is_close & ~is_closest)])
        far = (self._solved * ~is_close) @ cross[..., :terms] @ rule.to_terms
        means = np.concatenate([far, self._solved[..., close]], axis=2)

        cross[:, closest] = 0
        count, side = whole_blocks(len(closest)), 2 * _DEGREE + 1
        pairs = np.zeros((len(cross), count, terms + count))
        rest = np.zeros((len(cross), whole_blocks(side), side))
        for band, whitening in enumerate(self._whitening):
            white = rule.to_terms.T @ cross[band, :, :terms].T
            triangular_multiply_rows(whitening.T, white)
            rest[band, :side] = rule.squared(white @ white.T)
            own = whitening[closest]
            pairs[band, : len(own), :terms] = own @ white.T
            pairs[band, : len(own), terms : terms + len(own)] = own @ own.T
        # Each pair of features is summed once, save within a block.
        blocks = np.arange(count) // BLOCK
        pairs *= np.hstack([np.full((count, terms), 2), 1 + np.sign(blocks[:, None] - blocks)])
        return Patch(
            np.array(box.centre),
            np.array(box.halves),
            rule.powers,
            self._points[close],
            *map(in_blocks, (means, pairs, rest)),
        )
