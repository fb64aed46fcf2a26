"""A rough fit before sampling, which tells where to pin the planes (see `marginal.anchor`)."""

import numpy as np

from quantfield.arrays import Floats
from quantfield.joint.density import empty_room
from quantfield.joint.marginal.grid import SHARES
from quantfield.joint.marginal.shape import Shape
from quantfield.joint.posterior import JointPosterior
from quantfield.joint.sampler.chains import evaluate

_ITERATIONS = 150


def anchored_shape(independent: JointPosterior) -> Shape:
    """Return the shape with its anchor and centre, from near the posterior's mode.

    A node's weight is its share of the rows times their precision. Poor weights slow the sampler.
    """
    from scipy import optimize

    marginal = independent.marginal
    rows, room = marginal.rows.weight.sum(), empty_room(independent.density.target)

    def loss(theta: Floats) -> tuple[float, Floats]:
        density, gradient = evaluate(independent.density, theta, room)
        if not (np.isfinite(density) and np.isfinite(gradient).all()):
            return np.inf, np.zeros_like(theta)
        return -density / rows, -gradient / rows

    options = {"maxiter": _ITERATIONS, "maxcor": 30}
    mode = optimize.minimize(loss, marginal.guess(), jac=True, method="L-BFGS-B", options=options).x
    curves = marginal.curves(mode[None])
    intercepts, rates = curves.values[0, :, 0], curves.slopes[0, :, 0]
    weights = SHARES * (rates.min() / rates) ** 2
    weights /= weights.sum()
    centre, shape = (weights @ intercepts - marginal.offset) / marginal.scale, marginal.margin.shape
    return shape._replace(anchor=weights, centre=float(centre)) if np.isfinite(centre) else shape
