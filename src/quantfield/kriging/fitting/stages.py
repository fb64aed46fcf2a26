"""Fitting candidate models to one sample: first on a cheap stand-in, then on every row."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from quantfield.kriging.fitting.candidate import Candidate, Position
from quantfield.kriging.fitting.censoring import Propagation
from quantfield.kriging.fitting.likelihood import Evaluated, Likelihood
from quantfield.kriging.fitting.mode import Mode, Posterior
from quantfield.kriging.fitting.problem import Problem
from quantfield.kriging.fitting.start import find_start
from quantfield.kriging.layout import Layout
from quantfield.kriging.ordered import PseudoObservations
from quantfield.kriging.parameters import Parameters
from quantfield.kriging.parts.strands import Strands

# A gain in the log posterior that changes no choice.
_CLOSE, _CLOSE_FOR_A_ROW = 0.05, 1e-4
# One that does not matter to a start, or to a model that is only mixed in.
_NEAR = 0.5
_FEWEST_SEEN_IN_A_SHARE = 100


class Stages:
    """What all candidates share: the `whole` problem, its `stand_in`, and their `start`.

    Both problems are replaced as the pseudo-observations of censored rows move. Each row counts
    for `weight` in the likelihood. With `strands`, those are the rows' groups.
    """

    #: For censored rows: the most rounds, the most sweeps in each, and the gain that ends them.
    rounds, sweeps, settled = 15, 25, 0.02
    ends_on_every_row = True

    def __init__(
        self,
        whole: Problem,
        layout: Layout,
        first: Candidate,
        advance: Callable[[], None],
        client: Any,
        weight: float = 1.0,
        strands: Strands | None = None,
    ) -> None:
        self.weight, self.strands = weight, strands
        self.whole, self.layout, self.advance, self.client = whole, layout, advance, client
        self.stand_in = whole.stand_in(first.family.most_local, thin=True)
        if not _can_fit_trend(self.stand_in):
            self.stand_in = whole.stand_in(first.family.most_local, thin=False)
        self._most_local = first.family.most_local
        self._approached: tuple[Candidate, Position] | None = None
        censored = ~whole.rows.observed
        self.start = find_start(
            self.stand_in, layout, first, bool(censored.any()) or whole.rows.is_rounded
        )
        self.curvatures = list(self.start.curvatures)
        self._propagation = None
        if censored.any():
            self._propagation = Propagation(whole, self.sweeps)
            self.adopt(whole.rows.pseudo._replace(noise=np.where(censored, self.start.variance, 0)))

    def adopt(self, pseudo: PseudoObservations) -> None:
        """Let these stand for the censored rows."""
        self.whole, self.stand_in = (
            self.whole.with_pseudo(pseudo),
            self.stand_in.with_pseudo(pseudo),
        )

    def likelihood(self, problem: Problem, candidate: Candidate) -> Likelihood:
        """A candidate's likelihood. Only the whole problem is worth sending to a cluster."""
        client = self.client if problem.solver is self.whole.solver else None
        candidate = candidate.with_part(self.start.trend)
        return Likelihood(problem, self.layout, candidate, self.start.variance, self.weight, client)

    def posterior(self, problem: Problem, candidate: Candidate) -> Posterior:
        """The function to minimise."""
        return Posterior(self.likelihood(problem, candidate), self.advance)

    def parameters(self, candidate: Candidate, position: Position) -> Parameters:
        """The model at a position."""
        likelihood = self.likelihood(self.whole, candidate)
        posterior = Posterior(likelihood)
        return likelihood.parameters(posterior.bounded(posterior.vector(position)))

    def evaluate(self, candidate: Candidate, position: Position) -> Evaluated:
        """The model at a position, with its field at every row."""
        return self.likelihood(self.whole, candidate).evaluate(self.parameters(candidate, position))

    @cached_property
    def _sketch(self) -> Problem | None:
        sketch = self.stand_in.sketch(self._most_local)
        return sketch if sketch is not None and _can_fit_trend(sketch) else None

    def _sketched(self, candidate: Candidate) -> Posterior:
        assert self._sketch is not None
        return self.posterior(self._sketch.with_pseudo(self.whole.rows.pseudo), candidate)

    def approach(self, candidate: Candidate, start: Position) -> Position:
        """Bring a start that is far from the mode nearer to it, on a sketch of the stand-in."""
        if self._sketch is None:
            return start
        posterior = self._sketched(candidate)
        mode = posterior.find_mode(start, self.curvatures, tolerance=_NEAR)
        self.curvatures.append(posterior.curvature_at(mode.position))
        self._approached = candidate, mode.position
        return mode.position

    def audition(
        self, holder: Candidate, position: Position, rival: Candidate, start: Position, slack: float
    ) -> Position | None:
        """A better start for a rival, or None if on the sketch it falls over `slack` behind."""
        if self._sketch is None:
            return start
        if self._approached is not None and self._approached[0] is holder:
            position = self._approached[1]
        posterior = self._sketched(holder)
        to_beat = posterior(posterior.vector(position))[0] + slack
        mode = self._sketched(rival).find_mode(
            start, self.curvatures, tolerance=_NEAR, to_beat=to_beat
        )
        return mode.position if mode.loss < to_beat else None

    def explore(self, candidate: Candidate, start: Position, to_beat: float = np.inf) -> Mode:
        """Fit on the stand-in, with the pseudo-observations as they are."""
        return self._search(self.stand_in, candidate, start, _CLOSE, to_beat)

    def _search(
        self,
        problem: Problem,
        candidate: Candidate,
        start: Position,
        tolerance: float,
        to_beat: float = np.inf,
    ) -> Mode:
        posterior = self.posterior(problem, candidate)
        mode = posterior.find_mode(start, self.curvatures, tolerance=tolerance, to_beat=to_beat)
        if mode.curvature is not None:
            self.curvatures.append(mode.curvature)
        return mode

    def settle(self, candidate: Candidate, start: Position, *, rough: bool = False) -> Mode:
        """Fit on the stand-in, by turns with the pseudo-observations until neither moves."""
        closest = _NEAR if rough else _CLOSE
        if self._propagation is None:
            return self._search(self.stand_in, candidate, start, closest)
        tolerance = _NEAR
        for _ in range(self.rounds):
            self._propagate(candidate, start)
            mode = self._search(self.stand_in, candidate, start, tolerance)
            if mode.gain < max(self.settled, _NEAR * rough):
                break
            # While the pseudo-observations still move far, a close search is wasted.
            start, tolerance = mode.position, min(max(mode.gain / 10, closest), _NEAR)
        return mode

    def _propagate(self, candidate: Candidate, position: Position) -> None:
        if self._propagation is not None:
            model = self.evaluate(candidate, position)
            self.adopt(self._propagation.update(model, self.whole.rows.pseudo))

    def finish(self, candidate: Candidate, position: Position) -> Mode:
        """Fit on every row, in steps that the stand-in's curvature makes nearly Newton's."""
        if self._propagation is not None:
            position = self.settle(candidate, position).position
        if (patches := self.whole.patches()) is not None and _can_fit_trend(patches):
            position = self._search(patches, candidate, position, _NEAR).position
        # On many rows, a gain of one in the log likelihood no longer moves any prediction.
        rows = self.weight * len(self.whole.rows)
        tolerance = max(2e-5 * rows, min(_CLOSE_FOR_A_ROW * rows, 1.0))
        mode = self._search(self.whole, candidate, position, tolerance)
        self._propagate(candidate, mode.position)
        return mode


def _can_fit_trend(problem: Problem) -> bool:
    """A rare category may be absent from a share of the rows."""
    rows, scored = problem.rows, problem.solver.rows
    matrix = rows.replicates.centred(rows.matrix)[scored]
    lengths = np.linalg.norm(matrix, axis=0)
    if not lengths.all() or rows.observed[scored].sum() < _FEWEST_SEEN_IN_A_SHARE:
        return False
    return not matrix.size or bool(np.linalg.cond(matrix / lengths) < 1e9)
