"""What a fit asks of each part, and what it tells it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from quantfield.arrays import Floats, Integers
from quantfield.covariance import Covariance
from quantfield.covariance.batches import Adjoints
from quantfield.kriging.layout import Layout
from quantfield.kriging.ordered import OrderedRows

#: The free parameters of one part, by names that mean nothing outside it.
Values = dict[str, float]

# The gain in log posterior that a part must bring. The priors shrink what is kept, so it is low.
WORTH_KEEPING = 1.0


class Prior(NamedTuple):
    """A Student prior on a parameter that is held softly between two bounds.

    Few degrees of freedom `df` steady a small sample and yield to clear evidence. `information`
    is a rough guess at the likelihood's curvature for each row, and only scales the search.
    """

    centre: float
    scale: float
    lowest: float
    highest: float
    df: float = 4.0
    information: float = 0.05

    @classmethod
    def around(cls, centre: float, scale: float, reach: float, **options: float) -> "Prior":
        """A prior with bounds at `reach` on either side."""
        return cls(centre, scale, centre - reach, centre + reach, **options)


class Setting(NamedTuple):
    """The data that a part is fitted to.

    Attributes:
        layout: Where the sites lie.
        rows: The rows.
        scored: Those of them whose conditional densities make the likelihood.
        variance: A first guess at the variance about the trend, on the transformed scale.
    """

    layout: Layout
    rows: OrderedRows
    scored: Integers
    variance: float


class TransformedAt(NamedTuple):
    """A loss's derivatives by z = T(y) and by log dz/dy, at some values y."""

    y: Floats
    by_z: Floats
    by_log_slope: Floats


@dataclass
class Derivatives:
    """A loss's derivatives by everything that the parts decide.

    A part that was computed from another adds to that one's, so they are read in reverse order.

    Attributes:
        covariance: The covariance at which they were taken.
        solver: The derivatives by that covariance, and by each row's noise.
        mean: Those by each row's trend.
        log_spread: Those by the log of each row's spread.
        transformed: Those by the transform.
        log_variance: That by the log of the kernel's variance, through the noise.
        law: What the family's loss summed, after the loss itself.
        n: The degrees of freedom of each replicate's `q`.
        q: Each replicate's squared Mahalanobis distance.
        coefficients: Those by the trend's coefficients, through the errors of its columns.
    """

    covariance: Covariance
    solver: Adjoints
    mean: Floats
    log_spread: Floats
    transformed: list[TransformedAt]
    log_variance: float = 0.0
    law: Floats = field(default_factory=lambda: np.empty(0))
    n: Floats = field(default_factory=lambda: np.empty(0))
    q: Floats = field(default_factory=lambda: np.empty(0))
    coefficients: Floats | float = 0.0


class Rival(NamedTuple):
    """A part to try in place of the present one.

    Attributes:
        part: The rival.
        margin: The gain in log posterior at which it wins; negative for a simpler one.
        start: Where its search starts, so far as that differs from the present mode.
        afresh: Whether every part should forget what the rival calls into question.
        must_predict: Whether it must also do no harm to left-out rows, in the response's units.
        is_far: Whether its mode may be far from its start, and is seldom the better one.
    """

    part: "Part"
    margin: float
    start: Values | None = None
    afresh: bool = False
    must_predict: bool = False
    is_far: bool = False


class Part:
    """One part of a model, with some parameters left to estimate. It is immutable.

    Each also has `at`, which gives its value from its parameters and the values it rests on.
    """

    name: ClassVar[str]

    def priors(self, setting: Setting) -> dict[str, Prior]:
        """The free parameters and their priors."""
        return {}

    def gradient(self, values: Values, setting: Setting, by: Derivatives) -> Values:
        """The chain rule: the loss's derivatives by the free parameters."""
        return {}

    def richer(self, values: Values, setting: Setting) -> Iterator[Rival]:
        """What "auto" tries adding, given the present mode."""
        return iter(())

    def simpler(self, values: Values, setting: Setting) -> Iterator[Rival]:
        """What "auto" tries doing without, once everything has been added."""
        return iter(())

    def plain(self) -> "Part":
        """What "auto" falls back on in wide gaps."""
        return self

    def afresh(self, values: Values) -> Values:
        """The values to keep when the division between structure and noise is in question."""
        return values


def central_differences(
    function: Callable[[Values], Any], values: Values, names: Iterable[str]
) -> dict[str, Any]:
    """Derivatives of the cheap maps from parameters to a kernel, a family or a transform."""
    step = 1e-5
    return {
        name: (
            function(values | {name: values[name] + step})
            - function(values | {name: values[name] - step})
        )
        / (2 * step)
        for name in names
    }
