"""The kernel: the range, variance, shape and anisotropy that it leaves out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from quantfield.arrays import Floats
from quantfield.covariance.table import Covariance, Nodes, Table, table_of
from quantfield.data.space import Space
from quantfield.kernels import Exponential, Kernel, Matern, TwoRange
from quantfield.kriging.layout import Layout
from quantfield.kriging.parts.base import (
    WORTH_KEEPING,
    Derivatives,
    Part,
    Prior,
    Rival,
    Setting,
    Values,
    central_differences,
)

# The parameters that divide some of the metric's rows, and those that change it in other ways.
_SHRINKS = {"range": slice(None), "vertical": slice(2, 3)}
_TURNS = ("stretch", "shear", "ratio", "angle")
_WORTH_A_SECOND_RANGE = 2.5


@dataclass(frozen=True)
class KernelPart(Part):
    """A `template`, whose form is `open` to choice if it was "auto".

    The parameters are logs but for the anisotropy. With both its ratio and its angle free, that is
    the matrix exp([[stretch, shear], [shear, -stretch]]), which is smooth where the angle is lost.
    """

    template: Kernel
    open: bool = False

    name = "kernel"

    @classmethod
    def chosen(cls, kernel: Kernel | str) -> "KernelPart":
        """What the option `kernel` starts from. Any further terms of a sum are another part."""
        if isinstance(kernel, str):
            return cls(Matern(), open=True)
        return cls(kernel.terms[0].replace(nugget=kernel.nugget))

    def priors(self, setting: Setting) -> dict[str, Prior]:
        template = self.template
        priors = {
            name: Prior(
                math.log(shape.typical),
                shape.scale,
                math.log(shape.lowest),
                math.log(shape.highest),
            )
            for name, shape in template.shapes.items()
            if getattr(template, name) is None
        }
        if template.range is None:
            extent = math.log(setting.layout.extent)
            centre = extent + math.log(template.typical_range)
            priors["range"] = Prior(centre, 1.2, extent - 12, extent + 5)
        if template.variance is None:
            priors["variance"] = Prior.around(math.log(setting.variance), 1.5, 20)
        return priors | self._anisotropy_priors(setting.layout)

    def _anisotropy_priors(self, layout: Layout) -> dict[str, Prior]:
        kernel, priors = self.template, {}
        automatic = kernel.range is None
        if layout.has_depth and automatic and kernel.vertical is None:
            priors["vertical"] = Prior.around(math.log(layout.depth_ratio), 1.5, 10)
        if kernel.ratio is None and layout.is_planar:
            if kernel.angle is not None or (automatic and layout.is_global):
                priors["ratio"] = Prior.around(0, 0.3, 5)
            elif automatic:
                priors["stretch"] = priors["shear"] = Prior.around(0, 0.15, 2, information=0.2)
        elif kernel.ratio not in (None, 1) and kernel.angle is None:
            priors["angle"] = Prior.around(math.radians(50), 3, 6, information=0.2)
        return priors

    def at(self, values: Values, layout: Layout) -> Kernel:
        """The kernel, with every parameter but the nugget filled in."""
        found = {name: math.exp(value) for name, value in values.items()}
        if "angle" in found:
            found["angle"] = math.degrees(values["angle"]) % 180
        elif "ratio" in found and self.template.angle is None:
            found["angle"] = 90.0
        if "stretch" in found:
            del found["stretch"], found["shear"]
            size = math.hypot(values["stretch"], values["shear"])
            found["range"] *= math.exp(size)
            found["ratio"] = math.exp(-2 * size)
            found["angle"] = -math.degrees(math.atan2(values["shear"], values["stretch"])) / 2 % 180
            # A third axis keeps to the mean horizontal range, not to the longest.
            if "vertical" in found or layout.has_only_curvature:
                found["vertical"] = found.get("vertical", 1) * math.exp(-size)
        return self.template.replace(**found)

    def gradient(self, values: Values, setting: Setting, by: Derivatives) -> Values:
        layout, covariance = setting.layout, by.covariance
        gradient = self.by_geometry(values, layout, covariance.metric, by.solver.stretch)
        gradient |= self.by_shapes(
            values, layout, covariance.sill * by.solver.table, covariance.table
        )
        if "variance" in values:
            between = float(by.solver.table @ covariance.table.coefficients)
            on_diagonal = float(by.solver.noise.sum()) * covariance.sill
            gradient["variance"] = between + on_diagonal + by.log_variance
        return gradient

    def by_geometry(
        self, values: Values, layout: Layout, metric: Floats, stretch: Floats
    ) -> Values:
        """The derivatives by the range and the anisotropy, from a solver's `stretch`."""
        gradient = {
            name: -2 * float(stretch.diagonal()[axes].sum())
            for name, axes in _SHRINKS.items()
            if name in values
        }
        if turning := [name for name in _TURNS if name in values]:
            inverse = np.linalg.inv(metric)
            by_gram = inverse @ stretch @ inverse.T

            def along_gram(at: Values) -> float:
                moved = layout.metric(self.at(at, layout))
                return float(np.vdot(by_gram, moved.T @ moved))

            gradient |= central_differences(along_gram, values, turning)
        return gradient

    def by_shapes(self, values: Values, layout: Layout, by_table: Floats, table: Table) -> Values:
        """Those by the profile's parameters, from those by its table over squared distances."""
        names = values.keys() & self.template.shapes
        if not names:
            return {}
        nodes, kernel = Nodes.of(table, smooth=self.template.is_costly), self.at(values, layout)

        def profile(at: Values) -> Floats:
            moved = kernel.replace(**{name: math.exp(at[name]) for name in names})
            return moved.recurring_profile(nodes.distances)

        slopes = central_differences(profile, values, names)
        return {name: float(by_table @ nodes.table(slopes[name]).coefficients) for name in names}

    def richer(self, values: Values, setting: Setting) -> Iterator[Rival]:
        if self.open:
            shorter = {"range": values["range"] - 2}
            yield Rival(replace(self, template=TwoRange()), _WORTH_A_SECOND_RANGE, shorter)

    def simpler(self, values: Values, setting: Setting) -> Iterator[Rival]:
        if "stretch" in values:
            isotropic = replace(self, template=self.template.replace(ratio=1))
            yield Rival(isotropic, -WORTH_KEEPING / 2)

    def plain(self) -> Part:
        return replace(self, template=Exponential(ratio=self.template.ratio))

    def afresh(self, values: Values) -> Values:
        return {name: value for name, value in values.items() if name not in ("range", "variance")}

    def rescaled(self, values: Values, log_factor: float) -> Values:
        """The values that multiply the variance by a factor, if it is free."""
        return values | {"variance": values["variance"] + log_factor} if log_factor else values


