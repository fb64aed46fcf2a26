"""Fitting candidate models to one sample: first on a cheap stand-in, then on every row."""

from collections.abc import Callable
from typing import Any

import numpy as np

from quantfield.arrays import Floats
from quantfield.kriging.censoring import Propagation
from quantfield.kriging.estimate import Estimate, Spread, Surrogates
from quantfield.kriging.kernel_parameters import KernelParameters
from quantfield.kriging.likelihood import Anchor, Candidate, Likelihood
from quantfield.kriging.optimiser import Mode, Posterior, Values
from quantfield.kriging.problem import Geometry, Problem
from quantfield.kriging.transform import Transform
from quantfield.kriging.transform_parameters import TransformParameters

_MOST_ROUNDS = 15


class _Independent:
    """The likelihood of a transform if the rows were independent, which gives it a start."""

    def __init__(self, transform: TransformParameters, problem: Problem) -> None:
        self.transform, self.problem, self.priors = transform, problem, transform.priors
        self.rows = len(problem.order)
        self._basis = np.linalg.qr(problem.centred(problem.matrix)).Q

    def __call__(self, values: Values) -> tuple[float, Values]:
        transform, y = self.transform.transform(values), self.problem.response
        z = self.problem.centred(transform.forward(y))
        residuals = z - self._basis @ (z @ self._basis)
        variance = residuals @ residuals / self.rows + 1e-12 * z.var()
        loss = self.rows / 2 * np.log(variance) - transform.log_slope(y).sum()
        by_spreads = transform.pull_back(y, residuals / variance, -np.ones(self.rows))
        return float(loss), self.transform.gradient(values, by_spreads)


class Search:
    """Holds what all candidates share: the problems, the trend's anchor and the surrogates."""

    def __init__(
        self,
        whole: Problem,
        geometry: Geometry,
        first: Candidate,
        local: int,
        advance: Callable[[], None],
        client: Any,
    ) -> None:
        self.whole, self.geometry, self.advance, self.client = whole, geometry, advance, client
        self.part = whole.for_search(local, thin=True)
        if not self._can_fit_trend(self.part):
            self.part = whole.for_search(local, thin=False)
        self.spread = Spread.constant(whole.matrix)
        self.start: Values = {}
        transform = first.transform
        if isinstance(transform, TransformParameters):
            # An atom's rows would pull an independent fit towards a spike.
            marginal = Posterior(_Independent(transform, self.part))
            self.start = marginal.find_mode({}).position if whole.observed.all() else {}
            transform = transform.transform(marginal.bounded(marginal.vector(self.start)))
        self.anchor = self._anchor(first, transform)
        self.surrogates = Surrogates(*np.repeat([[0.0], [0.0], [1.0]], len(whole.order), axis=1))
        self.surrogates.noise[whole.order[~whole.observed]] = self.anchor.variance
        self._propagation = None if whole.observed.all() else Propagation(whole)

    @staticmethod
    def _can_fit_trend(problem: Problem) -> bool:
        """A rare category may be absent from a share of the rows."""
        matrix = problem.centred(problem.matrix)[problem.solver.rows]
        lengths = np.linalg.norm(matrix, axis=0)
        if not lengths.all() or problem.observed[problem.solver.rows].sum() < 100:
            return False
        return not matrix.size or bool(np.linalg.cond(matrix / lengths) < 1e9)

    def _anchor(self, candidate: Candidate, transform: Transform) -> Anchor:
        part = self.part
        rows = part.solver.rows
        basis, triangle = np.linalg.qr(part.centred(part.matrix)[rows])
        z = part.centred(transform.forward(part.response))[rows]
        residuals = z - basis @ (z @ basis)
        variance = float(residuals @ residuals / len(z) + 1e-12 * z.var()) or 1.0
        parameters = KernelParameters(candidate.kernel, self.geometry, variance)
        kernel = parameters.kernel(
            {name: prior.centre for name, prior in parameters.priors.items()}
        )
        noise = np.full(len(part.order), kernel.known("nugget") + 0.01 * kernel.known("variance"))
        white = part.solver.whiten(parameters.covariance(kernel), noise, part.centred(part.matrix))[
            0
        ]
        steps = np.linalg.inv(np.linalg.qr(white, mode="r"))
        return Anchor(part.order[rows], np.linalg.solve(triangle, basis.T), steps, variance)

    def posterior(self, problem: Problem, candidate: Candidate) -> Posterior:
        """The function to minimise. Only the whole problem is worth sending to a cluster."""
        client = self.client if problem is self.whole else None
        arguments = (self.geometry, candidate, self.anchor, self.spread, self.surrogates, client)
        return Posterior(Likelihood(problem, *arguments), self.advance)

    def whole_at(self, candidate: Candidate, position: Values) -> tuple[Likelihood, Estimate]:
        """The likelihood of every row, and the model at a position."""
        posterior = self.posterior(self.whole, candidate)
        likelihood = posterior.likelihood
        assert isinstance(likelihood, Likelihood)
        return likelihood, likelihood.estimate(posterior.bounded(posterior.vector(position)))

    def explore(self, candidate: Candidate, start: Values, to_beat: float = np.inf) -> Mode:
        """Fit on the stand-in, with the surrogates as they are."""
        return self.posterior(self.part, candidate).find_mode(start, to_beat=to_beat)

    def settle(self, candidate: Candidate, start: Values) -> Mode:
        """Fit on the stand-in, by turns with the surrogates until neither moves."""
        if self._propagation is None:
            return self.explore(candidate, start)
        for _ in range(_MOST_ROUNDS):
            self._propagate(candidate, start)
            posterior = self.posterior(self.part, candidate)
            before = posterior(posterior.vector(start))[0]
            mode = self.explore(candidate, start)
            start = mode.position
            if before - mode.loss < 0.02:
                break
        return mode

    def _propagate(self, candidate: Candidate, position: Values) -> None:
        if self._propagation is not None:
            likelihood, estimate = self.whole_at(candidate, position)
            covariance = likelihood.kernel.covariance(estimate.kernel)
            sites, scale, q = likelihood.field(estimate, covariance)
            precisions = likelihood.precisions(estimate.family, q)
            self.surrogates = self._propagation.update(
                covariance, sites, scale, precisions, self.surrogates
            )

    def finish(self, candidate: Candidate, mode: Mode) -> Mode:
        """Fit on every row, in steps that the stand-in's curvature makes nearly Newton's."""
        if self._propagation is not None:
            mode = self.settle(candidate, mode.position)
        steps: Floats | None = None
        if self.part is not self.whole:
            steps = self.posterior(self.part, candidate).steps_for(
                mode.position, len(self.whole.order)
            )
        # On many rows, a gain of one in the log likelihood no longer moves any prediction.
        tolerance = 1e-5 * len(self.whole.order)
        mode = self.posterior(self.whole, candidate).find_mode(
            mode.position, steps, tolerance=tolerance
        )
        self._propagate(candidate, mode.position)
        return mode
