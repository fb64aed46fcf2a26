"""Rows in clusters, and the exchangeable structure."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from quantfield.arrays import Floats, Integers
from quantfield.data import table
from quantfield.errors import InputError
from quantfield.joint.structures.base import Kriger, Latents, Solved, Structure


class Panel(NamedTuple):
    """Rows sorted by cluster and then time. Clusters are sorted by size and then label."""

    group: str
    time: str | None
    labels: np.ndarray
    order: Integers  # the row at each sorted position
    starts: Integers
    times: Floats  # in sorted order

    @property
    def gaps(self) -> Floats:
        """The time since the row before, in sorted order; infinite for a cluster's first row."""
        gaps = np.diff(self.times, prepend=0.0)
        gaps[self.starts[:-1]] = np.inf
        return gaps


def read_labels(frame: pd.DataFrame, group: str) -> np.ndarray:
    """Return the group column as text, refusing an empty cell."""
    values = table.column(frame, group)
    if (missing := table.is_missing(values)).any():
        others = f" ({missing.sum()} such rows)" if missing.sum() > 1 else ""
        raise InputError(
            f"In column {group!r}, row {np.argmax(missing) + 1}{others}, the cluster's label is "
            "missing. Give every row a label; a row in no cluster needs one of its own."
        )
    return table.labels(values)


def read_times(frame: pd.DataFrame, time: str) -> Floats:
    """Return the time column as numbers. Dates, also as ISO text, become days."""
    values = table.column(frame, time)
    if not table.is_number_like(values) and pd.to_numeric(values, errors="coerce").isna().all():
        dates = pd.to_datetime(values.astype(str), format="ISO8601", errors="coerce", utc=True)
        if (bad := dates.isna().to_numpy()).any():
            table.refuse_cell(values, bad, "is not a time. Use numbers, or dates like 2020-01-31")
        values = dates
    return table.numbers(values)


def read_panel(frame: pd.DataFrame, group: str, time: str | None) -> Panel:
    """Sort rows into clusters, refusing a time that repeats within one."""
    labels, cluster, sizes = np.unique(
        read_labels(frame, group), return_inverse=True, return_counts=True
    )
    by_size = np.argsort(sizes, kind="stable")
    times = np.zeros(len(frame)) if time is None else read_times(frame, time)
    order = np.lexsort((times, np.argsort(by_size)[cluster]))
    panel = Panel(
        group, time, labels[by_size], order, np.r_[0, np.cumsum(sizes[by_size])], times[order]
    )
    if time is not None and (repeated := panel.gaps == 0).any():
        row = order[np.argmax(repeated)]
        raise InputError(
            f"The time {table.column(frame, time).iloc[row]} is repeated within cluster "
            f"{str(labels[cluster[row]])!r} of {group!r} ({repeated.sum()} repeat(s) in all). Make "
            f"{time!r} distinct within each cluster, or use qf.Exchangeable({group!r})."
        )
    return panel


class Clusters(Structure):
    """Independent clusters, each with its own strength. A place is a cluster's index and a time."""

    dependent = clustered = True
    labels: np.ndarray

    def __init__(self, panel: Panel, lengths: Integers | None = None) -> None:
        """``lengths`` gives each sorted row that many slots, the last of which is its own."""
        ends = np.cumsum(np.ones(len(panel.order), np.int64) if lengths is None else lengths)
        super().__init__((ends - 1)[np.argsort(panel.order)], np.r_[0, ends][panel.starts])
        self.panel, self.labels = panel, panel.labels

    def places(self, frame: pd.DataFrame, points: Floats | None) -> Floats:
        panel = self.panel
        cluster = pd.Index(self.labels).get_indexer(pd.Index(table.labels(frame[panel.group])))
        times = np.zeros(len(frame)) if panel.time is None else read_times(frame, panel.time)
        return np.column_stack([cluster, times])

    def kendall_tau(self, strength: Floats) -> Floats:
        """Return Kendall's τ of two rows of a cluster that are as close in time as can be."""
        return 2 / np.pi * np.arcsin(strength)

    def parameter(self, strength: Floats) -> Floats:
        """Return the copula's textbook parameter."""
        return strength


class ExchangeableClusters(Clusters):
    """Any two rows of cluster i have correlation φᵢ."""

    @staticmethod
    def _given_sum(strength: Floats, total: Floats, count: Floats) -> tuple[Floats, Floats]:
        weight = strength / (1 + (count - 1) * strength)
        return weight * total, 1 - count * strength * weight

    def kriger(self, latents: Latents) -> Kriger:
        totals = np.add.reduceat(latents.values, self.starts[:-1])
        mean, variance = self._given_sum(latents.strength, totals, 1.0 * self.sizes[:, None])

        def krige(places: Floats) -> tuple[Floats, Floats, Integers]:
            group = places[:, 0].astype(np.int64)
            known = (group >= 0)[:, None]
            return np.where(known, mean[group], 0), np.where(known, variance[group], 1), group

        return krige

    def diagonal(self, latents: Latents) -> Floats:
        others = self.sizes[:, None] - 1.0
        return 1 / self._given_sum(latents.strength, others, others)[1][self.groups]

    def step_moments(self, latents: Latents, solved: Solved) -> tuple[Floats, Floats]:
        before = self.sum_before(latents.values)
        return self._given_sum(latents.strength[self.groups], before, self.ranks[:, None])

    def correlate(self, noise: Floats, strength: Floats, reach: float) -> Floats:
        mean = (np.add.reduceat(noise, self.starts[:-1]) / self.sizes)[self.groups]
        common = np.sqrt(1 + (self.sizes - 1) * strength)[self.groups]
        return common * mean + np.sqrt(1 - strength)[self.groups] * (noise - mean)
