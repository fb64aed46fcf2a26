"""Where the rows to validate lie, and which of them share a site."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from quantfield.arrays import Booleans, Floats, Integers
from quantfield.data.sample import Sample
from quantfield.data.space import Space
from quantfield.errors import InputError, collect_notices, notify
from quantfield.geometry.repeats import site_numbers
from quantfield.validation.classes import classes_of

# With fewer, too little of a survey is left to fit once a site is held out.
_FEWEST_SITES = 5


@dataclass(frozen=True, eq=False)
class Sites:
    """The coordinates of a sample's rows, with NaN where they are missing."""

    space: Space
    coordinates: Floats

    @classmethod
    def of(cls, sample: Sample, rows: pd.DataFrame) -> Self:
        """The model's own coordinates or, if it has none, the usual columns of its `rows`."""
        if sample.space is not None:
            return cls(sample.space, sample.coordinates)
        return cls(*Space.learn(rows, None, None))

    @cached_property
    def points(self) -> Floats:
        """The rows as Euclidean points."""
        return self.space.embed(self.coordinates)

    @property
    def plane(self) -> Space:
        """The space of a map: this one without any third axis."""
        return replace(self.space, columns=self.space.columns[:2], origin=self.space.origin[:2])

    @property
    def missing(self) -> Booleans:
        """The rows that lack a coordinate."""
        return np.isnan(self.coordinates.sum(axis=1))

    @cached_property
    def strays(self) -> Booleans:
        """The rows that lie far from all the rest."""
        return self.space.strays(self.coordinates) & ~self.missing

    @property
    def survey(self) -> Booleans:
        """The rows that have a position, and not a stray one."""
        return ~(self.missing | self.strays)

    def numbers(self) -> Integers:
        """Each row's site, from 0. A row with no position is a site of its own."""
        numbers = np.cumsum(self.missing) * self.missing - 1
        # Strays go apart, since what counts as one site is judged against the extent.
        for rows in (self.survey, self.strays):
            if rows.any():
                numbers[rows] = numbers.max() + 1 + site_numbers(self.points[rows])
        return numbers


def repeated_sites(sample: Sample, rows: pd.DataFrame) -> Integers | None:
    """Each row's site, or None unless the table has coordinates and some rows share them."""
    try:
        # The model may not use these columns, so their faults are no concern of its user.
        with collect_notices(quiet=True):
            sites = Sites.of(sample, rows)
    except InputError:
        return None
    # In ``y ~ x`` the usual names are not a position.
    if sample.design.response.casefold() in map(str.casefold, sites.space.columns):
        return None
    numbers = sites.numbers()
    return numbers if numbers.max() + 1 < len(numbers) else None


def can_stay_whole(sites: Integers, sample: Sample) -> bool:
    """Whether whole sites can be held out. A notice says why not."""
    obstacle = ""
    if (count := int(sites.max()) + 1) < _FEWEST_SITES:
        obstacle = f"There are only {count} site(s)"
    for text, labels in classes_of(sample.design, sample.data).items():
        if pd.Series(sites).groupby(labels).nunique().max() == 1:
            obstacle = f"The formula's {text!r} names the site"
    if obstacle:
        notify(
            f"{obstacle}, so single rows are held out, not whole sites. The scores are for new "
            "measurements at these sites, and say nothing of other places."
        )
    return not obstacle
