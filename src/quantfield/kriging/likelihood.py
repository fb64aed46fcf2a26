"""The likelihood of one candidate model, and its analytic gradient.

    T(y) = X β + (a replicate's mean) + spread(X) * field

The solver differentiates through the field's factorisations; the chain rule here does the rest.
"""

import dataclasses
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.covariance import Covariance, Sites
from quantfield.covariance.dense import DenseSolver
from quantfield.covariance.interface import Loss
from quantfield.families import Family, Gaussian, LocalStudent
from quantfield.kernels import Kernel
from quantfield.kriging.estimate import Estimate, Spread, Surrogates
from quantfield.kriging.kernel_parameters import KernelParameters
from quantfield.kriging.losses import GaussianLoss, LocalStudentLoss, precisions_of
from quantfield.kriging.optimiser import FLAT, Prior, Values, slopes
from quantfield.kriging.problem import Geometry, Problem, block_sums
from quantfield.kriging.transform import Spline, Transform
from quantfield.kriging.transform_parameters import TransformParameters

_LOCAL_PARAMETERS = ("df", "tail", "reach")


class Candidate(NamedTuple):
    """A model whose parameters may be left out.

    `least_nugget` stands in for a nugget of zero. `noisy` moves the prior from a field that is
    mostly structure to one that is mostly nugget.
    """

    kernel: Kernel
    family: Family
    transform: Transform | TransformParameters
    varying_spread: bool
    least_nugget: bool = False
    noisy: bool = False


class Anchor(NamedTuple):
    """β = projector T(y[rows]) + steps θ: least squares on some rows of the sample, plus a search.

    The trend then follows the transform by itself, and θ is nearly uncorrelated with the rest.
    `variance` is that of the least-squares residuals, at the start.
    """

    rows: Integers
    projector: Floats
    steps: Floats
    variance: float


