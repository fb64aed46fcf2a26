"""The priors of a flexible trend's variances and ranges."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from quantfield.arrays import Floats
from quantfield.kriging.fitting.flexible.marginal import Derivatives, Marginal, Variances
from quantfield.kriging.flexible.features import Inputs

# In deviations of the priors.
_FURTHEST = 5.0
# In radii of the survey. Place lets effects drift across it; anything finer is the field's.
_PLACE_RANGE, _LEAST_PLACE_RANGE = 4.0, 1.0


class Relevance(NamedTuple):
    """The `variances`. `freedom` is about how many of the terms' own the data decided."""

    variances: Variances
    freedom: float


class Quadratic(NamedTuple):
    """Minus the log posterior about a position."""

    loss: float
    gradient: Floats
    information: Floats


class Priors:
    """Standard normal parameters, of which the logs of the `Variances` are linear functions.

    They are the three factors; a variance for each kind of straight effect, and a factor for each
    term; and a range for all covariates, a factor for each, and the range of the place.
    `is_own` marks the factors of single terms, and `lowest` and `highest` are the bounds.
    """

    def __init__(self, inputs: Inputs) -> None:
        kinds, terms, ranges = (
            sparse.eye_array(numbers.max() + 1, format="csr")[numbers]
            for numbers in (inputs.linear_kinds, inputs.linear_blocks, inputs.curved_blocks)
        )
        is_place = inputs.curved_blocks == inputs.curved_blocks[-1]
        blocks = [
            np.diag([1, 1, 1.5]),
            sparse.hstack([2 * kinds, terms]),
            sparse.hstack([sparse.csr_array(0.7 * ~is_place[:, None]), ranges]),
        ]
        self._chain = sparse.block_diag(blocks, format="csr")
        self._back = self._chain.T.tocsr()
        spread = max(inputs.curved.var(axis=0).sum(), 1)
        width = max(inputs.linear.var(axis=0).sum(), 1)
        self._centres = np.r_[
            -0.2,
            -0.2,
            np.log(0.2),
            np.full(kinds.shape[0], np.log(0.2 / width)),
            np.log(np.where(is_place, _PLACE_RANGE, 1.5 * np.sqrt(spread / 3))),
        ]
        self._slopes = kinds.shape[0]
        sizes = [3 + kinds.shape[1], terms.shape[1], 1, ranges.shape[1]]
        self.is_own = np.repeat([False, True, False, True], sizes)
        self.highest = np.full(sum(sizes), _FURTHEST)
        self.lowest = -self.highest
        self.lowest[-1] = np.log(_LEAST_PLACE_RANGE / _PLACE_RANGE)

    def at(self, position: Floats) -> Relevance:
        """The variances and ranges at a position."""
        values = np.exp(self._centres + self._chain @ position)
        (field, noise, surface), slopes, ranges = np.split(values, [3, 3 + self._slopes])
        # A mode's expected square, in units of its prior, is the share that the data decide.
        freedom = float(np.minimum(position[self.is_own] ** 2, 1).sum())
        return Relevance(Variances(field, noise, surface, slopes, 1 / ranges), freedom)

    def with_range(self, position: Floats, axis: int, wanted: float) -> Floats:
        """The position with an axis's own factor moved towards that range, as far as it may go."""
        row = 3 + self._slopes + axis
        own = self._chain[[row]].indices.max()
        moved = position.copy()
        moved[own] += np.log(wanted) - (self._centres + self._chain @ position)[row]
        return np.clip(moved, self.lowest, self.highest)

    def posterior(self, marginal: Marginal, position: Floats) -> tuple[float, Floats]:
        """Minus the log posterior, and its gradient."""
        return self._with_priors(marginal.at(self.at(position).variances), position)

    def quadratic(self, marginal: Marginal, position: Floats) -> Quadratic:
        """The same, with its curvature."""
        found = marginal.at(self.at(position).variances)
        effects = self._back @ found.effects.T
        information = (self._back @ sparse.diags_array(found.fading) @ self._chain).toarray()
        information += effects @ effects.T / 2 + np.eye(len(position))
        return Quadratic(*self._with_priors(found, position), information)

    def _with_priors(self, found: Derivatives, position: Floats) -> tuple[float, Floats]:
        return found.loss + float(position @ position) / 2, self._back @ found.gradient + position
