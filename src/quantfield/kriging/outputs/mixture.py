"""A mixture of distributions, with weights of its own in each row."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import logsumexp, ndtri

from quantfield.arrays import Floats, Integers
from quantfield.data.rows import Rows
from quantfield.families.mixing import LOG_ROOT_TWO_PI
from quantfield.kriging.outputs.component import Component
from quantfield.parallel import spans
from quantfield.transforms.pieces import forward_with_slope

# How closely a quantile's normal score is matched.
_TOLERANCE = 1e-9
# A Newton step from this close leaves about its square.
_LAST_GAP, _MOST_STEPS = 1e-7, 12
_MOST_AT_ONCE = 4096


class Mixture(Component):
    """The `components`, with `weights` of shape (components, rows) that add up to one.

    The search for a quantile starts from the first one's, and moves on its transformed scale.
    """

    def __init__(self, components: Sequence[Component], weights: Floats) -> None:
        super().__init__(Rows.complete(weights.shape[1]))
        used = np.flatnonzero(np.r_[True, weights[1:].any(axis=1)]).tolist()
        self.transform = components[0].transform
        self._components, self._weights = [components[k] for k in used], weights[used, :, None]

    def take(self, rows: Integers | slice) -> "Mixture":
        return Mixture([part.take(rows) for part in self._components], self._weights[:, rows, 0])

    def _average(self, function: Callable[[Component], Floats]) -> Floats:
        total = self._weights[0] * function(self._components[0])
        for weight, component in zip(self._weights[1:], self._components[1:], strict=True):
            total += weight * function(component)
        return np.asarray(total)

    def _cdf(self, y: Floats) -> Floats:
        return self._chance(y, upper=False)

    def _survival(self, y: Floats) -> Floats:
        return self._chance(y, upper=True)

    def _chance(self, y: Floats, upper: bool) -> Floats:
        return np.minimum(np.hstack([self.tail(at[:, None], upper)[0] for at in y.T]), 1)

    def tail(self, y: Floats, upper: bool) -> Floats:
        return self._average(lambda part: part.tail(y, upper))

    def _logpdf(self, y: Floats) -> Floats:
        logs = np.array([part._logpdf(y) for part in self._components])
        return np.asarray(logsumexp(logs, b=self._weights, axis=0))

    def _mean(self) -> Floats:
        return self._average(lambda part: part._mean())

    def _excess(self, y: Floats, upper: bool) -> Floats:
        return self._average(lambda part: part._excess(y, upper))

    def _quantile(self, levels: Floats) -> Floats:
        """With few rows the interpreter is the cost, so each side's levels are solved as one."""
        first = self._components[0]
        found = np.hstack([first._quantile(level[:, None]) for level in levels.T])
        rows = np.flatnonzero(self._weights[1:, :, 0].any(axis=0))
        if not len(rows):
            return found
        is_upper = levels.mean(axis=0) > 0.5  # The nearer tail keeps its digits.
        levels, mixed = np.broadcast_to(levels, found.shape), self._some(rows)
        at_once = max(_MOST_AT_ONCE // len(rows), 1)
        for upper in (False, True):
            columns = np.flatnonzero(is_upper == upper)
            for span in spans(len(columns), at_once):
                cells = np.ix_(rows, columns[span])
                copies = span.stop - span.start
                part = mixed if copies == 1 else mixed.take(np.arange(len(rows)).repeat(copies))
                solved = part._solve(found[cells].ravel(), levels[cells].ravel(), upper)
                found[cells] = solved.reshape(len(rows), copies)
        return found

    def _score_gap(self, y: Floats, level: Floats, upper: bool) -> tuple[Floats, Floats]:
        """How far y's normal score lies above the level's, and the score's slope in y."""
        chance, density = self.tail(y[:, None], upper)[:, :, 0]
        score = ndtri(np.clip(chance, 1e-320, 1 - 1e-16))
        with np.errstate(over="ignore", invalid="ignore"):
            slope = density * np.exp(score**2 / 2 + LOG_ROOT_TWO_PI)
        return (-score if upper else score) - ndtri(level), slope

    def _solve(self, start: Floats, level: Floats, upper: bool) -> Floats:
        y = self._by_newton(start, level, upper)
        if len(rows := np.flatnonzero(np.isnan(y))):
            y[rows] = self._some(rows)._by_bracketing(level[rows], upper)
        return y

    def _some(self, rows: Integers) -> "Mixture":
        return self if len(rows) == self._count else self.take(rows)

    def _by_newton(self, y: Floats, level: Floats, upper: bool) -> Floats:
        """A few steps, which are enough wherever the components are alike; NaN elsewhere."""
        transform, part, rows = self.transform, self, np.arange(self._count)
        lowest = min(component.transform.floor for component in self._components)
        result, is_open = np.full(len(y), np.nan), np.ones(len(y), dtype=bool)
        low, high = np.full(len(y), -np.inf), np.full(len(y), np.inf)
        for _ in range(_MOST_STEPS):
            gap, slope = part._score_gap(y, level, upper)
            with np.errstate(all="ignore"):
                z, steepness = forward_with_slope(transform, y)
                low, high = np.where(gap < 0, z, low), np.where(gap < 0, high, z)
                z = z - gap * steepness / slope
                is_last = (np.abs(gap) < _LAST_GAP) & np.isfinite(z)
                z = np.where(is_last | ((z > low) & (z < high)), z, (low + high) / 2)
                is_atom = (y == lowest) & (gap >= 0)
                y = np.where(is_atom | ~np.isfinite(z), y, transform.inverse(z))
            is_found = is_open & (is_last | is_atom)
            result[rows[is_found]] = y[is_found]
            is_open &= ~is_found & np.isfinite(z)
            if not is_open.any():
                break
            if is_open.mean() < 0.5:
                kept = np.flatnonzero(is_open)
                part, level = part.take(kept), level[kept]
                rows, is_open, y = rows[kept], is_open[kept], y[kept]
                low, high = low[kept], high[kept]
        return result

    def _by_bracketing(self, level: Floats, upper: bool) -> Floats:
        """A mixture's quantile lies between the least and the greatest of its components'."""
        quantiles = np.array([part._quantile(level[:, None])[:, 0] for part in self._components])
        counts = self._weights[:, :, 0] > 0
        low = quantiles.min(axis=0, where=counts, initial=np.inf)
        high = quantiles.max(axis=0, where=counts, initial=-np.inf)

        def score_gap(y: Floats, rows: Floats) -> Floats:
            chosen = rows.astype(int)
            return self._some(chosen)._score_gap(y, level[chosen], upper)[0]

        tolerances = {"fatol": _TOLERANCE, "xrtol": 1e-14}
        found = find_root(
            score_gap, (low, high), args=(np.arange(len(low)),), tolerances=tolerances, maxiter=200
        )
        # Without a change of sign the answer is at an end: on an atom, or by rounding.
        return np.where(np.isnan(found.x), np.where(found.f_bracket[0] >= 0, low, high), found.x)
