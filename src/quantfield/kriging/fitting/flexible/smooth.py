"""Learning the smooth part of a flexible trend, under the pilot's field."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from quantfield.arrays import Floats, Integers
from quantfield.compiled.blas import triangular_multiply_rows
from quantfield.kriging.fitting.flexible.marginal import VAGUE, Marginal, Variances
from quantfield.kriging.fitting.flexible.pilot import Pilot
from quantfield.kriging.fitting.flexible.regression import Regression, regress
from quantfield.kriging.fitting.flexible.relevance import learn_relevance
from quantfield.kriging.fitting.flexible.triangles import inverse_root
from quantfield.kriging.flexible.features import Inputs
from quantfield.kriging.flexible.matern import correlations
from quantfield.kriging.flexible.surface import DRAWS, Surface
from quantfield.parallel import map_tasks, spans

_MOST_ROWS_FOR_RELEVANCE, _MOST_LANDMARKS = 900, 1000
_ROWS_AT_ONCE = 512
_JITTER = 1e-6
# Beyond this sum of signal over noise, single precision would blur the weights' prior.
_MOST_SIGNAL_FOR_SINGLE = 5e5


class SmoothFit(NamedTuple):
    """The `surface`, its `regression` on the pilot's rows, and the `whitener` of what is left.

    `freedom` is that of its `Relevance`.
    """

    surface: Surface
    regression: Regression
    whitener: sparse.csr_array
    freedom: float


def fit_smooth(inputs: Inputs, pilot: Pilot, sites: Integers) -> SmoothFit:
    """Find each covariate's relevance from a share of the rows, and then the weights from all."""
    generator = np.random.default_rng(0)
    shuffled = generator.permutation(len(pilot.z))
    some = np.sort(shuffled[:_MOST_ROWS_FOR_RELEVANCE])
    found, freedom = learn_relevance(Marginal(inputs.take(some), pilot.z[some], *pilot.among(some)))

    # The surface is taken through its values at the landmarks, as in Nyström's method.
    landmarks = inputs.curved[shuffled[:_MOST_LANDMARKS]] * found.rates
    among = correlations(landmarks, landmarks)
    np.fill_diagonal(among, 0)
    nearest = among.max(axis=1)
    np.fill_diagonal(among, 1 + _JITTER)
    inverse = inverse_root(among.T)
    power = _power(nearest, inverse)
    inverse *= np.sqrt(found.surface)
    basis, reached = _basis(inputs, found, landmarks, inverse, _precision(inputs, found, pilot))
    means, first = basis.mean(axis=0, dtype=float), basis.shape[1] - len(landmarks)
    whitener = pilot.whitener(found.field, found.noise, max(found.surface - reached, 0))
    regression = regress(basis, pilot.z, whitener, sites)

    errors = regression.root @ generator.standard_normal((basis.shape[1], DRAWS)) / np.sqrt(DRAWS)
    weights = np.column_stack([regression.weights, errors])
    # The final fit estimates the mean level again, with its error.
    weights[0, 1:] -= means @ errors / np.sqrt(VAGUE)
    surface = Surface(
        constants=weights[0] * np.sqrt(VAGUE),
        slopes=weights[1:first] * np.sqrt(found.slopes)[:, None],
        heights=inverse.T @ weights[first:],
        landmarks=landmarks,
        rates=found.rates,
        variance=float(found.surface),
        power=power,
    )
    return SmoothFit(surface, regression, whitener, freedom)


def _precision(inputs: Inputs, found: Variances, pilot: Pilot) -> type:
    """Single, which is twice as fast, where that is enough."""
    signal = found.surface + np.einsum("ij,ij,j->i", inputs.linear, inputs.linear, found.slopes)
    noise = found.noise * pilot.noise + pilot.firm_noise
    return np.float32 if (signal / noise).sum() < _MOST_SIGNAL_FOR_SINGLE else np.float64


def _basis(
    inputs: Inputs, found: Variances, landmarks: Floats, inverse: Floats, kind: type
) -> tuple[np.ndarray, float]:
    """Columns for standard normal weights, and the mean variance that the surface's have."""
    first = 1 + inputs.linear.shape[1]
    basis: np.ndarray = np.empty((len(inputs.linear), first + len(landmarks)), kind)
    lower = inverse.astype(basis.dtype, copy=False)

    def fill(rows: slice) -> float:
        basis[rows, 0] = np.sqrt(VAGUE)
        basis[rows, 1:first] = inputs.linear[rows] * np.sqrt(found.slopes)
        heights = basis[rows, first:]
        heights[:] = correlations(inputs.curved[rows] * found.rates, landmarks)
        triangular_multiply_rows(lower, heights)
        return float(np.einsum("ij,ij->i", heights, heights).sum(dtype=float))

    return basis, sum(map_tasks(fill, spans(len(basis), _ROWS_AT_ONCE))) / len(basis)


def _power(nearest: Floats, inverse: Floats) -> float:
    """That of `Surface`, from how well the others, and the nearest, predict each landmark."""
    by_all, by_nearest = 1 / np.einsum("ij,ij->j", inverse, inverse), 1 - nearest**2
    telling = (by_nearest > 100 * _JITTER) & (by_nearest < 0.99)
    if not telling.any():
        return 1.0
    return max(float(np.median(np.log(by_all[telling]) / np.log(by_nearest[telling]))), 1)
