"""Tables of what the draws say about single rows and places."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from quantfield.arrays import Floats
from quantfield.checks import check_levels
from quantfield.data.design import Design
from quantfield.data.formula import parse_formula
from quantfield.errors import InputError
from quantfield.joint import pointwise
from quantfield.joint.copulas.laws import ScoreLaw
from quantfield.joint.draws import JointDraws
from quantfield.joint.scores import EARLIER, MARGINAL, OTHERS
from quantfield.joint.structures.markov import Autoregression
from quantfield.joint.tables import describe, tidy
from quantfield.parallel import spans

_LOCAL_DRAWS = 512
_CHUNK_ROWS = 256
# Not a plain seed: a covariate simulated from the same one would equal the random levels.
_OWN_STREAM = np.random.SeedSequence(0, spawn_key=(2**31,))


def latent_levels(draws: JointDraws, interval: float) -> pd.DataFrame:
    """Tabulate each training row's level."""
    levels = special.ndtr(draws.latents().scores[draws.structure.slots])
    return tidy(describe(levels, interval), row=draws.sample.data.index)


def residual_levels(draws: JointDraws, chosen: Floats) -> Floats:
    """Return each row's level in its law given the other rows, averaged over `chosen` draws."""
    structure, posterior = draws.structure, draws.posterior
    latents = posterior.latents(chosen)
    if isinstance(structure, Autoregression):
        given = EARLIER
    else:
        given = OTHERS if structure.dependent else MARGINAL
    innovations = pointwise.row_law(posterior, latents, given).innovation(latents.located)[0]
    level, sides = special.ndtr(innovations).mean(axis=1), posterior.censoring
    uniform = np.random.default_rng(_OWN_STREAM).random(len(level))
    return np.select([sides < 0, sides > 0], [uniform * level, 1 - uniform * (1 - level)], level)


def residuals(draws: JointDraws) -> pd.DataFrame:
    """Tabulate the residual levels and their normal scores."""
    level, sides = residual_levels(draws, draws.for_rows()), draws.posterior.censoring
    score = special.ndtri(np.clip(level, 1e-300, 1 - 2e-16))
    return pd.DataFrame(
        {"row": draws.sample.data.index, "level": level, "score": score, "censored": sides != 0}
    )


def latent_field(draws: JointDraws, at: pd.DataFrame | None, interval: float) -> pd.DataFrame:
    """Tabulate the latent score less its nugget at some places."""
    return _at_places(draws, at, lambda law: describe(law.score(np.zeros((1, 1))), interval))


def local_coefficients(
    draws: JointDraws, at: pd.DataFrame, levels: ArrayLike, interval: float
) -> pd.DataFrame:
    """Tabulate the coefficients given the latent field at some places."""
    chosen, marginal = np.atleast_1d(check_levels(levels)), draws.posterior.marginal
    curves = marginal.curves(draws.thinned(_LOCAL_DRAWS))

    def summarise(law: ScoreLaw) -> Floats:
        scores = np.stack([law.score(np.full((1, 1), w)) for w in special.ndtri(chosen)], axis=-1)
        return np.array([describe(marginal.in_terms(curves.at(own)).T, interval) for own in scores])

    return _at_places(draws, at, summarise, term=draws.sample.design.terms, level=chosen)


def _at_places(
    draws: JointDraws, at: pd.DataFrame | None, summarise: Callable[[ScoreLaw], Floats], **keys: Any
) -> pd.DataFrame:
    """Tabulate a function of the score's law at each place, given the latent field."""
    structure, dependence = draws.structure, draws.model.dependence
    if dependence is None:
        raise InputError("The rows of this fit are independent, so it has no latent field.")
    frame = draws.sample.data if at is None else at
    bare = Design(parse_formula("y ~ 1"), {}, {})
    targets = replace(draws.sample, design=bare).targets(frame, keep=dependence.columns)
    places = structure.places(targets.frame, targets.points)
    latents = draws.posterior.latents(draws.thinned(_LOCAL_DRAWS))
    law_at = structure.field_sampler(latents, lambda: draws.posterior.solve(latents))
    described = np.full((len(targets.rows.present), *map(len, keys.values()), 4), np.nan)
    present = np.flatnonzero(targets.rows.present)
    for span in spans(len(places), _CHUNK_ROWS):
        described[present[span]] = summarise(law_at(places[span]))
    rows = draws.sample.data.index if at is None else np.arange(len(described))
    return tidy(described, row=rows, **keys)
