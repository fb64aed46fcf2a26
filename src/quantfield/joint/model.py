"""Joint quantile regression: the model's options, and the checks before sampling."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields, replace
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quantfield.arrays import Floats, Integers, State
from quantfield.base.model import Model
from quantfield.checks import check_choice, check_count, check_positive
from quantfield.data import table
from quantfield.data.formula import parse_formula
from quantfield.data.response import response_transform
from quantfield.data.roles import Roles, column_option
from quantfield.data.sample import Sample
from quantfield.errors import InputError, collect_notices, notify
from quantfield.joint.copulas.registry import ELLIPTICAL, PAIRS
from quantfield.joint.dependence import DEPENDENCES, Dependence, Spatial
from quantfield.joint.fit import LEAST_DRAWS, JointFit, run_chains
from quantfield.joint.marginal.bases import BASES
from quantfield.joint.marginal.model import Marginal
from quantfield.joint.marginal.priors import PRIORS
from quantfield.joint.posterior import Posterior
from quantfield.joint.sampler.chains import start_chains
from quantfield.joint.sampler.convergence import Goal
from quantfield.joint.structures.base import Structure, independent_rows
from quantfield.joint.structures.panel import read_labels
from quantfield.parallel import serial_blas
from quantfield.progress import Progress

_SPARE_ROWS = 8
_MOST_TERMS = 100


@dataclass(frozen=True)
class JointQR(Model, fit=JointFit):
    """Joint quantile regression: Y = β₀(U) + x'β(U), with all levels estimated at once.

    The quantile planes never cross. Dependence between rows is a copula on their levels U.

    Parameters
    ----------
    formula
        As in R, such as ``"pm ~ elevation + bs(urban, df=4)"``. It needs its intercept.
    dependence
        None, or a `Spatial`, `Exchangeable`, `Autoregressive` or `Temporal`.
    copula
        "gaussian" or "t"; with `Autoregressive` also "gumbel" or "clayton".
    base
        The prior guess of the response's shape, which sets its tails: "logistic", "t" (heavy),
        or, to keep a positive response positive, "gamma" or "pareto" (heavy).
    prior
        "default", or "published" for that of Yang and Tokdar, which samples far more slowly.
    censored
        A column that holds "left", "right" or nothing.
    weights
        A column of frequency weights, for independent rows only.
    chains
        How many chains to run.
    ess
        The effective sample size that every coefficient must reach at levels 0.05 to 0.95.
    max_draws, max_seconds
        The budget: draws per chain (or 100 gradients for each), and time. The warm-up
        always finishes. A fit that stops on time is not reproducible.
    """

    formula: str
    dependence: Dependence | None = None
    copula: str = "gaussian"
    base: str = "logistic"
    _: KW_ONLY
    prior: str = "default"
    censored: str | None = column_option()
    weights: str | None = column_option()
    chains: int = 4
    ess: float = 400
    max_draws: int = 10_000
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        parse_formula(self.formula, ["x"])
        check_choice(self.copula, "copula", (*ELLIPTICAL, *PAIRS))
        check_choice(self.base, "base", BASES)
        check_choice(self.prior, "prior", PRIORS)
        object.__setattr__(self, "chains", check_count(self.chains, "chains", 2))
        object.__setattr__(self, "max_draws", check_count(self.max_draws, "max_draws", LEAST_DRAWS))
        object.__setattr__(self, "ess", check_positive(self.ess, "ess"))
        if self.max_seconds is not None:
            object.__setattr__(self, "max_seconds", check_positive(self.max_seconds, "max_seconds"))
        for name in ("censored", "weights"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(
                    f"{name}= takes the name of a column. Add the values to the table."
                )
        self._check_dependence()

    def _check_dependence(self) -> None:
        dependence = self.dependence
        if dependence is None:
            if self.copula != "gaussian":
                raise InputError(
                    f"copula={self.copula!r} needs a dependence, such as qf.Spatial(coords). "
                    "For heavy tails in independent rows, use base='t'."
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
            raise InputError("weights= is for independent rows only. Drop it, or the dependence.")

    def fit(
        self,
        data: pd.DataFrame,
        *,
        seed: int = 0,
        progress: Progress = False,
        client: Any = None,
        checkpoint: str | PathLike[str] | None = None,
    ) -> JointFit:
        """Sample until converged, or until the budget ends. `client` spreads the chains on Dask.

        With `checkpoint`, that model file is rewritten as the draws come, and
        ``qf.load(checkpoint).extend()`` carries on from it.
        """
        seed = check_count(seed, "seed", 0)
        with collect_notices() as notices, serial_blas():
            sample = self.sample(data)
            self._check_sample(sample)
            posterior = self._posterior(sample)
            if posterior.structure.clustered:
                _check_clusters(posterior.structure)
            starts = [
                posterior.start(np.random.default_rng((seed, c, 0))) for c in range(self.chains)
            ]
            chains = start_chains(posterior.density, np.array(starts), seed)
        goal = Goal(self.ess, 0, self.max_draws, self.max_seconds)
        return run_chains(
            self, sample, notices, posterior, chains, goal, progress, client, checkpoint
        )

    def simulate(
        self,
        data: pd.DataFrame,
        coefficients: Callable[[Floats], ArrayLike],
        *,
        strength: float | pd.Series | dict[Any, float] | None = None,
        df: float | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Draw a response for every row of `data` from this model with given parameters.

        `coefficients` maps n levels to an (n, terms) array. `strength` is the spatial share α or
        the clusters' strength, as one number or by label; `df` is the t copula's. The range is
        the dependence's own ``range=``. Returns `data` with the response and its ``level``.
        """
        from quantfield.joint.simulation import simulate_given

        return simulate_given(self, table.as_frame(data), coefficients, strength, df, seed)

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

    def _structure(self, frame: pd.DataFrame, points: Floats | None) -> Structure:
        if self.dependence is None:
            return independent_rows(len(frame))
        return self.dependence._arrange(frame, points, self.copula, self.prior)

    def _posterior(self, sample: Sample, ranges: Floats | None = None) -> Posterior:
        response, censoring, weights = _observations(sample)
        marginal = Marginal(sample.matrix, response, weights, self.base, self.prior)
        structure = self._structure(sample.data, sample.points if sample.space else None)
        if ranges is not None and structure.ranges is not None:
            # A stored grid wins, since it is what the stored draws refer to.
            structure.ranges = ranges = np.array(ranges, np.float64)
            if (
                ranges.ndim != 1
                or not 2 <= ranges.size <= 10_000
                or not (np.isfinite(ranges) & (ranges > 0)).all()
            ):
                raise InputError("The stored ranges are not valid.")
        return Posterior(marginal, structure, self.copula == "t", censoring)

    def _check_sample(self, sample: Sample) -> None:
        response, censoring, weights = _observations(sample)
        name, terms = sample.design.response, len(sample.design.terms)
        seen = (censoring == 0) & (weights > 0)
        if not sample.design.has_intercept:
            raise InputError("JointQR needs an intercept. Remove '0 +' or '- 1' from the formula.")
        if terms > _MOST_TERMS:
            raise InputError(
                f"The formula has {terms} terms, and JointQR takes at most {_MOST_TERMS}. For a "
                "category with many levels, use dependence=qf.Exchangeable(column)."
            )
        if not seen.any():
            raise InputError(
                f"Every value of {name!r} is censored, so its law cannot be estimated."
            )
        if seen.sum() < terms + _SPARE_ROWS:
            raise InputError(
                f"There are too few rows: {seen.sum()} uncensored, where {terms} term(s) need at "
                f"least {terms + _SPARE_ROWS}. Use more data or a simpler formula."
            )
        if np.ptp(response[seen]) == 0:
            raise InputError(
                f"The response {name!r} is constant ({sample.response[seen][0]:g} in every "
                "uncensored row), so it has no quantiles to model."
            )
        x, y = (values[seen] - values[seen].mean(axis=0) for values in (sample.matrix, response))
        x /= np.maximum(np.abs(x).max(axis=0), 1e-300)
        if np.abs(y - x @ np.linalg.lstsq(x, y, rcond=None)[0]).max() < 1e-9 * np.abs(y).max():
            raise InputError(f"The formula fits {name!r} exactly, so it has no quantiles to model.")
        if BASES[self.base].positive and (response <= 0).any():
            raise InputError(
                f"base={self.base!r} needs a positive response, but {(response <= 0).sum()} row(s) "
                f"of {name!r} are zero or less on the formula's scale. Mark them as left-censored "
                "at a positive detection limit, or use base='logistic' or 't'."
            )
        _point_out_ties(name, sample.response[seen])
        if not BASES[self.base].heavy:
            _point_out_outliers(name, response[seen])
        if not 0.5 <= weights[weights > 0].mean() <= 2:
            notify(
                f"Weights are frequencies, so these {len(weights):,} rows count as "
                f"{weights.sum():,.4g}. If they are sampling weights, divide them by their mean."
            )

    def _state(self) -> State:
        options = {field.name: getattr(self, field.name) for field in fields(self)}
        if (dependence := self.dependence) is not None:
            plain = {k: list(v) if isinstance(v, tuple) else v for k, v in vars(dependence).items()}
            options["dependence"] = {"kind": type(dependence).__name__, **plain}
        return options

    @classmethod
    def _from_state(cls, state: State) -> Self:
        options = dict(state)
        if stored := dict(options["dependence"] or {}):
            options["dependence"] = DEPENDENCES[
                check_choice(stored.pop("kind"), "dependence", DEPENDENCES)
            ](**stored)
        return cls(**options)


