"""Joint draws of whole maps, for a field with known parameters or a fitted one.

A conditional map is the kriging mean plus a draw of the kriging error, divided by a draw of ε given
the data. The error includes that of an estimated trend, so each cell follows its prediction.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from quantfield.arrays import Booleans, Floats, Integers
from quantfield.checks import as_generator, check_count, check_switch
from quantfield.compiled.simd import WIDTH
from quantfield.kriging.distributions import RowDistributions
from quantfield.kriging.kriged import KrigedMap, Places
from quantfield.kriging.neighborhood import NEIGHBORS
from quantfield.kriging.simulation.samplers import ExactSampler, Sampler, SequentialSampler
from quantfield.memory import check_memory
from quantfield.parallel import map_tasks, spans
from quantfield.progress import Progress, track
from quantfield.transforms import Transform

Seed = int | np.random.Generator | None

_MOST_FOR_EXACT = 2500
# Values drawn in one task: enough to hide the interpreter when the maps are small.
_TASK_VALUES = 2**17


class MapRequest(NamedTuple):
    """One map to draw.

    Attributes:
        rows: Where its cells stand in the user's table.
        kriged: Its field, with any sites that it is conditioned on.
        places: Its cells.
        transform: What turns a draw into the response.
        given: The distribution that each cell must follow; None for a new realisation.
    """

    rows: Integers
    kriged: KrigedMap
    places: Places
    transform: Transform
    given: RowDistributions | None


@dataclass(frozen=True)
class Simulator:
    """Independent maps, which together cover the `present` rows."""

    present: Booleans
    requests: list[MapRequest]

    def maps(
        self, size: int, seed: Seed, neighbors: int | str | None, nugget: bool, progress: Progress
    ) -> Floats:
        """All the draws, of shape (size, rows), with NaN in the rows that are not present."""
        size, rows = check_count(size, "size"), len(self.present)
        remedy = "Draw fewer, or use simulate_area, which keeps only their summaries."
        check_memory(8 * size * rows, f"Holding {size:,} maps of {rows:,} cells", remedy)
        result = np.full((size, rows), np.nan)
        for span, cells, values in self.chunks(size, seed, neighbors, nugget, progress):
            result[span, cells] = values
        return result

    def chunks(
        self, size: int, seed: Seed, neighbors: int | str | None, nugget: bool, progress: Progress
    ) -> Iterator[tuple[slice, Integers, Floats]]:
        """A few draws at a time: their numbers, their rows, and values of shape (draws, rows).

        Each chunk has its own random stream, so a draw depends on neither the number of threads
        nor the number of draws asked for.
        """
        if neighbors is not None and neighbors != "auto":
            check_count(neighbors, "neighbors, unless it is 'auto' or None,")
        check_switch(nugget, "nugget")
        entropy = as_generator(seed).integers(2**63, size=2).tolist()
        with track(progress, "Simulating", size * len(self.requests)) as advance:
            for number, request in enumerate(self.requests):
                drawer = _Drawer(request, neighbors, nugget)
                chunks = spans(size, drawer.width)
                seeds = [[*entropy, number, chunk.start] for chunk in chunks]
                for chunk, values in zip(chunks, map_tasks(drawer.draw, seeds), strict=True):
                    yield chunk, request.rows, values[:, : chunk.stop - chunk.start].T
                    advance(chunk.stop - chunk.start)


class _Drawer:
    """Draws `width` maps of one request at a time."""

    def __init__(self, request: MapRequest, neighbors: int | str | None, nugget: bool) -> None:
        self.request = request
        kriged, points = request.kriged, request.places.points
        total = len(kriged.sites.points) + len(points)
        self.width = WIDTH * min(max(_TASK_VALUES // (WIDTH * total), 1), 128)
        count = (
            total if neighbors is None else NEIGHBORS if isinstance(neighbors, str) else neighbors
        )
        own = None
        if request.given is None:
            own = kriged.law.own_sampler(kriged.covariance, kriged.nugget, nugget, points, count)
        self.noise = kriged.nugget if nugget and own is None else 0.0
        self.sampler: Sampler
        if own is not None:
            self.sampler = own
        elif count >= total or (neighbors == "auto" and total <= _MOST_FOR_EXACT):
            self.sampler = ExactSampler(kriged.covariance, kriged.sites, points)
        else:
            self.sampler = SequentialSampler(kriged.covariance, kriged.sites, points, count)

    def draw(self, seed: list[int]) -> Floats:
        """Maps in the response's units, of shape (targets, width)."""
        generator = np.random.default_rng(seed)
        _, kriged, places, transform, given = self.request
        errors = self._errors(generator)
        errors *= (kriged.widening * places.spread)[:, None]
        if given is not None:
            errors[given.scale == 0] = 0
        errors = kriged.law.mix(errors, given, generator)
        errors += (places.trend if given is None else given.location)[:, None]
        return transform.inverse(errors)

    def _errors(self, generator: np.random.Generator) -> Floats:
        at_sites = self.request.kriged.loadings
        # A trend that is off by so much moves the residuals at the sites the other way.
        trend = generator.standard_normal((at_sites.shape[1], self.width))
        errors = self.sampler.draw(-at_sites @ trend, generator)
        if len(trend):
            errors += self.request.places.loadings @ trend
        if self.noise:
            errors += generator.normal(0, np.sqrt(self.noise), errors.shape)
        return errors
