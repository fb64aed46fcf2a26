"""The kernels themselves. In the formulas, h is the distance divided by the range."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import gammaln, kve

from quantfield.arrays import Floats
from quantfield.errors import InputError
from quantfield.kernels import mixture
from quantfield.kernels.base import Kernel, Shape

_MAX_SMOOTHNESS = 25.0
_CLOSED_FORMS = {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1 / 3, 1.0, 1.0]}


@dataclass(frozen=True, repr=False)
class Exponential(Kernel):
    """exp(-h): a rough field.

    Args:
        range, variance, nugget, ratio, angle, vertical: As for `Kernel`.

    Example:
        >>> import quantfield as qf
        >>> qf.kernels.Exponential(range=100).correlation([50, 100]).round(3)
        array([0.607, 0.368])
    """

    def profile(self, distance: Floats) -> Floats:
        return np.exp(-distance)


@dataclass(frozen=True, repr=False)
class SquaredExponential(Kernel):
    """exp(-h²): an infinitely smooth field.

    Args:
        range, variance, nugget, ratio, angle, vertical: As for `Kernel`.

    Example:
        >>> import quantfield as qf
        >>> qf.kernels.SquaredExponential(range=100).correlation([50, 100]).round(3)
        array([0.779, 0.368])
    """

    def profile(self, distance: Floats) -> Floats:
        return np.exp(-(distance**2))


@dataclass(frozen=True, repr=False)
class Spherical(Kernel):
    """1 - 1.5 h + 0.5 h³ up to the range, and zero beyond it.

    Args:
        range, variance, nugget, ratio, angle, vertical: As for `Kernel`.

    Example:
        >>> import quantfield as qf
        >>> qf.kernels.Spherical(range=100).correlation([50, 100]).round(3)
        array([0.312, 0.   ])
    """

    def profile(self, distance: Floats) -> Floats:
        h = np.minimum(distance, 1)
        return np.asarray((1 - h) ** 2 * (1 + h / 2))


@dataclass(frozen=True, repr=False, kw_only=True)
class Matern(Kernel):
    """2^(1-ν) / Γ(ν) u^ν K_ν(u), with u = h √(2ν) and ν the `smoothness`; ν = 1/2 is exp(-h).

    Args:
        range, variance, nugget, ratio, angle, vertical: As for `Kernel`.
        smoothness: ν. The higher it is, the smoother the field.

    Example:
        >>> import quantfield as qf
        >>> qf.kernels.Matern(range=100, smoothness=1.5).correlation([50, 100]).round(3)
        array([0.785, 0.483])
    """

    smoothness: float | None = None

    shapes: ClassVar[dict[str, Shape]] = {"smoothness": Shape(0.8, 0.6, 0.1, 6.0)}
    is_costly: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.smoothness or 0) > _MAX_SMOOTHNESS:
            raise InputError(
                f"The smoothness must be at most {_MAX_SMOOTHNESS:g}, not {self.smoothness:g}. "
                "SquaredExponential is the limit of ever smoother kernels."
            )

    def profile(self, distance: Floats) -> Floats:
        return self._completed(distance, _matern(distance, self.known("smoothness")))

    def recurring_profile(self, distance: Floats) -> Floats:
        smoothness = self.known("smoothness")
        is_covered = mixture.LOWEST <= smoothness <= mixture.HIGHEST
        if (
            smoothness in _CLOSED_FORMS
            or not is_covered
            or type(self).profile is not Matern.profile
        ):
            return self.profile(distance)
        return self._completed(distance, mixture.matern(distance, smoothness))

    def _completed(self, distance: Floats, matern: Floats) -> Floats:
        return matern


@dataclass(frozen=True, repr=False, kw_only=True)
class TwoRange(Matern):
    """A Matérn kernel plus a longer one of smoothness 3/2, for fields with two scales.

    Args:
        range, variance, nugget, ratio, angle, vertical: As for `Kernel`. The range is the shorter
            one, and the variance that of the sum.
        smoothness: That of the shorter.
        long_range: The longer's range, over the shorter's.
        long_variance: The longer's variance, over the shorter's.

    Example:
        >>> import quantfield as qf
        >>> kernel = qf.kernels.TwoRange(100, smoothness=0.5, long_range=10, long_variance=1)
        >>> kernel.correlation([100, 1000]).round(3)
        array([0.677, 0.242])
    """

    long_range: float | None = None
    long_variance: float | None = None

    shapes: ClassVar[dict[str, Shape]] = {
        **Matern.shapes,
        "long_range": Shape(10.0, 1.5, 1.0, 1e4),
        "long_variance": Shape(1.0, 1.5, 1e-3, 1e3),
    }
    typical_range: ClassVar[float] = 1 / 8

    def _completed(self, distance: Floats, matern: Floats) -> Floats:
        weight = self.known("long_variance")
        longer = _matern(distance / self.known("long_range"), 1.5)
        return (matern + weight * longer) / (1 + weight)


def _matern(distance: Floats, smoothness: float) -> Floats:
    u = np.minimum(math.sqrt(2 * smoothness) * distance, 1e3)
    if polynomial := _CLOSED_FORMS.get(smoothness):
        return np.asarray(np.polyval(polynomial, u) * np.exp(-u))
    with np.errstate(over="ignore", invalid="ignore"):
        scale = np.exp((1 - smoothness) * math.log(2) - gammaln(smoothness) - u)
        value = scale * u**smoothness * kve(smoothness, u)
    # The Bessel function overflows only where the correlation rounds to one.
    return np.where(np.isfinite(value) | np.isnan(u), np.minimum(value, 1), 1.0)
