"""The distribution at each of some rows, on the transformed scale."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.families import Family, Law


class RowDistributions(NamedTuple):
    """T(Y) = location + scale * stretch * X, with X of the family's law given n and q.

    n and q are numbers, or have one entry for each row as the rest do. `sides`, of shape (rows, 2),
    may hold a further factor on X below zero and above it.
    """

    location: Floats
    scale: Floats
    stretch: Floats
    family: Family
    n: Floats
    q: Floats
    sides: Floats | None = None

    @classmethod
    def marginal(cls, family: Family, location: Floats, scale: Floats) -> "RowDistributions":
        """Those of a family given no observations."""
        return cls(location, scale, np.ones(len(scale)), family, np.zeros(()), np.zeros(()))

    @classmethod
    def merged(cls, parts: Sequence["RowDistributions"], rows: Integers) -> "RowDistributions":
        """Parts of one family as one. `rows` says where their rows, end to end, belong."""

        def joined(name: str) -> Floats:
            values = [np.broadcast_to(getattr(part, name), part.scale.shape) for part in parts]
            return np.concatenate(values)[np.argsort(rows)]

        return cls(
            location=joined("location"),
            scale=joined("scale"),
            stretch=joined("stretch"),
            family=parts[0].family,
            n=joined("n"),
            q=joined("q"),
        )

    def law(self) -> Law:
        """The law of X, which broadcasts against arrays of shape (rows, k)."""
        n, q = (part.reshape(-1, 1) if part.ndim else part for part in (self.n, self.q))
        return self.family.conditional(n, q)

    def leaning(self, x: Floats) -> Floats:
        """Values of shape (rows, k) about zero, each scaled as its side is."""
        return (
            x if self.sides is None else x * np.where(x < 0, self.sides[:, :1], self.sides[:, 1:])
        )

    def take(self, rows: Integers | slice) -> "RowDistributions":
        """Those of some rows."""
        n, q = (part[rows] if part.ndim else part for part in (self.n, self.q))
        return self._replace(
            location=self.location[rows],
            scale=self.scale[rows],
            stretch=self.stretch[rows],
            n=n,
            q=q,
            sides=None if self.sides is None else self.sides[rows],
        )

    def affine(self) -> "RowDistributions":
        """Those that the regression predictor assumes, which ignore how rough the data are."""
        return self.marginal(self.family, self.location, self.scale)
