"""A posterior with its draws: what every summary and prediction of a fit is computed from."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from quantfield.arrays import Floats, State
from quantfield.data.sample import Sample
from quantfield.errors import collect_notices
from quantfield.joint.assembly import restore_posterior
from quantfield.joint.marginal.model import Curves
from quantfield.joint.options import JointOptions
from quantfield.joint.posterior import JointPosterior
from quantfield.joint.sampler.chains import Chains
from quantfield.joint.structures.base import Latents
from quantfield.parallel import serial_blas

# Arrays over all rows and draws are held to this many cells, within limits on the draws.
_ROW_CELLS, _FEWEST_ROW_DRAWS, _MOST_ROW_DRAWS = 3e6, 200, 2000


class JointDraws:
    """The draws of a model's posterior, given some rows.

    Attributes:
        flat: All chains' draws, one after another, as (draws, coordinates).
    """

    def __init__(
        self, model: JointOptions, sample: Sample, posterior: JointPosterior, chains: Chains
    ) -> None:
        self.model, self.sample, self.posterior, self.chains = model, sample, posterior, chains
        self.structure = posterior.structure
        self.flat = chains.draws.reshape(-1, chains.draws.shape[2])

    def __reduce__(self) -> tuple[Any, ...]:
        # The copula's tables are large, and are built again only if needed.
        return _restore, (self.model, self.sample.state(), self.posterior.state(), self.chains)

    def thinned(self, most: int) -> Floats:
        """Return evenly spaced draws."""
        count = len(self.flat)
        return self.flat[np.linspace(0, count - 1, min(most, count)).astype(int)]

    def for_rows(self) -> Floats:
        """Return as many draws as arrays over all rows can hold in some tens of megabytes."""
        affordable = _ROW_CELLS / len(self.structure.groups)
        return self.thinned(int(np.clip(affordable, _FEWEST_ROW_DRAWS, _MOST_ROW_DRAWS)))

    def latents(self) -> Latents:
        """Return the rows' scores and the copula's parameters under the draws `for_rows`."""
        return self.posterior.latents(self.for_rows())

    @cached_property
    def _curves(self) -> Curves:
        return self.posterior.marginal.curves(self.flat)

    def coefficients(self, levels: Floats) -> Floats:
        """Return the coefficients on the formula's scale, as (terms, levels, draws)."""
        return self.posterior.marginal.in_terms(self._curves.at(special.ndtri(levels))).T


def _restore(model: JointOptions, rows: State, posterior: State, chains: Chains) -> JointDraws:
    sample = Sample.from_state(rows)
    with collect_notices(quiet=True), serial_blas():
        return JointDraws(model, sample, restore_posterior(model, sample, posterior), chains)