def _observations(sample: Sample) -> tuple[Floats, Integers, Floats]:
    """Return the response on the formula's scale, its censoring and its weights."""
    transform = response_transform(sample.design.transform)
    # Under sqrt, zero stands for every root that is not positive.
    at_floor = (sample.response == transform.lowest) & (sample.censoring == table.OBSERVED)
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    return (
        transform.forward(sample.response),
        np.where(at_floor, table.LEFT, sample.censoring),
        weights,
    )


def _point_out_ties(name: str, response: Floats) -> None:
    values, counts = np.unique(response, return_counts=True)
    if counts.max() >= max(5, 0.15 * response.size) or values.size < min(20, response.size / 4):
        notify(
            f"The response {name!r} has heavy ties: {values.size} distinct values, and "
            f"{counts.max() / response.size:.0%} of rows equal {values[counts.argmax()]:g}. The "
            "model is continuous and smooths over them. If that is a limit, mark it as censored."
        )


def _point_out_outliers(name: str, response: Floats) -> None:
    low, median, high = np.quantile(response, [0.05, 0.5, 0.95])
    if high > low and (ratio := np.abs(response - median).max() / (high - low)) > 15:
        notify(
            f"A value of {name!r} lies {ratio:,.0f} times as far from the median as the middle 90% "
            "of rows span. A light-tailed base bends to reach it: check the value, or use "
            "base='t' or 'pareto'."
        )


def _check_clusters(structure: Structure) -> None:
    if structure.sizes.max() == 1:
        notify(
            "Every cluster has one row, so the data say nothing about dependence within clusters."
        )
