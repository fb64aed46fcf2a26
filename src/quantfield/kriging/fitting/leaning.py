"""Learning the lean from rows that are each predicted from the others."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from quantfield.arrays import Floats, Integers
from quantfield.kriging.conditioned import Conditioned
from quantfield.kriging.fitting.self_check import PINBALL_LEVELS
from quantfield.kriging.parts.lean import Lean

_FEWEST_ROWS, _MOST_ROWS = 300, 10_000
_RIDGE, _ROUNDING = 20.0, 0.1
# On rows that it did not learn from, a lean must take off this share of the loss, and this many
# standard errors.
_LEAST_GAIN, _LEAST_ERRORS = 0.004, 1.0


class _Errors(NamedTuple):
    """Left-out rows: their columns, and their errors and quantiles in units of their scale.

    `weights` turn a loss in those units into one in the response's. `sides` are their censoring.
    """

    design: Floats
    errors: Floats
    quantiles: Floats
    weights: Floats
    sides: Floats

    def take(self, rows: Integers) -> "_Errors":
        return _Errors(*(part[rows] for part in self))

    def losses(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Each row's pinball loss, with its corner rounded; and their sum's gradient."""
        shift, lower, upper = coefficients.T @ self.design.T
        factors, losses = (np.exp(lower), np.exp(upper)), np.zeros(len(shift))
        by_effects, errors = np.zeros((3, len(shift))), self.errors - shift
        for level, quantiles in zip(PINBALL_LEVELS, self.quantiles.T, strict=True):
            offsets = quantiles * factors[int(level > 0.5)]
            # A quantile that lies beyond a row's limit, on its side, does not miss it.
            counts = self.sides * (errors - offsets) >= 0
            misses = (errors - offsets) * counts
            rounded = np.sqrt(misses**2 + _ROUNDING**2)
            losses += (level - 0.5) * misses + rounded / 2
            slopes = (0.5 - level - misses / rounded / 2) * counts
            by_effects[0] += slopes
            by_effects[1 + (level > 0.5)] += slopes * offsets
        return self.weights * losses, (by_effects * self.weights @ self.design).T

    def best(self) -> Floats:
        """The coefficients with the least penalised loss."""

        def penalised(flat: Floats) -> tuple[float, Floats]:
            losses, gradient = self.losses(flat.reshape(-1, 3))
            loss, slope = losses.sum() + _RIDGE * flat @ flat, gradient.ravel() + 2 * _RIDGE * flat
            return loss / len(losses), slope / len(losses)

        start = np.zeros(3 * self.design.shape[1])
        found = optimize.minimize(penalised, start, jac=True, method="L-BFGS-B", tol=1e-5)
        return np.asarray(found.x.reshape(-1, 3))


def learn_lean(model: Conditioned) -> Lean | None:
    """A lean for one map, if it clearly predicts better than none."""
    rows = model.rows
    if np.count_nonzero(rows.observed) < _FEWEST_ROWS or rows.is_rounded:
        return None
    chosen = np.arange(0, len(rows), -(-len(rows) // _MOST_ROWS))
    targets, kriged, lean = model.own_targets(chosen), model.map(0), Lean.unfitted()
    places, found = model.krige(kriged, targets, 0)
    if not found.scale.all():
        return None
    around = kriged.surroundings(places, found, lean.neighbors, targets.without)
    features = around.features(lean.powers, lean.softness, model.covariance.variance)
    limits = [
        *np.quantile(features, [0.001, 0.999], axis=0),
        features.mean(0),
        features.std(0) + 1e-6,
    ]
    lean = lean._replace(limits=np.array(limits), reach=float(np.quantile(around.gap, 0.95)))
    if not lean.reach:
        return None

    transform, scale = model.parameters.transform, found.scale * found.stretch
    weights = scale * np.exp(-transform.log_slope(transform.inverse(found.location)))
    errors = _Errors(
        design=lean.design(features, around.gap),
        errors=(model.measured.measurements.z[chosen] - found.location) / scale,
        quantiles=found.law().quantile(PINBALL_LEVELS[None]) + np.zeros((len(chosen), 1)),
        weights=weights / weights.mean(),
        sides=rows.censoring[chosen].astype(float),
    )
    return lean._replace(coefficients=errors.best()) if _pays(errors, targets.points) else None


def _pays(errors: _Errors, points: Floats) -> bool:
    """Learn from alternate strips of the map, and test on the others."""
    strips = np.argsort(np.argsort(points[:, np.argmax(points.std(axis=0))])) * 8 // len(points)
    halves = [np.flatnonzero(strips % 2 == half) for half in (0, 1)]
    before, after = [], []
    for learnt, tested in (halves, halves[::-1]):
        coefficients = errors.take(learnt).best()
        before.append(errors.take(tested).losses(0 * coefficients)[0])
        after.append(errors.take(tested).losses(coefficients)[0])
    gains = np.concatenate(before) - np.concatenate(after)
    least = (
        _LEAST_GAIN * np.concatenate(before).mean(),
        _LEAST_ERRORS * gains.std() / np.sqrt(len(gains)),
    )
    return bool(gains.mean() > max(least))
