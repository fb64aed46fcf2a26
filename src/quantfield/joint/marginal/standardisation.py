"""The coordinates in which the planes are sampled. They give stored draws their meaning."""

from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, State
from quantfield.errors import InputError
from quantfield.state import check_keys

# The default prior keeps the planes apart on the covariates' hull widened by this factor. Planes
# that may touch at a data row give it an unbounded density, and the sampler a spike. Ties at the
# hull's edge reward such spikes, so a coarsely rounded response widens it further.
_WIDENING = 1.02
_MOST_WIDENING = 1.5
# The published prior keeps the planes apart on the hull itself, and the tempered one well off it.
_FIXED_WIDENING = {"published": 1 + 1e-9, "tempered": 1.25}
_TRIMMED_LEVELS = (0.02, 0.98)
_ROUNDING_STEPS = 10
# A response with fewer distinct values than this share of its rows counts as rounded.
_DISTINCT_SHARE = 0.9
# A normal law's mean absolute deviation, in standard deviations.
_MEAN_DEVIATION = 0.8


class CentralFit(NamedTuple):
    """A least-squares plane that outliers cannot drag away.

    Attributes:
        plane: Its coefficients.
        residuals: The response less the plane's slopes, so with the intercept left in.
        deviation: Their mean absolute deviation.
    """

    plane: Floats
    residuals: Floats
    deviation: float

    @classmethod
    def of(cls, design: Floats, y: Floats) -> Self:
        """Fit to standardised rows."""
        plane = np.asarray(np.linalg.lstsq(design, _trimmed(y), rcond=None)[0], np.float64)
        residuals = y - design[:, 1:] @ plane[1:]
        deviation = np.mean(np.abs(_trimmed(residuals) - np.quantile(residuals, 0.5)))
        return cls(plane, residuals, max(float(deviation), 1e-6))


class Standardisation(NamedTuple):
    """What the marginal model learns from the rows before sampling.

    Covariates are centred and mapped so that their hull is about round. The default prior then
    does not depend on their units or on how a set of them is coded. The published prior scales
    each column by itself.

    Attributes:
        centre, whitening: A design row x becomes ``(x - centre) @ whitening``.
        offset, scale: The response y becomes ``(y - offset) / scale``.
        residuals: Their median, and their logistic scales below and above it. Empty where the
            curves are functions of the warped level.
        grain: The step to which the response is rounded, in residual standard deviations.
        widening: The planes are kept apart on the covariates' hull, widened by this factor.
    """

    centre: Floats
    whitening: Floats
    offset: float
    scale: float
    residuals: Floats
    grain: float
    widening: float

    @classmethod
    def learn(
        cls, matrix: Floats, response: Floats, weights: Floats, *, positive: bool, prior: str
    ) -> Self:
        """Learn from a design matrix whose first column is the intercept."""
        columns, counted = matrix.shape[1], weights > 0
        centre = np.r_[0.0, np.average(matrix[:, 1:], axis=0, weights=weights)]
        whitening = np.eye(columns)
        if columns > 1:
            whitening[1:, 1:] = _whitening((matrix - centre)[counted, 1:], prior)
        offset = 0.0 if positive else float(_trimmed(response[counted]).mean())
        scale = float(np.mean(np.abs(response[counted] - offset)))

        y = (response[counted] - offset) / scale
        central = CentralFit.of(((matrix - centre) @ whitening)[counted], y)
        grain, published = _grain(y, central.deviation), prior != "default"
        residuals = np.zeros(0) if positive or published else _logistic_sides(central)
        widening = float(np.clip(1 + 2 * grain, _WIDENING, _MOST_WIDENING))
        widening = _FIXED_WIDENING.get(prior, widening)
        return cls(centre, whitening, offset, scale, residuals, grain, widening)

    def state(self) -> State:
        """What a model file holds."""
        return {
            "centre": self.centre,
            "whitening": self.whitening,
            "offset": self.offset,
            "scale": self.scale,
            "residuals": self.residuals,
            "grain": self.grain,
            "widening": self.widening,
        }

    @classmethod
    def from_state(cls, state: State, columns: int) -> Self:
        """The inverse of `state`, for a design matrix of that many columns."""
        check_keys(
            state, "centre", "whitening", "offset", "scale", "residuals", "grain", "widening"
        )
        stored = cls(
            centre=np.array(state["centre"], np.float64),
            whitening=np.array(state["whitening"], np.float64),
            offset=float(state["offset"]),
            scale=float(state["scale"]),
            residuals=np.array(state["residuals"], np.float64),
            grain=float(state["grain"]),
            widening=float(state["widening"]),
        )
        if (
            stored.centre.shape != (columns,)
            or stored.whitening.shape != (columns, columns)
            or stored.residuals.shape not in ((0,), (3,))
            or not all(np.isfinite(part).all() for part in stored)
            or min(stored.scale, stored.widening, *stored.residuals[1:]) <= 0
        ):
            raise InputError("The stored standardisation does not match the model.")
        return stored


def _logistic_sides(central: CentralFit) -> Floats:
    low, median, high = np.quantile(central.residuals, [0.1, 0.5, 0.9])
    # The floor guards against ties, which can leave a side with no width.
    sides = np.maximum([median - low, high - median], 0.3 * central.deviation)
    return np.r_[median, sides / np.log(9)]  # log 9 is the logistic law's quantile at 0.9.


def _grain(y: Floats, deviation: float) -> float:
    distinct = np.unique(y)
    if not 1 < distinct.size < _DISTINCT_SHARE * y.size:
        return 0.0
    return float(_MEAN_DEVIATION * np.median(np.diff(distinct)) / deviation)


def _trimmed(values: Floats) -> Floats:
    """Return the values with their extremes pulled in, so that a heavy tail drags nothing away."""
    return np.clip(values, *np.quantile(values, _TRIMMED_LEVELS))


def _whitening(centred: Floats, prior: str) -> Floats:
    if prior != "default":
        return np.diag(1 / np.abs(centred).max(axis=0))
    deviation = centred.std(axis=0)
    scaled, weights = centred / deviation, np.full(len(centred), 1 / len(centred))
    # Titterington's (1976) iteration moves the weight to the rows that bound the cloud.
    for _ in range(_ROUNDING_STEPS):
        _, singular, axes = np.linalg.svd(scaled * np.sqrt(weights)[:, None], full_matrices=False)
        root = (axes.T / singular) @ axes
        squares = ((scaled @ root) ** 2).sum(axis=1)
        weights = weights * squares / (weights @ squares)
    return root / deviation[:, None] / np.sqrt(squares.max() * len(root))
