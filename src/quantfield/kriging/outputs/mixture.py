"""A mixture of distributions, with weights of its own in each row."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import logsumexp, ndtri

from quantfield.arrays import Floats, Integers
from quantfield.data.rows import Rows
from quantfield.kriging.outputs.component import Component

# How closely a quantile's normal score is matched.
_TOLERANCE = 1e-10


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

    def _solve(self, level: Floats) -> Floats:
        """A mixture's quantile lies between the least and the greatest of its components'."""
        quantiles, counts = (
            np.array([part._quantile(level) for part in self._components]),
            self._weights > 0,
        )
        low = quantiles.min(axis=0, where=counts, initial=np.inf)[:, 0]
        high = quantiles.max(axis=0, where=counts, initial=-np.inf)[:, 0]
        open_rows = np.flatnonzero(low < high)
        # The nearer tail keeps its digits.
        sign = 1 if level.mean() > 0.5 else -1
        wanted = np.broadcast_to(ndtri(level[:, 0]), low.shape)

        def score_gap(y: Floats, rows: Floats) -> Floats:
            chosen = rows.astype(int)
            part = self if len(chosen) == len(low) else self.take(chosen)
            tail = part._survival(y[:, None]) if sign > 0 else part._cdf(y[:, None])
            return np.asarray(
                -sign * ndtri(np.clip(tail[:, 0], 1e-320, 1 - 1e-16)) - wanted[chosen]
            )

        if len(open_rows):
            found = find_root(
                score_gap,
                (low[open_rows], high[open_rows]),
                args=(open_rows,),
                tolerances={"fatol": _TOLERANCE, "xrtol": 1e-14},
                maxiter=200,
            )
            # Without a change of sign the answer is at an end: on an atom, or by rounding.
            at_an_end = np.where(found.f_bracket[0] >= 0, low[open_rows], high[open_rows])
            low[open_rows] = np.where(np.isnan(found.x), at_an_end, found.x)
        return np.asarray(low)
