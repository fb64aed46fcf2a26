"""The options of joint quantile regression: their checks, their roles and their stored form."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import pandas as pd

from quantfield.arrays import State
from quantfield.base.model import Model
from quantfield.checks import check_choice, check_count, check_positive
from quantfield.data import table
from quantfield.data.formula import parse_formula
from quantfield.data.roles import Roles, column_option
from quantfield.data.sample import Sample
from quantfield.data.support import Limits, check_limits
from quantfield.errors import InputError
from quantfield.joint.copulas.registry import ELLIPTICAL, PAIRS
from quantfield.joint.dependence import Dependence, Spatial, dependence_from_state
from quantfield.joint.marginal.bases import BASES
from quantfield.joint.marginal.priors import PRIORS
from quantfield.joint.sampler.chains import LEAST_DRAWS
from quantfield.joint.structures.panel import read_labels
from quantfield.state import NewerStateError, check_keys
from quantfield.wording import option, phrase

_COPULAS = (*ELLIPTICAL, *PAIRS)
_BASES = ("auto", *BASES)


@dataclass(frozen=True)
class JointOptions(Model):
    """All of `JointQR` that its fit needs. That class documents the options."""

    formula: str
    dependence: Dependence | None = None
    copula: str = "gaussian"
    base: str = "auto"
    _: KW_ONLY
    prior: str = "default"
    limits: Limits = "auto"
    censored: str | None = column_option()
    weights: str | None = column_option()
    chains: int = 4
    ess: float = 400
    max_draws: int = 10_000
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        parse_formula(self.formula, ["x"])
        check_choice(self.copula, "copula", _COPULAS)
        check_choice(self.base, "base", _BASES)
        check_choice(self.prior, "prior", PRIORS)
        if self.base == "flexible" and self.prior != "default":
            raise InputError(
                f"{option('prior', self.prior)} warps a fixed law, so it cannot have "
                f"{option('base', 'flexible')}. Leave {option('base')} out, or name a law."
            )
        object.__setattr__(self, "limits", check_limits(self.limits))
        object.__setattr__(self, "chains", check_count(self.chains, "chains", 2))
        object.__setattr__(self, "max_draws", check_count(self.max_draws, "max_draws", LEAST_DRAWS))
        object.__setattr__(self, "ess", check_positive(self.ess, "ess"))
        if self.max_seconds is not None:
            object.__setattr__(self, "max_seconds", check_positive(self.max_seconds, "max_seconds"))
        for name in ("censored", "weights"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(
                    f"{option(name)} takes the name of a column. Add the values to the table."
                )
        self._check_dependence()

    @property
    def _base(self) -> str:
        """The name of the base in use."""
        if self.base != "auto":
            return self.base
        return "flexible" if self.prior == "default" else "logistic"

    def _check_dependence(self) -> None:
        dependence = self.dependence
        if dependence is None:
            if self.copula != "gaussian":
                example = phrase(
                    python="qf.Spatial(coords)", command_line=option("dependence", "spatial")
                )
                raise InputError(
                    f"{option('copula', self.copula)} needs a dependence, such as {example}. "
                    f"For heavy tails in independent rows, use {option('base', 't')}."
                )
        elif not isinstance(dependence, Dependence):
            raise InputError(
                "dependence must be None, qf.Spatial(coords), qf.Exchangeable(group), "
                f"qf.Autoregressive(group, time) or qf.Temporal(group, time), not {dependence!r}."
            )
        elif self.copula not in dependence._copulas:
            raise InputError(
                f"qf.{type(dependence).__name__} does not support the {self.copula} copula, which "
                "links pairs of successive rows. Use 'gaussian' or 't', or qf.Autoregressive."
            )
        elif self.weights:
            raise InputError(
                f"{option('weights')} is for independent rows only. Drop it, or the dependence."
            )

    def roles(self) -> Roles:
        """The columns of the model and of its dependence. ``fresh=True`` predicts without those."""
        own = super().roles()
        if self.dependence is None:
            return own
        roles = self.dependence._roles()
        return replace(roles, columns={**own.columns, **roles.columns})

    def sample(self, data: pd.DataFrame) -> Sample:
        """The rows that `fit` would use. A row with no cluster label is refused, not dropped."""
        if group := self.roles().columns.get("group"):
            read_labels(table.as_frame(data), group)
        return super().sample(data)

    def placed(self, coords: tuple[str, ...], crs: str | None) -> Self:
        """The same model, with the coordinates that a fit found named in its dependence."""
        if not isinstance(self.dependence, Spatial):
            return self
        return replace(self, dependence=replace(self.dependence, coords=coords, crs=crs))

    def _state(self) -> State:
        return {
            "formula": self.formula,
            "dependence": None if self.dependence is None else self.dependence._state(),
            "copula": self.copula,
            "base": self.base,
            "prior": self.prior,
            "limits": list(self.limits) if isinstance(self.limits, tuple) else self.limits,
            "censored": self.censored,
            "weights": self.weights,
            "chains": self.chains,
            "ess": self.ess,
            "max_draws": self.max_draws,
            "max_seconds": self.max_seconds,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        check_keys(
            state,
            "formula",
            "dependence",
            "copula",
            "base",
            "prior",
            "limits",
            "censored",
            "weights",
            "chains",
            "ess",
            "max_draws",
            "max_seconds",
        )
        for key, known in (("copula", _COPULAS), ("base", _BASES), ("prior", PRIORS)):
            if state[key] not in known:
                raise NewerStateError(
                    f"the {key} {state[key]!r:.40} is not one that this version knows"
                )
        dependence = state["dependence"]
        return cls(
            formula=state["formula"],
            dependence=None if dependence is None else dependence_from_state(dependence),
            copula=state["copula"],
            base=state["base"],
            prior=state["prior"],
            limits=state["limits"],
            censored=state["censored"],
            weights=state["weights"],
            chains=state["chains"],
            ess=state["ess"],
            max_draws=state["max_draws"],
            max_seconds=state["max_seconds"],
        )
