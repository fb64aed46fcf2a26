"""The last step of a fit: the trend by generalised least squares, given the other parameters."""

import numpy as np

from quantfield.arrays import Floats
from quantfield.kriging.conditioned import Conditioned, Diagnostics
from quantfield.kriging.fitting.likelihood import Likelihood
from quantfield.kriging.neighborhood import Neighborhood
from quantfield.kriging.parameters import Parameters
from quantfield.kriging.parts.family.base import Evidence
from quantfield.kriging.parts.kernel import covariance_among_sites
from quantfield.kriging.parts.trend import Trend, TrendPosterior


def condition(
    likelihood: Likelihood, parameters: Parameters, neighborhood: Neighborhood
) -> Conditioned:
    """Solve for the trend and its uncertainty, on all the likelihood's rows."""
    rows, layout = likelihood.problem.rows, likelihood.setting.layout
    replicates, law = rows.replicates, parameters.law
    field = parameters.field(rows)
    design = np.hstack([rows.matrix, replicates.own_columns(len(rows))]) / field.spread[:, None]
    white, variance = likelihood.problem.solver.whiten(
        covariance_among_sites(parameters.kernel, layout),
        field.noise,
        np.column_stack([field.values, design]),
        likelihood.client,
    )
    shared = 1 + rows.matrix.shape[1]
    white, own_slopes, own_variances = replicates.own_means(white[:, :shared], white[:, shared:])

    lost = replicates.restricted_columns(rows.matrix).shape[1]
    n = np.maximum(replicates.sums(rows.pseudo.counts).round() - lost, 0)
    weighted = white
    if replicates.pools_mixing:
        precisions = law.precisions(Evidence(n, replicates.sums(white[:, 0] ** 2)))
        weighted = white * np.sqrt(precisions)[replicates.numbers, None]
    basis, triangle = np.linalg.qr(weighted[:, 1:])
    root = np.linalg.inv(triangle)
    estimated = likelihood.free_beside_trend
    step = np.zeros(len(root)) if law.is_robust and estimated else root @ (weighted[:, 0] @ basis)
    errors = white[:, 0] - white[:, 1:] @ step
    trend = Trend(parameters.trend.coefficients + step, own_slopes[:, 0] - own_slopes[:, 1:] @ step)

    mean_square = float(np.mean(errors[rows.observed] ** 2))
    gain = np.inf
    if rows.observed.all():
        gain = _dependence_gain(replicates.centred(field.values), mean_square * variance)
    widening = 1.0
    if likelihood.candidate.kernel.template.variance is None:
        # Akaike's final prediction error. The priors leave about half of each parameter free.
        widening = float(np.sqrt(1 + estimated / max(n.sum(), 10)))
    return Conditioned(
        parameters=parameters._replace(trend=trend),
        layout=layout,
        rows=rows,
        neighborhood=neighborhood,
        trend_posterior=TrendPosterior(root @ root.T, own_variances, own_slopes[:, 1:]),
        evidence=Evidence(n, replicates.sums(errors**2)),
        diagnostics=Diagnostics(mean_square, gain, widening),
    )


def _dependence_gain(values: Floats, conditional_variances: Floats) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.log(values.var() / conditional_variances).sum() / 2)
