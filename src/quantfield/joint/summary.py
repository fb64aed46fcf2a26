"""A fit as text, and as the data tree that ArviZ reads."""

from typing import Any

import numpy as np

from quantfield.arrays import Floats
from quantfield.base.model import Summary
from quantfield.joint import inference, pointwise
from quantfield.joint.adequacy import Adequacy
from quantfield.joint.draws import JointDraws
from quantfield.joint.sampler import nuts
from quantfield.joint.sampler.convergence import Verdict
from quantfield.joint.structures.markov import Autoregression, PairChain
from quantfield.joint.structures.panel import Clusters
from quantfield.joint.structures.spatial import Field
from quantfield.parallel import spans
from quantfield.text import printable

# Beyond this many cells the pointwise log likelihood is left out of the export.
_MOST_CELLS = 10**8
_DRAWS_AT_ONCE = 200


def _dependence(draws: JointDraws) -> str:
    structure, copula = draws.structure, f"{draws.model.copula} copula"
    if isinstance(structure, Field):
        reach = f"{structure.neighbors} neighbours" if structure.neighbors else "all neighbours"
        space = draws.sample.space
        unit = f", range in {space.unit}" if space and space.unit else ""
        sites = f"{len(structure.points):,} sites, {reach}{unit}"
        return f"spatial {copula}, Matern {structure.smoothness:g}, {sites}"
    if isinstance(structure, Clusters):
        sizes, kind = np.diff(structure.panel.starts), type(draws.model.dependence).__name__.lower()
        step = f", time step {structure.step:.4g}" if isinstance(structure, Autoregression) else ""
        span = " to ".join(f"{size:,}" for size in np.unique([sizes.min(), sizes.max()]))
        return f"{kind} {copula}, {len(sizes):,} clusters of {span} rows{step}"
    return "none"


def summarise(
    draws: JointDraws,
    verdict: Verdict,
    converged: bool,
    adequacy: Adequacy,
    notices: tuple[str, ...],
) -> Summary:
    """See `JointFit.summary`."""
    model, (chains, length, _) = draws.model, draws.chains.draws.shape
    censored = np.count_nonzero(draws.sample.censoring)
    facts = {
        "Rows": f"{len(draws.sample):,}" + (f", {censored:,} censored" if censored else ""),
        "Base": f"{model._base}, with the {model.prior} prior",
        "Dependence": _dependence(draws),
        "Sampler": f"{'converged' if converged else 'NOT CONVERGED'}; {chains} chains of "
        f"{length:,} draws, least ESS {verdict.ess:.0f}, greatest R-hat {verdict.rhat:.3f}",
        "Residuals": adequacy.describe(),
    }
    if limits := draws.posterior.tuning.support.describe():
        facts["Limits"] = limits[0]
    lines = [
        f"Joint quantile regression: {model.formula}",
        *(f"{name + ':':<12}{fact}" for name, fact in facts.items()),
    ]
    tables = {
        "Parameters": inference.parameters(draws, 0.95),
        "Coefficients": inference.coefficients(draws, [0.05, 0.5, 0.95], 0.95),
    }
    formats = {"ess": "{:.0f}".format, "rhat": "{:.3f}".format}
    for name, shown in tables.items():
        if len(shown):
            text = shown.to_string(index=False, float_format="{:.4g}".format, formatters=formats)  # type: ignore[call-overload]
            lines += ["", f"{name}, with 95% intervals:", text]
    if notices:
        lines += ["", "Notices:", *(f"- {notice}" for notice in notices)]
    return Summary(printable("\n".join(lines)))


def to_data_tree(draws: JointDraws, levels: Floats) -> Any:
    """See `JointFit.to_arviz`."""
    import xarray as xr

    posterior, structure, records = draws.posterior, draws.structure, draws.chains.records
    shape, sampled = records.shape[:2], ("chain", "draw")
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    parts = [draws.flat[span] for span in spans(len(draws.flat), _DRAWS_AT_ONCE)]

    def by_draw(values: Floats, *dims: str) -> tuple[tuple[str, ...], Floats]:
        return (*sampled, *dims), np.moveaxis(values, -1, 0).reshape(*shape, *values.shape[:-1])

    variables = {name: by_draw(values) for name, values in posterior.parameters(draws.flat).items()}
    variables["coefficient"] = by_draw(draws.coefficients(levels), "term", "level")
    names: dict[str, Any] = {"term": draws.sample.design.terms, "level": levels}
    if isinstance(structure, Clusters):
        strength = np.hstack([posterior.latents(part).strength for part in parts])
        variables["kendall_tau"] = by_draw(structure.kendall_tau(strength), "cluster")
        names["cluster"] = structure.labels
    columns = {
        "lp": nuts.DENSITY,
        "acceptance_rate": nuts.ACCEPTANCE,
        "n_steps": nuts.LEAPFROGS,
        "step_size": nuts.STEP,
    }
    statistics: dict[str, Any] = {
        name: (sampled, records[..., column]) for name, column in columns.items()
    }
    statistics["diverging"] = (sampled, records[..., nuts.DIVERGED] > 0)
    response, rows = draws.sample.design.response, {"row": draws.sample.data.index.to_numpy()}
    groups = {
        "posterior": xr.Dataset(variables, coords | names),
        "sample_stats": xr.Dataset(statistics, coords),
    }
    name = response.replace("/", "_") if response not in (*sampled, "row") else "response"
    groups["observed_data"] = xr.Dataset({name: ("row", draws.sample.response.copy())}, rows)
    if len(draws.flat) * len(draws.sample) <= _MOST_CELLS:
        given = pointwise.conditioning(
            posterior, "waic" if isinstance(structure, PairChain) else "loo", "within"
        )
        terms = np.hstack(
            [pointwise.row_terms(posterior, draws.sample, part, given).log_mean for part in parts]
        )
        weighted = terms * posterior.marginal.rows.weight[:, None]
        groups["log_likelihood"] = xr.Dataset({name: by_draw(weighted, "row")}, coords | rows)
    return xr.DataTree.from_dict(groups)
