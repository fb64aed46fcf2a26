"""Rows that would mislead a fit: repeated sites, copied rows and isolated gross outliers."""

from dataclasses import replace

import numpy as np

from quantfield.arrays import Booleans, Floats
from quantfield.data.file_rows import row_positions
from quantfield.data.sample import Sample
from quantfield.data.table import name_rows
from quantfield.errors import InputError, notify
from quantfield.geometry.neighbors import nearest
from quantfield.geometry.repeats import first_rows, row_numbers, site_numbers
from quantfield.geometry.tree import build_tree
from quantfield.kriging.ordered import OrderedRows
from quantfield.kriging.parts.measurement import are_swamped
from quantfield.kriging.parts.replicates import Replicates

_MOST_OUTLYING = 0.08
_FEWEST_SITES_IN_A_PATCH, _FEWEST_ROWS_IN_A_FLAT_MAP = 3, 5
_MOST_LEVERAGE = 0.999
_WIDEST_SPAN = 1e150
_LEAST_JUMP, _LEAST_SURPRISE = 2.5, 5.5


def check_units(sample: Sample) -> None:
    """Refuse a term whose squares would vanish or overflow."""
    for term, span in zip(sample.design.terms, np.ptp(sample.matrix, axis=0), strict=True):
        if span and not 1 / _WIDEST_SPAN < span < _WIDEST_SPAN:
            raise InputError(
                f"The term {term!r} spans {span:.3g}, which is too extreme to compute with. "
                "Give it in other units."
            )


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


def without_flat_maps(rows: OrderedRows) -> OrderedRows:
    """Each replicate that holds one value throughout, reduced to one row.

    It would pass for a map of no variance, and make the others' tails boundless.
    """
    numbers, first = rows.replicates.numbers, first_rows(rows.replicates.numbers)
    differs = (rows.response != rows.response[first][numbers]) | ~rows.observed
    is_flat = np.bincount(numbers, differs) == 0
    is_flat &= rows.replicates.sizes >= _FEWEST_ROWS_IN_A_FLAT_MAP
    if is_flat.all() or not is_flat.any():
        return rows
    notify(
        f"{is_flat.sum()} replicate(s) hold one value throughout, such as "
        f"{rows.response[first[is_flat][0]]:g}. Each is centred on its value, and gets the "
        "spread of the others. Check that it is no code for missing values."
    )
    return rows.take(np.union1d(np.flatnonzero(~is_flat[numbers]), first))


def name_strays(sample: Sample) -> None:
    """Point out the rows whose site is far from all the rest."""
    assert sample.space is not None
    strays = sample.space.strays(sample.coordinates)
    if strays.any():
        where = ", ".join(f"{value:.8g}" for value in sample.coordinates[strays][0])
        notify(
            f"The site of {name_rows(row_positions(sample.data)[strays])} ({where}) is far from "
            "all the rest. Check its coordinates. It is kept, but sets no scale of the model."
        )


def isolated_extremes(sample: Sample, errors: Floats) -> Booleans:
    """The rows whose value lies far beyond the rest, with nothing to explain it.

    A transform would stretch its tail to reach them, and every high quantile would then ride on it.
    """
    median = np.median(sample.response)
    response = np.where(are_swamped(sample.response, errors), median, sample.response)
    found = np.zeros(len(sample), dtype=bool)
    for sign in (1, -1):
        distance = sign * (response - median)
        edge = _edge_before_a_jump(distance)
        # A row that is censored on its near side need not be extreme.
        outlying = (distance > edge) & (sample.censoring != -sign)
        if outlying.any() and _are_unexplained(sample, outlying, distance, sign):
            found |= outlying
            rows = name_rows(row_positions(sample.data)[outlying])
            notify(
                f"In {rows}, {sample.design.response!r} "
                f"reaches {response[np.argmax(distance)]:g}, far beyond the rest, which end at "
                f"{median + sign * edge:g}. That may be a small feature or a blunder, so it keeps "
                "an even chance at its own site and does not shape the rest of the map. Check it."
            )
    return found


def _edge_before_a_jump(distance: Floats) -> float:
    """The last distance before a jump that even a power tail, fitted to the next ones, rules out.

    In such a tail, rank times the log ratio of successive distances is exponential (Rényi).
    """
    count = len(distance)
    most, window = max(int(_MOST_OUTLYING * count), 1), max(count // 10, 8)
    # Near the origin, ratios are large in any tail. So a small survey measures from further in.
    ranked = np.sort(distance)[::-1]
    depth, quartiles = int(2.5 * (most + window)), np.quantile(distance, [0.25, 0.75])
    origin = min(ranked[depth], 0) if depth < count - 2 else quartiles[0] - np.ptp(quartiles)
    tail = ranked[ranked > origin][: most + window + 1]
    jumps = -np.diff(np.log(tail - origin))
    for rank in np.flatnonzero(jumps[:most] > np.log(_LEAST_JUMP))[::-1] + 1:
        rest = jumps[rank : rank + window]
        index = np.mean(np.arange(1, len(rest) + 1) * rest) if len(rest) >= 8 else 0
        if tail[rank] > 0 and 0 < _LEAST_SURPRISE * index < rank * jumps[rank - 1]:
            return float(tail[rank])
    return np.inf


def _are_unexplained(sample: Sample, outlying: Booleans, distance: Floats, sign: int) -> bool:
    """Whether the rows are neither a patch on the map nor explained by the covariates."""
    closest = nearest(build_tree(sample.points), sample.points[outlying], 3)
    is_a_patch = np.mean(outlying[closest].sum(axis=1) > 1) > 0.5
    if is_a_patch and site_numbers(sample.points[outlying]).max() + 1 >= _FEWEST_SITES_IN_A_PATCH:
        return False
    basis = np.linalg.qr(sample.matrix).Q
    # They may be all that a term rests on.
    if basis.size and np.linalg.norm(basis[outlying], 2) > _MOST_LEVERAGE:
        return False
    residuals = sample.response - basis @ (sample.response @ basis)
    return bool(np.mean(sign * residuals[outlying] / distance[outlying]) > 0.5)
