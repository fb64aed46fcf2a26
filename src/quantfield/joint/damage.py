"""Telling stored draws that no sampler could have made."""

import numpy as np

from quantfield.errors import InputError
from quantfield.joint.posterior import JointPosterior
from quantfield.joint.sampler.chains import Chains

# The coordinates are standardised, and most have priors of about unit scale. Each bound is far
# beyond what rows can pull them to.
_MOST_LOGARITHM = 60.0
_MOST_COEFFICIENT = 200.0
_MOST_PLANE_SDS = 100.0
# For those whose priors are flat or very long-tailed, such as a cluster's logit.
_MOST_OTHER = 1e9


def check_draws(posterior: JointPosterior, chains: Chains) -> None:
    """Refuse draws that are finite but absurd, which would predict nonsense or NaN."""
    margin, coupling = posterior.marginal.margin, posterior.coupling
    bounds = np.full(posterior.dimension, _MOST_OTHER)
    bounds[: posterior.marginal.dimension] = _MOST_COEFFICIENT
    if not margin.positive:
        bounds[1 : 1 + margin.columns] = min(_MOST_PLANE_SDS * margin.prior.plane_sd, _MOST_OTHER)
    shared = [at for at in (coupling.df_at, coupling.range_at, coupling.strength_at) if at >= 0]
    if coupling.clusters_at >= 0:
        shared.append(coupling.strength_at + 1)
    bounds[[0, *range(margin.scales_at, margin.terms_at), *shared]] = _MOST_LOGARITHM
    points = np.vstack([*chains.draws, chains.positions])
    if (np.abs(points) > bounds).any() or not 0 < chains.step < np.inf:
        raise InputError("The stored draws hold values that no fit could have produced.")
