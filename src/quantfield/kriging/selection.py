"""The "auto" choices: start from a flexible model, and keep each part only if the data need it."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import optimize

from quantfield.arrays import Floats
from quantfield.families import Family, Gaussian, Laplace, LocalStudent, Mixture, Slash, Student
from quantfield.kernels import TwoRange
from quantfield.kriging.likelihood import Candidate
from quantfield.kriging.optimiser import Mode, Values
from quantfield.kriging.search import Search
from quantfield.kriging.transform_parameters import TransformParameters

LOCAL_NEIGHBORS = (8, 20)
_GLOBAL_FAMILIES: list[Family] = [Gaussian(), Student(), Laplace(), Slash(), Mixture()]

# Gains in log posterior that a part must bring. The priors shrink what is kept, so these are low.
_WORTH_KEEPING = 1.0
_WORTH_A_SECOND_RANGE = 2.5

# Below this many rows, a Student law is kept to allow for the uncertainty of the parameters.
_FEWEST_FOR_GAUSSIAN = 200


class Open(NamedTuple):
    """Which choices are left to the data. `linear` is the transform to fall back on, if open."""

    family: bool
    local_neighbors: bool
    kernel: bool
    spread: bool
    linear: TransformParameters | None


class _Best:
    """The best candidate so far."""

    def __init__(self, search: Search, candidate: Candidate) -> None:
        self.search, self.candidate = search, candidate
        self.mode = search.settle(candidate, search.start)

    def challenge(self, margin: float, start: Values | None = None, **changes: object) -> None:
        """Adopt a changed candidate if it gains more than `margin`, which may be negative."""
        candidate = self.candidate._replace(**changes)  # type: ignore[arg-type]
        # A simpler model starts near its own mode, so one that falls far behind is soon dropped.
        to_beat = self.mode.loss - margin if margin <= 0 else np.inf
        mode = self.search.explore(candidate, self.mode.position | (start or {}), to_beat)
        if self.mode.loss - mode.loss > margin:
            self.candidate, self.mode = candidate, mode


def choose(search: Search, first: Candidate, open_: Open) -> tuple[Candidate, Mode]:
    """The candidate that the data support, fitted on the search's stand-in."""
    best = _Best(search, first)
    if {"variance", "nugget"} <= best.mode.position.keys():
        # Noise and a very short range look alike, so the posterior may have a mode for each.
        priors = search.posterior(search.part, first._replace(noisy=True)).likelihood.priors
        afresh = {
            name: priors[name].centre for name in priors.keys() & {"range", "variance", "nugget"}
        }
        best.challenge(0, afresh, noisy=True)
    if open_.spread and len(search.spread.columns):
        best.challenge(_WORTH_KEEPING, varying_spread=True)
    if open_.kernel:
        shorter = {"range": best.mode.position["range"] - 2}
        best.challenge(_WORTH_A_SECOND_RANGE, shorter, kernel=TwoRange())
    family = best.candidate.family
    if isinstance(family, LocalStudent):
        if open_.local_neighbors:
            best.challenge(0, family=dataclasses.replace(family, neighbors=LOCAL_NEIGHBORS[1]))
        if open_.family and len(search.whole.order) >= _FEWEST_FOR_GAUSSIAN:
            best.challenge(-_WORTH_KEEPING, family=Gaussian())
    if open_.linear is not None:
        best.challenge(-_WORTH_KEEPING, transform=open_.linear)
    if "stretch" in best.mode.position:
        best.challenge(-_WORTH_KEEPING / 2, kernel=best.candidate.kernel.replace(ratio=1))
    if search.whole.codes is not None and not isinstance(family, LocalStudent | Gaussian):
        rivals = _GLOBAL_FAMILIES if open_.family else [family]
        return _choose_global_family(search, best.candidate, best.mode, rivals)
    return best.candidate, best.mode


def _choose_global_family(
    search: Search, candidate: Candidate, mode: Mode, rivals: list[Family]
) -> tuple[Candidate, Mode]:
    """Compare families by Schwarz's criterion, on every replicate's Mahalanobis distance."""
    likelihood, estimate = search.whole_at(candidate, mode.position)
    q = likelihood.field(estimate, likelihood.kernel.covariance(estimate.kernel))[2]
    rescale = "variance" in mode.position
    fits = [_fit_to_distances(family, likelihood.counts, q, rescale) for family in rivals]
    winner = int(np.argmin([loss + len(found) * np.log(len(q)) / 2 for loss, found in fits]))
    log_variance, *shape = fits[winner][1]
    start = mode.position | {f"family {number}": value for number, value in enumerate(shape)}
    if rescale:
        start["variance"] += log_variance
    candidate = candidate._replace(family=rivals[winner])
    return candidate, search.explore(candidate, start)


def _fit_to_distances(family: Family, n: Floats, q: Floats, rescale: bool) -> tuple[float, Floats]:
    """The least loss, and the log of a factor on the variance followed by the family's shape."""

    def loss(x: Floats) -> float:
        generators = family.with_free(x[1:]).log_generator(n, q * np.exp(-x[0]))
        return float(x[0] * n.sum() / 2 - generators.sum()) / len(n)

    bounds = [(-10, 10) if rescale else (0, 0), *family.free_bounds()]
    shape = family.free_start()
    # A mixture's larger weight may belong to either scale.
    shapes = [shape + offset * (np.arange(len(shape)) == 0) for offset in (-1.5, 1.5)]
    results = [
        optimize.minimize(loss, np.r_[0, start], method="L-BFGS-B", bounds=bounds)
        for start in (shapes if isinstance(family, Mixture) else [shape])
    ]
    best = min(results, key=lambda result: result.fun)
    return best.fun * len(n), best.x
