"""From a model's options and a sample to a conditioned field."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.covariance import SingularError
from quantfield.data.design import check_estimable
from quantfield.data.response import check_domain
from quantfield.data.sample import Sample
from quantfield.data.table import OBSERVED
from quantfield.errors import InputError, notify
from quantfield.families import Family, Gaussian, LocalStudent, Student
from quantfield.kernels import Kernel, Matern
from quantfield.kriging.conditioned import Conditioned, replicate_codes
from quantfield.kriging.kernel_parameters import LEAST_NUGGET
from quantfield.kriging.likelihood import Candidate
from quantfield.kriging.problem import NEIGHBORS, Geometry, Problem, atom_at_minimum, trend_matrix
from quantfield.kriging.screening import screen_repeats, tame_outliers
from quantfield.kriging.search import Search
from quantfield.kriging.selection import LOCAL_NEIGHBORS, Open, choose
from quantfield.kriging.transform import Spline, Transform
from quantfield.kriging.transform_parameters import FITTED, TransformParameters, fixed_transform

if TYPE_CHECKING:
    from quantfield.kriging.model import Kriging

_DENSE_SITES, _DENSE_REPLICATE_SITES = 1000, 400
_FEWEST_REPLICATES = 5
_MOST_CENSORED_FOR_STUDENT = 0.1


class _Plan(NamedTuple):
    first: Candidate
    open: Open
    response: Floats
    codes: Integers | None
    atom: float | None
    neighbors: int | None

    @property
    def local(self) -> int:
        family = self.first.family
        if not isinstance(family, LocalStudent):
            return 0
        return max(LOCAL_NEIGHBORS) if self.open.local_neighbors else family.neighbors or 0


def condition(
    model: "Kriging", sample: Sample, advance: Callable[[], None], client: Any
) -> Conditioned:
    """Make the model's open choices, estimate its parameters, and condition on the sample."""
    sample, has_repeats = screen_repeats(sample, _codes(model, sample))
    plan = _plan(model, sample, has_repeats)
    geometry = Geometry.of(sample, plan.first.kernel)
    try:
        return _fit(model, sample, plan, geometry, advance, client)
    except SingularError:
        notify(
            "Some sites are too close together for so smooth a kernel, so a small nugget was "
            f"added: {LEAST_NUGGET:g} times the variance."
        )
        plan = plan._replace(first=plan.first._replace(least_nugget=True))
        return _fit(model, sample, plan, geometry, advance, client)


def _fit(
    model: "Kriging",
    sample: Sample,
    plan: _Plan,
    geometry: Geometry,
    advance: Callable[[], None],
    client: Any,
) -> Conditioned:
    def search_in(geometry: Geometry) -> Search:
        whole = Problem.of(
            sample, plan.response, geometry, plan.codes, plan.atom, plan.neighbors, plan.local
        )
        return Search(whole, geometry, plan.first, plan.local, advance, client)

    search, candidate, position = search_in(geometry), plan.first, {}
    names = search.posterior(search.whole, candidate).names
    if plan.open.spread or not search.whole.observed.all() or any("trend" not in n for n in names):
        candidate, mode = choose(search, candidate, plan.open)
        kernel = search.whole_at(candidate, mode.position)[1].kernel
        if (plan.neighbors or plan.local) and np.linalg.cond(geometry.metric(kernel)) > 3:
            search = search_in(geometry.framed_by(kernel))
            start = {name: value for name, value in mode.position.items() if "trend" not in name}
            mode = search.settle(candidate, start)
        mode = search.finish(candidate, mode)
        position = mode.position
        if not mode.converged:
            notify(
                "The search for the parameters stopped short of an optimum. Check the result "
                "with validate, or fix the kernel or the transform."
            )
    likelihood, estimate = search.whole_at(candidate, position)
    if isinstance(candidate.transform, TransformParameters):
        assert isinstance(estimate.transform, Spline)
        deviation = float(estimate.transform.forward(plan.response).std())
        estimate = estimate._replace(transform=estimate.transform.with_calm_tails(deviation))
    coarse = model.neighbors == "auto"
    conditioned = Conditioned.build(
        sample, search.geometry, likelihood, estimate, plan.neighbors, coarse
    )
    if "range" in position:
        _explain_a_flat_map(conditioned)
    return conditioned


def _explain_a_flat_map(conditioned: Conditioned) -> None:
    kernel, z = (
        conditioned.estimate.kernel,
        conditioned.estimate.transform.forward(conditioned.response),
    )
    if kernel.known("variance") + kernel.known("nugget") < 1e-10 * z.var():
        notify(
            "The trend explains the response exactly, so the intervals have no width. "
            "Is a covariate computed from the response?"
        )
    elif conditioned.diagnostics.dependence_gain < 3:
        notify(
            "The data show little or no spatial dependence beyond the trend, so the map is nearly "
            "flat, and any pattern in it may be chance. Closer samples or covariates may show more."
        )


def _codes(model: "Kriging", sample: Sample) -> Integers | None:
    return None if model.replicate is None else replicate_codes(sample.data[model.replicate])[1]


