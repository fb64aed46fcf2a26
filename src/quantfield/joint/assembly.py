"""From a model and its rows to the posterior: afresh, or as a model file describes it."""

import numpy as np
import pandas as pd

from quantfield.arrays import Floats, Integers, State
from quantfield.data.response import response_transform
from quantfield.data.sample import Sample
from quantfield.data.support import Support
from quantfield.errors import InputError
from quantfield.joint.limits import censoring_within, choose_support
from quantfield.joint.marginal.bases import BASES
from quantfield.joint.marginal.model import Marginal
from quantfield.joint.marginal.shape import NO_SHAPE, Shape
from quantfield.joint.marginal.standardisation import Standardisation
from quantfield.joint.options import JointOptions
from quantfield.joint.pilot import anchored_shape
from quantfield.joint.posterior import JointPosterior
from quantfield.joint.structures.base import Structure, independent_rows
from quantfield.joint.tuning import Tuning
from quantfield.state import check_keys


def observations(sample: Sample, support: Support) -> tuple[Floats, Integers, Floats]:
    """Return the response on the formula's scale, its censoring and its weights."""
    transform = response_transform(sample.design.transform)
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    return transform.forward(sample.response), censoring_within(sample, support), weights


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


def build_posterior(
    model: JointOptions, sample: Sample, support: Support | None = None
) -> JointPosterior:
    """Return the posterior of a new fit. `support` is found from the rows unless given."""
    support = support or choose_support(sample, model.limits)
    base = BASES[model._base]
    response, censoring, weights = observations(sample, support)
    standardisation = Standardisation.learn(
        sample.matrix, response, weights, positive=base.positive, prior=model.prior
    )
    shape = Shape.choose(weights.sum(), standardisation.grain) if base.flexible else NO_SHAPE
    marginal = Marginal(sample.matrix, response, weights, base, model.prior, standardisation, shape)
    if base.flexible:
        rows = independent_rows(len(sample))
        pilot = JointPosterior(
            marginal, rows, False, censoring, Tuning.choose(marginal, rows, support)
        )
        marginal.margin = marginal.margin._replace(shape=anchored_shape(pilot))
    structure = arrange(model, sample.data, sample.points if sample.space else None)
    tuning = Tuning.choose(marginal, structure, support)
    return JointPosterior(marginal, structure, model.copula == "t", censoring, tuning)


def restore_posterior(model: JointOptions, sample: Sample, state: State) -> JointPosterior:
    """The inverse of `JointPosterior.state`. Nothing is learnt or chosen again."""
    check_keys(state, "standardisation", "shape", "structure", "tuning")
    base, tuning = BASES[model._base], Tuning.from_state(state["tuning"])
    response, censoring, weights = observations(sample, tuning.support)
    standardisation = Standardisation.from_state(state["standardisation"], sample.matrix.shape[1])
    if base.flexible != (state["shape"] is not None):
        raise InputError("The stored shape does not match the base.")
    shape = Shape.from_state(state["shape"]) if base.flexible else NO_SHAPE
    marginal = Marginal(sample.matrix, response, weights, base, model.prior, standardisation, shape)
    points = sample.points if sample.space else None
    structure = arrange(model, sample.data, points, state["structure"])
    return JointPosterior(marginal, structure, model.copula == "t", censoring, tuning)
