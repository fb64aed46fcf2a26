"""What every dependence structure supplies, and the structure of independent rows."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from quantfield.arrays import Floats, Integers, State
from quantfield.compiled import in_place_jit
from quantfield.compiled.simd import WIDTH, slots
from quantfield.covariance import Covariance
from quantfield.covariance.table import Table, look_up
from quantfield.errors import InputError
from quantfield.joint.copulas.laws import EllipticalLaw, ScoreLaw, elliptical_law
from quantfield.joint.copulas.layout import MAX_STRENGTH, Layout
from quantfield.joint.copulas.student import convert_scores
from quantfield.kernels import Matern
from quantfield.state import check_keys

# So many rows given that a t law's noise is normal.
_KNOWN_SCALE = 1e12
_MOST_RANGES = 10_000


class Latents(NamedTuple):
    """Draws of the copula's parameters and of the training rows' scores. Draws run along axis 1."""

    scores: Floats  # (slots, draws): normal scores, with the hidden ones imputed
    values: Floats  # the copula's own scores: the same, or t scores
    strength: Floats  # (groups, draws)
    position: Floats  # (draws,) on the grid of ranges
    df: Floats | None
    located: Floats  # (rows, draws): the normal score of each response or censoring limit
    slopes: Floats  # dQ/dz there


class Solved(NamedTuple):
    """The correlation matrix applied to each draw's scores x."""

    pull: Floats  # R⁻¹x
    quadratic: Floats  # (groups, draws): x'R⁻¹x
    steps: Floats  # (2, slots, draws): the neighbour loop's conditional means and log variances


# Maps places to the Gaussian mean and variance, (rows, draws), and each row's group (-1: none).
Kriger = Callable[[Floats], tuple[Floats, Floats, Integers]]


class Structure:
    """Rows that do not depend on each other; subclasses add dependence.

    The scores stand in *slots*, group after group. A *group* is a cluster, or all the rows of a
    spatial field. A *place* is the few numbers that say where a row is: its coordinates, or its
    cluster and time.
    """

    loop = "exchangeable"
    dependent = False
    clustered = False
    ranges: Floats | None = None
    range_taper = 0.0
    labels: np.ndarray | None = None
    prediction_draws = 128

    def __init__(self, slots: Integers, starts: Integers) -> None:
        self.slots, self.starts = slots.astype(np.int64), starts.astype(np.int64)
        self.sizes = np.diff(self.starts)
        self.groups = np.repeat(np.arange(len(self.sizes)), self.sizes)

    def state(self) -> State:
        """What was chosen for these rows, as a model file holds it."""
        return {}

    def restore(self, state: State) -> None:
        """Take the stored choices in place of this version's, before any table is built."""
        check_keys(state)

    @cached_property
    def layout(self) -> Layout:
        """The arrays that the structure's loop reads."""
        return Layout(self.starts)

    def ceiling(self, grain: float) -> float:
        """Return the greatest strength, for a response rounded to ``grain`` standard deviations.

        Rounding can give a cluster identical residuals, and so an unbounded likelihood.
        """
        return float(np.clip(1 - 0.5 * grain**2, 0.95, MAX_STRENGTH))

    def range_at(self, position: Floats) -> Floats:
        """Return the ranges at positions on their grid."""
        assert self.ranges is not None
        return np.exp(np.interp(position, np.arange(len(self.ranges)), np.log(self.ranges)))

    def places(self, frame: pd.DataFrame, points: Floats | None) -> Floats:
        """Return the places of new rows."""
        return np.zeros((len(frame), 0))

    def visiting_order(self, places: Floats) -> Integers:
        """Return an order of new places in which they are quick to condition."""
        return np.arange(len(places))

    def kriger(self, latents: Latents) -> Kriger:
        """Return the function that conditions new places on these draws."""
        return lambda places: (
            np.zeros((len(places), 1)),
            np.ones((len(places), 1)),
            np.full(len(places), -1),
        )

    def forecaster(
        self, latents: Latents, solved: Callable[[], Solved]
    ) -> Callable[[Floats], ScoreLaw]:
        """Return the function that gives the law of a new score at each place."""
        krige = self.kriger(latents)
        quadratic = None if latents.df is None else solved().quadratic

        def forecast(places: Floats) -> EllipticalLaw:
            mean, variance, group = krige(places)
            known = (group >= 0)[:, None]
            form = 0.0 if quadratic is None else np.where(known, quadratic[group], 0.0)
            given = np.where(known, self.sizes[group, None], 0.0)
            return elliptical_law(mean, variance, latents.df, given, form)

        return forecast

    def field_sampler(
        self, latents: Latents, solved: Callable[[], Solved]
    ) -> Callable[[Floats], ScoreLaw]:
        """Like ``forecaster``, but given a draw of the latent field, which leaves the nugget."""
        krige, random, df = self.kriger(latents), np.random.default_rng(0), latents.df
        noise = random.standard_normal(latents.position.shape)
        # A last row stands for a new cluster, which takes a known one's strength at random.
        borrowed = latents.strength[
            random.integers(len(self.sizes), size=noise.size), np.arange(noise.size)
        ]
        nuggets = 1 - np.vstack([latents.strength, borrowed])
        scales = np.ones_like(nuggets)
        if df is not None:
            quadratic, sizes = (
                np.vstack([solved().quadratic, 0 * df]),
                np.r_[self.sizes, 0][:, None],
            )
            scales = np.sqrt((df + quadratic) / random.chisquare(df + sizes))

        def given_field(places: Floats) -> EllipticalLaw:
            mean, variance, group = krige(places)
            field = mean + scales[group] * np.sqrt(np.maximum(variance - nuggets[group], 0)) * noise
            return EllipticalLaw(field, scales[group] * np.sqrt(nuggets[group]), df, _KNOWN_SCALE)

        return given_field

    def diagonal(self, latents: Latents) -> Floats:
        """Return the diagonal of R⁻¹ for each draw."""
        return np.ones_like(latents.scores)

    def step_moments(self, latents: Latents, solved: Solved) -> tuple[Floats, Floats]:
        """Return each score's Gaussian mean and variance given those before it in its group."""
        return solved.steps[0], np.exp(solved.steps[1])

    def step_law(self, latents: Latents, solved: Solved) -> ScoreLaw:
        """Return each score's law given those before it in its group."""
        mean, variance = self.step_moments(latents, solved)
        before = self.sum_before((latents.values - mean) ** 2 / variance)
        return elliptical_law(mean, variance, latents.df, self.ranks[:, None], before)

    @cached_property
    def ranks(self) -> Floats:
        """How many slots come before each one in its group."""
        return (np.arange(len(self.groups)) - self.starts[self.groups]).astype(np.float64)

    def sum_before(self, values: Floats) -> Floats:
        """Return the sum of the values before each slot in its group."""
        sums = np.cumsum(values, axis=0) - values
        return sums - sums[self.starts[self.groups]]

    def correlate(self, noise: Floats, strength: Floats, reach: float) -> Floats:
        """Turn white noise, one value per slot, into scores with correlation matrix R."""
        return noise

    def simulate(
        self, strength: Floats, reach: float, df: float | None, random: np.random.Generator
    ) -> Floats:
        """Draw the rows' normal scores."""
        scores = self.correlate(random.standard_normal(len(self.groups)), strength, reach)
        if df is not None:
            mixing = np.sqrt(random.chisquare(df, len(self.sizes)) / df)
            scores = convert_scores(scores / mixing[self.groups], np.array(df), to_t=False)[0]
        return scores[self.slots]


