"""A response that never varies, such as the rain of a dry day."""

import numpy as np

from quantfield.data.sample import Sample
from quantfield.data.support import Support
from quantfield.errors import notify
from quantfield.families import Gaussian
from quantfield.kernels import Exponential
from quantfield.kriging.averaged import AveragedModel
from quantfield.kriging.conditioned import Conditioned, Diagnostics
from quantfield.kriging.layout import Layout
from quantfield.kriging.neighborhood import Neighborhood
from quantfield.kriging.options import KrigingOptions
from quantfield.kriging.ordered import OrderedRows
from quantfield.kriging.parameters import Parameters
from quantfield.kriging.parts.family import law_of
from quantfield.kriging.parts.family.base import Evidence
from quantfield.kriging.parts.noise import Noise
from quantfield.kriging.parts.spread import Spread
from quantfield.kriging.parts.trend import Trend, TrendPosterior
from quantfield.transforms import Identity


def is_constant(model: KrigingOptions, sample: Sample) -> bool:
    """Whether there is no variation from which to learn a variance that is not given."""
    is_given = not isinstance(model.kernel, str) and model.kernel.variance is not None
    return not is_given and np.ptp(sample.response) == 0 and not sample.censoring.any()


def constant_model(model: KrigingOptions, sample: Sample) -> AveragedModel:
    """A model that predicts that one value: any field, scaled to nothing."""
    value = float(sample.response[0])
    notify(
        f"The response {sample.design.response!r} is constant ({value:g} in every row), so that "
        "value is predicted everywhere, with no width. Other values are not ruled out: these rows "
        "just cannot say how large they would be."
    )
    layout = Layout.of(sample)
    rows = OrderedRows.of(sample, model.replicate, model.error).sorted(layout.sites)
    count, width = rows.replicates.count, rows.matrix.shape[1]
    parameters = Parameters(
        transform=Identity(),
        trend=Trend(np.zeros(width), np.full(count, value)),
        spread=Spread.constant(rows.matrix),
        kernel=Exponential(layout.extent, 1.0),
        noise=Noise(1.0, np.zeros(rows.groups.shape[1])),
        law=law_of(Gaussian()),
    )
    member = Conditioned(
        parameters=parameters,
        layout=layout,
        rows=rows,
        neighborhood=Neighborhood(1, 1),
        trend_posterior=TrendPosterior(np.eye(width), np.zeros(count), np.zeros((count, width))),
        evidence=Evidence(np.zeros(count), np.zeros(count)),
        diagnostics=Diagnostics(mean_square=0.0, dependence_gain=0.0, widening=0.0),
    )
    return AveragedModel.alone(member, Support(value, value))
