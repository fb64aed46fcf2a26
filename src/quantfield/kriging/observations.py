"""Observations of a field with known parameters: checked, and ready to krige from."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from quantfield.arrays import Floats
from quantfield.checks import check_count
from quantfield.covariance import Covariance, SingularError, Sites, make_predictor, make_solver
from quantfield.errors import InputError, notify
from quantfield.families import Family, Gaussian, LocalStudent
from quantfield.families.checks import as_numbers
from quantfield.geometry.ordering import maxmin_order
from quantfield.kriging.kernel_parameters import LEAST_NUGGET
from quantfield.kriging.losses import local_law
from quantfield.kriging.prediction import Laws
from quantfield.progress import Progress


def as_points(
    points: ArrayLike, name: str, *, axes: int | None = None, complete: bool = False
) -> Floats:
    """An array of shape (points, axes); a flat one lies on a line."""
    array = as_numbers(points, name)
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
    points, observed = as_points(sites, "sites"), np.atleast_1d(as_numbers(values, "values"))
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


class Observations:
    """Residuals from the mean, at points in the kernel's frame, with their Mahalanobis `q`."""

    def __init__(
        self,
        covariance: Covariance,
        nugget: float,
        points: Floats,
        residuals: Floats,
        neighbors: int | None,
    ) -> None:
        if neighbors is not None:
            neighbors = check_count(neighbors, "neighbors, unless it is None,")
            neighbors = None if neighbors >= len(points) else neighbors
        if nugget == 0:
            points, residuals = _merge_repeats(points, residuals, covariance.metric[0, 0])
        self._covariance, self._nugget, self._neighbors = covariance, nugget, neighbors
        self.sites = Sites(points, np.full(len(points), nugget), residuals)
        if nugget < LEAST_NUGGET * covariance.sill:
            try:
                _ = self.q
            except SingularError:
                notify(
                    "The sites are too close for so smooth a kernel, so their values were given a "
                    f"small nugget: {LEAST_NUGGET:g} times the variance."
                )
                self.sites.noise[:] += LEAST_NUGGET * covariance.sill
        self._predictor = make_predictor(covariance, self.sites, neighbors)

    @cached_property
    def q(self) -> float:
        """Found on first use: it costs as much as a map, and a Gaussian field never needs it."""
        order = maxmin_order(self.sites.points)
        points, noise, residuals = (part[order] for part in self.sites)
        solver = make_solver(points, self._neighbors)
        return float((solver.whiten(self._covariance, noise, residuals[:, None])[0] ** 2).sum())

    def laws(self, family: Family, targets: Floats, progress: Progress) -> Laws:
        """The law of a new measurement's residual at each target."""
        count = len(self.sites.points)
        local = min(family.neighbors or 0, count) if isinstance(family, LocalStudent) else 0
        moments = self._predictor.predict(targets, local=local, progress=progress)
        n, stretch = np.asarray(float(count)), np.ones(len(targets))
        q = np.asarray(0.0 if isinstance(family, Gaussian | LocalStudent) else self.q)
        if isinstance(family, LocalStudent):
            family, n, q, stretch = local_law(family, local, moments.q, moments.gap, np.inf)
        return Laws(moments.mean, np.sqrt(moments.variance + self._nugget), stretch, family, n, q)


def _merge_repeats(points: Floats, residuals: Floats, per_range: float) -> tuple[Floats, Floats]:
    """Average the values at sites that agree to ten digits of the range."""
    cells = np.round((points - points[0]) * per_range * 1.2345e10)
    _, first, group = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    if len(first) == len(points):
        return points, residuals
    notify(
        f"{len(points) - len(first)} observation(s) repeat an earlier site. The kernel has no "
        "nugget under which they could differ, so each site's values were averaged."
    )
    return points[first], np.bincount(group.ravel(), residuals) / np.bincount(group.ravel())
