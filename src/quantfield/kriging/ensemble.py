"""Joint draws of whole maps, for a field with known parameters or a fitted one.

A conditional map is the kriging mean plus a draw of the kriging error, divided by a draw of ε given
the data. The error includes that of an estimated trend, so each cell follows its prediction.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from quantfield.arrays import Booleans, Floats, Integers
from quantfield.checks import check_count
from quantfield.compiled.simd import WIDTH
from quantfield.covariance import Covariance, Sites
from quantfield.errors import InputError
from quantfield.families import Family, LocalStudent, Student
from quantfield.families.checks import as_generator
from quantfield.kriging.prediction import Laws
from quantfield.kriging.samplers import (
    ExactSampler,
    LocalStudentSampler,
    Sampler,
    SequentialSampler,
    check_room,
)
from quantfield.kriging.transform import Transform
from quantfield.parallel import map_tasks, spans
from quantfield.progress import Progress, track

Seed = int | np.random.Generator | None

_MOST_FOR_EXACT = 2500
_NEIGHBORS = 30
# Values drawn in one task: enough to hide the interpreter when the maps are small.
_TASK_VALUES = 2**17


class Given(NamedTuple):
    """The data that a map is conditioned on, and the prediction from them.

    The trend's error at the sites and at the targets is each matrix of loadings times one vector
    of standard normal values.
    """

    sites: Sites
    laws: Laws
    site_loadings: Floats
    target_loadings: Floats


class Scene(NamedTuple):
    """One map, at some `rows` of the user's table: T(Y) = location + factor * field."""

    rows: Integers
    points: Floats
    location: Floats
    factor: Floats
    given: Given | None


@dataclass(frozen=True)
class Ensemble:
    """Independent `scenes` of one model, which together cover the `present` rows."""

    covariance: Covariance
    nugget: float
    family: Family
    transform: Transform
    present: Booleans
    scenes: list[Scene]

    def maps(
        self, size: int, seed: Seed, neighbors: int | str | None, nugget: bool, progress: Progress
    ) -> Floats:
        """All the draws, of shape (size, rows), with NaN in the rows that are not present."""
        size, rows = check_count(size, "size"), len(self.present)
        remedy = "Draw fewer, or use simulate_area, which keeps only their summaries."
        check_room(size * rows, f"Holding {size:,} maps of {rows:,} cells", remedy)
        result = np.full((size, rows), np.nan)
        for span, cells, values in self.batches(size, seed, neighbors, nugget, progress):
            result[span, cells] = values
        return result

    def batches(
        self, size: int, seed: Seed, neighbors: int | str | None, nugget: bool, progress: Progress
    ) -> Iterator[tuple[slice, Integers, Floats]]:
        """A few draws at a time: their numbers, their rows, and values of shape (draws, rows).

        Each batch has its own random stream, so a draw depends on neither the number of threads
        nor the number of draws asked for.
        """
        if neighbors is not None and neighbors != "auto":
            check_count(neighbors, "neighbors, unless it is 'auto' or None,")
        if not isinstance(nugget, bool | np.bool_):
            raise InputError(f"nugget must be True or False here, not {nugget!r}.")
        entropy = as_generator(seed).integers(2**63, size=2).tolist()
        with track(progress, "Simulating", size * len(self.scenes)) as advance:
            for number, scene in enumerate(self.scenes):
                painter = _Painter(self, scene, neighbors, nugget)
                batches = spans(size, painter.width)
                seeds = [[*entropy, number, batch.start] for batch in batches]
                for batch, values in zip(batches, map_tasks(painter.draw, seeds), strict=True):
                    yield batch, scene.rows, values[:, : batch.stop - batch.start].T
                    advance(batch.stop - batch.start)


class _Painter:
    """Draws `width` maps of one scene at a time."""

    def __init__(
        self, model: Ensemble, scene: Scene, neighbors: int | str | None, nugget: bool
    ) -> None:
        self.model, self.scene = model, scene
        points, family = scene.points, model.family
        sites = scene.given.sites if scene.given else Sites(points[:0], np.empty(0), np.empty(0))
        total = len(sites.points) + len(points)
        self.width = WIDTH * min(max(_TASK_VALUES // (WIDTH * total), 1), 128)
        self.noise = model.nugget * nugget
        count = (
            total if neighbors is None else _NEIGHBORS if isinstance(neighbors, str) else neighbors
        )
        self.sampler: Sampler
        if isinstance(family, LocalStudent) and not scene.given:
            if model.nugget and not nugget:
                raise InputError(
                    "The local Student family describes measurements only, so an unconditional "
                    "draw cannot leave out the nugget. Keep nugget=True."
                )
            self.noise = 0.0
            self.sampler = LocalStudentSampler(
                model.covariance, model.nugget, family, points, count
            )
        elif count >= total or (neighbors == "auto" and total <= _MOST_FOR_EXACT):
            self.sampler = ExactSampler(model.covariance, sites, points)
        else:
            self.sampler = SequentialSampler(model.covariance, sites, points, count)

    def draw(self, seed: list[int]) -> Floats:
        """Maps in the response's units, of shape (targets, width)."""
        generator = np.random.default_rng(seed)
        scene, family, given = self.scene, self.model.family, self.scene.given
        errors = self._errors(generator)
        errors *= scene.factor[:, None]
        if given:
            errors[given.laws.scale == 0] = 0
        if not isinstance(family, LocalStudent):
            n, q = (int(given.laws.n), float(given.laws.q)) if given else (0, 0.0)
            errors /= family.sample_mixing(self.width, n=n, q=q, seed=generator)
        elif given:
            errors = _with_local_laws(errors, given.laws)
        errors += scene.location[:, None]
        return self.model.transform.inverse(errors)

    def _errors(self, generator: np.random.Generator) -> Floats:
        given = self.scene.given
        if given is None:
            errors = self.sampler.draw(np.empty((0, self.width)), generator)
        else:
            # A trend that is off by so much moves the residuals at the sites the other way.
            trend = generator.standard_normal((given.site_loadings.shape[1], self.width))
            errors = self.sampler.draw(-given.site_loadings @ trend, generator)
            if len(trend):
                errors += given.target_loadings @ trend
        if self.noise:
            errors += generator.normal(0, np.sqrt(self.noise), errors.shape)
        return errors


def _with_local_laws(errors: Floats, laws: Laws) -> Floats:
    """Give each cell its own predicted law, and keep the ranks of the Gaussian errors."""
    scale = laws.scale[:, None]
    normal = np.divide(errors, scale, out=np.zeros(errors.shape), where=scale > 0)
    law = laws.family.conditional(np.reshape(laws.n, (-1, 1)), np.reshape(laws.q, (-1, 1)))
    lower = law.quantile(np.maximum(ndtr(-np.abs(normal)), 1e-300))
    return np.copysign(lower, normal) * scale * laws.stretch[:, None]


def marginal_laws(family: Family, location: Floats, scale: Floats) -> Laws:
    """The laws given no observations."""
    if isinstance(family, LocalStudent):
        family = Student(family.tail or family.df)
    return Laws(location, scale, np.ones(len(scale)), family, np.zeros(()), np.zeros(()))
