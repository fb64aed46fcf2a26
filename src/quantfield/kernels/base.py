"""What every kernel has: a range, a variance, a nugget and anisotropy; and sums of kernels."""

import dataclasses
import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import cache
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from quantfield.arrays import Floats
from quantfield.errors import InputError


class Shape(NamedTuple):
    """How a fit treats a positive parameter of a kernel's profile. `Kernel.shapes` names them.

    Args:
        typical: Where the search starts, and the median of the log-normal prior.
        scale: The standard deviation of the prior's log.
        lowest: The least value allowed.
        highest: The greatest.

    Example:
        >>> from quantfield.kernels import Shape
        >>> Shape(typical=1.0, scale=0.5, lowest=0.2, highest=2.0).typical
        1.0
    """

    typical: float
    scale: float
    lowest: float
    highest: float


@cache
def _field_names(kind: Any) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(kind))


@dataclass(frozen=True, repr=False)
class Kernel(ABC):
    """The covariance ``variance * profile(distance / range)``, plus `nugget` for each measurement.

    A parameter is fixed when given, and estimated when left out. A kernel with a given `range` is
    isotropic unless its anisotropy is given too. Kernels add with ``+``.

    Args:
        range: The scale of distance, along the direction `angle`.
        variance: The field's variance, without the nugget.
        nugget: The variance that each measurement adds.
        ratio: The range across `angle`, over the range along it.
        angle: In degrees clockwise from north, which is the y axis.
        vertical: The range along a third coordinate, over `range`.

    Example:
        >>> import quantfield as qf
        >>> kernel = qf.kernels.Exponential(range=300, variance=2, nugget=0.5)
        >>> kernel
        Exponential(range=300, variance=2, nugget=0.5)
    """

    range: float | None = None
    variance: float | None = None
    nugget: float | None = None
    _: KW_ONLY
    ratio: float | None = None
    angle: float | None = None
    vertical: float | None = None

    shapes: ClassVar[dict[str, Shape]] = {}

    #: The prior guess of the range, as a share of the sites' radius.
    typical_range: ClassVar[float] = 1 / 2
    #: Whether the profile is slow to compute but smooth, so that tables take few of its values.
    is_costly: ClassVar[bool] = False

    @abstractmethod
    def profile(self, distance: Floats) -> Floats:
        """The correlation function, which is all that a subclass must define.

        Args:
            distance: An array of distances, measured in ranges.

        Returns:
            The correlation at each.

        Example:
            >>> import numpy as np
            >>> kernel.profile(np.array([0.0, 1.0])).round(3)
            array([1.   , 0.368])
        """

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            if type(value) is float and 0 < value < math.inf:  # As in every step of a fit.
                continue
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"The kernel's {name} must be a finite number, not {value!r}.")
            if name == "nugget" and value < 0:
                raise InputError(f"The kernel's nugget is a variance: it cannot be {value!r}.")
            if name not in ("nugget", "angle") and value <= 0:
                raise InputError(f"The kernel's {name} must be positive, not {value!r}.")
            object.__setattr__(self, name, float(value))

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value:.6g}" for name, value in self.given().items())
        return f"{type(self).__name__}({given})"

    @property
    def terms(self) -> tuple["Kernel", ...]:
        """The kernels that it is the sum of; just itself for most."""
        return (self,)

    def __add__(self, other: "Kernel") -> "Kernel":
        """The sum of two kernels, each with its own range and anisotropy."""
        if not isinstance(other, Kernel):
            return NotImplemented
        return Sum(self, other)

    def given(self) -> dict[str, float]:
        """The parameters that have values.

        Returns:
            A dict from their names to their values.

        Example:
            >>> kernel.given()
            {'range': 300.0, 'variance': 2.0, 'nugget': 0.5}
        """
        names = _field_names(type(self))
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def replace(self, **parameters: Any) -> Self:
        """A copy with other parameters.

        Args:
            **parameters: Their new values. None leaves one to be estimated.

        Returns:
            The new kernel.

        Example:
            >>> kernel.replace(nugget=None)
            Exponential(range=300, variance=2)
        """
        return dataclasses.replace(self, **parameters)

    def known(self, name: str) -> float:
        """A parameter's value, which must have been given."""
        value = getattr(self, name)
        if value is None:
            raise InputError(
                f"{self!r} has no {name}. Give it one; only qf.Kriging estimates what is left out."
            )
        return float(value)

    def correlation(self, distance: ArrayLike) -> Floats:
        """The correlation, without the nugget, at distances along the direction `angle`.

        Args:
            distance: Distances in the coordinates' units.

        Returns:
            The correlation at each.

        Example:
            >>> kernel.correlation([0, 300]).round(3)
            array([1.   , 0.368])
        """
        return self.profile(np.abs(np.asarray(distance, dtype=np.float64)) / self.known("range"))

    def recurring_profile(self, distance: Floats) -> Floats:
        """The `profile`, for a subclass that can be quicker where the same distances recur.

        Args:
            distance: A flat array of distances in ranges, which each step of a fit asks for again.

        Returns:
            The correlation at each.

        Example:
            >>> import numpy as np
            >>> kernel.recurring_profile(np.array([0.0, 1.0])).round(3)
            array([1.   , 0.368])
        """
        return self.profile(distance)

    def metric(self, dimension: int) -> Floats:
        """The matrix that turns a difference of points into one whose length is in ranges."""
        stretch = np.eye(dimension)
        if self.ratio not in (None, 1):
            if dimension < 2:
                raise InputError("A kernel's ratio needs at least two coordinates.")
            turn = np.radians(self.known("angle"))
            stretch[:2, :2] = [[np.sin(turn), np.cos(turn)], [np.cos(turn), -np.sin(turn)]]
            stretch[1] /= self.known("ratio")
        if self.vertical not in (None, 1):
            if dimension < 3:
                raise InputError("A kernel's vertical needs three coordinates.")
            stretch[2] /= self.known("vertical")
        return stretch / self.known("range")

    def covariance(self, first: ArrayLike, second: ArrayLike) -> Floats:
        """The covariance, without the nugget, between two sets of points.

        Args:
            first: An array of shape (points, axes).
            second: Another.

        Returns:
            A matrix with a row for each of `first`, and a column for each of `second`.

        Example:
            >>> kernel.covariance([[0, 0]], [[0, 0], [0, 300]]).round(3)
            array([[2.   , 0.736]])
        """
        from scipy.spatial.distance import cdist

        a, b = (np.asarray(points, dtype=np.float64) for points in (first, second))
        metric = self.metric(a.shape[1]).T
        return self.known("variance") * self.profile(
            cdist((a - a[0]) @ metric, (b - a[0]) @ metric)
        )


