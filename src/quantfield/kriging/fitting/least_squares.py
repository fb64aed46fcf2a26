"""The last step of a fit: the trend by generalised least squares, given the other parameters."""

import numpy as np

from quantfield.arrays import Floats
from quantfield.kriging.conditioned import Conditioned, Diagnostics
from quantfield.kriging.fitting.candidate import Candidate, Position
from quantfield.kriging.fitting.stages import Stages
from quantfield.kriging.neighborhood import Neighborhood
from quantfield.kriging.ordered import OrderedRows
from quantfield.kriging.parameters import Parameters
from quantfield.kriging.parts.classes import pooled
from quantfield.kriging.parts.family.base import Evidence
from quantfield.kriging.parts.trend import Trend, TrendPosterior


def condition(
    stages: Stages,
    candidate: Candidate,
    position: Position,
    neighborhood: Neighborhood,
    *,
    widens: bool,
) -> Conditioned:
    """Solve for the trend and its uncertainty, on every row.

    If it `widens`, the model allows by itself for the uncertainty of its other parameters.
    """
    likelihood, parameters = (
        stages.likelihood(stages.whole, candidate),
        stages.parameters(candidate, position),
    )
    parameters = parameters._replace(
        transform=candidate.transform.for_prediction(
            parameters.transform, _total_deviation(parameters, stages.whole.rows)
        )
    )
    rows, layout = likelihood.problem.rows, likelihood.setting.layout
    replicates, law = rows.replicates, parameters.law
    field = parameters.field(rows)
    design = np.hstack([rows.matrix, replicates.own_columns(len(rows))]) / field.spread[:, None]
    white, variance = likelihood.problem.solver.whiten(
        parameters.covariance(layout),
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
    is_found = law.is_robust and estimated and stages.ends_on_every_row
    step = np.zeros(len(root)) if is_found else root @ (weighted[:, 0] @ basis)
    errors = white[:, 0] - white[:, 1:] @ step
    coefficients, covariance = pooled(
        parameters.trend.coefficients + step,
        root @ root.T / likelihood.weight,
        candidate.trend.contrasts,
        parameters.total_variance,
    )
    step = coefficients - parameters.trend.coefficients
    trend = Trend(coefficients, own_slopes[:, 0] - own_slopes[:, 1:] @ step)

    mean_square = float(np.mean(errors[rows.observed] ** 2)) if rows.observed.any() else 1.0
    gain = np.inf
    if rows.observed.all():
        gain = _dependence_gain(replicates.centred(field.values), mean_square * variance)
    widening = 1.0
    if widens:
        # Akaike's final prediction error. The priors leave about half of each parameter free.
        widening = float(np.sqrt(1 + estimated / max(likelihood.weight * n.sum(), 10)))
    measured_trend = trend.at(rows.matrix, replicates.numbers)[rows.observed]
    return Conditioned(
        parameters=parameters._replace(trend=trend),
        layout=layout,
        rows=rows,
        neighborhood=neighborhood,
        trend_posterior=TrendPosterior(covariance, own_variances, own_slopes[:, 1:]),
        evidence=Evidence(n, replicates.sums(errors**2)),
        diagnostics=Diagnostics(mean_square, gain, widening),
        ends=candidate.transform.ends(parameters.transform).covering(measured_trend),
        strands=stages.strands,
    )


def _total_deviation(parameters: Parameters, rows: OrderedRows) -> float:
    """The standard deviation of T(y) over the rows, had none of them been censored."""
    trend = parameters.trend.at(rows.matrix, rows.replicates.numbers)
    return float(np.sqrt(trend.var() + parameters.total_variance))


def _dependence_gain(values: Floats, conditional_variances: Floats) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.log(values.var() / conditional_variances).sum() / 2)
