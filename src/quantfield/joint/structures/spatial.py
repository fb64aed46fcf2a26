"""A Matérn field with a nugget: in full, or through nearest neighbours. Sites may repeat."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial.distance import cdist

from quantfield.arrays import Floats, Integers, State
from quantfield.checks import check_count
from quantfield.compiled import fast_exp, in_place_jit
from quantfield.covariance import Covariance, Sites, kriging_weights, make_predictor
from quantfield.covariance.dense import cholesky
from quantfield.errors import InputError
from quantfield.geometry.neighbors import nearest, previous_neighbors
from quantfield.geometry.ordering import curve_order, maxmin_order
from quantfield.geometry.repeats import first_rows, site_numbers
from quantfield.geometry.tree import build_tree
from quantfield.joint.copulas import spectral
from quantfield.joint.copulas.layout import Layout, check_table_size
from quantfield.joint.copulas.neighbor import neighbor_diagonal, neighbor_layout
from quantfield.joint.structures.base import (
    Kriger,
    Latents,
    Structure,
    effective_range,
    matern,
    range_grid,
    stored_ranges,
    unit_matern,
)
from quantfield.joint.structures.patches import PatchKriging
from quantfield.parallel import serial_blas
from quantfield.state import check_keys
from quantfield.wording import option

# The automatic neighbours: all of up to so many sites, then many, and few beyond a second limit.
FULL_LIMIT, _MANY_LIMIT = 700, 30_000
_MANY_NEIGHBORS, _FEW_NEIGHBORS = 15, 7
_NEIGHBOR_RANGE_STEP = 0.35
_PREDICTION_NEIGHBORS = 30
# Draws share kriging weights within this many bands of the range, times as many of the share.
_BANDS = 3
# Patches gain nothing on fewer sites, and with less noise K⁻¹ would lose too many digits.
_FEWEST_PATCH_SITES, _LEAST_PATCH_NOISE = 200, 1e-3
_DENSE_SIMULATION, _SIMULATION_NEIGHBORS = 2000, 30


def _automatic_neighbors(sites: int) -> int | None:
    if sites <= FULL_LIMIT:
        return None
    return _MANY_NEIGHBORS if sites <= _MANY_LIMIT else _FEW_NEIGHBORS


def _ordered_sites(points: Floats) -> Integers:
    numbers = site_numbers(points)
    return np.argsort(maxmin_order(points[first_rows(numbers)]))[numbers]


def _checked_sites(stored: Integers, rows: int) -> Integers:
    sites = np.array(stored, np.int64)
    distinct = np.unique(sites)
    if sites.shape != (rows,) or not np.array_equal(distinct, np.arange(len(distinct))):
        raise InputError("The stored sites do not match the rows.")
    return sites


@in_place_jit
def _raise(logs: Floats, powers: Floats) -> None:
    """Replace logarithms by their numbers, raised to each column's power."""
    for row in range(len(logs)):
        for column in range(len(powers)):
            logs[row, column] = fast_exp(logs[row, column] * powers[column])


