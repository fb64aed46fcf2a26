"""Joint draws of whole maps, for a field with known parameters or a fitted one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from quantfield.arrays import Booleans, Floats, Integers
from quantfield.checks import as_generator, check_count
from quantfield.kriging.simulation.drawing import Drawer, MapRequest
from quantfield.memory import check_memory
from quantfield.parallel import map_tasks, spans
from quantfield.progress import Progress, track

Seed = int | np.random.Generator | None


@dataclass(frozen=True)
class Simulator:
    """Independent maps, which together cover the `present` rows."""

    present: Booleans
    requests: list[MapRequest]

    def maps(
        self, size: int, seed: Seed, neighbors: int | str | None, progress: Progress
    ) -> Floats:
        """All the draws, of shape (size, rows), with NaN in the rows that are not present."""
        size, rows = check_count(size, "size"), len(self.present)
        remedy = "Draw fewer, or use simulate_area, which keeps only their summaries."
        check_memory(8 * size * rows, f"Holding {size:,} maps of {rows:,} cells", remedy)
        result = np.full((size, rows), np.nan)
        for span, cells, values in self.chunks(size, seed, neighbors, progress):
            result[span, cells] = values
        return result

    def chunks(
        self, size: int, seed: Seed, neighbors: int | str | None, progress: Progress
    ) -> Iterator[tuple[slice, Integers, Floats]]:
        """A few draws at a time: their numbers, their rows, and values of shape (draws, rows).

        Each chunk has its own random stream, so a draw depends on neither the number of threads
        nor the number of draws asked for.
        """
        if neighbors is not None and neighbors != "auto":
            check_count(neighbors, "neighbors, unless it is 'auto' or None,")
        entropy = as_generator(seed).integers(2**63, size=2).tolist()
        with track(progress, "Simulating", size * len(self.requests)) as advance:
            for number, request in enumerate(self.requests):
                drawer = Drawer(request, neighbors)
                chunks = spans(size, drawer.width)
                seeds = [[*entropy, number, chunk.start] for chunk in chunks]
                for chunk, values in zip(chunks, map_tasks(drawer.draw, seeds), strict=True):
                    yield chunk, request.rows, values[:, : chunk.stop - chunk.start].T
                    advance(chunk.stop - chunk.start)
