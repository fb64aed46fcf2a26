"""From a model and its rows to the posterior: afresh, or as a model file describes it."""

import numpy as np
import pandas as pd

from quantfield.arrays import Floats, Integers, State
from quantfield.data import table
from quantfield.data.response import response_transform
from quantfield.data.sample import Sample
from quantfield.joint.marginal.bases import BASES
from quantfield.joint.marginal.model import Marginal
from quantfield.joint.marginal.standardisation import Standardisation
from quantfield.joint.options import JointOptions
from quantfield.joint.posterior import JointPosterior
from quantfield.joint.structures.base import Structure, independent_rows
from quantfield.joint.tuning import Tuning
from quantfield.state import check_keys


def observations(sample: Sample) -> tuple[Floats, Integers, Floats]:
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


def arrange(
    model: JointOptions, frame: pd.DataFrame, points: Floats | None, stored: State | None = None
) -> Structure:
    """Return the dependence structure of some rows, with a `stored` one's choices if given."""
    if model.dependence is None:
        structure = independent_rows(len(frame))
    else:
        structure = model.dependence._arrange(frame, points, model.copula, model.prior, stored)
    if stored is not None:
        structure.restore(stored)
    return structure


def build_posterior(model: JointOptions, sample: Sample) -> JointPosterior:
    """Return the posterior of a new fit."""
    response, censoring, weights = observations(sample)
    standardisation = Standardisation.learn(
        sample.matrix, response, weights, positive=BASES[model.base].positive, prior=model.prior
    )
    marginal = Marginal(sample.matrix, response, weights, model.base, model.prior, standardisation)
    structure = arrange(model, sample.data, sample.points if sample.space else None)
    tuning = Tuning.choose(marginal, structure)
    return JointPosterior(marginal, structure, model.copula == "t", censoring, tuning)


def restore_posterior(model: JointOptions, sample: Sample, state: State) -> JointPosterior:
    """The inverse of `JointPosterior.state`. Nothing is learnt or chosen again."""
    check_keys(state, "standardisation", "structure", "tuning")
    response, censoring, weights = observations(sample)
    standardisation = Standardisation.from_state(state["standardisation"], sample.matrix.shape[1])
    marginal = Marginal(sample.matrix, response, weights, model.base, model.prior, standardisation)
    points = sample.points if sample.space else None
    structure = arrange(model, sample.data, points, state["structure"])
    tuning = Tuning.from_state(state["tuning"])
    return JointPosterior(marginal, structure, model.copula == "t", censoring, tuning)
