"""The noise: what each measurement adds to the field."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from quantfield.arrays import Floats, State
from quantfield.errors import InputError, notify
from quantfield.kernels import Kernel
from quantfield.kriging.ordered import OrderedRows
from quantfield.kriging.parts.base import Derivatives, Part, Prior, Rival, Setting, Values
from quantfield.state import check_keys

# The least nugget, as a share of the variance, which keeps every covariance matrix invertible.
LEAST_NUGGET = 1e-8

# The prior's nugget over the variance, for a field that is mostly structure or mostly noise.
_CALM, _NOISY = 0.08, 10.0


class Noise(NamedTuple):
    """A `nugget`, which is a variance on the field's scale."""

    nugget: float

    def variances(self, rows: OrderedRows) -> Floats:
        """The noise of each row."""
        return self.nugget + rows.pseudo.noise

    def state(self) -> State:
        """What a model file holds."""
        return {"nugget": self.nugget}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        check_keys(state, "nugget")
        if not 0 <= state["nugget"] < math.inf:
            raise InputError("The stored nugget is not a variance.")
        return cls(float(state["nugget"]))


@dataclass(frozen=True)
class NoisePart(Part):
    """A nugget that is given, or else searched for as a share of the kernel's variance.

    Attributes:
        nugget: The given nugget, if any.
        open: Whether the variance is free too, so that noise and structure can change places.
        typical_share: The centre of the prior on the share.
        is_least: Whether the least nugget stands in for a given one of zero.
    """

    nugget: float | None
    open: bool = False
    typical_share: float = _CALM
    is_least: bool = False

    name = "noise"

    @classmethod
    def chosen(cls, kernel: Kernel, has_repeats: bool) -> "NoisePart":
        """The noise that a kernel asks for, as far as the sites allow."""
        nugget = kernel.nugget
        if has_repeats and nugget == 0:
            notify(
                "Repeat measurements that differ need a nugget, so one is estimated in place of "
                "zero."
            )
            nugget = None
        return cls(nugget, open=nugget is None and kernel.variance is None)

    def priors(self, setting: Setting) -> dict[str, Prior]:
        if self.nugget is not None:
            return {}
        return {"nugget": Prior(math.log(self.typical_share), 1.8, math.log(LEAST_NUGGET), 14)}

    def at(self, values: Values, variance: float) -> Noise:
        """The noise, beside a kernel of that variance."""
        if self.nugget is None:
            return Noise(variance * math.exp(values["nugget"]))
        return Noise(variance * LEAST_NUGGET if self.is_least else self.nugget)

    def gradient(self, values: Values, setting: Setting, by: Derivatives) -> Values:
        if self.nugget is not None and not self.is_least:
            return {}
        by_log_nugget = float(by.solver.noise.sum()) * self.at(values, by.covariance.sill).nugget
        by.log_variance += by_log_nugget
        return dict.fromkeys(values, by_log_nugget)

    def richer(self, values: Values, setting: Setting) -> Iterator[Rival]:
        # Noise and a very short range look alike, so the posterior may have a mode for each.
        if self.open:
            yield Rival(replace(self, typical_share=_NOISY), 0, afresh=True)

    def afresh(self, values: Values) -> Values:
        return {}


def notify_least_nugget() -> None:
    """Say that a nugget of zero made the covariance singular."""
    notify(
        "Some sites are too close together for so smooth a kernel, so a small nugget was added: "
        f"{LEAST_NUGGET:g} times the variance."
    )
