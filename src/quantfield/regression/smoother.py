"""Local polynomial quantile regression on plain arrays, shared among threads."""

import threading
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, Integers, State
from quantfield.checks import check_count
from quantfield.errors import ComputationError, InputError
from quantfield.parallel import map_tasks, spans
from quantfield.progress import Progress, track
from quantfield.regression.rows import WeightedRows
from quantfield.regression.sandwich import ClusterSums, CrossProducts, ErrorScratch, density_span
from quantfield.regression.solver import NOT_SOLVED, Workspace
from quantfield.regression.sweep import LocalFits, Window, sweep
from quantfield.regression.tree import LEAF_ROWS, BoxTree, tree_order
from quantfield.state import check_keys

NO_PAIRS = np.empty((0, 2), np.int64)
NO_LABELS = np.empty(0, np.int64)


class Widening(NamedTuple):
    """A window grows by the factor `step` until it holds `rows_per_term` rows for each term."""

    rows_per_term: int
    step: float

    def state(self) -> State:
        """What a model file holds."""
        return {"rows_per_term": self.rows_per_term, "step": self.step}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        check_keys(state, "rows_per_term", "step")
        if not _LEAST_STEP <= state["step"] < np.inf:
            raise InputError("The stored step does not widen a window.")
        return cls(check_count(state["rows_per_term"], "rows_per_term"), float(state["step"]))


#: The rule of a new fit.
WIDENING = Widening(rows_per_term=4, step=1.25)
# A smaller step could keep a compiled loop, which cannot be interrupted, busy for hours.
_LEAST_STEP = 1.01


class Buffers(NamedTuple):
    """One thread's working memory, in the order that `sweep` takes it."""

    window: Window
    rows: WeightedRows
    work: Workspace
    products: CrossProducts
    clusters: ClusterSums
    scratch: ErrorScratch


@dataclass(frozen=True, eq=False)
class Smoother:
    """The response in `tree` should be of about unit size, and so should the weights.

    `pairs` lists the covariates whose products are terms too, and `labels` holds the cluster of
    each row of the tree, if there are clusters.
    """

    tree: BoxTree
    shape: int
    bandwidth: Floats
    pairs: Integers
    labels: Integers
    widening: Widening

    @classmethod
    def linear(cls, tree: BoxTree, shape: int, bandwidth: Floats) -> Self:
        """Local linear fits to independent rows."""
        return cls(tree, shape, bandwidth, NO_PAIRS, NO_LABELS, WIDENING)

    def at(
        self, points: Floats, levels: Floats, *, errors: bool = False, progress: Progress = False
    ) -> LocalFits:
        """Fit at finite (points, covariates), taken in runs of near neighbours."""
        fits = self._empty(len(points), len(levels), errors)
        if len(points) == 0:
            return fits
        low, high = self.tree.low[1], self.tree.high[1]
        unit = np.clip(self.bandwidth, 1e-9 * (high - low), high - low)
        order = tree_order((np.clip(points, low, high) - low) / unit, 2).ravel()
        order = order[order < len(points)]
        runs = [order[span] for span in spans(len(order), int(np.clip(len(order) // 8, 32, 512)))]
        levels = np.array(levels)
        density_spans, own = density_span(levels), threading.local()

        def fit_run(run: Integers) -> LocalFits:
            if not hasattr(own, "buffers"):
                own.buffers = self._buffers()
            part = self._empty(len(run), len(levels), errors)
            guesses = np.zeros((len(levels), len(own.buffers.rows.x)))
            at = np.ascontiguousarray(points[run])
            if not sweep(
                self.tree, self.labels, at, levels, density_spans, guesses, part, *own.buffers
            ):
                raise ComputationError(NOT_SOLVED)
            return part

        with track(progress, "Local fits", len(points)) as advance:
            for run, part in zip(runs, map_tasks(fit_run, runs), strict=True):
                for whole, values in zip(fits, part, strict=True):
                    whole[run] = values
                advance(len(run))
        return fits

    def _empty(self, points: int, levels: int, errors: bool) -> LocalFits:
        outputs = len(self.bandwidth) + 1 if errors else 1
        values = np.empty((points, levels, outputs))
        deviations, freedom = np.empty((2, points, levels if errors else 0, outputs))
        widening, leverage = np.empty((2, points))
        return LocalFits(
            values, deviations, freedom, widening, np.empty(points, np.int64), leverage
        )

    def _buffers(self) -> Buffers:
        # An odd number of cache lines keeps the terms' rows aligned, and in different cache sets.
        covariates, capacity = len(self.bandwidth), 8 * ((len(self.tree.y) + LEAF_ROWS) // 8 | 1)
        outputs, terms = covariates + 1, covariates + 1 + len(self.pairs)
        width, centre, scale = np.empty((3, covariates))
        member = np.empty(capacity, np.int64)
        return Buffers(
            Window(
                self.shape,
                self.widening.rows_per_term,
                self.widening.step,
                np.array(self.bandwidth),
                self.pairs,
                width,
                centre,
                scale,
                member,
            ),
            WeightedRows.allocate(terms, capacity),
            Workspace.allocate(terms, capacity),
            CrossProducts.allocate(terms, outputs),
            ClusterSums.allocate(int(self.labels.max(initial=-1)) + 1, outputs, capacity),
            ErrorScratch.allocate(terms, outputs, capacity),
        )
