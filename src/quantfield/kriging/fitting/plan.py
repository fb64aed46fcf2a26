"""From a model's options and a sample to the rows to fit and the first candidate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantfield.arrays import Floats
from quantfield.data.response import check_domain
from quantfield.data.sample import Sample
from quantfield.data.table import LEFT, OBSERVED
from quantfield.errors import InputError
from quantfield.families import Gaussian
from quantfield.kernels import Kernel
from quantfield.kriging.fitting.candidate import Candidate
from quantfield.kriging.fitting.screening import atom_at_minimum, tame_outliers
from quantfield.kriging.neighborhood import Neighborhood
from quantfield.kriging.options import KrigingOptions
from quantfield.kriging.ordered import OrderedRows
from quantfield.kriging.parts.family import family_part
from quantfield.kriging.parts.kernel import KernelPart
from quantfield.kriging.parts.noise import NoisePart
from quantfield.kriging.parts.replicates import Replicates
from quantfield.kriging.parts.spread import SpreadPart
from quantfield.kriging.parts.transform import (
    FITTED,
    FittedTransform,
    GivenTransform,
    TransformPart,
)
from quantfield.kriging.parts.trend import TrendPart
from quantfield.transforms import Transform


class Plan(NamedTuple):
    """The `rows`, not yet sorted; the candidate to try `first`; and the sites to use."""

    rows: OrderedRows
    first: Candidate
    neighborhood: Neighborhood


def make_plan(model: KrigingOptions, sample: Sample, has_repeats: bool) -> Plan:
    """Turn each option into a part, after refusing a sample that cannot be fitted."""
    replicates = Replicates.of(sample, model.replicate)
    kernel = KernelPart.chosen(model.kernel)
    noise = NoisePart.chosen(kernel.template, has_repeats)
    kind = _transform_kind(model, sample, kernel.template)
    is_fitted = isinstance(kind, str) and kind in FITTED

    rows = OrderedRows.of(sample, replicates)
    if is_fitted and model.transform == "auto" and replicates.count == 1 and noise.nugget is None:
        rows = replace(rows, response=tame_outliers(sample))
    has_floor = is_fitted or (isinstance(kind, Transform) and rows.response.min() == kind.floor)
    atom = atom_at_minimum(rows.response, rows.censoring) if has_floor else None
    on_atom = (rows.response == atom) & (rows.censoring == OBSERVED)
    rows = replace(rows, censoring=np.where(on_atom, LEFT, rows.censoring))
    free_variance = kernel.template.variance is None
    _check_sample(sample, rows, needs_variation=is_fitted or free_variance)

    family = family_part(model.family, replicates.count, 1 - rows.observed.mean())
    transform: TransformPart
    if isinstance(kind, Transform):
        transform = GivenTransform(kind)
    elif is_fitted:
        floor = _floor(rows.response) if atom is None else atom
        is_open = model.transform == "auto"
        transform = FittedTransform(kind, rows.response, rows.observed, floor, open=is_open)
    else:
        is_gaussian = isinstance(family.family, Gaussian)
        transform = GivenTransform.named(kind, sample.response, gaussian=is_gaussian)
    spread = SpreadPart.chosen(model.spread, rows.matrix, free_variance)
    first = Candidate(kernel, noise, family, transform, spread, TrendPart.none())
    sites = int(replicates.sizes.max())
    return Plan(rows, first, Neighborhood.chosen(model.neighbors, sites, replicates.most_for_dense))


def _floor(response: Floats) -> float:
    return 0.0 if response.min() >= 0 else -np.inf


def _transform_kind(model: KrigingOptions, sample: Sample, kernel: Kernel) -> Transform | str:
    """A transform or its name. A given variance has a meaning only on a known scale."""
    assert model.transform is not None
    if sample.design.transform:
        return sample.design.transform
    if isinstance(model.transform, Transform):
        if sample.response.min() < model.transform.floor:
            raise InputError(
                f"The response falls below the transform's floor, {model.transform.floor:g}."
            )
        return model.transform
    if model.transform == "auto":
        return "spline" if kernel.variance is None and not kernel.nugget else "none"
    if model.transform not in (*FITTED, "none"):
        check_domain(model.transform, sample.design.response, sample.response)
    return model.transform


def _check_sample(sample: Sample, rows: OrderedRows, needs_variation: bool) -> None:
    name, response, replicates = sample.design.response, sample.response, rows.replicates
    if needs_variation and np.ptp(response) == 0:
        raise InputError(
            f"The response {name!r} is constant ({response[0]:g} in every row), so there is no "
            "variation to map. Check that it is the right column."
        )
    if not rows.observed.any():
        raise InputError(f"Every value of {name!r} is censored, so there is nothing to fit.")
    shared = rows.matrix.shape[1]
    terms = shared + replicates.count * replicates.own_columns(0).shape[1]
    if needs_variation and len(sample) < terms + 3:
        raise InputError(
            f"There are too few rows: {len(sample)} for a trend of {terms} term(s) "
            "and a kernel. Use more data, or give the kernel's parameters."
        )
    replicates.check_trend(rows.matrix, sample.design.terms[len(sample.design.terms) - shared :])