def _plan(model: "Kriging", sample: Sample, has_repeats: bool) -> _Plan:
    codes = _codes(model, sample)
    kernel = Matern() if isinstance(model.kernel, str) else model.kernel
    kind = _transform_kind(model, sample, kernel)
    is_fitted = isinstance(kind, str) and kind in FITTED
    if has_repeats and kernel.nugget == 0:
        notify(
            "Repeat measurements that differ need a nugget, so one is estimated in place of zero."
        )
        kernel = kernel.replace(nugget=None)
    response = sample.response
    if is_fitted and model.transform == "auto" and codes is None and kernel.nugget is None:
        response = tame_outliers(sample)
    has_floor = is_fitted or (isinstance(kind, Transform) and response.min() == kind.floor)
    atom = atom_at_minimum(response, sample.censoring) if has_floor else None
    observed = (sample.censoring == OBSERVED) & (response != atom)
    _check_sample(sample, observed, codes, needs_variation=is_fitted or kernel.variance is None)
    family, open_neighbors = _first_family(model, codes, 1 - observed.mean())

    transform: Transform | TransformParameters
    linear = None
    if isinstance(kind, Transform):
        transform = kind
    elif is_fitted:
        floor = atom if atom is not None else 0.0 if response.min() >= 0 else -np.inf
        transform = TransformParameters(kind, response, observed, floor)
        if model.transform == "auto" and transform.priors:
            linear = TransformParameters("linear", response, observed, floor)
    else:
        transform = fixed_transform(kind, sample.response, gaussian=isinstance(family, Gaussian))

    open_spread = model.spread == "auto" and kernel.variance is None
    open_ = Open(
        model.family == "auto", open_neighbors, model.kernel == "auto", open_spread, linear
    )
    first = Candidate(kernel, family, transform, model.spread == "covariates")
    return _Plan(first, open_, response, codes, atom, _neighbor_count(model, len(sample), codes))


def _neighbor_count(model: "Kriging", rows: int, codes: Integers | None) -> int | None:
    if not isinstance(model.neighbors, str):
        return model.neighbors
    sites = rows if codes is None else np.bincount(codes).max()
    if sites <= (_DENSE_SITES if codes is None else _DENSE_REPLICATE_SITES):
        return None
    notify(
        f"With {sites:,} sites, the nearest-neighbour approximation is used: each is conditioned "
        f"on {NEIGHBORS} neighbours. Set neighbors= (--neighbors) to change that."
    )
    return NEIGHBORS


def _transform_kind(model: "Kriging", sample: Sample, kernel: Kernel) -> Any:
    """A transform or its name. A given variance has a meaning only on a known scale."""
    if sample.design.transform:
        return sample.design.transform
    if isinstance(model.transform, Transform):
        if sample.response.min() < model.transform.floor:
            raise InputError(
                f"The response falls below the transform's floor, {model.transform.floor:g}."
            )
        return model.transform
    if model.transform == "auto":
        return "spline" if kernel.variance is None and not kernel.nugget else "none"
    if model.transform not in (*FITTED, "none"):
        check_domain(model.transform, sample.design.response, sample.response)
    return model.transform


def _first_family(model: "Kriging", codes: Integers | None, censored: float) -> tuple[Family, bool]:
    """The family to start from, and whether its number of neighbours is open."""
    family, maps = model.family, 1 if codes is None else codes.max() + 1
    if isinstance(family, str):
        family = Student() if maps >= _FEWEST_REPLICATES else LocalStudent()
        family = Gaussian() if censored > _MOST_CENSORED_FOR_STUDENT else family
    if isinstance(family, LocalStudent):
        chosen = dataclasses.replace(family, neighbors=family.neighbors or LOCAL_NEIGHBORS[0])
        return chosen, family.neighbors is None
    if maps == 1 and not family.is_fixed:
        family = family.with_free(family.free_start())
        notify(
            "One map cannot identify a global family: it holds a single draw of the mixing "
            f"variable. {family!r} is used as it stands. Give replicate= to estimate one, or use "
            "the local Student family."
        )
    return family, False


def _check_sample(
    sample: Sample, observed: Any, codes: Integers | None, needs_variation: bool
) -> None:
    name, response = sample.design.response, sample.response
    if needs_variation and np.ptp(response) == 0:
        raise InputError(
            f"The response {name!r} is constant ({response[0]:g} in every row), so there is no "
            "variation to map. Check that it is the right column."
        )
    if not observed.any():
        raise InputError(f"Every value of {name!r} is censored, so there is nothing to fit.")
    terms = sample.design.terms
    means = 0 if codes is None else codes.max() + 1 - sample.design.has_intercept
    if needs_variation and len(sample) < len(terms) + means + 3:
        raise InputError(
            f"There are too few rows: {len(sample)} for a trend of {len(terms) + means} term(s) "
            "and a kernel. Use more data, or give the kernel's parameters."
        )
    if codes is not None:
        matrix = trend_matrix(sample.matrix, sample, replicated=True)
        names = terms[len(terms) - matrix.shape[1] :]
        within = matrix - matrix[np.unique(codes, return_index=True)[1]][codes]
        for term in np.array(names)[~within.any(axis=0)]:
            raise InputError(
                f"The term {str(term)!r} is constant within each replicate, and each replicate "
                "has its own mean, so it cannot be estimated. Remove it from the formula."
            )
        check_estimable(within, names)
