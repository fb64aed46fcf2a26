"""A mixture of distributions, with weights of its own in each row."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import logsumexp, ndtri

from quantfield.arrays import Booleans, Floats, Integers
from quantfield.data.rows import Rows
from quantfield.kriging.outputs.component import Component

# How closely a quantile's normal score is matched.
_TOLERANCE = 1e-9
_SECANT_STEPS = 5


class Mixture(Component):
    """The `components`, with `weights` of shape (components, rows) that add up to one."""

    def __init__(self, components: Sequence[Component], weights: Floats) -> None:
        super().__init__(Rows.complete(weights.shape[1]))
        used = np.flatnonzero(weights.any(axis=1)).tolist()
        self._components, self._weights = [components[k] for k in used], weights[used, :, None]

    def take(self, rows: Integers | slice) -> "Mixture":
        return Mixture([part.take(rows) for part in self._components], self._weights[:, rows, 0])

    def _average(self, function: Callable[[Component], Floats]) -> Floats:
        parts = zip(self._weights, self._components, strict=True)
        return np.asarray(sum(weight * function(component) for weight, component in parts))

    def _cdf(self, y: Floats) -> Floats:
        return np.minimum(self._average(lambda part: part._cdf(y)), 1)

    def _survival(self, y: Floats) -> Floats:
        return np.minimum(self._average(lambda part: part._survival(y)), 1)

    def _logpdf(self, y: Floats) -> Floats:
        logs = np.array([part._logpdf(y) for part in self._components])
        return np.asarray(logsumexp(logs, b=self._weights, axis=0))

    def _mean(self) -> Floats:
        return self._average(lambda part: part._mean())

    def _excess(self, y: Floats, upper: bool) -> Floats:
        return self._average(lambda part: part._excess(y, upper))

    def _quantile(self, levels: Floats) -> Floats:
        return np.column_stack([self._solve(level[:, None]) for level in levels.T])

    def _score_gap(self, y: Floats, level: Floats) -> Floats:
        """How far y's normal score lies above the level's. The nearer tail keeps its digits."""
        upper = bool(level.mean() > 0.5)
        tail = self._average(lambda part: part.quick_tail(y[:, None], upper))[:, 0]
        score = ndtri(np.clip(tail, 1e-320, 1 - 1e-16))
        return np.asarray((-score if upper else score) - ndtri(level))

    def _solve(self, level: Floats) -> Floats:
        """A mixture's quantile lies between the least and the greatest of its components'."""
        quantiles = np.array([part._quantile(level) for part in self._components])[:, :, 0]
        weights, level = self._weights[:, :, 0], np.broadcast_to(level[:, 0], self._count)
        low = quantiles.min(axis=0, where=weights > 0, initial=np.inf)
        high = quantiles.max(axis=0, where=weights > 0, initial=-np.inf)
        y, is_found = self._by_secants(
            np.clip((weights * quantiles).sum(axis=0), low, high), low, high, level
        )
        rest = np.flatnonzero(~is_found)
        if len(rest):
            y[rest] = self.take(rest)._by_bracketing(low[rest], high[rest], level[rest])
        return y

    def _by_secants(
        self, y: Floats, low: Floats, high: Floats, level: Floats
    ) -> tuple[Floats, Booleans]:
        """A few steps, which are enough wherever the components are alike."""
        gap = self._score_gap(y, level)
        step, is_found = (np.where(gap > 0, low, high) - y) / 4, low == high
        for _ in range(_SECANT_STEPS):
            moved = np.where(is_found, y, np.clip(y + step, low, high))
            new_gap = self._score_gap(moved, level)
            with np.errstate(divide="ignore", invalid="ignore"):
                step = np.nan_to_num((moved - y) * new_gap / (gap - new_gap), posinf=0, neginf=0)
            # Secants converge so fast that the error after this step is about this product.
            is_last = ~is_found & (np.abs(new_gap) * np.maximum(np.abs(gap), 1e-4) < _TOLERANCE)
            y, gap, is_found = (
                np.where(is_last, np.clip(moved + step, low, high), moved),
                new_gap,
                is_found | is_last,
            )
            if is_found.all():
                break
        return y, is_found

    def _by_bracketing(self, low: Floats, high: Floats, level: Floats) -> Floats:
        def score_gap(y: Floats, rows: Floats) -> Floats:
            chosen = rows.astype(int)
            return (self if len(chosen) == len(low) else self.take(chosen))._score_gap(
                y, level[chosen]
            )

        tolerances = {"fatol": _TOLERANCE, "xrtol": 1e-14}
        found = find_root(
            score_gap, (low, high), args=(np.arange(len(low)),), tolerances=tolerances, maxiter=200
        )
        # Without a change of sign the answer is at an end: on an atom, or by rounding.
        return np.where(np.isnan(found.x), np.where(found.f_bracket[0] >= 0, low, high), found.x)
