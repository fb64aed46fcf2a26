"""The fitted transform: a warping in the sense of Snelson, Rasmussen and Ghahramani (2004)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import exprel

from quantfield.arrays import Floats, State
from quantfield.transforms.base import Transform
from quantfield.transforms.spline_loops import add_own_pieces, evaluate, piece_table

# The log of the most by which dy/dz may grow beyond the data.
_MOST_GROWTH = 3.5
# The share of the way to a limit that is left when the approach to it turns straight.
_LAST_SHARE = 1e-5


@dataclass(frozen=True, eq=False)
class Spline(Transform):
    """The map whose dy/dz joins the points (`knots`, `slopes`) by straight lines.

    dy/dz says how the response's variability changes with its level. Each piece is a shifted
    logarithm, so the inverse has a closed form. z is `start` at the first knot.
    """

    knots: Floats
    slopes: Floats
    floor: float = -np.inf
    start: float = 0.0

    @cached_property
    def rates(self) -> Floats:
        """The slope of dy/dz on each piece, with the two linear tails."""
        return np.concatenate([[0], _steps(self.slopes) / _steps(self.knots), [0]])

    @cached_property
    def heights(self) -> Floats:
        """z at each knot."""
        widths = _steps(self.knots) / self.slopes[:-1] / exprel(_steps(np.log(self.slopes)))
        return self.start + np.concatenate([[0], widths.cumsum()])

    @cached_property
    def pieces(self) -> Floats:
        """The table that `spline_loops` reads."""
        return piece_table(self.knots, self.heights, self.slopes, self.rates)

    def forward(self, y: Floats) -> Floats:
        y = np.asarray(y)
        z = evaluate(self.pieces, y.ravel())[0].reshape(y.shape)
        return z if np.isfinite(z.sum()) else np.where(np.isfinite(y), z, y)

    def inverse(self, z: Floats) -> Floats:
        piece = np.searchsorted(self.heights, z, side="right")
        knot = np.maximum(piece - 1, 0)
        rise = np.clip(z, -1e300, 1e300) - self.heights[knot]
        y = self.knots[knot] + self.slopes[knot] * rise * exprel(self.rates[piece] * rise)
        # Rounding must not carry a piece past the start of the next.
        return np.clip(y, self.floor, np.append(self.knots, np.inf)[piece])

    def log_slope(self, y: Floats) -> Floats:
        return -np.log(np.interp(y, self.knots, self.slopes))

    def forward_with_log_slope(self, y: Floats) -> tuple[Floats, Floats]:
        z, steepness = evaluate(self.pieces, y)[:2]
        return z, np.log(steepness)

    @cached_property
    def bends(self) -> Floats:  # type: ignore[override]
        if self.floor == -np.inf:
            return self.heights
        lowest = self.forward(np.array([self.floor]))
        return np.r_[lowest, self.heights[self.heights > lowest]]

    def with_calm_tails(self, deviation: float) -> "Spline":
        """The same within the knots. Beyond them, a `deviation` of z adds at most their span."""
        span = self.knots[-1] - self.knots[0]
        knots, slopes, steepest = self.knots, self.slopes, span / deviation
        if slopes[-1] > steepest:
            knots, slopes = np.r_[knots, knots[-1] + span / 2], np.r_[slopes, steepest]
        if slopes[0] > steepest and self.floor == -np.inf:
            knots, slopes = np.r_[knots[0] - span / 2, knots], np.r_[steepest, slopes]
        lowered = Spline(knots, slopes, self.floor).forward(self.knots[:1])[0]
        return Spline(knots, slopes, self.floor, self.start - float(lowered))

    def continued(self, fall: float, rise: float, *, is_hidden: bool = False) -> "Spline":
        """The same between the knots, and then curving on while z loses `fall` or gains `rise`.

        At each end dy/dz keeps the rate of change that it has over that half of the knots. If
        the lower end `is_hidden` by censoring, it falls no faster there than a logarithm's would,
        since nothing shows that the values crowd just under their limit.
        """
        knots, slopes, start, middle = self.knots, self.slopes, self.start, len(self.knots) // 2
        for end, run in ((0, -fall), (-1, rise)):
            if len(self.knots) < 3 or not run:
                continue
            rate = (self.slopes[end] - self.slopes[middle]) / (self.knots[end] - self.knots[middle])
            if is_hidden and end == 0 and np.isfinite(self.floor):
                rate = min(rate, self.slopes[0] / (self.knots[0] - self.floor))
            growth = np.clip(rate * run, -_MOST_GROWTH, _MOST_GROWTH)
            if abs(growth) < 1e-6:
                continue
            knot = self.knots[end] + self.slopes[end] * np.expm1(growth) / rate
            if knot > self.floor:
                at = len(knots) if end else 0
                knots = np.insert(knots, at, knot)
                slopes = np.insert(slopes, at, self.slopes[end] * np.exp(growth))
                start += 0 if end else growth / rate
        return Spline(knots, slopes, self.floor, float(start))

    def approaching(self, limit: float) -> "Spline":
        """The same between the knots. Towards a limit beyond them, dy/dz falls to nearly zero."""
        end, at = (-1, len(self.knots)) if limit > self.knots[-1] else (0, 0)
        knot = limit + _LAST_SHARE * (self.knots[end] - limit)
        if knot in (limit, self.knots[end]):  # There is no room within rounding.
            return self
        slopes = np.insert(self.slopes, at, _LAST_SHARE * self.slopes[end])
        longer = Spline(np.insert(self.knots, at, knot), slopes, self.floor)
        return replace(longer, start=self.start - float(longer.forward(self.knots[:1])[0]))

    def pull_back(self, y: Floats, by_z: Floats, by_log_slope: Floats) -> Floats:
        """From a loss's derivatives by z and log dz/dy at each y, those by the log slopes."""
        sums = np.zeros((3, len(self.rates)))
        found = np.ascontiguousarray(evaluate(self.pieces, y))
        add_own_pieces(
            self.pieces, np.require(y, np.float64, ["C", "W"]), found, by_z, by_log_slope, sums
        )
        by_heights, by_both, by_upper = sums
        result = by_both[1:] - by_upper[1:] + by_upper[:-1]
        result[0] += by_both[0]
        # The whole pieces below each value.
        whole = np.cumsum(by_heights[:1:-1])[::-1] * _steps(self.heights)
        upper = whole * _upper_share(_steps(np.log(self.slopes)))
        result[:-1] += upper - whole
        result[1:] -= upper
        return np.asarray(result)

    def describe(self, response: Floats) -> list[str]:
        lines = ["linear"]
        if np.ptp(self.slopes) > 0:
            low, high = np.quantile(np.unique(response), [0.05, 0.95])
            growth = np.exp(-np.diff(self.log_slope(np.array([low, high]))))[0]
            lines = [
                "spline",
                f"values near {high:.4g} vary {growth:.3g} times as much as near {low:.4g}",
            ]
        if self.floor > -np.inf:
            resting = np.count_nonzero(response == self.floor)
            lines.append(f"no value below {self.floor:g}")
            if resting:
                lines[-1] += f"; {resting} row(s) are at it"
        return lines

    def state(self) -> State:
        return {
            "name": "spline",
            "knots": self.knots,
            "slopes": self.slopes,
            "floor": self.floor,
            "start": self.start,
        }


def _steps(values: Floats) -> Floats:
    """np.diff, without the overhead that each step of a fit would feel."""
    return values[1:] - values[:-1]


def _upper_share(growth: Floats) -> Floats:
    """-∂ log(∫dy/g) / ∂ log g(end), where g is linear and grows by the factor e^growth."""
    small = np.abs(growth) < 1e-4
    safe = np.where(small, 1.0, growth)
    return np.where(small, 0.5 + growth / 12, -1 / np.expm1(-safe) - 1 / safe)