def independent_rows(count: int) -> Structure:
    """Return the structure of that many independent rows."""
    return Structure(np.arange(count), np.array([0, count]))


@cache
def unit_matern(smoothness: float) -> Covariance:
    """Return the Matérn correlation of range one, as a table."""
    return Covariance.of(Matern(1.0, 1.0, smoothness=smoothness), 1)


def matern(distances: Floats, smoothness: float) -> Floats:
    """Return the Matérn correlation at distances that are measured in ranges."""
    values = slots(distances.size // WIDTH + 1)
    np.square(distances.reshape(-1), out=values[: distances.size])
    _look_up(unit_matern(smoothness).table, values)
    return values[: distances.size].reshape(distances.shape)


@in_place_jit
def _look_up(table: Table, values: Floats) -> None:
    look_up(table, values, 0, values.size // WIDTH)


def effective_range(smoothness: float) -> float:
    """Return the distance, in ranges, at which the Matérn correlation falls to 0.05."""
    distances = np.linspace(4, 0.5, 3501)
    return float(np.interp(0.05, Matern(1.0, smoothness=smoothness).profile(distances), distances))


def range_grid(low: float, high: float, step: float) -> Floats:
    """Return ranges whose logarithms are evenly spaced, at most ``step`` apart."""
    return np.geomspace(low, high, max(2, int(np.ceil(np.log(high / low) / step)) + 1))


def stored_ranges(values: Any) -> Floats:
    """Return a model file's grid of ranges, which its draws refer to by position."""
    ranges = np.array(values, np.float64)
    positive = np.isfinite(ranges) & (ranges > 0)
    if ranges.ndim != 1 or not 2 <= ranges.size <= _MOST_RANGES or not positive.all():
        raise InputError("The stored ranges are not valid.")
    return ranges
