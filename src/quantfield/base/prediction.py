"""The prediction that every model returns: one distribution for each row."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from quantfield.arrays import Booleans, Floats
from quantfield.checks import as_numbers, check_levels
from quantfield.data.rows import Rows
from quantfield.errors import InputError

# A tanh-sinh rule on (0, 1), which copes with a quantile function that is infinite at the ends.
_STEPS = np.linspace(-3, 3, 97)
_NODES = expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = np.cosh(_STEPS) * _NODES * (1 - _NODES)
_WEIGHTS /= _WEIGHTS.sum()

_MOST_NEWTON_STEPS = 200


class Prediction(ABC):
    """The distribution of a new measurement at each row, in the response column's own units.

    A row that lacked a covariate or coordinate keeps its place and gives NaN.

    A model supplies `_quantile`, `_cdf` and `_logpdf` for the present rows. Each takes an array of
    shape (rows, k) or (1, k) and returns (rows, k). The rest follows by quadrature, unless the
    model overrides `_survival`, `_mean` and `_excess` with something better.

    Example:
        >>> import quantfield as qf
        >>> kernel = qf.kernels.Exponential(range=1, variance=4, nugget=0)
        >>> field = qf.EllipticalField(qf.families.Gaussian(), kernel, mean=10)
        >>> prediction = field.predict([0.0])  # one row: normal, with mean 10 and deviation 2
    """

    # For a `_quantile` that shares work among levels, and finds each as it would alone.
    _solves_levels_together = False

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._count = int(rows.present.sum())

    def __len__(self) -> int:
        return len(self._rows.present)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {len(self):,} rows>"

    @property
    def extrapolated(self) -> Booleans:
        """Which rows lie outside the domain of the training covariates."""
        flags = np.zeros(len(self), dtype=bool)
        flags[self._rows.present] = self._rows.extrapolated
        return flags

    def quantile(self, levels: ArrayLike) -> Floats:
        """Quantiles, which never cross.

        Args:
            levels: One level or several, strictly between 0 and 1.

        Returns:
            An array of shape (rows, levels), or (rows,) for one level.

        Example:
            >>> prediction.quantile([0.05, 0.5, 0.95]).round(2)
            array([[ 6.71, 10.  , 13.29]])
        """
        levels = check_levels(levels)
        if self._solves_levels_together and self._count and levels.size > 1:
            return self._in_place(self._quantile(levels[None]))
        return self._columns(self._quantile, levels)

    def expectile(self, levels: ArrayLike) -> Floats:
        """Expectiles: e with level * E[(Y - e)+] = (1 - level) * E[(e - Y)+].

        Args:
            levels: One level or several, strictly between 0 and 1.

        Returns:
            An array of shape (rows, levels), or (rows,) for one level.

        Example:
            >>> prediction.expectile(0.95).round(2)
            array([12.28])
        """
        return self._columns(self._expectile, check_levels(levels))

    def shortfall(self, level: ArrayLike, tail: str = "upper") -> Floats:
        """The mean of the quantiles beyond a level.

        Args:
            level: One level or several, strictly between 0 and 1.
            tail: "upper" for those above the level, or "lower" for those below it.

        Returns:
            An array of shape (rows, levels), or (rows,) for one level.

        Example:
            >>> prediction.shortfall(0.95).round(2)
            array([14.13])
        """
        if tail not in ("upper", "lower"):
            raise InputError(f"tail must be 'upper' or 'lower', not {tail!r}.")
        return self._columns(lambda at: self._shortfall(at, tail == "upper"), check_levels(level))

    def exceedance(self, thresholds: ArrayLike) -> Floats:
        """The chance P(Y > threshold).

        Args:
            thresholds: One value or several, in the response's units.

        Returns:
            An array of shape (rows, thresholds), or (rows,) for one threshold.

        Example:
            >>> prediction.exceedance([10, 12]).round(3)
            array([[0.5  , 0.159]])
        """
        values = as_numbers(thresholds, "Thresholds")
        if np.isnan(values).any():
            raise InputError("A threshold is NaN. Give a value in the response's units.")
        return self._columns(lambda at: self._at_values(self._survival, at, 1, 0), values)

    def mean(self) -> Floats:
        """The mean of each row.

        Returns:
            An array of shape (rows,).

        Example:
            >>> prediction.mean().round(2)
            array([10.])
        """
        return self._in_place(self._mean() if self._count else np.empty((0, 1)))[:, 0]

    def cdf(self, y: ArrayLike) -> Floats:
        """The chance P(Y <= y).

        Args:
            y: One value, or one for each row.

        Returns:
            An array of shape (rows,).

        Example:
            >>> prediction.cdf(12).round(3)
            array([0.841])
        """
        return self._in_place(self._at_values(self._cdf, self._per_row(y), 0, 1))[:, 0]

    def logpdf(self, y: ArrayLike) -> Floats:
        """The log density; at an atom, the log of its mass.

        Args:
            y: One value, or one for each row.

        Returns:
            An array of shape (rows,).

        Example:
            >>> prediction.logpdf(10).round(3)
            array([-1.612])
        """
        values = self._at_values(self._logpdf, self._per_row(y), -np.inf, -np.inf)
        return self._in_place(values)[:, 0]

    @abstractmethod
    def _quantile(self, levels: Floats) -> Floats: ...

    @abstractmethod
    def _cdf(self, y: Floats) -> Floats: ...

    @abstractmethod
    def _logpdf(self, y: Floats) -> Floats: ...

    def _survival(self, y: Floats) -> Floats:
        return 1 - self._cdf(y)

    def _mean(self) -> Floats:
        """Shape (rows, 1)."""
        median = self._quantile(np.array([[0.5]]))
        return median + self._excess(median, True) - self._excess(median, False)

    def _excess(self, y: Floats, upper: bool) -> Floats:
        """E[(Y - y)+] if `upper`, else E[(y - Y)+], for y of shape (rows, 1)."""
        mass = self._survival(y) if upper else self._cdf(y)
        total = np.zeros_like(mass)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            levels = np.clip(1 - mass * node if upper else mass * node, 1e-300, 1 - 2e-16)
            gap = self._quantile(levels) - y
            total += weight * np.maximum(gap if upper else -gap, 0)
        return total * mass

    def _shortfall(self, level: Floats, upper: bool) -> Floats:
        quantile = self._quantile(level)
        excess = self._excess(quantile, upper)
        return quantile + excess / (1 - level) if upper else quantile - excess / level

    def _expectile(self, level: Floats) -> Floats:
        """Newton's method from the mean. The equation is convex, so the steps never overshoot."""
        upper = bool(level.item() >= 0.5)
        tail = 1 - level if upper else level
        sign = 1 if upper else -1
        mean = self._mean()
        expectile = mean.copy()
        moving = np.ones(mean.shape, dtype=bool)
        for _ in range(_MOST_NEWTON_STEPS):
            mass = self._survival(expectile) if upper else self._cdf(expectile)
            distance = sign * (expectile - mean)
            step = (1 - 2 * tail) * self._excess(expectile, upper) - tail * distance
            step /= (1 - 2 * tail) * mass + tail
            # A row stops on its own, so its result does not depend on the other rows.
            expectile += sign * np.where(moving, step, 0)
            moving &= step > 1e-7 * distance + 4e-16 * np.abs(expectile)
            if not moving.any():
                break
        return expectile

    def _columns(self, column: Callable[[Floats], Floats], at: Floats) -> Floats:
        """Compute a column at a time, so that none depends on which others were asked for."""
        result = np.empty((self._count, at.size))
        if self._count:
            for position, value in enumerate(at.ravel()):
                result[:, position : position + 1] = column(np.array([[value]]))
        result = self._in_place(result)
        return result if at.ndim else result[:, 0]

    def _at_values(
        self, function: Callable[[Floats], Floats], y: Floats, lowest: float, highest: float
    ) -> Floats:
        """Evaluate at finite values only; infinite ones get the limits, and NaN stays NaN."""
        finite = np.isfinite(y)
        if self._count == 0:
            return np.empty((0, 1))
        if finite.all():
            return function(y)
        limits = np.select([y < 0, y > 0], [lowest, highest], np.nan)
        return np.where(finite, function(np.where(finite, y, 1.0)), limits)

    def _per_row(self, y: ArrayLike) -> Floats:
        values = as_numbers(y, "Values")
        if values.ndim == 0:
            return values.reshape(1, 1)
        if len(values) != len(self):
            raise InputError(
                f"Give one value, or one for each of the {len(self)} rows, not {len(values)}."
            )
        return values[self._rows.present, None]

    def _in_place(self, values: Floats) -> Floats:
        if self._count == len(self):
            return np.array(np.broadcast_to(values, (self._count, values.shape[1])))
        result = np.full((len(self), values.shape[1]), np.nan)
        result[self._rows.present] = values
        return result
