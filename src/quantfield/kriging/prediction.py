"""The prediction of a kriging model or a known field."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from quantfield.arrays import Floats
from quantfield.base.prediction import Prediction
from quantfield.checks import check_choice, check_levels
from quantfield.data.rows import Rows
from quantfield.data.support import Support
from quantfield.errors import InputError
from quantfield.families.law import METHODS, SOLVERS
from quantfield.kriging.distributions import RowDistributions
from quantfield.kriging.outputs.component import Component
from quantfield.kriging.outputs.mixture import Mixture
from quantfield.kriging.outputs.split import in_response_units
from quantfield.kriging.outputs.supported import Supported
from quantfield.kriging.outputs.transformed import Transformed
from quantfield.parallel import map_tasks, spans
from quantfield.transforms import Identity, Transform
from quantfield.wording import option

_ROWS_TO_INTEGRATE, _ROWS_TO_MIX = 4096, 8192
_EVERY_NUMBER = Support()


class KrigingPrediction(Prediction):
    """A prediction whose quantiles and expectiles take a `method`.

    "exact" is the predictive distribution itself. The other two are the elliptical papers'
    predictors at the fitted parameters: "regression" is the best that is affine in the
    observations, and "extremal" approaches the exact one in the far tails.

    Example:
        >>> import quantfield as qf
        >>> kernel = qf.kernels.Exponential(range=0.1, variance=1, nugget=0)
        >>> field = qf.EllipticalField(qf.families.Student(3), kernel)
        >>> prediction = field.condition([0.2, 0.6], [1.0, -0.5]).predict([0.25])
    """

    def __init__(
        self,
        rows: Rows,
        laws: RowDistributions,
        transform: Transform | None = None,
        *,
        others: Sequence[Component] = (),
        weights: Floats | None = None,
        support: Support = _EVERY_NUMBER,
    ) -> None:
        """Only the library builds one.

        Args:
            rows: Which of the user's rows are predicted.
            laws: Their distributions at the fitted parameters, on the transformed scale.
            transform: The fitted transform.
            others: Further distributions to mix with those.
            weights: The weight of the first and of each other in each row.
            support: The values that the response can take.
        """
        super().__init__(rows)
        self._fitted = Transformed(laws, transform or Identity())
        self._first = in_response_units(laws, self._fitted.transform)
        self._others, self._weights, self._support = others, weights, support
        self._solves_levels_together = bool(others)

    @property
    def location(self) -> Floats:
        """The kriging mean μ at the fitted parameters, on the transformed scale."""
        return self._in_place(self._fitted.distributions.location[:, None])[:, 0]

    @property
    def scale(self) -> Floats:
        """The kriging standard deviation σ there, on the transformed scale, with the nugget."""
        return self._in_place(self._fitted.distributions.scale[:, None])[:, 0]

    def quantile(self, levels: ArrayLike, *, method: str = "exact") -> Floats:
        """Quantiles, which never cross.

        Args:
            levels: One level or several, strictly between 0 and 1.
            method: "exact", "regression" or "extremal".

        Returns:
            An array of shape (rows, levels), or (rows,) for one level.

        Example:
            >>> prediction.quantile(0.95, method="regression").round(3)
            array([2.467])
        """
        if check_choice(method, "method", METHODS) == "exact":
            return super().quantile(levels)
        fitted = self._fitted.affine() if method == "regression" else self._fitted

        def column(level: Floats) -> Floats:
            return self._support.nearest(fitted.response(fitted.law.quantile(level, method=method)))

        return self._columns(column, check_levels(levels))

    def expectile(
        self, levels: ArrayLike, *, method: str = "exact", solver: str = "newton"
    ) -> Floats:
        """Expectiles.

        Args:
            levels: One level or several, strictly between 0 and 1.
            method: "exact", "regression" or "extremal".
            solver: As in `Law.expectile`, for a model with no transform.

        Returns:
            An array of shape (rows, levels), or (rows,) for one level.

        Example:
            >>> prediction.expectile(0.95).round(3)
            array([1.684])
        """
        check_choice(solver, "solver", SOLVERS)
        if check_choice(method, "method", METHODS) == "regression":
            laws, transform = self._fitted.distributions.affine(), self._fitted.transform
            affine = KrigingPrediction(self._rows, laws, transform, support=self._support)
            return affine.expectile(levels, solver=solver)
        if method == "exact" and solver == "newton":
            return super().expectile(levels)
        if self._fitted.is_curved:
            raise InputError(
                "Expectiles do not pass through a transform, so the extremal predictor and the "
                f"other solvers need a model fitted with {option('transform', 'none')}."
            )
        if method == "exact" and not self._is_one_law:
            # Every solver finds the same value, and only Newton's applies to a mixture.
            return super().expectile(levels)

        def column(level: Floats) -> Floats:
            x = self._fitted.law.expectile(level, method=method, solver=solver)
            return np.clip(self._fitted.response(x), self._support.floor, self._support.ceiling)

        return self._columns(column, check_levels(levels))

    @property
    def _is_one_law(self) -> bool:
        leans = self._fitted.distributions.sides is not None
        return not (self._others or leans or self._support != _EVERY_NUMBER)

    def _chunk(self, rows: slice) -> Prediction:
        latent = self._first.take(rows)
        if self._others:
            assert self._weights is not None
            components = [latent, *(other.take(rows) for other in self._others)]
            latent = Mixture(components, self._weights[:, rows])
        return latent if self._support == _EVERY_NUMBER else Supported(latent, self._support)

    def _in_chunks(
        self, function: Callable[[Prediction, Floats], Floats], at: Floats, *, integrates: bool
    ) -> Floats:
        """Apply a function to the distributions and to `at`, which has one row or one for each."""
        size = _ROWS_TO_MIX if self._others else max(self._count, 1)
        if integrates and (self._fitted.is_curved or not self._is_one_law):
            size = _ROWS_TO_INTEGRATE

        def on_chunk(rows: slice) -> Floats:
            return function(self._chunk(rows), at if len(at) == 1 else at[rows])

        return np.concatenate(list(map_tasks(on_chunk, spans(self._count, size))))

    def _quantile(self, levels: Floats) -> Floats:
        return self._in_chunks(lambda part, at: part._quantile(at), levels, integrates=False)

    def _cdf(self, y: Floats) -> Floats:
        return self._in_chunks(lambda part, at: part._cdf(at), y, integrates=False)

    def _survival(self, y: Floats) -> Floats:
        return self._in_chunks(lambda part, at: part._survival(at), y, integrates=False)

    def _logpdf(self, y: Floats) -> Floats:
        return self._in_chunks(lambda part, at: part._logpdf(at), y, integrates=False)

    def _mean(self) -> Floats:
        return self._in_chunks(lambda part, _: part._mean(), np.zeros((1, 1)), integrates=True)

    def _excess(self, y: Floats, upper: bool) -> Floats:
        return self._in_chunks(lambda part, at: part._excess(at, upper), y, integrates=True)

    def _expectile(self, level: Floats) -> Floats:
        return self._in_chunks(lambda part, at: part._expectile(at), level, integrates=True)

    def _shortfall(self, level: Floats, upper: bool) -> Floats:
        return self._in_chunks(lambda part, at: part._shortfall(at, upper), level, integrates=True)
