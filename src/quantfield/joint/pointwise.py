"""Each row's predictive log density under each draw, and the scores that follow from them."""

import hashlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from quantfield.arrays import Floats, Integers
from quantfield.data.response import response_transform
from quantfield.data.sample import Sample
from quantfield.errors import InputError, notify
from quantfield.joint.copulas.laws import (
    LOG_ROOT_TWO_PI,
    ScoreLaw,
    elliptical_law,
    log_density,
    standard_law,
    take_rows,
)
from quantfield.joint.copulas.student import convert_scores
from quantfield.joint.new_clusters import strength_correction
from quantfield.joint.posterior import JointPosterior
from quantfield.joint.scores import (
    BY_CLUSTER,
    EARLIER,
    FIELD,
    MARGINAL,
    OTHERS,
    WHOLE_CLUSTERS,
    Score,
    standard_error,
)
from quantfield.joint.structures.base import Latents
from quantfield.joint.structures.markov import Autoregression, PairChain
from quantfield.joint.structures.panel import Panel
from quantfield.parallel import spans

_PATHS = 128
_RELIABLE_PARETO_K = 0.7


class Terms(NamedTuple):
    """Per row and draw: log E[p], E[log p] and Var[log p] over any latent field."""

    log_mean: Floats
    mean_log: Floats
    variance: Floats | float


def row_law(posterior: JointPosterior, latents: Latents, given: str) -> ScoreLaw:
    """Return each row's law given the earlier rows or all the others, in the rows' own order."""
    structure = posterior.structure
    if given == MARGINAL:
        return standard_law(len(latents.located))
    if isinstance(structure, PairChain):
        rows = np.argsort(structure.panel.order)
        return structure.law_from(latents, rows - 1, structure.steps[rows])
    solved, groups = posterior.solve(latents), structure.groups
    if given == EARLIER:
        law = structure.step_law(latents, solved)
    else:
        variance = 1 / structure.diagonal(latents)
        rest = np.maximum(solved.quadratic[groups] - solved.pull**2 * variance, 0)
        others = structure.sizes[groups, None] - 1.0
        law = elliptical_law(
            latents.values - solved.pull * variance, variance, latents.df, others, rest
        )
    return take_rows(law, structure.slots)


def _law_terms(law: ScoreLaw, located: Floats, sides: Integers) -> Floats:
    """Return the log density of the scores, or for a censored row its log probability."""
    terms = log_density(law, located)
    if sides.any():
        terms = np.where(sides == 0, terms, special.log_ndtr(-sides * law.innovation(located)[0]))
    return terms


def _field_terms(posterior: JointPosterior, latents: Latents, random: np.random.Generator) -> Terms:
    """Condition on the latent field. Given the scores its noise is normal, and integrates out."""
    structure, solved = posterior.structure, posterior.solve(latents)
    slots, groups = structure.slots, structure.groups[structure.slots]
    nugget, bounds = 1 - latents.strength[groups], latents.located
    mixing = stretch = np.ones((1, 1))
    if latents.df is not None:
        shape = 0.5 * (latents.df + structure.sizes[:, None])
        mixing = (random.gamma(shape) * 2 / (latents.df + solved.quadratic))[groups]
        bounds, stretch = convert_scores(latents.located, latents.df, to_t=True)
    scale = np.sqrt(nugget / mixing)
    mean = solved.pull[slots] * nugget / scale
    variance = np.clip(1 - nugget * structure.diagonal(latents)[slots], 0, 1)
    constant = np.log(stretch / scale) - LOG_ROOT_TWO_PI
    terms = Terms(
        constant - 0.5 * (mean**2 / (1 + variance) + np.log1p(variance)),
        constant - 0.5 * (mean**2 + variance),
        variance * (mean**2 + 0.5 * variance),
    )
    if (rows := posterior.censoring != 0).any():
        noise = mean[rows] + np.sqrt(variance[rows]) * random.standard_normal(mean[rows].shape)
        beyond = (latents.values[slots][rows] - bounds[rows]) / scale[rows] - noise
        terms.log_mean[rows] = terms.mean_log[rows] = special.log_ndtr(
            posterior.censoring[rows, None] * beyond
        )
        terms.variance[rows] = 0  # type: ignore[index]
    return terms


def row_terms(posterior: JointPosterior, sample: Sample, draws: Floats, given: str) -> Terms:
    """Return the rows' terms, as densities in the response column's own units."""
    latents, structure = posterior.latents(draws), posterior.structure
    sides = posterior.censoring[:, None]
    if given == FIELD:
        terms = _field_terms(posterior, latents, np.random.default_rng(0))
    else:
        plain = _law_terms(row_law(posterior, latents, given), latents.located, sides)
        if isinstance(structure, PairChain):
            # After a gap, average over the unseen steps.
            gaps = np.flatnonzero(np.isfinite(structure.steps) & (structure.steps > 1))
            for part in spans(len(gaps), 16):
                law = structure.law_from(
                    latents, gaps[part] - 1, structure.steps[gaps[part]], _PATHS
                )
                rows = structure.panel.order[gaps[part]]
                each = _law_terms(law, latents.located[rows, :, None], sides[rows, :, None])
                plain[rows] = special.logsumexp(each, axis=2) - np.log(_PATHS)
        terms = Terms(plain, plain, 0.0)
    with np.errstate(divide="ignore"):
        units = response_transform(sample.design.transform).log_slope(sample.response)
    jacobian = np.where(sides == 0, units[:, None] - np.log(latents.slopes), 0.0)
    return Terms(terms.log_mean + jacobian, terms.mean_log + jacobian, terms.variance)