@dataclass(frozen=True, repr=False, init=False)
class Sum(Kernel):
    """What ``first + second`` gives. Each of its `terms` keeps its own range and anisotropy.

    Its `variance` is their total, and its `nugget` the total of those that are given. Neighbours
    are found in the geometry of the first term, whose `range` it reports.
    """

    summands: tuple[Kernel, ...] = ()

    def __init__(self, *kernels: Kernel) -> None:
        summands = tuple(term for kernel in kernels for term in kernel.terms)
        variances = [term.variance for term in summands if term.variance is not None]
        nuggets = [term.nugget for term in summands if term.nugget is not None]
        first = summands[0]
        values = {name: getattr(first, name) for name in ("range", "ratio", "angle", "vertical")}
        values["variance"] = sum(variances) if len(variances) == len(summands) else None
        values["nugget"] = sum(nuggets) if nuggets else None
        for name, value in (values | {"summands": summands}).items():
            object.__setattr__(self, name, value)

    @property
    def terms(self) -> tuple[Kernel, ...]:
        return self.summands

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.summands))

    def given(self) -> dict[str, float]:
        return {name: value for name, value in super().given().items() if name != "summands"}

    def replace(self, **parameters: Any) -> Self:
        """A copy with another nugget. Other parameters belong to its terms."""
        if others := parameters.keys() - {"nugget"}:
            raise InputError(f"Each term of a sum has its own {min(others)}: replace it there.")
        first, *rest = (term.replace(nugget=None) for term in self.summands)
        return type(self)(first.replace(nugget=parameters.get("nugget", self.nugget)), *rest)

    def profile(self, distance: Floats) -> Floats:
        """The correlation at distances in the first term's ranges, along each term's own angle."""
        lengths = distance * self.known("range")
        parts = [term.known("variance") * term.correlation(lengths) for term in self.summands]
        return np.asarray(np.sum(parts, axis=0) / self.known("variance"))

    def covariance(self, first: ArrayLike, second: ArrayLike) -> Floats:
        return np.asarray(np.sum([term.covariance(first, second) for term in self.terms], axis=0))
