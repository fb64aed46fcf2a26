"""A rough fit before sampling, which tells where to pin the planes (see `marginal.anchor`)."""

import numpy as np

from quantfield.arrays import Floats
from quantfield.joint.marginal.grid import SHARES
from quantfield.joint.posterior import JointPosterior
from quantfield.joint.sampler.chains import evaluate

_ITERATIONS = 150


def anchor_weights(independent: JointPosterior) -> Floats:
    """Return each node's share of the rows times their precision, near the posterior's mode.

    The weights only choose coordinates. Poor ones slow the sampler, and change no result.
    """
    from scipy import optimize

    marginal = independent.marginal
    rows = marginal.rows.weight.sum()

    def loss(theta: Floats) -> tuple[float, Floats]:
        density, gradient = evaluate(independent.density, theta)
        if not (np.isfinite(density) and np.isfinite(gradient).all()):
            return np.inf, np.zeros_like(theta)
        return -density / rows, -gradient / rows

    options = {"maxiter": _ITERATIONS, "maxcor": 30}
    mode = optimize.minimize(loss, marginal.guess(), jac=True, method="L-BFGS-B", options=options).x
    rates = marginal.curves(mode[None]).slopes[0, :, 0]
    weights = SHARES * (rates.min() / rates) ** 2
    return weights / weights.sum() if np.isfinite(weights).all() else SHARES
