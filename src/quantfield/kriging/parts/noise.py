"""The noise: what each measurement adds to the field."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, State
from quantfield.errors import InputError, notify
from quantfield.kernels import Kernel
from quantfield.kriging.parts.base import Derivatives, Part, Prior, Rival, Setting, Values
from quantfield.state import check_keys, stored_array

# The least nugget, as a share of the variance, which keeps every covariance matrix invertible.
LEAST_NUGGET = 1e-8

# The prior's nugget over the variance, for a field that is mostly structure or mostly noise.
_CALM, _NOISY = 0.08, 10.0
# A few groups say little of their variance, and too small a one makes a new group overconfident.
_TYPICAL_GROUP = 0.4


class Noise(NamedTuple):
    """A `nugget`, and the variance of each grouping's effect. All are on the field's scale."""

    nugget: float
    group_variances: Floats

    def describe(self, groupings: Sequence[str], error: str | None) -> list[str]:
        """Lines for a summary, beyond the nugget."""
        lines = [
            f"variance {variance:.5g} between {name}"
            for name, variance in zip(groupings, self.group_variances, strict=True)
        ]
        return [*lines, f"each row's known deviation, from {error}"] if error else lines

    def state(self) -> State:
        """What a model file holds."""
        return {"nugget": self.nugget, "group_variances": self.group_variances}

    @classmethod
    def from_state(cls, state: State, groupings: int) -> Self:
        """The inverse of `state`."""
        check_keys(state, "nugget", "group_variances")
        nugget = float(stored_array(state, "nugget"))
        group_variances = stored_array(state, "group_variances", groupings)
        if nugget < 0 or (group_variances < 0).any():
            raise InputError("The stored noise has a negative variance.")
        return cls(nugget, group_variances)


@dataclass(frozen=True)
class NoisePart(Part):
    """A nugget that is given, or else searched for as a share of the kernel's variance.

    So is the variance of each grouping.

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
        lowest, groupings = math.log(LEAST_NUGGET), range(setting.rows.groups.shape[1])
        priors = {f"group {k}": Prior(math.log(_TYPICAL_GROUP), 1.8, lowest, 14) for k in groupings}
        if self.nugget is None:
            priors["nugget"] = Prior(math.log(self.typical_share), 1.8, lowest, 14)
        return priors

    def at(self, values: Values, variance: float) -> Noise:
        """The noise, beside a kernel of that variance."""
        groups = variance * np.exp([value for name, value in values.items() if name != "nugget"])
        if self.nugget is None:
            return Noise(variance * math.exp(values["nugget"]), groups)
        return Noise(variance * LEAST_NUGGET if self.is_least else self.nugget, groups)

    def gradient(self, values: Values, setting: Setting, by: Derivatives) -> Values:
        noise = self.at(values, by.covariance.sill)
        by_groups = enumerate(by.solver.groups * noise.group_variances)
        gradient = {f"group {k}": float(value) for k, value in by_groups}
        if self.nugget is None or self.is_least:
            gradient["nugget"] = float(by.solver.noise.sum()) * noise.nugget
        by.log_variance += sum(gradient.values())
        return gradient

    def richer(self, values: Values, setting: Setting) -> Iterator[Rival]:
        # Noise and a very short range look alike, so the posterior may have a mode for each.
        if self.open:
            yield Rival(replace(self, typical_share=_NOISY), 0, afresh=True, is_far=True)

    def afresh(self, values: Values) -> Values:
        return {}


def notify_least_nugget() -> None:
    """Say that a nugget of zero made the covariance singular."""
    notify(
        "Some sites are too close together for so smooth a kernel, so a small nugget was added: "
        f"{LEAST_NUGGET:g} times the variance."
    )
