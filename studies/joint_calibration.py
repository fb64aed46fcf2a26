"""Simulation-based calibration of the joint model's sampler.

Parameters are drawn from the prior and data from the model, with a fifth or so of the rows
censored. If the density and the sampler are right, each true value's rank among the posterior
draws is uniform. The prior must not depend on the data for that, so the standardisation is held
fixed, which takes the internal classes. Run as ``python -m studies.joint_calibration``.
"""

import argparse
from copy import copy

import numpy as np
import pandas as pd
from scipy import special, stats

import quantfield as qf
from quantfield.joint.assembly import build_posterior
from quantfield.joint.copulas.layout import MAX_STRENGTH
from quantfield.joint.copulas.student import DF_MEAN
from quantfield.joint.marginal.shape import OUTLINE_TERMS
from quantfield.joint.posterior import JointPosterior
from quantfield.joint.sampler import chains as sampler
from quantfield.parallel import map_tasks
from studies import joint_designs as designs

MODELS = {
    "independent": qf.JointQR("y ~ x1"),
    "spatial": qf.JointQR("y ~ x1", qf.Spatial(("s1", "s2"))),
    "spatial logistic": qf.JointQR("y ~ x1", qf.Spatial(("s1", "s2")), base="logistic"),
    "exchangeable": qf.JointQR("y ~ x1", qf.Exchangeable("cluster")),
    "exchangeable t": qf.JointQR("y ~ x1", qf.Exchangeable("cluster"), "t", "t"),
    "clayton": qf.JointQR("y ~ x1", qf.Autoregressive("cluster", "visit"), "clayton"),
}
LIMIT, RANKS = -0.8, 40


def template(model: qf.JointQR) -> JointPosterior:
    """A small model of 40 rows, with gaps in time and narrow priors on its location and scale."""
    random = np.random.default_rng(0)
    rows = designs.panel(random, np.full(8, 6), 1).sample(40, random_state=0)
    rows = rows.assign(s1=random.random(40), s2=random.random(40), y=random.normal(size=40))
    posterior = build_posterior(model, model.sample(rows))
    margin = posterior.marginal.margin
    prior = margin.prior._replace(log_scale_sd=0.3, plane_sd=0.5)
    posterior.marginal.margin = margin._replace(prior=prior)
    return posterior


def prior_draw(
    posterior: JointPosterior, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The global coordinates, and the groups' strengths."""
    margin, coupling = posterior.marginal.margin, posterior.coupling
    theta = random.standard_normal(posterior.shared_coordinates)
    theta[0] *= margin.prior.log_scale_sd
    theta[1 : 1 + margin.columns] *= margin.prior.plane_sd
    if margin.flexible:
        terms = theta[1 + margin.columns : margin.scales_at]
        for group, df in zip(np.split(terms, [OUTLINE_TERMS]), margin.shape.df, strict=True):
            group /= np.sqrt(random.chisquare(df) / df)
    mean, size = random.random(), random.exponential()
    others = {
        margin.shape_at: random.logistic(),
        coupling.df_at: np.log(random.exponential(DF_MEAN)),
        coupling.range_at: special.logit(random.beta(1, 1 + coupling.range_taper)),
        coupling.strength_at: special.logit(mean),
    }
    for index, value in others.items():
        if index >= 0:
            theta[index] = value
    if not posterior.structure.clustered:
        return theta, np.array([MAX_STRENGTH * mean])
    theta[coupling.strength_at + 1] = np.log(size)
    return theta, MAX_STRENGTH * random.beta(
        mean * size, (1 - mean) * size, len(coupling.loosening)
    )


def watched(posterior: JointPosterior, draws: np.ndarray) -> dict[str, np.ndarray]:
    """The copula's parameters, and the coefficients at three levels."""
    levels = (0.1, 0.5, 0.9)
    planes = posterior.marginal.curves(draws).at(special.ndtri(levels))
    named = {f"b{j}({level})": planes[:, k, j] for j in range(2) for k, level in enumerate(levels)}
    return named | posterior.parameters(draws)


def ranks_of(model: JointPosterior, seed: int, thin: int) -> dict[str, int]:
    """One simulated data set: how many of ``RANKS - 1`` thinned draws lie below each true value."""
    random, structure, marginal = np.random.default_rng(seed), model.structure, copy(model.marginal)
    theta, strength = prior_draw(model, random)
    true = watched(model, theta[None])
    df = true["copula_df"][0] if "copula_df" in true else None
    scores = structure.simulate(strength, true.get("range", [1.0])[0], df, random)
    y = (marginal.curves(theta[None]).at(scores)[0] * marginal.rows.x[:, :2]).sum(axis=1)
    standardised = (np.maximum(y, LIMIT) - marginal.offset) / marginal.scale
    marginal.rows = marginal.rows._replace(y=standardised)
    censoring = -(y < LIMIT).astype(int)
    posterior = JointPosterior(marginal, structure, df is not None, censoring, model.tuning)

    density = posterior.density
    chains = sampler.start_chains(density, np.array([posterior.start(random)]), seed)
    while chains.rounds <= len(sampler.WARM_UP):
        chains = sampler.warm_up(density, chains, None)
    draws = sampler.advance(density, chains, thin * (RANKS - 1), None).draws[0, thin - 1 :: thin]
    return {
        name: int((values < true[name]).sum()) for name, values in watched(model, draws).items()
    }


def calibrate(name: str, replicates: int, thin: int = 8) -> pd.Series:
    """The p-value of a chi-squared test of uniform ranks, in five bins, for each quantity."""
    model = template(MODELS[name])
    ranks = pd.DataFrame(map_tasks(lambda seed: ranks_of(model, seed, thin), range(replicates)))
    return ranks.apply(lambda r: stats.chisquare(np.bincount(r * 5 // RANKS, minlength=5)).pvalue)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["spatial", "exchangeable t"])
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--thin", type=int, default=8, help="iterations between ranked draws")
    options = parser.parse_args()
    for name in options.models:
        p_values = calibrate(name, options.replicates, options.thin)
        print(f"{name}: least p-value {p_values.min():.3f} of {len(p_values)}")
        print(p_values.round(3).to_dict(), flush=True)
