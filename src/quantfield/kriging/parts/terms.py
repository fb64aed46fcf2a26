"""Further terms of the covariance, each with its own ranges in space and along the features."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, State
from quantfield.covariance.table import Terms
from quantfield.covariance.terms import unpack
from quantfield.errors import InputError
from quantfield.kernels import Kernel
from quantfield.kernels.names import kernel_from_state, kernel_state
from quantfield.kriging.layout import Layout
from quantfield.kriging.parts.base import Derivatives, Part, Prior, Setting, Values
from quantfield.kriging.parts.kernel import KernelPart
from quantfield.state import check_keys, stored_array

_SHARE = Prior(0.0, 1.8, -14, 14)
# Each further term of a given sum is first looked for at so many times the range before it.
_STEP_IN_RANGE = 0.2


class Term(NamedTuple):
    """A `kernel` whose distance also counts each feature's difference, times its entry in `rates`.

    Unless it `is_spatial`, position does not count at all.
    """

    kernel: Kernel
    rates: Floats
    is_spatial: bool = True

    def state(self) -> State:
        """What a model file holds."""
        kernel = kernel_state(self.kernel)
        return {"kernel": kernel, "rates": self.rates, "is_spatial": self.is_spatial}

    @classmethod
    def from_state(cls, state: State, features: int) -> Self:
        """The inverse of `state`."""
        check_keys(state, "kernel", "rates", "is_spatial")
        kernel = kernel_from_state(state["kernel"])
        if len(kernel.terms) > 1:
            raise InputError("A stored term of the covariance is itself a sum.")
        return cls(kernel, stored_array(state, "rates", features), bool(state["is_spatial"]))


def tabulated(terms: Sequence[Term], layout: Layout) -> Terms | None:
    """The terms as the solvers use them, for points in the layout's frame."""
    if not terms:
        return None
    metrics = [layout.metric(term.kernel) * term.is_spatial for term in terms]
    return Terms.of([term.kernel for term in terms], metrics, [term.rates for term in terms])


class FeatureAxis(NamedTuple):
    """Features that share one range: each one's rate is its weight over that range.

    `prior` is that of the range's log. With none, the range is one.
    """

    weights: Floats
    prior: Prior | None = None


@dataclass(frozen=True, eq=False)
class TermTemplate:
    """A term with parameters left out.

    Attributes:
        kernel: Its form. A variance that is left out is found as a "share" of the first kernel's.
        axes: The features that it uses, by names for their ranges.
        is_spatial: Whether position counts. If not, the kernel must have ``range=1``.
        priors: Priors to use in place of the usual ones, such as for "range" or "share".
    """

    kernel: Kernel
    axes: Mapping[str, FeatureAxis] = field(default_factory=dict)
    is_spatial: bool = True
    priors: Mapping[str, Prior] = field(default_factory=dict)

    def free(self, setting: Setting) -> dict[str, Prior]:
        """The free parameters and their priors."""
        priors = KernelPart(self.kernel).priors(setting)
        if priors.pop("variance", None):
            priors["share"] = _SHARE
        priors |= {name: axis.prior for name, axis in self.axes.items() if axis.prior}
        return {name: self.priors.get(name, prior) for name, prior in priors.items()}

    def of_kernel(self, values: Values) -> Values:
        """The values that a `KernelPart` reads."""
        return {k: value for k, value in values.items() if k != "share" and k not in self.axes}

    def at(self, values: Values, setting: Setting, variance: float) -> Term:
        """The term, beside a first kernel of that variance."""
        kernel = KernelPart(self.kernel).at(self.of_kernel(values), setting.layout)
        if "share" in values:
            kernel = kernel.replace(variance=variance * math.exp(values["share"]))
        rates = np.zeros(setting.rows.features.shape[1])
        for name, axis in self.axes.items():
            rates += axis.weights * math.exp(-values.get(name, 0))
        return Term(kernel, rates, self.is_spatial)


@dataclass(frozen=True, eq=False)
class TermsPart(Part):
    """The `templates`, by names that prefix those of their parameters."""

    templates: Mapping[str, TermTemplate] = field(default_factory=dict)

    name = "terms"

    @classmethod
    def chosen(cls, kernel: Kernel | str, layout: Layout) -> "TermsPart":
        """The terms after the first of the option `kernel`."""
        templates = {}
        for number, term in enumerate(() if isinstance(kernel, str) else kernel.terms[1:], 1):
            extent = math.log(layout.extent)
            centre = extent + math.log(term.typical_range * _STEP_IN_RANGE**number)
            priors = {"range": Prior(centre, 2.0, extent - 12, extent + 5)}
            templates[f"term {number}"] = TermTemplate(term.replace(nugget=None), priors=priors)
        return cls(templates)

    @property
    def follows_variance(self) -> bool:
        """Whether every term's variance is a share of the first kernel's."""
        return all(template.kernel.variance is None for template in self.templates.values())

    def priors(self, setting: Setting) -> dict[str, Prior]:
        return {
            f"{term}: {name}": prior
            for term, template in self.templates.items()
            for name, prior in template.free(setting).items()
        }

    def at(self, values: Values, setting: Setting, variance: float) -> tuple[Term, ...]:
        """The terms, beside a first kernel of that variance."""
        return tuple(
            template.at(_own(values, term), setting, variance)
            for term, template in self.templates.items()
        )

    def gradient(self, values: Values, setting: Setting, by: Derivatives) -> Values:
        gradient: Values = {}
        terms = by.covariance.terms
        for number, (term, template) in enumerate(self.templates.items()):
            assert terms is not None
            own, by_term = _own(values, term), unpack(terms, by.solver.terms, number)
            part, of_kernel = KernelPart(template.kernel), template.of_kernel(own)
            sill = float(terms.sills[number])
            found = part.by_shapes(
                of_kernel, setting.layout, sill * by_term.table, terms.table(number)
            )
            if template.is_spatial:
                metric = terms.metrics[number]
                found |= part.by_geometry(of_kernel, setting.layout, metric, by_term.stretch)
            if "share" in own:
                between = float(by_term.table @ terms.coefficients[number])
                found["share"] = between + float(by.solver.noise.sum()) * sill
                by.log_variance += found["share"]
            for name in own.keys() & template.axes:
                found[name] = -float(by_term.log_rates[template.axes[name].weights != 0].sum())
            gradient |= {f"{term}: {name}": value for name, value in found.items()}
        return gradient

    def afresh(self, values: Values) -> Values:
        return {name: value for name, value in values.items() if not name.endswith(": share")}


def _own(values: Values, term: str) -> Values:
    prefix = f"{term}: "
    return {k.removeprefix(prefix): value for k, value in values.items() if k.startswith(prefix)}
