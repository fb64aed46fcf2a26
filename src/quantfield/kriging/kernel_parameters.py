"""The parameters that a kernel leaves out, as a fit searches over them."""

import math
from functools import partial

import numpy as np

from quantfield.arrays import Floats
from quantfield.covariance.batches import Adjoints
from quantfield.covariance.table import Covariance, tabulate
from quantfield.kernels import Kernel, Matern, TwoRange
from quantfield.kriging.optimiser import Prior, Values, slopes
from quantfield.kriging.problem import Geometry

# The least nugget, as a share of the variance, which keeps every covariance matrix invertible.
LEAST_NUGGET = 1e-8

_GEOMETRIC = ("range", "stretch", "shear", "ratio", "angle", "vertical")


class KernelParameters:
    """Maps unconstrained values to a kernel, and a solver's derivatives back to those values.

    All are logs but for the anisotropy. With both its ratio and its angle free, that is the
    matrix exp([[stretch, shear], [shear, -stretch]]), which is smooth where the angle is lost.
    """

    def __init__(
        self,
        template: Kernel,
        geometry: Geometry,
        variance: float,
        *,
        least_nugget: bool = False,
        noisy: bool = False,
    ) -> None:
        self.template, self.geometry, self.least_nugget = template, geometry, least_nugget
        self.priors = {
            name: Prior(math.log(shape.typical), shape.spread, *np.log(shape[2:]))
            for name, shape in template.shapes.items()
            if getattr(template, name) is None
        }
        if template.range is None:
            share = 1 / 8 if isinstance(template, TwoRange) else 1 / 2
            extent = math.log(geometry.extent)
            self.priors["range"] = Prior(extent + math.log(share), 1.2, extent - 12, extent + 5)
        noise = 10 if noisy else 0.08
        if template.variance is None:
            self.priors["variance"] = Prior.around(math.log(variance / (1 + noise)), 1.5, 20)
        if template.nugget is None:
            self.priors["nugget"] = Prior(math.log(noise), 1.8, math.log(LEAST_NUGGET), 14)
        self.priors |= self._anisotropy_priors()

    def _anisotropy_priors(self) -> dict[str, Prior]:
        kernel, geometry, priors = self.template, self.geometry, {}
        automatic = kernel.range is None
        if geometry.has_depth and automatic and kernel.vertical is None:
            priors["vertical"] = Prior.around(math.log(geometry.depth_ratio), 1.5, 10)
        if kernel.ratio is None and geometry.is_planar:
            if kernel.angle is not None or (automatic and geometry.is_global):
                priors["ratio"] = Prior.around(0, 0.3, 5)
            elif automatic:
                priors |= dict.fromkeys(
                    ("stretch", "shear"), Prior.around(0, 0.15, 2, information=0.2)
                )
        elif kernel.ratio not in (None, 1) and kernel.angle is None:
            priors["angle"] = Prior.around(math.radians(50), 3, 6, information=0.2)
        return priors

    def kernel(self, values: Values) -> Kernel:
        """The kernel with every parameter filled in."""
        found = {name: math.exp(values[name]) for name in self.priors}
        variance = found.get("variance") or self.template.known("variance")
        if "nugget" in found or self.least_nugget:
            found["nugget"] = variance * found.get("nugget", LEAST_NUGGET)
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
            if "vertical" in found or self.geometry.has_only_curvature:
                found["vertical"] = found.get("vertical", 1) * math.exp(-size)
        return self.template.replace(**found)

    def covariance(self, kernel: Kernel) -> Covariance:
        """The kernel in the frame of the solver's points, over the distances among them."""
        metric = self.geometry.metric(kernel)
        sill = kernel.known("variance")
        table = tabulate(lambda h: sill * kernel.profile(h), *self._span(metric))
        return Covariance(table, metric, sill)

    def _span(self, metric: Floats) -> tuple[float, float]:
        stretches = np.linalg.svd(metric, compute_uv=False)
        farthest = self.geometry.diameter
        # Closer sites count as one. Only for Bessel functions is a shorter table worth a search.
        closest = max(
            1e-10 * farthest, self.geometry.closest if isinstance(self.template, Matern) else 0
        )
        return (0.9 * closest * stretches[-1]) ** 2, (1.1 * farthest * stretches[0]) ** 2

    def gradient(
        self, values: Values, covariance: Covariance, adjoints: Adjoints, nugget: float
    ) -> Values:
        """The chain rule, from the derivatives by the table, the geometry and the noise."""
        inverse = np.linalg.inv(covariance.metric)
        by_gram = inverse @ adjoints.stretch @ inverse.T

        def along_gram(at: Values) -> float:
            metric = self.geometry.metric(self.kernel(at))
            return float(np.vdot(by_gram, metric.T @ metric))

        def profile_slope(name: str, distance: Floats) -> Floats:
            return slopes(lambda at: self.kernel(at).profile(distance), values, [name])[name]

        gradient = slopes(along_gram, values, [name for name in self.priors if name in _GEOMETRIC])
        for name in self.priors.keys() & self.template.shapes:
            table = tabulate(partial(profile_slope, name), *self._span(covariance.metric))
            gradient[name] = covariance.sill * float(adjoints.table @ table.coefficients)
        by_noise = float(adjoints.noise.sum())
        gradient["nugget"] = by_noise * nugget
        tied = "nugget" in self.priors or self.least_nugget
        gradient["variance"] = float(adjoints.table @ covariance.table.coefficients)
        gradient["variance"] += by_noise * (covariance.sill + tied * nugget)
        return gradient
