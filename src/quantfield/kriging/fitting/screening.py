"""Rows that would mislead a fit: repeated sites, copied rows and isolated gross outliers."""

from dataclasses import replace

import numpy as np

from quantfield.arrays import Booleans, Floats, Integers
from quantfield.data.sample import Sample
from quantfield.data.table import OBSERVED
from quantfield.errors import notify
from quantfield.geometry.neighbors import nearest
from quantfield.geometry.repeats import first_rows, row_numbers, site_numbers
from quantfield.geometry.tree import build_tree
from quantfield.kriging.parts.replicates import Replicates
from quantfield.wording import option

_MOST_OUTLYING = 0.05
_LEAST_JUMP, _LEAST_SURPRISE = 2.5, 5.5


def screen_repeats(sample: Sample, replicates: Replicates) -> tuple[Sample, bool]:
    """The sample without mere copies of rows, and whether any of its sites is still repeated.

    Copies, as a join of tables makes, would pass for proof that there is no nugget. Where most
    repeats differ, the equal ones are taken to be equal by chance, and stay.
    """
    sites = row_numbers(np.column_stack([site_numbers(sample.points), replicates.numbers]))
    count = len(sample) - int(sites.max()) - 1
    if count:
        cells = np.column_stack([sites, sample.response, sample.censoring, sample.matrix])
        copies = np.ones(len(sample), dtype=bool)
        copies[first_rows(row_numbers(cells))] = False
        if copies.sum() > count / 2:
            notify(
                f"{copies.sum()} row(s) repeat an earlier row's site and values exactly. They are "
                "taken for duplicates, and each such measurement is counted once."
            )
            sample = replace(sample, data=sample.data[~copies], censoring=sample.censoring[~copies])
            count -= int(copies.sum())
    if count:
        notify(f"{count} row(s) repeat an earlier site, and are treated as repeat measurements.")
    return sample, count > 0


def tame_outliers(sample: Sample) -> Floats:
    """The response, with isolated gross outliers drawn in to just beyond the other values.

    A transform would stretch its tail to reach them, and every high quantile would then ride on it.
    """
    response, median = sample.response.copy(), np.median(sample.response)
    for sign in (1, -1):
        distance = sign * (sample.response - median)
        edge = _edge_before_a_jump(distance)
        outlying = distance > edge
        if outlying.any() and _are_unexplained(sample, outlying, distance, sign):
            response[outlying] = median + sign * edge * (1 + np.log(distance[outlying] / edge) / 4)
            extreme = sample.response[np.argmax(distance)]
            notify(
                f"{outlying.sum()} isolated value(s) of {sample.design.response!r}, out to "
                f"{extreme:g}, lie far beyond the rest, which end at {median + sign * edge:g}. "
                "They count as the most extreme values, but not at their full size. Check them; "
                f"to take them as they stand, set {option('transform', 'spline')}."
            )
    return response


def _edge_before_a_jump(distance: Floats) -> float:
    """The last distance before a jump that even a power tail, fitted to the next ones, rules out.

    In such a tail, rank times the log ratio of successive distances is exponential (Rényi).
    """
    count = len(distance)
    most, window = max(int(_MOST_OUTLYING * count), 1), max(count // 10, 8)
    tail = np.sort(distance[distance > 0])[::-1][: most + window + 1]
    jumps = -np.diff(np.log(tail))
    for rank in np.flatnonzero(jumps[:most] > np.log(_LEAST_JUMP))[::-1] + 1:
        rest = jumps[rank : rank + window]
        index = np.mean(np.arange(1, len(rest) + 1) * rest) if len(rest) >= 8 else 0
        if 0 < _LEAST_SURPRISE * index < rank * jumps[rank - 1]:
            return float(tail[rank])
    return np.inf


def _are_unexplained(sample: Sample, outlying: Booleans, distance: Floats, sign: int) -> bool:
    """Whether the rows are neither a patch on the map nor explained by the covariates."""
    closest = nearest(build_tree(sample.points), sample.points[outlying], 3)
    if np.mean(outlying[closest].sum(axis=1) > 1) > 0.5:
        return False
    basis = np.linalg.qr(sample.matrix).Q
    residuals = sample.response - basis @ (sample.response @ basis)
    return bool(np.mean(sign * residuals[outlying] / distance[outlying]) > 0.5)


def atom_at_minimum(response: Floats, censoring: Integers) -> float | None:
    """The smallest value, if it is a floor that many rows rest on, as zero is for rainfall."""
    lowest = response.min()
    ties = np.count_nonzero((response == lowest) & (censoring == OBSERVED))
    is_atom = ties >= 2 if lowest == 0 else ties >= max(3, 0.05 * len(response))
    return float(lowest) if is_atom else None
