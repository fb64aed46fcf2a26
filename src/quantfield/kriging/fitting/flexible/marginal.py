"""The marginal likelihood of some rows, with its derivatives by each variance and range.

z = constant + straight effects + surface over covariates and place + field + noise
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from quantfield.arrays import Floats
from quantfield.kriging.fitting.flexible.triangles import inverse_root
from quantfield.kriging.flexible.features import Inputs
from quantfield.kriging.flexible.matern import FAR, squared_distances
from quantfield.parallel import spans

#: The prior variance of the constant, for a response of unit variance.
VAGUE = 25.0
_JITTER = 1e-6
# Single precision serves while each row's noise is this share of the largest covariance.
_LEAST_NOISE_FOR_SINGLE = 3e-4
_COLUMNS_AT_ONCE = 96


class Variances(NamedTuple):
    """The variances and ranges.

    Attributes:
        field: A factor on the pilot's covariance.
        noise: A factor on the pilot's noise, but not on its firm part.
        surface: The surface's variance.
        slopes: The prior variance of each straight effect.
        rates: One over each axis's range.
    """

    field: float
    noise: float
    surface: float
    slopes: Floats
    rates: Floats


class Derivatives(NamedTuple):
    """Minus the log likelihood, and its derivatives by the log of each variance and range.

    Attributes:
        loss: Its value.
        gradient: Its slopes.
        effects: Half their cross product is the average of the observed and expected information.
        fading: What that misses on its diagonal, where a part is fading out.
    """

    loss: float
    gradient: Floats
    effects: np.ndarray
    fading: Floats


class Marginal(NamedTuple):
    """Some rows, with a response of unit variance and the pilot's covariances among them."""

    inputs: Inputs
    z: Floats
    field: Floats
    noise: Floats
    firm_noise: Floats

    def take(self, rows: slice) -> "Marginal":
        """Fewer rows."""
        field = np.ascontiguousarray(self.field[rows, rows])
        return Marginal(
            self.inputs.take(rows), self.z[rows], field, self.noise[rows], self.firm_noise[rows]
        )

    def at(self, found: Variances) -> Derivatives:
        """The loss and its derivatives, in single precision where that is enough."""
        linear = self.inputs.linear * np.sqrt(found.slopes)
        curved, noise = self.inputs.curved * found.rates, found.noise * self.noise
        fixed = self.firm_noise + _JITTER
        largest = (linear**2).sum(axis=1) + found.field * self.field.diagonal()
        largest += found.surface * (1 + (curved**2).sum(axis=1) / 10)
        is_single = (noise + fixed).min() > _LEAST_NOISE_FOR_SINGLE * largest.max()
        kind = np.float32 if is_single else np.float64
        linear, curved = np.asfortranarray(linear, kind), np.asfortranarray(curved, kind)
        total, decay = self._covariance(found, linear, curved)
        total[np.diag_indices(len(total))] += noise + fixed
        inverse = _Inverse(total)

        white_z, white_linear = inverse.whiten(self.z[:, None])[:, 0], inverse.whiten(linear)
        weights, slopes = inverse.solve_white(white_z), white_z @ white_linear
        # Each parameter's derivative of the covariance, times the weights, and whitened.
        of_field = found.field * (self.field @ weights)
        of_ranges = _range_effects(decay, curved, weights)
        others = [of_field, noise * weights, fixed * weights + VAGUE * weights.sum()]
        white = inverse.whiten(np.column_stack([*others, of_ranges]))
        white[:, 2] = white_z - white[:, :3].sum(axis=1) - white_linear @ slopes
        effects = np.hstack([white[:, :3], white_linear * slopes, white[:, 3:]])

        # Twice the loss's derivatives, by the covariance and then by the logs.
        by = inverse.less_square(weights)
        diagonal = by.diagonal().astype(float)
        np.fill_diagonal(by, 0)
        by_field = 2 * np.einsum("ij,ij->", by.T, self.field) + diagonal @ self.field.diagonal()
        by_parts = np.r_[found.field * by_field, diagonal @ noise]
        by_slopes = np.einsum("ij,ij->j", white_linear, white_linear) - slopes**2
        by_fixed = diagonal @ fixed + inverse.level_share - VAGUE * weights.sum() ** 2
        # The derivatives by all the variances add up to that by a factor on the whole.
        squares = float(white_z.astype(float) @ white_z)
        by_surface = len(by) - squares - by_parts.sum() - by_slopes.sum() - by_fixed
        by *= decay
        by_ranges = _sums_over_pairs(by, curved)
        gradient = np.r_[by_parts, by_surface, by_slopes, by_ranges]
        loss = inverse.half_log_determinant + squares / 2
        fading = np.maximum(np.r_[by_parts, by_surface, by_slopes, -2 * by_ranges], 0)
        return Derivatives(loss, gradient / 2, effects, fading / 4)

    def _covariance(
        self, found: Variances, linear: np.ndarray, curved: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Lower triangles: of the effects, surface and field; and of the surface's exponential."""
        total = get_blas_funcs("syrk", [linear])(1, linear, lower=True)
        decay = np.zeros_like(total)
        for some in spans(len(total), _COLUMNS_AT_ONCE):
            below = slice(some.start, None)
            distance = squared_distances(curved[some], curved[below])
            np.sqrt(np.clip(distance, 0, FAR**2, out=distance), out=distance)
            np.fill_diagonal(distance, 0)
            decay.T[some, below] = factor = float(found.surface) * np.exp(-distance)
            distance += 1
            distance *= factor
            distance += np.multiply(self.field[some, below], found.field, dtype=total.dtype)
            total.T[some, below] += distance
        return total, decay


class _Inverse:
    """That of a covariance plus the constant's, which would swamp it in single precision."""

    def __init__(self, covariance: np.ndarray) -> None:
        self.root = inverse_root(covariance)
        ones = self.root @ np.ones(len(covariance), covariance.dtype)
        length = float(np.linalg.norm(ones))
        self.along, self.kept = ones / length, (1 + VAGUE * length**2) ** -0.5
        self.level_share = 1 - self.kept**2
        logs = np.log(self.root.diagonal(), dtype=float)
        self.half_log_determinant = -float(logs.sum() + np.log(self.kept))

    def _shrink(self, white: np.ndarray) -> np.ndarray:
        white -= np.multiply.outer((1 - self.kept) * (self.along @ white), self.along).T
        return white

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        return self._shrink(get_blas_funcs("trmm", [self.root])(1, self.root, columns, lower=True))

    def solve_white(self, white: np.ndarray) -> np.ndarray:
        """The inverse times the vector that was whitened."""
        return np.asarray(self._shrink(white.copy()) @ self.root)

    def less_square(self, vector: np.ndarray) -> np.ndarray:
        """The lower triangle of the inverse, less the vector's outer square. It spoils the root."""
        both = np.column_stack([self.level_share**0.5 * (self.along @ self.root), vector])
        lower = get_lapack_funcs("lauum", [self.root])(self.root, lower=True, overwrite_c=True)[0]
        update = get_blas_funcs("syrk", [lower])
        return np.asarray(update(-1, both, 1, lower, lower=True, overwrite_c=True))


def _range_effects(lower: np.ndarray, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row and axis, the sum over rows of a symmetric entry, weight and squared gap."""
    width, squares = points.shape[1], points**2
    columns = np.column_stack([points, squares, np.ones_like(weights)]) * weights[:, None]
    sums = get_blas_funcs("symm", [lower])(1, lower, columns, lower=True)
    return np.asarray(squares * sums[:, -1:] - 2 * points * sums[:, :width] + sums[:, width:-1])


def _sums_over_pairs(lower: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each axis, the sum of a symmetric matrix's entries times their rows' squared gaps."""
    ones = np.ones(len(lower), lower.dtype)
    products = get_blas_funcs("trmm", [lower])(1, lower, points, lower=True)
    totals = lower @ ones + ones @ lower
    return np.asarray(2 * totals @ points**2 - 4 * np.einsum("ij,ij->j", products, points))
