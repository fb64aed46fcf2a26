"""Tables of what the draws say about the coefficients and the dependence."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from quantfield.arrays import Floats
from quantfield.checks import as_numbers, check_levels
from quantfield.errors import InputError
from quantfield.joint.draws import JointDraws
from quantfield.joint.sampler.diagnostics import diagnose
from quantfield.joint.structures.base import matern
from quantfield.joint.structures.markov import Autoregression, PairChain
from quantfield.joint.structures.panel import Clusters
from quantfield.joint.structures.spatial import Field
from quantfield.joint.structures.temporal import Series
from quantfield.joint.tables import describe, tidy


def _diagnosed(draws: JointDraws, values: Floats, interval: float, **keys: Any) -> pd.DataFrame:
    ess, rhat = diagnose(values.reshape(-1, *draws.chains.draws.shape[:2]))
    return tidy(describe(values, interval), **keys).assign(ess=ess, rhat=rhat)


def coefficients(draws: JointDraws, levels: ArrayLike, interval: float) -> pd.DataFrame:
    """Tabulate each coefficient at each level."""
    at = np.atleast_1d(check_levels(levels))
    return _diagnosed(
        draws, draws.coefficients(at), interval, term=draws.sample.design.terms, level=at
    )


def contrast(
    draws: JointDraws,
    terms: str | Mapping[str, float],
    levels: ArrayLike,
    minus: float | None,
    interval: float,
) -> pd.DataFrame:
    """Tabulate a weighted sum of coefficients, less its value at the level `minus`."""
    weights = {terms: 1.0} if isinstance(terms, str) else terms
    known = draws.sample.design.terms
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
    at = np.atleast_1d(check_levels(levels))
    vector = np.array([weights.get(name, 0.0) for name in known])
    values = np.tensordot(vector, draws.coefficients(at), 1)
    if minus is not None:
        values -= np.tensordot(vector, draws.coefficients(check_levels([minus])), 1)
    name = " + ".join(
        term if weight == 1 else f"{weight:g} {term}" for term, weight in weights.items()
    )
    return _diagnosed(draws, values, interval, term=[name], level=at).assign(
        positive=(values > 0).mean(axis=-1)
    )


def parameters(draws: JointDraws, interval: float) -> pd.DataFrame:
    """Tabulate the copula's and the base's parameters."""
    named = draws.posterior.parameters(draws.flat)
    values = np.array(list(named.values())).reshape(len(named), len(draws.flat))
    return _diagnosed(draws, values, interval, term=list(named))


def clusters(draws: JointDraws, interval: float) -> pd.DataFrame:
    """Tabulate each cluster's dependence."""
    structure = draws.structure
    if not isinstance(structure, Clusters):
        raise InputError("This fit has no clusters. See parameters() and correlation().")
    latents = draws.latents()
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
    result = result.assign(rows=np.diff(structure.panel.starts), parameter=np.median(own, axis=1))
    result = result.assign(lower_tail=lower.mean(axis=1), upper_tail=upper.mean(axis=1))
    return result.sort_values("cluster", ignore_index=True)


def correlation(draws: JointDraws, distances: ArrayLike, interval: float) -> pd.DataFrame:
    """Tabulate the correlation of two latent scores by distance or time lag."""
    at, structure = np.atleast_1d(as_numbers(distances, "Distances")), draws.structure
    if not (np.isfinite(at) & (at >= 0)).all():
        raise InputError("Distances must be finite, and zero or more.")
    if not structure.dependent or isinstance(structure, PairChain):
        raise InputError("Only a Gaussian or t copula has a correlation function.")
    latents = draws.latents()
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