def covariance_among_sites(kernel: Kernel, layout: Layout) -> Covariance:
    """The kernel in the layout's frame, tabulated just over the distances among its sites."""
    metric, sill = layout.metric(kernel), kernel.known("variance")
    span = _squared_distances(kernel, layout, metric)
    return Covariance(table_of(kernel, *span, recurs=True), metric, sill)


def _squared_distances(kernel: Kernel, layout: Layout, metric: Floats) -> tuple[float, float]:
    stretches = np.linalg.svd(metric, compute_uv=False)
    # Closer sites count as one. Only for a costly profile is a shorter table worth a search.
    closest = max(1e-10 * layout.diameter, layout.closest if kernel.is_costly else 0)
    return (0.9 * closest * stretches[-1]) ** 2, (1.1 * layout.diameter * stretches[0]) ** 2


def describe_kernel(kernel: Kernel, space: Space) -> list[str]:
    """Lines for a summary."""
    first, *rest = kernel.terms
    lines = _describe_term(first, space, kernel.known("nugget"), kernel.known("variance"))
    for term in rest:
        name, *more = _describe_term(term, space, None, 0)
        lines += [f"plus {name}", *more]
    return lines


def _describe_term(kernel: Kernel, space: Space, nugget: float | None, total: float) -> list[str]:
    unit = f" {space.unit}".rstrip()
    length, variance = map(kernel.known, ("range", "variance"))
    reach = f"range {length:.5g}{unit}"
    if kernel.ratio not in (None, 1):
        reach += (
            f" along {kernel.angle:.0f} degrees from north, {length * kernel.known('ratio'):.5g}"
            f"{unit} across (anisotropy ratio {kernel.ratio:.3g})"
        )
    elif len(space.columns) > 1:
        reach += ", isotropic"
    lines = [type(kernel).__name__, reach]
    if kernel.vertical is not None and len(space.columns) == 3:
        lines.append(f"range {length * kernel.vertical:.5g} along {space.columns[2]}")
    lines.append(f"variance {variance:.5g}")
    if nugget is not None:
        lines[-1] += f", nugget {nugget:.5g} ({nugget / (nugget + total):.1%} of the total)"
    if kernel.shapes:
        lines.append(", ".join(f"{name} {kernel.known(name):.3g}" for name in kernel.shapes))
    return lines
