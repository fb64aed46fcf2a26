"""Isolated extreme values, as a second population beside the field.

Such a value is a small feature or a blunder, and the data cannot say which. In the field it would
stretch the transform and widen every interval. Set beside it, it keeps its full size, has an even
chance at its own site, and none beyond the sites round it. Off its site it tapers, so that a
quantile passes from the field to the feature without a jump.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from quantfield.arrays import Floats, State
from quantfield.errors import InputError
from quantfield.kriging.outputs.departures import Departures
from quantfield.state import check_keys, stored_array

_SITES_ROUND_A_FEATURE = 6
_LOG_DEVIATION = 0.5
# Within this share of a feature's radius, a target is as good as at a site.
_AT_THE_SITE = 0.02
# The odds that a second extreme measurement at one site adds to each.
_CONFIRMED = 4


class Extremes(NamedTuple):
    """Values that lie far beyond the rest.

    Attributes:
        points: Their sites, in the layout's frame.
        departures: Each value less the `centre`.
        radii: How far each may reach.
        odds: The odds on each at its own site.
        rates: The chance of one like it anywhere else, which is zero if it is alone on its side.
        centre: The median of all the values.
        ordinary: The typical distance of the other values from it.
        taper: The share of the radius at which a departure may be anything down to that.
        log_deviation: How far a new departure may differ from a measured one, on a log scale.
    """

    points: Floats
    departures: Floats
    radii: Floats
    odds: Floats
    rates: Floats
    centre: float = 0.0
    ordinary: float = 1.0
    taper: float = 0.2
    log_deviation: float = _LOG_DEVIATION

    @classmethod
    def none(cls, axes: int) -> Self:
        """No extreme values."""
        return cls(np.empty((0, axes)), np.empty(0), np.empty(0), np.empty(0), np.empty(0))

    @classmethod
    def among(cls, points: Floats, values: Floats, is_extreme: np.ndarray) -> Self:
        """Those of some rows of a sample."""
        if not is_extreme.any():
            return cls.none(points.shape[1])
        centre, own = float(np.median(values)), points[is_extreme]
        sites, rows = np.unique(points[~is_extreme], axis=0, return_counts=True)
        count = min(_SITES_ROUND_A_FEATURE, len(sites))
        distances, nearest = KDTree(sites).query(own, np.arange(1, count + 1))
        radii = np.where(distances[:, -1] > 0, distances[:, -1], 1.0)
        contradicted = np.where(distances[:, 0] < _AT_THE_SITE * radii, rows[nearest[:, 0]], 0)
        departures = values[is_extreme] - centre
        confirmed, has_others = np.zeros(len(own)), np.zeros(len(own), dtype=bool)
        for sign in np.unique(np.sign(departures)):
            alike = np.sign(departures) == sign
            tree, reach = KDTree(own[alike]), radii[alike]
            at_site, in_reach = (
                tree.query_ball_point(own[alike], np.nextafter(radius, 0), return_length=True)
                for radius in (_AT_THE_SITE * reach, reach)
            )
            confirmed[alike], has_others[alike] = at_site - 1, in_reach < alike.sum()
        odds = (1 + _CONFIRMED * confirmed) / (1 + contradicted)
        # Extremes within reach of each other may be one feature, which gives no rate.
        rates = has_others / (1 + confirmed) / len(values)
        ordinary = float(np.abs(values[~is_extreme] - centre).mean())
        return cls(own, departures, radii, odds, rates, centre, ordinary or 1.0)

    def at(self, targets: Floats, gaps: Floats) -> list[tuple[Floats, Departures]]:
        """For low and for high extremes, each target's chance of one, and its distribution.

        `gaps` are the targets' distances from the nearest ordinary site.
        """
        if not len(self.points) or not len(targets):
            return []
        inside = KDTree(targets).query_ball_point(self.points, self.radii)
        source = np.repeat(np.arange(len(inside)), [len(rows) for rows in inside])
        target = np.concatenate(list(inside)).astype(int)
        distance = np.linalg.norm(targets[target] - self.points[source], axis=1)
        radius = self.radii[source]
        # An ordinary measurement rules the feature out at its own site.
        gap = gaps[target] + _AT_THE_SITE * radius
        odds = self.odds[source] * (1 - distance / radius) ** 2 * gap / (gap + distance)
        chances = (
            (1 - self.rates.sum()) * odds / (1 + np.bincount(target, odds, len(targets)))[target]
        )

        logs, sides = np.log(np.abs(self.departures)), []
        # On a log scale, two deviations either way span the fall to an ordinary value.
        falls = np.maximum(logs - np.log(self.ordinary), 0)[source]
        falls = falls * np.minimum(distance / radius / self.taper, 1)
        for sign in np.unique(np.sign(self.departures)):
            own = np.sign(self.departures) == sign
            middle = logs[own].mean()
            near = logs[source] - middle - falls / 2
            local = [
                np.bincount(target, chances * own[source] * moment, len(targets))
                for moment in (1, near, near**2 + (falls / 4) ** 2)
            ]
            chance, first, second = (
                (self.rates * own) @ (logs - middle) ** power + local[power] for power in range(3)
            )
            mean, square = (part / np.where(chance > 0, chance, 1) for part in (first, second))
            deviation = np.sqrt(np.maximum(square - mean**2, 0) + self.log_deviation**2)
            found = Departures(self.centre, sign, middle + mean, deviation, local[0] > 0)
            sides.append((chance, found))
        return sides

    def describe(self) -> list[str]:
        """Lines for a summary."""
        return (
            [f"{len(self.points)} extreme value(s) form a second population"]
            if len(self.points)
            else []
        )

    def state(self) -> State:
        """What a model file holds."""
        return {
            "points": self.points,
            "departures": self.departures,
            "radii": self.radii,
            "odds": self.odds,
            "rates": self.rates,
            "centre": self.centre,
            "ordinary": self.ordinary,
            "taper": self.taper,
            "log_deviation": self.log_deviation,
        }

    @classmethod
    def from_state(cls, state: State, axes: int) -> Self:
        """The inverse of `state`."""
        each = ("departures", "radii", "odds", "rates")
        shared = ("centre", "ordinary", "taper", "log_deviation")
        check_keys(state, "points", *each, *shared)
        count = len(state["departures"])
        departures, radii, odds, rates = (stored_array(state, key, count) for key in each)
        centre, *sizes = (float(stored_array(state, key)) for key in shared)
        are_positive = (np.r_[np.abs(departures), radii, odds, sizes] > 0).all()
        if not are_positive or (rates < 0).any() or rates.sum() >= 1:
            raise InputError("The stored extreme values are not valid.")
        points = stored_array(state, "points", count, axes)
        return cls(points, departures, radii, odds, rates, centre, *sizes)
