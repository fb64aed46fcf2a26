"""The training rows in conditioning order. Every array with an entry for each row lives here."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Booleans, Floats, Integers, State
from quantfield.data.sample import Sample
from quantfield.data.table import OBSERVED
from quantfield.errors import InputError
from quantfield.geometry.ordering import maxmin_order
from quantfield.kriging.parts.replicates import Replicates
from quantfield.state import check_keys, stored_array


class PseudoObservations(NamedTuple):
    """Gaussian stand-ins for censored rows: T(limit) + shift, measured with extra noise.

    `counts` is how much of a row each is worth in learning its replicate's ε.
    """

    shifts: Floats
    noise: Floats
    counts: Floats

    @classmethod
    def none(cls, rows: int) -> Self:
        """Those of rows that stand for themselves."""
        return cls(np.zeros(rows), np.zeros(rows), np.ones(rows))

    def take(self, rows: Integers | slice) -> "PseudoObservations":
        """Those of some rows."""
        return PseudoObservations(self.shifts[rows], self.noise[rows], self.counts[rows])

    def state(self) -> State:
        """What a model file holds."""
        return {"shifts": self.shifts, "noise": self.noise, "counts": self.counts}

    @classmethod
    def from_state(cls, state: State, rows: int) -> Self:
        """The inverse of `state`."""
        keys = ("shifts", "noise", "counts")
        check_keys(state, *keys)
        return cls(*(stored_array(state, key, rows) for key in keys))


@dataclass(frozen=True, eq=False)
class OrderedRows:
    """Rows of a sample, by replicate and then from coarse to fine.

    Attributes:
        order: Each row's position in the sample.
        response: What the field is fitted to, in the response's units.
        censoring: LEFT, OBSERVED or RIGHT. Rows on an atom count as censored there.
        matrix: The trend's shared columns.
        replicates: Each row's replicate.
        pseudo: What stands in for each censored row.
    """

    order: Integers
    response: Floats
    censoring: Integers
    matrix: Floats
    replicates: Replicates
    pseudo: PseudoObservations

    @classmethod
    def of(cls, sample: Sample, replicates: Replicates) -> Self:
        """The rows as the sample has them, before they are sorted."""
        return cls(
            order=np.arange(len(sample)),
            response=sample.response,
            censoring=sample.censoring,
            matrix=replicates.shared_columns(sample.matrix),
            replicates=replicates,
            pseudo=PseudoObservations.none(len(sample)),
        )

    def __len__(self) -> int:
        return len(self.order)

    @cached_property
    def observed(self) -> Booleans:
        """Which rows are not censored."""
        return np.asarray(self.censoring == OBSERVED)

    def take(self, rows: Integers) -> "OrderedRows":
        """Some of the rows."""
        return OrderedRows(
            order=self.order[rows],
            response=self.response[rows],
            censoring=self.censoring[rows],
            matrix=self.matrix[rows],
            replicates=self.replicates.take(rows),
            pseudo=self.pseudo.take(rows),
        )

    def sorted(self, points: Floats) -> "OrderedRows":
        """In conditioning order, given the sample's points. The user's order plays no part."""
        points = points[self.order]
        rows = np.lexsort((self.response, *points.T, self.replicates.numbers))
        for span in self.replicates.spans:
            rows[span] = rows[span][maxmin_order(points[rows[span]])]
        return self.take(rows)

    def state(self) -> State:
        """What a model file holds, beside the sample."""
        return {"order": self.order, "response": self.response, "pseudo": self.pseudo.state()}

    @classmethod
    def from_state(cls, state: State, sample: Sample, replicates: Replicates) -> "OrderedRows":
        """The inverse of `state`."""
        check_keys(state, "order", "response", "pseudo")
        order = np.asarray(state["order"])
        if not np.array_equal(np.sort(order), np.arange(len(sample))):
            raise InputError("The stored order does not match the training rows.")
        if (np.diff(replicates.numbers[order]) < 0).any():
            raise InputError("The stored order does not match the replicates.")
        return replace(
            cls.of(sample, replicates).take(order),
            response=stored_array(state, "response", len(sample)),
            pseudo=PseudoObservations.from_state(state["pseudo"], len(sample)),
        )
