"""The local Student family: each place has the scale that its nearest sites show."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtr

from quantfield.arrays import Floats, State
from quantfield.covariance import Covariance, Moments
from quantfield.covariance.interface import Loss
from quantfield.errors import InputError
from quantfield.families import Gaussian, LocalStudent, Student
from quantfield.kriging.distributions import RowDistributions
from quantfield.kriging.layout import Layout
from quantfield.kriging.ordered import OrderedRows
from quantfield.kriging.parts.base import (
    WORTH_KEEPING,
    Derivatives,
    Part,
    Prior,
    Rival,
    Setting,
    Values,
)
from quantfield.kriging.parts.family.base import Evidence, FamilyPart, FieldLaw
from quantfield.kriging.parts.family.elliptical import GlobalPart
from quantfield.kriging.parts.family.local_loss import LocalStudentLoss, fading
from quantfield.kriging.simulation.samplers import LocalStudentSampler, Sampler

LOCAL_NEIGHBORS = (8, 20)

# Below this many rows, a Student law is kept to allow for the uncertainty of the parameters.
_FEWEST_FOR_GAUSSIAN = 200
_SITES_TO_TELL, _AS_GOOD_AS_GAUSSIAN = 100, 100


@dataclass(frozen=True)
class LocalLaw(FieldLaw):
    """Beyond the `horizon`, the nearest sites say nothing about a target's roughness.

    If it `is_smooth`, their say fades towards the horizon, and they may count for fractions.
    """

    family: LocalStudent
    horizon: float = math.inf
    is_smooth: bool = False

    is_robust = True
    # The product of conditionals holds at the spacing of the sample. On a finer grid its variance
    # would compound from each level of detail to the next.
    holds_at_any_spacing = False

    def __post_init__(self) -> None:
        if self.family.neighbors is None:
            raise InputError(f"{self.family!r} needs its number of neighbors too, such as 8.")

    @property
    def local(self) -> int:
        return self.family.neighbors or 0

    @property
    def needs_evidence(self) -> bool:
        return False

    def loss(self, rows: OrderedRows, evidence: Evidence) -> tuple[Loss, float]:
        return LocalStudentLoss(self.family, None if rows.observed.all() else ~rows.observed), 0.0

    def precisions(self, evidence: Evidence) -> Floats:
        return np.ones(np.shape(evidence.q))

    def marginal(self, location: Floats, scale: Floats) -> RowDistributions:
        return RowDistributions.marginal(
            Student(self.family.tail or self.family.df), location, scale
        )

    def at_targets(
        self, location: Floats, scale: Floats, moments: Moments, evidence: Evidence
    ) -> RowDistributions:
        df, marginal = self.family.df, self.marginal(location, scale)
        assert df is not None
        near = (
            np.clip(2 - 2 * moments.gap / self.horizon, 0, 1)
            if self.is_smooth
            else moments.gap <= self.horizon
        )
        weight = fading(self.family, moments.gap) * near
        n, q = weight * moments.n, weight * moments.q
        stretched = marginal._replace(stretch=np.sqrt((df + q) / (df + n)))
        if self.family.tail is not None:
            return stretched
        if self.is_smooth:  # Faded sites make no whole number of degrees of freedom.
            count = np.asarray(float(self.local))
            return stretched._replace(n=count, q=count)
        return marginal._replace(n=n, q=q)

    def logpdf(self, vectors: Floats) -> Floats:
        raise InputError(
            "The local Student family's density depends on the sites' order. Use Student."
        )

    def own_sampler(
        self, covariance: Covariance, nugget: float, with_nugget: bool, targets: Floats, count: int
    ) -> Sampler:
        if nugget and not with_nugget:
            raise InputError(
                "The local Student family describes measurements only, so an unconditional draw "
                "cannot leave out the nugget. Keep nugget=True."
            )
        return LocalStudentSampler(covariance, nugget, self.family, targets, count)

    def mix(
        self,
        errors: Floats,
        given: RowDistributions | None,
        sites: int,
        generator: np.random.Generator,
    ) -> Floats:
        """Give each cell its own predicted law, joined by the copula of the Gaussian errors.

        Few sites cannot say whether a heavy tail is each cell's own or the whole map's unknown
        scale. So with few the copula is Student's, which leaves a map's maximum less certain.
        """
        if given is None:
            return errors
        scale = given.scale[:, None]
        normal = np.divide(errors, scale, out=np.zeros(errors.shape), where=scale > 0)
        df = (self.family.tail or math.inf) * (1 + sites / _SITES_TO_TELL)
        if self.is_smooth and sites and df < _AS_GOOD_AS_GAUSSIAN:
            levels = stdtr(
                df, -np.abs(normal) * np.sqrt(df / generator.chisquare(df, len(errors.T)))
            )
        else:
            levels = ndtr(-np.abs(normal))
        lower = given.law().quantile(np.maximum(levels, 1e-300))
        return np.asarray(np.copysign(lower, normal) * scale * given.stretch[:, None])

    def describe(self, evidence: Evidence) -> list[str]:
        return [repr(self.family), "intervals widen where the nearest sites are rough"]

    def state(self) -> State:
        return {"family": self.family.state(), "horizon": self.horizon, "is_smooth": self.is_smooth}


@dataclass(frozen=True)
class LocalPart(FamilyPart):
    """The logs of df, tail and reach. The family and its neighbours may be open to choice."""

    family: LocalStudent
    open: bool = False
    open_neighbors: bool = False
    is_smooth: bool = False

    @property
    def most_local(self) -> int:
        return max(LOCAL_NEIGHBORS) if self.open_neighbors else self.family.neighbors or 0

    @property
    def counts_local(self) -> bool:
        return not self.open_neighbors

    @property
    def may_lean(self) -> bool:
        return self.open

    def smoothed(self) -> FamilyPart:
        return replace(self, is_smooth=True)

    def priors(self, setting: Setting) -> dict[str, Prior]:
        if self.family.df is not None:
            return {}
        # On a small sample, a heavier tail also stands for the uncertainty of the parameters.
        tail = min(15, 3 + len(setting.scored) / 4)
        priors = {
            "df": Prior(math.log(10), 1.0, math.log(0.5), math.log(1000)),
            "tail": Prior(math.log(tail), 1.0, math.log(2.1), math.log(1000)),
            "reach": Prior.around(math.log(setting.layout.extent / 2), 1.5, 10, information=0.005),
        }
        return {name: prior for name, prior in priors.items() if getattr(self.family, name) is None}

    def at(self, values: Values, layout: Layout) -> FieldLaw:
        found: dict[str, Any] = {name: math.exp(value) for name, value in values.items()}
        return LocalLaw(replace(self.family, **found), 2 * layout.diameter, self.is_smooth)

    def gradient(self, values: Values, setting: Setting, by: Derivatives) -> Values:
        return dict(zip(("df", "tail", "reach"), by.law, strict=True))

    def richer(self, values: Values, setting: Setting) -> Iterator[Rival]:
        if self.open_neighbors:
            wider = replace(self.family, neighbors=LOCAL_NEIGHBORS[1])
            yield Rival(replace(self, family=wider), 0)

    def plain(self) -> Part:
        return GlobalPart(Gaussian()) if self.open else self

    def simpler(self, values: Values, setting: Setting) -> Iterator[Rival]:
        if self.open and len(setting.rows) >= _FEWEST_FOR_GAUSSIAN:
            yield Rival(GlobalPart(Gaussian()), -WORTH_KEEPING, is_far=True)
