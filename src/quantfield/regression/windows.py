"""Typical windows of a local fit, in which the dependence of its rows is measured."""

from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Integers
from quantfield.regression.correlogram import LEARNING_ROWS, PATCHES, Correlogram, Patch
from quantfield.regression.smoother import Smoother
from quantfield.regression.spillover import Spillover, shuffled
from quantfield.regression.tree import apply_window

# A window shows little of a field as wide as itself, so the correlation is learnt in wider ones.
_LEARNING_WIDTH = 1.5
_SPILLOVER_ROWS, _FEWEST_ROWS, _MOST_WINDOWS = 400, 36, 24


class TypicalWindows(NamedTuple):
    """Windows about random rows, as patches whose terms are the offsets in half-widths."""

    patches: list[Patch]
    correlogram: Correlogram

    @classmethod
    def of(cls, rows: Patch, smoother: Smoother) -> Self:
        """Open windows like the smoother's among all `rows`, whose terms are the covariates."""
        rows = rows.take(shuffled(rows.points))
        # More rows than the data have would only count the same ones twice.
        wide, room = [], min(len(rows.y), PATCHES * LEARNING_ROWS)
        for turn in range(min(_MOST_WINDOWS, len(rows.y))):
            patch = _window(rows, smoother, _LEARNING_WIDTH, LEARNING_ROWS, turn)
            wide.append(_polynomial(patch, smoother.pairs))
            if (room := room - len(patch.y)) <= 0:
                break
        turns = range(min(PATCHES, len(rows.y)))
        patches = [_window(rows, smoother, 1.0, _SPILLOVER_ROWS, turn) for turn in turns]
        return cls(patches, Correlogram.learn(wide))

    def spillover(self, pairs: Integers) -> Spillover:
        """That of a local polynomial with these products of covariates."""
        patches = [_polynomial(patch, pairs) for patch in self.patches]
        return Spillover.of(patches, self.correlogram, alike=True)


def _window(rows: Patch, smoother: Smoother, width: float, most: int, turn: int) -> Patch:
    """The window about row number `turn`, with at most `most` rows."""
    centre = rows.terms[turn]
    distances = (np.abs(rows.terms - centre) / smoother.bandwidth).max(axis=1)
    terms = 1 + len(centre) + len(smoother.pairs)
    rank = min(max(_FEWEST_ROWS, smoother.widening.rows_per_term * terms), len(distances) - 1)
    width = max(width, 1.01 * np.partition(distances, rank)[rank])
    inside = np.flatnonzero(distances < width)
    # Each window thins its rows differently, or wide ones would all hold the same rows.
    patch = rows.take(np.roll(inside, -turn * most)[:most])
    offsets, half_widths = patch.terms - centre, width * smoother.bandwidth
    for column, half_width in zip(offsets.T, half_widths, strict=True):
        apply_window.py_func(smoother.shape, column, half_width, patch.weight, len(column))  # type: ignore[attr-defined]
    return patch._replace(terms=offsets / np.minimum(half_widths, 2 * smoother.tree.deviation))


def _polynomial(patch: Patch, pairs: Integers) -> Patch:
    u = patch.terms
    products = u[:, pairs[:, 0]] * u[:, pairs[:, 1]]
    return patch._replace(terms=np.column_stack([np.ones(len(u)), u, products]))