class Field(Structure):
    """One group, in which a site's rows are adjacent and the sites are in max-min order."""

    dependent = True

    def __init__(
        self,
        points: Floats,
        smoothness: float,
        bounds: tuple[float, float] | None,
        neighbors: int | str | None,
        published: bool,
        sites: Integers | None = None,
    ) -> None:
        """`sites` numbers each row's site in conditioning order; a stored fit brings its own."""
        site = _ordered_sites(points) if sites is None else _checked_sites(sites, len(points))
        self.sites, self.points = site, points[first_rows(site)]
        self.repeats = np.bincount(site).astype(np.float64)
        self.site_starts = np.r_[0, np.cumsum(np.bincount(site))]
        super().__init__(np.argsort(np.argsort(site, kind="stable")), np.array([0, len(points)]))

        count, self.smoothness = len(self.points), smoothness
        if neighbors == "auto":
            neighbors = _automatic_neighbors(count)
        self._condition_on(None if neighbors is None else int(neighbors))
        self._prediction_neighbors, self._bands = _PREDICTION_NEIGHBORS, _BANDS
        self._bounds, self._published = bounds, published
        # A field as wide as the region cannot be told from a shift of the marginal law.
        self.range_taper = 0.0 if bounds or published else 1.0

    def _condition_on(self, neighbors: int | None) -> None:
        most = max(len(self.points) - 1, 1)
        self.neighbors = None if neighbors is None else min(neighbors, most)
        self.loop = "spectral" if neighbors is None else "neighbor"

    def state(self) -> State:
        return {
            "sites": self.sites,
            "ranges": self.ranges,
            "neighbors": self.neighbors,
            "prediction_neighbors": self._prediction_neighbors,
            "bands": self._bands,
        }

    def restore(self, state: State) -> None:
        check_keys(state, "sites", "ranges", "neighbors", "prediction_neighbors", "bands")
        neighbors = state["neighbors"]
        self._condition_on(None if neighbors is None else check_count(neighbors, "neighbors"))
        self.ranges = stored_ranges(state["ranges"])
        self._prediction_neighbors = check_count(state["prediction_neighbors"], "neighbors")
        self._bands = check_count(state["bands"], "bands")

    @cached_property
    def ranges(self) -> Floats:  # type: ignore[override]
        """The grid of ranges."""
        if (count := len(self.points)) < 3:
            raise InputError(
                f"A spatial copula needs at least 3 distinct sites, and there are {count}. "
                "Check the coordinates, or use qf.Exchangeable for a few groups."
            )
        step = _NEIGHBOR_RANGE_STEP if self.neighbors else spectral.RANGE_STEP
        if self._bounds:
            return range_grid(*self._bounds, step)
        # The first sites of a max-min order include the farthest pair, or one nearly as far.
        extent = cdist(self.points[:1000], self.points[:1000]).max()
        if self._published:
            return np.linspace(0.25, 0.75, 10) * extent / effective_range(self.smoothness)
        closest = nearest(build_tree(self.points), self.points, 2)
        spacing = np.median(np.linalg.norm(np.diff(self.points[closest], axis=1), axis=-1))
        shortest = np.clip(3 * spacing, extent / (300 if self.neighbors else 40), extent / 4)
        return range_grid(shortest, extent, step) / effective_range(self.smoothness)

    @cached_property
    def layout(self) -> Layout:
        count = len(self.points)
        layout = Layout(self.starts)
        if count < len(self.slots):
            layout = layout._replace(sites=self.site_starts)
        correlation = partial(matern, smoothness=self.smoothness)
        if self.neighbors:
            earlier = previous_neighbors(self.points, self.neighbors)
            return neighbor_layout(
                layout, self.points, self.repeats, earlier, correlation, self.ranges
            )
        remedy = f"Set {option('neighbors', 'auto')}"
        check_table_size((4 * len(self.ranges) + 64) * count**2, remedy)
        distances, gains = (
            cdist(self.points, self.points),
            np.sqrt(np.outer(self.repeats, self.repeats)),
        )
        return spectral.spectral_layout(
            layout, lambda reach: correlation(distances / reach) * gains, self.ranges
        )

    def places(self, frame: pd.DataFrame, points: Floats | None) -> Floats:
        assert points is not None
        return points

    def _covariance(self, reach: float) -> Covariance:
        return unit_matern(self.smoothness)._replace(metric=np.eye(self.points.shape[1]) / reach)

    def visiting_order(self, places: Floats) -> Integers:
        return curve_order(places)

    @serial_blas()
    def kriger(self, latents: Latents) -> Kriger:
        """Draws of like range and share use the same kriging weights, on their own scores."""
        noise, reach = 1 - latents.strength[0], self.range_at(latents.position)
        means = np.add.reduceat(latents.values, self.site_starts[:-1]) / self.repeats[:, None]
        bands: list[Integers] = [
            draws
            for band in np.array_split(np.argsort(reach), min(self._bands, len(reach)))
            for draws in np.array_split(band[np.argsort(noise[band])], min(self._bands, len(band)))
        ]
        typical, ranges = (
            np.exp([np.log(values[draws]).mean() for draws in bands]) for values in (noise, reach)
        )
        predict = self._band_kriging(
            means, bands, ranges, np.outer(typical / (1 - typical), 1 / self.repeats)
        )
        band_of = np.empty(len(noise), np.int64)
        for band, draws in enumerate(bands):
            band_of[draws] = band
        # The power restores each draw's own nugget, and keeps a far site's variance at one.
        power = np.log(noise) / np.log(typical[band_of])

        def krige(places: Floats) -> tuple[Floats, Floats, Integers]:
            mean, variance = predict(places)
            logs = np.log(typical + (1 - typical) * variance).take(band_of, axis=1)
            _raise(logs, power)
            return mean, logs, np.zeros(len(places), np.int64)

        return krige

    def _band_kriging(
        self, means: Floats, bands: list[Integers], ranges: Floats, noises: Floats
    ) -> Callable[[Floats], tuple[Floats, Floats]]:
        """A function like `PatchKriging.predict`, which is that one where it serves."""
        count, axes = self.points.shape
        is_noisy = noises.min() >= _LEAST_PATCH_NOISE
        if self.neighbors is None and axes == 2 and count >= _FEWEST_PATCH_SITES and is_noisy:
            table = unit_matern(self.smoothness).table
            return PatchKriging(table, self.points, means, bands, ranges, noises).predict
        neighbors = self.neighbors and max(self.neighbors, self._prediction_neighbors)
        predictors = [
            make_predictor(
                self._covariance(reach),
                Sites(self.points, noise, 0 * noise),
                neighbors,
                means[:, draws],
            )
            for draws, reach, noise in zip(bands, ranges, noises, strict=True)
        ]

        def predict(places: Floats) -> tuple[Floats, Floats]:
            mean = np.empty((means.shape[1], len(places)))
            variance = np.empty((len(places), len(bands)))
            for band, predictor in enumerate(predictors):
                moments = predictor.predict(places)
                mean[bands[band]], variance[:, band] = moments.columns.T, moments.variance
            return mean.T.copy(), variance

        return predict

    @serial_blas()
    def diagonal(self, latents: Latents) -> Floats:
        of_draw = neighbor_diagonal if self.neighbors else spectral.spectral_diagonal
        shares = np.ascontiguousarray(latents.strength.T)
        sites = np.column_stack(
            [of_draw(self.layout, *draw) for draw in zip(shares, latents.position, strict=True)]
        )
        repeats = self.repeats[:, None]
        rows = sites / repeats + (1 - 1 / repeats) / (1 - latents.strength)
        return np.repeat(rows, np.diff(self.site_starts), axis=0)

    @serial_blas()
    def correlate(self, noise: Floats, strength: Floats, reach: float) -> Floats:
        """Each site's mean is drawn with its share of the nugget, and its rows' contrasts apart."""
        share, starts, counts = (
            max(strength[0], 1e-12),
            self.site_starts[:-1],
            np.diff(self.site_starts),
        )
        pooled = np.add.reduceat(noise, starts) / self.repeats
        white, ratio = pooled * np.sqrt(self.repeats), (1 - share) / share / self.repeats
        covariance, count = self._covariance(reach), len(self.points)
        if count <= _DENSE_SIMULATION:
            means = np.tril(cholesky(covariance, self.points, ratio)) @ white
        else:
            earlier = previous_neighbors(self.points, _SIMULATION_NEIGHBORS)
            weights, variance = kriging_weights(
                covariance, self.points, ratio, self.points, earlier
            )
            rows, lanes = np.nonzero(earlier >= 0)
            lower = sparse.csr_array(
                (-weights[rows, lanes], (rows, earlier[rows, lanes])), (count, count)
            )
            means = spsolve_triangular(
                lower + sparse.eye_array(count, format="csr"), white * np.sqrt(variance + ratio)
            )
        contrasts = noise - np.repeat(pooled, counts)
        return np.sqrt(share) * np.repeat(means, counts) + np.sqrt(1 - share) * contrasts