def conditioning(posterior: JointPosterior, method: str, target: str) -> str:
    """Return what the rows are predicted from, for a method and a target."""
    structure = posterior.structure
    if not structure.dependent:
        return MARGINAL
    if target in BY_CLUSTER:
        return EARLIER
    if method == "waic":
        return EARLIER if isinstance(structure, Autoregression) else FIELD
    if isinstance(structure, PairChain):
        raise InputError(
            f"The {structure.loop} copula has no closed law of a row given both its neighbours. "
            "Use loo('new'), loo('last') or waic('within')."
        )
    return OTHERS


def unit_terms(
    terms: Terms, sample: Sample, target: str, panel: Panel | None, correction: Floats | float = 0.0
) -> tuple[Terms, pd.Index, Floats]:
    """Return the terms of the units that a target scores, with their names and weights.

    `correction` is added to the terms of whole clusters, in the panel's order.
    """
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    if panel is None or target not in BY_CLUSTER:
        return terms, sample.data.index.rename("row"), weights
    by_label, weighted = np.argsort(panel.labels), terms.log_mean * weights[:, None]
    if target in WHOLE_CLUSTERS:
        sums = np.add.reduceat(weighted[panel.order], panel.starts[:-1]) + correction
    else:
        sums = weighted[panel.order[panel.starts[1:] - 1]]
    names = pd.Index(panel.labels[by_label], name="cluster")
    return Terms(sums[by_label], sums[by_label], 0.0), names, np.ones(len(names))


def score(
    posterior: JointPosterior,
    sample: Sample,
    draws: Floats,
    method: str,
    target: str,
    panel: Panel | None,
) -> Score:
    """Return WAIC (Watanabe, 2010), or Pareto-smoothed leave-one-out (Vehtari et al., 2017)."""
    given = conditioning(posterior, method, target)
    correction: Floats | float = 0.0
    if target == "new" and posterior.structure.clustered:
        correction = strength_correction(posterior, draws, posterior.latents(draws))
    terms, names, weights = unit_terms(
        row_terms(posterior, sample, draws, given), sample, target, panel, correction
    )
    fitted, shapes = special.logsumexp(terms.log_mean, axis=1) - np.log(len(draws)), None
    if method == "waic":
        penalty = terms.mean_log.var(axis=1, ddof=1) + np.mean(
            terms.variance, axis=-1 if given == FIELD else None
        )
    else:
        from arviz_stats.base import array_stats

        log_weights, shapes = array_stats.psislw(terms.log_mean)
        penalty = fitted - special.logsumexp(log_weights + terms.log_mean, axis=1)
        if (doubtful := np.count_nonzero(shapes > _RELIABLE_PARETO_K)) > 0:
            notify(
                f"Leave-one-out is unreliable for {doubtful} of {len(shapes)} {names.name}s, whose "
                f"Pareto k is above {_RELIABLE_PARETO_K}. qf.validate refits the model instead."
            )
    pointwise = pd.Series(-2 * weights * (fitted - penalty), names, name=method)
    total, error = float(pointwise.sum()), standard_error(pointwise.to_numpy())
    return Score(
        total,
        error,
        float(weights @ penalty),
        method,
        target,
        pointwise,
        shapes,
        given,
        _fingerprint(sample, target, panel),
        _atoms=hashlib.sha256(posterior.censoring.astype(np.int8).tobytes()).hexdigest(),
    )


def quick_leave_one_out(posterior: JointPosterior, sample: Sample, draws: Floats) -> pd.Series:
    """Return the rows' leave-one-out scores, by truncated importance sampling (Ionides, 2008).

    Pareto smoothing takes a millisecond a row, which is too long for a check on another score.
    """
    terms, names, weights = unit_terms(
        row_terms(posterior, sample, draws, OTHERS), sample, "within", None
    )
    shares = np.minimum(special.log_softmax(-terms.log_mean, axis=1), -0.5 * np.log(len(draws)))
    held_out = special.logsumexp(special.log_softmax(shares, axis=1) + terms.log_mean, axis=1)
    return pd.Series(-2 * weights * held_out, names)


def _fingerprint(sample: Sample, target: str, panel: Panel | None) -> str:
    """Return a digest of what is scored, which two comparable scores share."""
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    columns = [sample.response, sample.censoring, sample.data.index.to_numpy(), weights]
    if panel is not None and target in BY_CLUSTER:
        # Name each cluster by its last row in time, or by its first in the table.
        firsts = np.minimum.reduceat(panel.order, panel.starts[:-1])
        names = firsts if target in WHOLE_CLUSTERS else panel.order[panel.starts[1:] - 1]
        columns.append(np.repeat(names, np.diff(panel.starts))[np.argsort(panel.order)])
    return hashlib.sha256(np.array(columns, np.float64).tobytes()).hexdigest()
