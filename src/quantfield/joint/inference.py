"""What a fit says about its coefficients, its dependence and its rows."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from quantfield.arrays import Floats
from quantfield.base.model import Fit
from quantfield.checks import as_numbers, check_levels
from quantfield.data.design import Design
from quantfield.data.formula import parse_formula
from quantfield.data.sample import Sample, Targets
from quantfield.errors import InputError
from quantfield.joint import pointwise
from quantfield.joint.copulas.laws import Law
from quantfield.joint.marginal.model import Curves
from quantfield.joint.posterior import Posterior
from quantfield.joint.sampler.chains import Chains
from quantfield.joint.sampler.convergence import diagnose
from quantfield.joint.scores import EARLIER, MARGINAL, OTHERS
from quantfield.joint.structures.base import Latents, matern
from quantfield.joint.structures.markov import Autoregression, PairChain
from quantfield.joint.structures.panel import Clusters
from quantfield.joint.structures.spatial import Field
from quantfield.joint.structures.temporal import Series
from quantfield.parallel import spans

LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
_LOCAL_DRAWS = 512


def describe(values: Floats, interval: float) -> Floats:
    """Return the mean, sd and interval of the draws along the last axis, as a new last axis."""
    tail = 0.5 * (1 - float(check_levels(interval, "interval").item()))
    ends = np.quantile(values, [tail, 1 - tail], axis=-1)
    return np.stack([values.mean(axis=-1), values.std(axis=-1, ddof=1), *ends], axis=-1)


def tidy(described: Floats, **keys: Any) -> pd.DataFrame:
    """Return a row for each combination of the keys, the last varying fastest."""
    index = pd.MultiIndex.from_product(list(keys.values()), names=list(keys))
    return pd.DataFrame(
        described.reshape(-1, 4), index, ["estimate", "sd", "lower", "upper"]
    ).reset_index()


class Inference(Fit):
    """The summaries of a `JointFit`. Coefficients are on the formula's scale."""

    def __init__(
        self,
        model: Any,
        sample: Sample,
        notices: tuple[str, ...],
        posterior: Posterior,
        chains: Chains,
    ) -> None:
        super().__init__(model, sample, notices)
        self._posterior, self._chains, self._structure = posterior, chains, posterior.structure
        self._draws = chains.draws.reshape(-1, chains.draws.shape[2])

    def _thinned(self, most: int) -> Floats:
        """Return evenly spaced draws."""
        return self._draws[
            np.linspace(0, len(self._draws) - 1, min(most, len(self._draws))).astype(int)
        ]

    def _row_draws(self) -> Floats:
        """Return as many draws as arrays over all rows can hold in some tens of megabytes."""
        return self._thinned(int(np.clip(3e6 / len(self._structure.blocks), 200, 2000)))

    @cached_property
    def _curves(self) -> Curves:
        return self._posterior.marginal.curves(self._draws)

    def _coefficient_draws(self, levels: Floats) -> Floats:
        """Return shape (terms, levels, draws)."""
        return self._posterior.marginal.in_terms(self._curves.at(special.ndtri(levels))).T

    def _diagnosed(self, values: Floats, interval: float, **keys: Any) -> pd.DataFrame:
        ess, rhat = diagnose(values.reshape(-1, *self._chains.draws.shape[:2]))
        return tidy(describe(values, interval), **keys).assign(ess=ess, rhat=rhat)

    def coefficients(self, levels: ArrayLike = LEVELS, *, interval: float = 0.95) -> pd.DataFrame:
        """A table of term, level, estimate (the posterior mean), sd, lower, upper, ess and rhat."""
        at = np.atleast_1d(check_levels(levels))
        return self._diagnosed(
            self._coefficient_draws(at), interval, term=self.design.terms, level=at
        )

    def contrast(
        self,
        terms: str | Mapping[str, float],
        levels: ArrayLike = LEVELS,
        *,
        minus: float | None = None,
        interval: float = 0.95,
    ) -> pd.DataFrame:
        """A term, or a sum such as ``{"a": 1, "a:b": 1}``, less its value at level `minus`.

        The table is that of `coefficients`, with the posterior chance of being ``positive``.
        """
        weights = {terms: 1.0} if isinstance(terms, str) else terms
        known = self.design.terms
        if (
            not isinstance(weights, Mapping)
            or not weights
            or not all(isinstance(w, Real) and np.isfinite(w) for w in weights.values())
        ):
            raise InputError("terms must be a term's name, or a dict from names to finite weights.")
        if unknown := [name for name in weights if name not in known]:
            raise InputError(
                f"There is no term {unknown[0]!r}. The terms are {', '.join(map(repr, known))}."
            )
        at, vector = (
            np.atleast_1d(check_levels(levels)),
            np.array([weights.get(name, 0.0) for name in known]),
        )
        values = np.tensordot(vector, self._coefficient_draws(at), 1)
        if minus is not None:
            values -= np.tensordot(vector, self._coefficient_draws(check_levels([minus])), 1)
        name = " + ".join(
            term if weight == 1 else f"{weight:g} {term}" for term, weight in weights.items()
        )
        return self._diagnosed(values, interval, term=[name], level=at).assign(
            positive=(values > 0).mean(axis=-1)
        )

    def parameters(self, *, interval: float = 0.95) -> pd.DataFrame:
        """The copula's and the base's parameters, in the columns of `coefficients` less level."""
        named = self._posterior.parameters(self._draws)
        values = np.array(list(named.values())).reshape(len(named), len(self._draws))
        return self._diagnosed(values, interval, term=list(named))

    def _latents(self) -> Latents:
        return self._posterior.latents(self._row_draws())

    def clusters(self, *, interval: float = 0.95) -> pd.DataFrame:
        """Each cluster's dependence as Kendall's τ of neighbouring rows, whatever the copula.

        Beside its estimate, sd, lower and upper stand the cluster's ``rows``, the copula's own
        ``parameter``, and the coefficients of ``lower_tail`` and ``upper_tail`` dependence.
        """
        structure = self._structure
        if not isinstance(structure, Clusters):
            raise InputError("This fit has no clusters. See parameters() and correlation().")
        latents = self._latents()
        own = structure.parameter(latents.strength)
        if isinstance(structure, PairChain):
            lower, upper = structure.pair.tail_dependence(own)
        elif latents.df is None:
            lower = upper = np.zeros_like(own)
        else:
            lower = upper = 2 * special.stdtr(
                latents.df + 1, -np.sqrt((latents.df + 1) * (1 - own) / (1 + own))
            )
        result = tidy(
            describe(structure.kendall_tau(latents.strength), interval), cluster=structure.labels
        )
        result = result.assign(
            rows=np.diff(structure.panel.starts), parameter=np.median(own, axis=1)
        )
        result = result.assign(lower_tail=lower.mean(axis=1), upper_tail=upper.mean(axis=1))
        return result.sort_values("cluster", ignore_index=True)

    def correlation(self, distances: ArrayLike, *, interval: float = 0.95) -> pd.DataFrame:
        """The correlation of two rows' latent scores by distance or time lag, with its band.

        For clusters it is the average over them. For the Gumbel and Clayton copulas see `clusters`.
        """
        at, structure = np.atleast_1d(as_numbers(distances, "Distances")), self._structure
        if not (np.isfinite(at) & (at >= 0)).all():
            raise InputError("Distances must be finite, and zero or more.")
        if not structure.dependent or isinstance(structure, PairChain):
            raise InputError("Only a Gaussian or t copula has a correlation function.")
        latents = self._latents()
        if isinstance(structure, Autoregression):
            rho = structure.parameter(latents.strength)
            values = np.array([(rho ** (lag / structure.step)).mean(axis=0) for lag in at])
        else:
            values = np.tile(latents.strength.mean(axis=0), (len(at), 1))
            if isinstance(structure, Field | Series):
                values *= matern(
                    at[:, None] / structure.range_at(latents.position), structure.smoothness
                )
        return tidy(describe(values, interval), distance=at)

    def latent_levels(self, *, interval: float = 0.95) -> pd.DataFrame:
        """Each training row's level U: its rank among all rows with the same covariates."""
        levels = special.ndtr(self._latents().scores[self._structure.slots])
        return tidy(describe(levels, interval), row=self.sample.data.index)

    def residuals(self) -> pd.DataFrame:
        """Each row's ``level`` in its law given the other rows, and that level's normal ``score``.

        They are uniform and standard normal if the model holds. A Markov chain conditions on the
        row before. A censored row gets a random level on its side of the limit.
        """
        structure, posterior, latents = self._structure, self._posterior, self._latents()
        given = (
            EARLIER
            if isinstance(structure, Autoregression)
            else OTHERS
            if structure.dependent
            else MARGINAL
        )
        innovations = pointwise.row_law(posterior, latents, given).innovation(latents.located)[0]
        level, sides = special.ndtr(innovations).mean(axis=1), posterior.censoring
        uniform = np.random.default_rng(0).random(len(level))
        level = np.select(
            [sides < 0, sides > 0], [uniform * level, 1 - uniform * (1 - level)], level
        )
        score = special.ndtri(np.clip(level, 1e-300, 1 - 2e-16))
        return pd.DataFrame(
            {"row": self.sample.data.index, "level": level, "score": score, "censored": sides != 0}
        )

    def _targets(self, new: pd.DataFrame, *, fresh: bool) -> Targets:
        dependence = self.model.dependence
        if fresh or dependence is None:
            return replace(self.sample, space=None).targets(new)
        return self.sample.targets(new, keep=dependence.columns)

    def _at_places(
        self, at: pd.DataFrame | None, summarise: Callable[[Law], Floats], **keys: Any
    ) -> pd.DataFrame:
        """Tabulate a function of the score's law at each place, given the latent field."""
        structure = self._structure
        if not structure.dependent:
            raise InputError("The rows of this fit are independent, so it has no latent field.")
        frame = self.sample.data if at is None else at
        bare = Design(parse_formula("y ~ 1"), {}, {})
        targets = replace(self.sample, design=bare).targets(
            frame, keep=self.model.dependence.columns
        )
        places = structure.places(targets.frame, targets.points)
        latents = self._posterior.latents(self._thinned(_LOCAL_DRAWS))
        law_at = structure.field_sampler(latents, lambda: self._posterior.solve(latents))
        described = np.full((len(targets.rows.present), *map(len, keys.values()), 4), np.nan)
        present = np.flatnonzero(targets.rows.present)
        for span in spans(len(places), 256):
            described[present[span]] = summarise(law_at(places[span]))
        rows = self.sample.data.index if at is None else np.arange(len(described))
        return tidy(described, row=rows, **keys)

    def latent_field(
        self, at: pd.DataFrame | None = None, *, interval: float = 0.95
    ) -> pd.DataFrame:
        """The latent normal score less its nugget, at the training rows or the places of `at`."""
        return self._at_places(at, lambda law: describe(law.score(np.zeros((1, 1))), interval))

    def local_coefficients(
        self, at: pd.DataFrame, levels: ArrayLike = LEVELS, *, interval: float = 0.95
    ) -> pd.DataFrame:
        """The coefficient curves at the site, or the cluster and time, of each row of `at`."""
        chosen, marginal = np.atleast_1d(check_levels(levels)), self._posterior.marginal
        curves = marginal.curves(self._thinned(_LOCAL_DRAWS))

        def summarise(law: Law) -> Floats:
            scores = np.stack(
                [law.score(np.full((1, 1), w)) for w in special.ndtri(chosen)], axis=-1
            )
            return np.array(
                [describe(marginal.in_terms(curves.at(own)).T, interval) for own in scores]
            )

        return self._at_places(at, summarise, term=self.design.terms, level=chosen)
