"""New responses from a model whose parameters are given, or drawn from a fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from quantfield.arrays import Floats
from quantfield.checks import check_count, check_positive
from quantfield.data import table
from quantfield.data.formula import parse_formula
from quantfield.data.support import find_support
from quantfield.errors import InputError
from quantfield.joint.assembly import arrange
from quantfield.joint.copulas.student import LEAST_DF
from quantfield.joint.dependence import Autoregressive, Spatial, Temporal
from quantfield.joint.draws import JointDraws
from quantfield.joint.forecasting import mixture, targets_of
from quantfield.joint.limits import ResponseScale
from quantfield.joint.options import JointOptions
from quantfield.joint.structures.base import Structure
from quantfield.joint.structures.markov import Autoregression
from quantfield.wording import option


def simulate_given(
    model: JointOptions,
    frame: pd.DataFrame,
    coefficients: Callable[[Floats], ArrayLike],
    strength: Any,
    df: float | None,
    seed: int,
) -> pd.DataFrame:
    """See `JointQR.simulate`."""
    random = np.random.default_rng(check_count(seed, "seed", 0))
    response = parse_formula(model.formula, ["x"]).response
    if "level" in (response, *frame.columns):
        raise InputError("The result has a column 'level' of its own. Rename yours.")
    blank = frame.drop(columns=table.matching_columns(frame, response)).assign(**{response: 1.0})
    sample = replace(model, censored=None, weights=None).sample(blank)
    structure = arrange(model, sample.data, sample.points if sample.space else None)
    reach = model.dependence.range if isinstance(model.dependence, Spatial | Temporal) else 1.0
    if not isinstance(reach, float):
        raise InputError(
            f"To simulate, give the dependence one range, such as {option('range', 0.3)}."
        )
    if (df is not None) != (model.copula == "t") or (
        df is not None and check_positive(df, "df") <= LEAST_DF
    ):
        raise InputError(f"The t copula needs df above {LEAST_DF}, and no other copula takes it.")

    levels = special.ndtr(structure.simulate(_strengths(structure, strength), reach, df, random))
    planes = np.asarray(coefficients(levels), dtype=np.float64)
    planes = planes[:, None] if planes.ndim == 1 else planes
    if planes.shape != sample.matrix.shape or not np.isfinite(planes).all():
        raise InputError(
            f"coefficients must return finite values of shape {sample.matrix.shape}, a column for "
            f"each of {', '.join(sample.design.terms)}; it gave shape {planes.shape}."
        )
    drawn = np.full((2, len(frame)), np.nan)
    given = None if model.limits == "auto" else model.limits
    support = find_support(sample.response, sample.censoring, given)
    scale = ResponseScale(sample.design.transform, support)
    values = scale.inverse((planes * sample.matrix).sum(axis=1))
    drawn[:, sample.data.index] = values, levels
    return blank.assign(**{response: drawn[0], "level": drawn[1]})


def _strengths(structure: Structure, strength: Any) -> Floats:
    if (strength is None) == structure.dependent:
        raise InputError(f"Give {option('strength')} for a model with a dependence, and only then.")
    if isinstance(strength, pd.Series | dict) and structure.labels is not None:
        by_label = {table.label_of(label): value for label, value in strength.items()}
        if absent := [str(label) for label in structure.labels if label not in by_label]:
            raise InputError(f"strength has no value for the cluster {absent[0]!r}.")
        values = np.array([by_label[label] for label in structure.labels], dtype=np.float64)
    elif np.ndim(strength) == 0 and not isinstance(strength, str | dict):
        values = np.full(len(structure.sizes), strength or 0.0, dtype=np.float64)
    else:
        raise InputError("strength must be one number, or for clusters a dict or Series by label.")
    if not ((values >= 0) & (values < 1)).all():
        raise InputError("Every strength must be at least 0 and below 1.")
    return values


def simulate_fitted(draws: JointDraws, new: pd.DataFrame | None, size: int, seed: int) -> Floats:
    """See `JointFit.simulate`."""
    random = np.random.default_rng(check_count(seed, "seed", 0))
    model, posterior, size = draws.model, draws.posterior, check_count(size, "size")
    targets = targets_of(draws, draws.sample.data if new is None else new, fresh=False)
    result = np.full((size, len(targets.rows.present)), np.nan)
    if not targets.rows.present.any():
        return result
    if isinstance(model.dependence, Autoregressive):
        assert isinstance(draws.structure, Autoregression)
        model = replace(model, dependence=replace(model.dependence, step=draws.structure.step))
    structure = arrange(model, targets.frame, targets.points)
    pool, ceiling = draws.flat, posterior.coupling.ceiling
    for simulation, index in enumerate(random.choice(len(pool), size, replace=size > len(pool))):
        draw = pool[index : index + 1]
        latents, named = posterior.latents(draw), posterior.parameters(draw[0])
        strength = latents.strength[:, 0]
        if structure.labels is not None:
            mean, total = named["strength_mean"] / ceiling, named["strength_size"]
            novel = ceiling * random.beta(mean * total, (1 - mean) * total, len(structure.labels))
            known = pd.Index(draws.structure.labels).get_indexer(pd.Index(structure.labels))
            strength = np.where(known >= 0, strength[known], novel)
        reach = (
            1.0
            if draws.structure.ranges is None
            else float(draws.structure.range_at(latents.position)[0])
        )
        scores = structure.simulate(strength, reach, named.get("copula_df"), random)  # type: ignore[arg-type]
        prediction = mixture(draws, targets, draw, None)
        values = prediction._map(lambda chunk, at: chunk.at_scores(at), scores[:, None])[:, 0]
        result[simulation, targets.rows.present] = prediction._scale.inverse(values)
    return result
