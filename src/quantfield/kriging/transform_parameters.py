"""The parameters of a fitted transform, as a fit searches over them."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from quantfield.arrays import Booleans, Floats
from quantfield.data.formula import RESPONSE_TRANSFORMS
from quantfield.data.response import response_transform
from quantfield.kriging.optimiser import Prior, Values, slopes
from quantfield.kriging.transform import Identity, Named, Spline, Transform

# "linear" differs from "none" only in having a floor.
FITTED = ("spline", "boxcox", "linear")

_KNOTS, _BENDS = 9, 5
_BEND_SIZE, _BEND_WIDTH = 0.4, 1.2


def fixed_transform(name: str, response: Floats, *, gaussian: bool) -> Transform:
    """A transform with no parameters. Under heavy tails it turns linear soon above the data."""
    if name not in RESPONSE_TRANSFORMS:
        return Identity()
    lowest = response_transform(name).lowest
    return Named(name, lowest + (1e9 if gaussian else 5) * (float(response.max()) - lowest))


class TransformParameters:
    """log dy/dz at knots on the data's quantiles: a shifted power law, plus smooth bends.

    With u the response above its minimum, in units of its median's, the power law is
    (u + shift)^power: a Box-Cox transform of exponent 1 - power. The bends are a Gaussian process
    over the knots' normal scores. dy/dz has a geometric mean near one, so z keeps y's units.
    """

    def __init__(self, kind: str, response: Floats, observed: Booleans, floor: float) -> None:
        self.floor = floor
        self.knots, scores = _knots(response, observed)
        above = response[response > self.knots[0]]
        self._levels = (self.knots - self.knots[0]) / (np.median(above) - self.knots[0])
        middles = np.r_[-np.inf, (self.knots[1:] + self.knots[:-1]) / 2, np.inf]
        self._shares = np.histogram(response[observed], middles)[0] / observed.sum()
        strengths, shapes = np.linalg.eigh(
            np.exp(-0.5 * ((scores[:, None] - scores) / _BEND_WIDTH) ** 2)
        )
        self._bends = (shapes * np.sqrt(np.maximum(strengths, 0)))[:, ::-1][:, :_BENDS] * _BEND_SIZE
        self.priors: dict[str, Prior] = {}
        # On a few tied values, a curved transform would gain without limit from their Jacobian.
        if kind != "linear" and len(self.knots) > 2:
            self.priors["power"] = Prior(0.3, 0.7, -4, 3, df=30)
            self.priors["shift"] = Prior(math.log(0.5), 1.0, -6, 4, df=30, information=0.02)
        if kind == "spline" and len(self.knots) > 3:
            names = [f"bend {number}" for number in range(self._bends.shape[1])]
            self.priors |= dict.fromkeys(names, Prior.around(0, 1, 6, df=30, information=0.02))

    def _log_spreads(self, values: Values) -> Floats:
        logs = np.zeros(len(self.knots))
        if "power" in self.priors:
            logs += values["power"] * np.log(self._levels + math.exp(values["shift"]))
        if "bend 0" in self.priors:
            logs += self._bends @ [values[f"bend {i}"] for i in range(self._bends.shape[1])]
        return np.asarray(logs - self._shares @ logs)

    def transform(self, values: Values) -> Spline:
        """The transform at these values."""
        return Spline(self.knots, np.exp(self._log_spreads(values)), self.floor)

    def gradient(self, values: Values, by_log_spreads: Floats) -> Values:
        """The chain rule, from the derivatives by log dy/dz at the knots."""
        return slopes(lambda at: by_log_spreads @ self._log_spreads(at), values, self.priors)


def _knots(response: Floats, observed: Booleans) -> tuple[Floats, Floats]:
    """Quantiles at even normal scores, with some distinct values between each and the next."""
    reach = -ndtri(0.5 / observed.sum())
    scores = np.linspace(-reach, reach, _KNOTS)
    knots = np.quantile(response[observed], ndtr(scores))
    knots[[0, -1]] = response.min(), response.max()
    distinct = np.unique(response)
    ranks = np.atleast_1d(np.searchsorted(distinct, knots))
    kept = [0]
    for knot in range(1, _KNOTS - 1):
        if ranks[knot] - ranks[kept[-1]] >= 3 and ranks[-1] - ranks[knot] >= 3:
            kept.append(knot)
    return knots[[*kept, -1]], scores[[*kept, -1]]
