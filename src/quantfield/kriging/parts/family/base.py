"""What fitting, prediction and simulation ask of a family."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from quantfield.arrays import Floats, Integers, State
from quantfield.covariance import Covariance, Innovations, Moments, Sensitivities
from quantfield.covariance.interface import Loss
from quantfield.families import Family, Gaussian
from quantfield.kriging.distributions import RowDistributions
from quantfield.kriging.layout import Layout
from quantfield.kriging.ordered import OrderedRows
from quantfield.kriging.parts.base import Part, Values
from quantfield.kriging.simulation.samplers import Sampler


class Evidence(NamedTuple):
    """What whole maps say of their ε: n values each, at squared Mahalanobis distance q."""

    n: Floats
    q: Floats

    def of(self, replicate: int) -> "Evidence":
        """That of one replicate."""
        return Evidence(np.asarray(self.n[replicate]), np.asarray(self.q[replicate]))


def mixing_precisions(family: Family, evidence: Evidence) -> Floats:
    """E[ε²] of each map; one where it has no rows to tell, as the mean may not exist."""
    n, q = evidence
    return np.where(n > 0, family.precision(np.maximum(n, 1), np.maximum(q, 1e-10)), 1.0)


class FieldLaw(ABC):
    """A family with every parameter known."""

    family: Family

    #: Whether the likelihood's own estimate of the trend is more robust than least squares.
    is_robust: ClassVar[bool] = False
    #: Whether new realisations of a fitted model can be drawn as those of a known field are.
    holds_at_any_spacing: ClassVar[bool] = True

    @property
    def local(self) -> int:
        """How many of the nearest sites tell how rough a place is."""
        return 0

    @property
    def is_gaussian(self) -> bool:
        """Whether ε is one."""
        return isinstance(self.family, Gaussian)

    @property
    @abstractmethod
    def needs_evidence(self) -> bool:
        """Whether the law depends on a whole map's `Evidence`."""

    @abstractmethod
    def loss(self, rows: OrderedRows, evidence: Evidence) -> tuple[Loss, float]:
        """What the solver sums, and what must be added to that to get minus the log density."""

    @abstractmethod
    def precisions(self, evidence: Evidence) -> Floats:
        """The weight of each map in the likelihood: E[ε²], if it has one ε."""

    def scales(self, evidence: Evidence) -> Floats:
        """Each map's scale against the kernel's, which is about 1/ε."""
        return mixing_precisions(self.family, evidence) ** -0.5

    @abstractmethod
    def marginal(self, location: Floats, scale: Floats) -> RowDistributions:
        """The distributions given no observations."""

    @abstractmethod
    def at_targets(
        self, location: Floats, scale: Floats, moments: Moments, evidence: Evidence
    ) -> RowDistributions:
        """The distributions of targets that were kriged from a map."""

    @abstractmethod
    def logpdf(self, vectors: Floats) -> Floats:
        """The joint log density of whitened vectors."""

    def own_sampler(
        self, covariance: Covariance, nugget: float, with_nugget: bool, targets: Floats, count: int
    ) -> Sampler | None:
        """What draws a field given no data, nugget included; None if `mix` serves."""
        return None

    @abstractmethod
    def mix(
        self,
        errors: Floats,
        given: RowDistributions | None,
        sites: int,
        generator: np.random.Generator,
    ) -> Floats:
        """Turn Gaussian errors, of shape (targets, maps), into this family's."""

    @abstractmethod
    def describe(self, evidence: Evidence) -> list[str]:
        """Lines for a summary."""

    @abstractmethod
    def state(self) -> State:
        """What a model file holds."""


class FamilyPart(Part, ABC):
    """A family whose parameters, if it has any, are left to estimate."""

    name = "family"
    family: Family

    @property
    def most_local(self) -> int:
        """The most neighbours that this part or a rival will ask for q."""
        return 0

    @property
    def counts_local(self) -> bool:
        """Whether the user has said how many neighbours give q."""
        return False

    @property
    def may_lean(self) -> bool:
        """Whether the law may be given a lean."""
        return False

    def smoothed(self) -> "FamilyPart":
        """The same, for predictions from sites whose weights fade."""
        return self

    @property
    def compares_maps(self) -> bool:
        """Whether it is chosen last, by `best_for`."""
        return False

    def best_for(self, evidence: Evidence, rescale: bool) -> tuple["FamilyPart", Values, float]:
        """The best rival, its parameters, and the log of the factor it puts on the variance."""
        raise NotImplementedError

    @abstractmethod
    def at(self, values: Values, layout: Layout) -> FieldLaw:
        """The law."""


@dataclass(frozen=True, eq=False)
class GaussianLoss:
    """log(2π variance)/2 + precision error² / (2 variance), with a precision for each row.

    With E[ε² | data] as the precision, its gradient is that of any elliptical family.
    """

    precisions: Floats | None = None
    local = 0

    def __call__(self, rows: Integers, innovations: Innovations) -> tuple[Floats, Sensitivities]:
        weights = 1.0 if self.precisions is None else self.precisions[rows]
        terms, derivatives = gaussian_terms(innovations, weights)
        return np.array([terms.sum()]), derivatives


def gaussian_terms(
    innovations: Innovations, weights: Floats | float
) -> tuple[Floats, Sensitivities]:
    """Each row's part of `GaussianLoss`, and its derivatives."""
    error, variance = innovations.error, innovations.variance
    by_error = weights * error / variance
    terms = (np.log(2 * np.pi * variance) + by_error * error) / 2
    by_variance = (1 - by_error * error) / (2 * variance)
    return terms, Sensitivities(by_error, by_variance, np.zeros(len(error)))
