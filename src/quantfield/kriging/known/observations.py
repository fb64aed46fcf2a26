"""Observations of a field with known parameters: checked, and ready to krige from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from quantfield.arrays import Floats
from quantfield.checks import as_array, check_count
from quantfield.covariance import Covariance, SingularError, Sites, make_solver
from quantfield.errors import InputError, notify
from quantfield.geometry.ordering import maxmin_order
from quantfield.geometry.repeats import first_rows, site_numbers
from quantfield.kriging.kriged import KrigedMap
from quantfield.kriging.neighborhood import Neighborhood
from quantfield.kriging.parts.family import FieldLaw
from quantfield.kriging.parts.family.base import Evidence
from quantfield.kriging.parts.noise import LEAST_NUGGET, notify_least_nugget


def as_points(
    points: ArrayLike, name: str, *, axes: int | None = None, complete: bool = False
) -> Floats:
    """An array of shape (points, axes); a flat one lies on a line."""
    array = as_array(points, name)
    array = array.reshape(-1, 1) if array.ndim < 2 else array
    if array.ndim != 2 or not 1 <= array.shape[1] <= 3:
        raise InputError(
            f"{name} must have a row for each point and one to three columns, not shape "
            f"{array.shape}."
        )
    if axes not in (None, array.shape[1]):
        raise InputError(
            f"The {name} have {array.shape[1]} coordinate(s) but the sites have {axes}. "
            "Give a row for each point, even for a single one."
        )
    if np.isinf(array).any():
        raise InputError(f"The {name} hold an infinite coordinate. Remove that point.")
    if complete and (np.isnan(array).any() or not len(array)):
        raise InputError(f"Give at least one of the {name}, with no missing coordinate.")
    return array


def complete_points(sites: ArrayLike, values: ArrayLike) -> tuple[Floats, Floats]:
    """The sites and their values, less those that lack either."""
    points, observed = as_points(sites, "sites"), np.atleast_1d(as_array(values, "values"))
    if observed.shape not in ((len(points),), (1, len(points)), (len(points), 1)):
        raise InputError(
            f"values must hold one number for each of the {len(points)} sites, not shape "
            f"{observed.shape}."
        )
    observed = observed.ravel()
    if np.isinf(observed).any():
        raise InputError("The values hold an infinite number. Use NaN for one that is missing.")
    no_value, no_place = np.isnan(observed), np.isnan(points).any(axis=1)
    kept = ~(no_value | no_place)
    if not kept.any():
        raise InputError("There is no complete observation. Use the field's own predict instead.")
    if not kept.all():
        notify(
            f"{np.count_nonzero(~kept)} site(s) were dropped: {no_value.sum()} lack a value and "
            f"{no_place.sum()} lack a coordinate."
        )
    return points[kept], observed[kept]


def kriged_map(
    covariance: Covariance,
    nugget: float,
    law: FieldLaw,
    points: Floats,
    residuals: Floats,
    neighbors: int | None,
) -> KrigedMap:
    """Residuals from the mean, at points in the kernel's frame, ready to krige from."""
    if neighbors is not None:
        neighbors = check_count(neighbors, "neighbors, unless it is None,")
        neighbors = None if neighbors >= len(points) else neighbors
    if nugget == 0:
        points, residuals = _merge_repeats(points, residuals, 1 / covariance.metric[0, 0])
    sites = Sites(points, np.full(len(points), nugget), residuals)
    evidence = _LazyEvidence(covariance, sites, neighbors)
    if nugget < LEAST_NUGGET * covariance.sill:
        try:
            evidence()
        except SingularError:
            notify_least_nugget()
            sites.noise[:] += LEAST_NUGGET * covariance.sill
    kriged = KrigedMap(
        covariance=covariance,
        nugget=nugget,
        law=law,
        sites=sites,
        loadings=np.empty((len(points), 0)),
        evidence=evidence,
        neighborhood=Neighborhood(neighbors, neighbors),
    )
    _ = kriged.predictor  # So that what cannot be factorised is refused now.
    return kriged


@dataclass(frozen=True, eq=False)
class _LazyEvidence:
    """Found on first use: it costs as much as a map, and a Gaussian field never needs it."""

    covariance: Covariance
    sites: Sites
    neighbors: int | None

    @cached_property
    def _q(self) -> float:
        order = maxmin_order(self.sites.points)
        points, noise, residuals = (part[order] for part in self.sites)
        solver = make_solver(points, self.neighbors)
        return float((solver.whiten(self.covariance, noise, residuals[:, None])[0] ** 2).sum())

    def __call__(self) -> Evidence:
        return Evidence(np.asarray(float(len(self.sites.points))), np.asarray(self._q))


def _merge_repeats(points: Floats, residuals: Floats, length: float) -> tuple[Floats, Floats]:
    """Average the values at each site, for a kernel whose range is `length`."""
    sites = site_numbers(points, length)
    first = first_rows(sites)
    if len(first) == len(points):
        return points, residuals
    notify(
        f"{len(points) - len(first)} observation(s) repeat an earlier site. The kernel has no "
        "nugget under which they could differ, so each site's values were averaged."
    )
    return points[first], np.bincount(sites, residuals) / np.bincount(sites)