class Likelihood:
    """Minus the log likelihood of a problem's rows, as a function of a candidate's parameters."""

    def __init__(
        self,
        problem: Problem,
        geometry: Geometry,
        candidate: Candidate,
        anchor: Anchor,
        spread: Spread,
        surrogates: Surrogates,
        client: Any = None,
    ) -> None:
        self.problem, self.candidate, self.anchor, self.client = problem, candidate, anchor, client
        self.spread, self.surrogates = spread, surrogates.take(problem.order)
        self.rows = len(problem.solver.rows)
        self.kernel = KernelParameters(
            candidate.kernel,
            geometry,
            anchor.variance,
            least_nugget=candidate.least_nugget,
            noisy=candidate.noisy,
        )
        self._anchor_rows = _positions(anchor.rows, problem.order)
        self._scored = np.zeros(len(problem.order))
        self._scored[problem.solver.rows] = 1
        self._scored *= problem.observed
        self._trend = [f"trend {column}" for column in range(problem.matrix.shape[1])]
        self._spreads = [
            f"spread {column}" for column in spread.columns if candidate.varying_spread
        ]
        self._covariates = spread.standardise(problem.matrix) if self._spreads else None
        self._family = _family_priors(candidate.family, geometry, self.rows)
        fitted = isinstance(candidate.transform, TransformParameters)
        self.priors = {
            **self.kernel.priors,
            **self._family,
            **(candidate.transform.priors if fitted else {}),  # type: ignore[union-attr]
            **dict.fromkeys(self._spreads, Prior.around(0, 0.1, 2, information=1)),
            **dict.fromkeys(self._trend, FLAT),
        }

    def _family_at(self, values: Values) -> Family:
        family = self.candidate.family
        if isinstance(family, LocalStudent):
            found: dict[str, Any] = {name: math.exp(values[name]) for name in self._family}
            return dataclasses.replace(family, **found)
        return family.with_free([values[name] for name in self._family])

    def estimate(self, values: Values) -> Estimate:
        """The model at these values."""
        transform = self.candidate.transform
        if isinstance(transform, TransformParameters):
            transform = transform.transform(values)
        z = transform.forward(self.problem.response[self._anchor_rows])
        coefficients = self.anchor.projector @ z + self.anchor.steps @ [
            values[n] for n in self._trend
        ]
        spread = self.spread._replace(slopes=np.array([values[name] for name in self._spreads]))
        return Estimate(
            self.kernel.kernel(values), self._family_at(values), transform, coefficients, spread
        )

    def field(self, estimate: Estimate, covariance: Covariance) -> tuple[Sites, Floats, Floats]:
        """The field at the rows, its scale there, and each block's squared Mahalanobis distance.

        The distances are zero where no loss needs them. Replicates' means are taken off.
        """
        problem, solver = self.problem, self.problem.solver
        scale = np.ones(len(problem.order))
        if self._covariates is not None:
            scale = np.exp(self._covariates @ estimate.spread.slopes)
        z = estimate.transform.forward(problem.response) + self.surrogates.shifts
        values = problem.centred(z - problem.matrix @ estimate.coefficients) / scale
        noise = estimate.kernel.known("nugget") + self.surrogates.noise
        q = np.zeros(len(problem.blocks))
        family = estimate.family
        if isinstance(family, LocalStudent) or (
            isinstance(family, Gaussian) and problem.codes is None
        ):
            return Sites(solver.points, noise, values), scale, q
        columns = np.column_stack([values, 1 / scale])
        white, level = solver.whiten(covariance, noise, columns, self.client)[0].T
        blocks = problem.block_numbers[solver.rows]
        if problem.codes is not None:
            means = block_sums(blocks, white * level) / block_sums(blocks, level**2)
            values, white = values - means[problem.codes] / scale, white - means[blocks] * level
        return Sites(solver.points, noise, values), scale, block_sums(blocks, white**2)

    @property
    def integrated(self) -> Floats:
        """The columns whose coefficients the restricted likelihood integrates out."""
        problem = self.problem
        if not isinstance(problem.solver, DenseSolver):
            return np.empty((len(problem.order), 0))
        return problem.matrix if problem.codes is None else np.ones((len(problem.order), 1))

    @cached_property
    def counts(self) -> Floats:
        """The degrees of freedom of each block's squared Mahalanobis distance."""
        scored = self.problem.solver.rows
        rows = np.bincount(self.problem.block_numbers[scored], self.surrogates.counts[scored])
        return np.maximum(rows.round() - self.integrated.shape[1], 0)

    def __call__(self, values: Values) -> tuple[float, Values]:
        problem, estimate = self.problem, self.estimate(values)
        covariance = self.kernel.covariance(estimate.kernel)
        sites, scale, q = self.field(estimate, covariance)
        loss, extra = self._loss(estimate.family, q)
        sums, adjoints = problem.solver.gradient(
            covariance, sites, loss, self.integrated, self.client
        )
        jacobian = estimate.transform.log_slope(problem.response[self._scored > 0]).sum()
        scored = problem.solver.rows
        total = sums[0] + extra - jacobian + np.log(scale[scored]).sum()

        gradient = self.kernel.gradient(
            values, covariance, adjoints, estimate.kernel.known("nugget")
        )
        if isinstance(estimate.family, LocalStudent):
            gradient |= dict(zip(_LOCAL_PARAMETERS, sums[1:], strict=True))
        else:
            gradient |= slopes(
                lambda at: -self._family_at(at).log_generator(self.counts, q).sum(),
                values,
                self._family,
            )
        if self._covariates is not None:
            by_log_scale = self._covariates[scored].sum(axis=0)
            by_log_scale -= (adjoints.values * sites.values) @ self._covariates
            gradient |= dict(zip(self._spreads, by_log_scale, strict=True))
        by_z = problem.centred(adjoints.values / scale)
        by_coefficients = -by_z @ problem.matrix
        gradient |= dict(zip(self._trend, by_coefficients @ self.anchor.steps, strict=True))
        if isinstance(self.candidate.transform, TransformParameters):
            assert isinstance(estimate.transform, Spline)
            by_z[self._anchor_rows] += by_coefficients @ self.anchor.projector
            by_spreads = estimate.transform.pull_back(problem.response, by_z, -self._scored)
            gradient |= self.candidate.transform.gradient(values, by_spreads)
        return float(total), gradient

    def _loss(self, family: Family, q: Floats) -> tuple[Loss, float]:
        """What the solver sums, and what must be added to that to get the family's loss."""
        observed = self.problem.observed
        if isinstance(family, LocalStudent):
            return LocalStudentLoss(family, None if observed.all() else ~observed), 0.0
        if isinstance(family, Gaussian):
            return GaussianLoss(), 0.0
        precisions = self.precisions(family, q)
        extra = -(precisions @ q) / 2 - family.log_generator(self.counts, q).sum()
        return GaussianLoss(precisions[self.problem.block_numbers]), float(extra)

    def precisions(self, family: Family, q: Floats) -> Floats:
        """E[ε²] of each block."""
        is_local = isinstance(family, LocalStudent)
        return np.ones(len(q)) if is_local else precisions_of(family, self.counts, q)


def _positions(wanted: Integers, order: Integers) -> Integers:
    position = np.empty(order.max() + 1, dtype=int)
    position[order] = np.arange(len(order))
    return position[wanted]


def _family_priors(family: Family, geometry: Geometry, rows: int) -> dict[str, Prior]:
    if not isinstance(family, LocalStudent):
        return {
            f"family {number}": Prior(start, 2.0, *bounds, information=0.005)
            for number, (start, bounds) in enumerate(
                zip(family.free_start(), family.free_bounds(), strict=True)
            )
        }
    if family.df is not None:
        return {}
    # On a small sample, a heavier tail also stands for the uncertainty of the parameters.
    priors = {
        "df": Prior(math.log(10), 1.0, math.log(0.5), math.log(1000)),
        "tail": Prior(math.log(min(15, 3 + rows / 4)), 1.0, math.log(2.1), math.log(1000)),
        "reach": Prior.around(math.log(geometry.extent / 2), 1.5, 10, information=0.005),
    }
    return {name: prior for name, prior in priors.items() if getattr(family, name) is None}
