"""The text that says what a kriging fit chose and estimated."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from quantfield.families import Gaussian, LocalStudent
from quantfield.kriging.transform import Named, Spline

if TYPE_CHECKING:
    from quantfield.kriging.fit import KrigingFit


def describe(fit: "KrigingFit") -> str:
    """The whole summary."""
    model = fit.model
    chosen_transform = model.transform == "auto" and not fit.design.transform
    entries = [
        ("Data", _data(fit), False),
        ("Transform", _transform(fit), chosen_transform),
        ("Family", _family(fit), model.family == "auto"),
        ("Kernel", _kernel(fit), model.kernel == "auto"),
        ("Spread", _spread(fit), model.spread == "auto"),
        ("Neighbors", _neighbors(fit), model.neighbors == "auto"),
    ]
    lines = [f"Kriging: {model.formula}", ""]
    for title, (first, *rest), automatic in entries:
        lines.append(f"{title:<11}{first}{'  (auto)' * automatic}")
        lines += [f"{'':<11}{line}" for line in rest]
    trend = fit.coefficients()
    if len(trend):
        table = trend.to_string(index=False, float_format=lambda value: f"{value:.5g}")
        lines += ["", "Trend, on the transformed scale", table]
    for notice in fit.notices:
        lines += ["", *textwrap.wrap(f"Notice: {notice}", 96, subsequent_indent="  ")]
    return "\n".join(lines)


def _data(fit: "KrigingFit") -> list[str]:
    space, sample = fit.space, fit.sample
    assert space is not None
    where = f" in {space.crs[:40]}" if space.crs else ""
    lines = [f"{len(sample):,} rows at {', '.join(space.columns)}{where}"]
    if space.geographic:
        lines.append("distances are chords of the globe, in km")
    if fit.model.replicate:
        lines.append(
            f"{len(fit.conditioned.blocks)} replicates by {fit.model.replicate}, with a mean each"
        )
    if censored := np.count_nonzero(sample.censoring):
        lines.append(f"{censored} censored")
    return lines


def _transform(fit: "KrigingFit") -> list[str]:
    transform, response = fit.transform, fit.sample.response
    if isinstance(transform, Named):
        return [transform.name]
    if not isinstance(transform, Spline):
        return ["none"]
    lines = ["linear"]
    if np.ptp(transform.spreads) > 0:
        low, high = np.quantile(np.unique(response), [0.05, 0.95])
        growth = np.exp(-np.diff(transform.log_slope(np.array([low, high]))))[0]
        lines = [
            "boxcox" if fit.model.transform == "boxcox" else "spline",
            f"the spread at {high:.4g} is {growth:.3g} times that at {low:.4g}",
        ]
    if transform.floor > -np.inf:
        resting = np.count_nonzero(response == transform.floor)
        lines.append(
            f"no value below {transform.floor:g}" + f"; {resting} row(s) are at it" * bool(resting)
        )
    return lines


def _family(fit: "KrigingFit") -> list[str]:
    family = fit.family
    if isinstance(family, LocalStudent):
        return [repr(family), "intervals widen where the nearest sites are rough"]
    if isinstance(family, Gaussian) or fit.model.replicate is None:
        return [repr(family)]
    scale = fit.replicates()["scale"]
    return [repr(family), f"the replicates' scales run from {scale.min():.3g} to {scale.max():.3g}"]


def _kernel(fit: "KrigingFit") -> list[str]:
    assert fit.space is not None
    kernel, unit = fit.kernel, f" {fit.space.unit}".rstrip()
    length, variance, nugget = map(kernel.known, ("range", "variance", "nugget"))
    reach = f"range {length:.5g}{unit}"
    if kernel.ratio in (None, 1):
        reach += ", isotropic" * (len(fit.space.columns) > 1)
    else:
        reach += (
            f" along {kernel.angle:.0f} degrees from north, {length * kernel.known('ratio'):.5g}"
            f"{unit} across (anisotropy ratio {kernel.ratio:.3g})"
        )
    lines = [type(kernel).__name__, reach]
    if kernel.vertical is not None and len(fit.space.columns) == 3:
        lines.append(f"range {length * kernel.vertical:.5g} along {fit.space.columns[2]}")
    share = nugget / (nugget + variance)
    lines.append(f"variance {variance:.5g}, nugget {nugget:.5g} ({share:.1%} of the total)")
    if kernel.shapes:
        lines.append(", ".join(f"{name} {kernel.known(name):.3g}" for name in kernel.shapes))
    return lines


def _spread(fit: "KrigingFit") -> list[str]:
    estimate = fit.conditioned.estimate
    if not len(estimate.spread.slopes):
        return ["constant"]
    terms = np.array(fit.coefficients()["term"])[estimate.spread.columns]
    factors = zip(terms, np.exp(estimate.spread.slopes), strict=True)
    return [
        "covariates",
        *(f"times {factor:.3g} per standard deviation of {term}" for term, factor in factors),
    ]


def _neighbors(fit: "KrigingFit") -> list[str]:
    if fit.neighbors is None:
        return ["all sites (dense solver)"]
    lines = [f"the nearest {fit.neighbors} (Vecchia's nearest-neighbour approximation)"]
    return lines + ["predictions add distant sites, to bridge gaps"] * fit.conditioned.coarse
