"""Offsets of survey lines that no column names: groups that the sites' own pattern shows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from quantfield.arrays import Floats, State
from quantfield.covariance.groups import NO_GROUP
from quantfield.errors import InputError
from quantfield.geometry.strands import find_strands
from quantfield.kriging.distributions import RowDistributions
from quantfield.kriging.kriged import Places
from quantfield.kriging.ordered import OrderedRows
from quantfield.kriging.targets import TargetRows
from quantfield.state import check_keys, stored_array

Kriged = tuple[Places, RowDistributions]


@dataclass(frozen=True, eq=False)
class Strands:
    """The `numbers` of the strands that the sample's `sites` lie on, in steps of at most `link`.

    A new measurement on a strand shares its offset, and one between strands has its own.
    """

    sites: Floats
    numbers: Floats
    link: float

    @classmethod
    def among(cls, sites: Floats) -> Self | None:
        """Those that the sites form, if any."""
        found = find_strands(sites)
        return None if found is None else cls(sites, found[0].astype(float), found[1])

    def grouping(self, rows: OrderedRows) -> OrderedRows:
        """Rows without groups, each put in the group of its strand."""
        return replace(rows, groups=self.numbers[rows.order, None])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.sites)

    def krige(self, krige: Callable[[TargetRows], Kriged], targets: TargetRows) -> Kriged:
        """Targets without groups, with the mean and variance of being on a strand or off it."""
        places, off = krige(targets._replace(groups=np.full((len(targets.points), 1), NO_GROUP)))
        # The chance is gone half way to the next strand, so that the map has no seam there.
        gaps, nearest = self._tree.query(targets.points, distance_upper_bound=self.link / 2)
        near = np.flatnonzero(np.isfinite(gaps) & (off.scale > 0))
        if not targets.with_noise or not len(near):
            return places, off
        on = krige(targets.take(near)._replace(groups=self.numbers[nearest[near], None]))[1]
        chance = np.minimum(3 - 6 * gaps[near] / self.link, 1)
        location, scale = off.location.copy(), off.scale.copy()
        shift = on.location - location[near]
        location[near] += chance * shift
        scale[near] = np.sqrt(
            chance * on.scale**2 + (1 - chance) * (scale[near] ** 2 + chance * shift**2)
        )
        sides = off.sides
        if sides is not None and on.sides is not None:
            sides = sides.copy()
            sides[near] += chance[:, None] * (on.sides - sides[near])
        spread = places.spread.copy()  # Simulation draws its errors in this unit.
        spread[near] *= scale[near] / off.scale[near]
        found = off._replace(location=location, scale=scale, sides=sides)
        return replace(places, spread=spread), found

    def describe(self) -> str:
        """What the groups are called."""
        return f"the {len(np.unique(self.numbers)):,} lines or clusters of sites"

    def state(self) -> State:
        """What a model file holds."""
        return {"numbers": self.numbers, "link": self.link}

    @classmethod
    def from_state(cls, state: State, sites: Floats) -> Self:
        """The inverse of `state`."""
        check_keys(state, "numbers", "link")
        link = float(stored_array(state, "link"))
        if link <= 0:
            raise InputError("The stored strands are not valid.")
        return cls(sites, stored_array(state, "numbers", len(sites)), link)
