"""A fitted joint quantile regression: prediction, scores, further sampling and storage."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from os import PathLike
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from quantfield.arrays import Floats, State
from quantfield.base.model import Summary
from quantfield.base.prediction import Prediction
from quantfield.checks import check_choice, check_count, check_levels
from quantfield.data import table
from quantfield.data.response import response_transform
from quantfield.data.sample import Sample, Targets
from quantfield.errors import InputError, collect_notices, notify
from quantfield.joint import pointwise
from quantfield.joint.copulas.laws import Law, standard_law
from quantfield.joint.inference import LEVELS, Inference, describe, tidy
from quantfield.joint.posterior import Posterior
from quantfield.joint.prediction import Chunk, JointPrediction
from quantfield.joint.sampler import convergence, nuts
from quantfield.joint.sampler.chains import Chains
from quantfield.joint.sampler.convergence import Goal, Verdict, diagnose
from quantfield.joint.scores import Score
from quantfield.joint.simulation import simulate_fitted
from quantfield.joint.structures.panel import Clusters, Panel, read_panel
from quantfield.joint.summary import summarise, to_data_tree
from quantfield.parallel import serial_blas
from quantfield.progress import Progress

Checkpoint = str | PathLike[str] | None
LEAST_DRAWS = 8
_MONITORED = np.arange(1, 20) / 20


def _judge(posterior: Posterior, chains: Chains, goal: Goal) -> Verdict:
    """Diagnose the coefficients at a few levels, and at all of them once those pass."""
    marginal, shape = posterior.marginal, chains.draws.shape[:2]
    curves = marginal.curves(chains.draws.reshape(-1, posterior.dimension))
    ess, rhat = diagnose(
        np.array(list(posterior.parameters(chains.draws).values())).reshape(-1, *shape)
    )
    verdict = Verdict(np.inf, 1.0, float(ess.min(initial=np.inf)), float(rhat.max(initial=1.0)))
    for levels in (_MONITORED[::3], np.delete(_MONITORED, np.s_[::3])):
        ess, rhat = diagnose(
            marginal.in_terms(curves.at(special.ndtri(levels))).T.reshape(-1, *shape)
        )
        verdict = verdict._replace(
            ess=float(ess.min(initial=verdict.ess)), rhat=float(rhat.max(initial=verdict.rhat))
        )
        if verdict.shortfall(goal) > 1 and shape[1] < goal.max_draws and not goal.max_seconds:
            break
    return verdict


@serial_blas()
def run_chains(
    model: Any,
    sample: Sample,
    notices: Sequence[str],
    posterior: Posterior,
    chains: Chains,
    goal: Goal,
    progress: Progress,
    client: Any,
    checkpoint: Checkpoint,
) -> "JointFit":
    """Sample towards a goal, and return the fit. ``notices`` are those about the data."""

    def fit_of(chains: Chains, verdict: Verdict | None = None) -> JointFit:
        verdict = verdict or _judge(posterior, chains, goal._replace(max_draws=0))
        fit = JointFit(model, sample, tuple(notices), posterior, chains, verdict)
        if checkpoint is not None:
            fit.save(checkpoint)
        return fit

    fit = fit_of(
        *convergence.sample(
            posterior.density,
            chains,
            goal,
            lambda chains: _judge(posterior, chains, goal),
            after_round=None if checkpoint is None else fit_of,
            progress=progress,
            client=client,
        )
    )
    for text in fit.notices[len(notices) :]:
        notify(text)
    return fit


class JointFit(Inference):
    """A fitted `JointQR`."""

    kind: ClassVar[str] = "joint"
    offers: ClassVar[frozenset[str]] = frozenset({"fresh"})

    def __init__(
        self,
        model: Any,
        sample: Sample,
        notices: tuple[str, ...],
        posterior: Posterior,
        chains: Chains,
        verdict: Verdict,
    ) -> None:
        self._goal, self._verdict = Goal(model.ess, 0, model.max_draws, model.max_seconds), verdict
        self._data_notices = notices
        troubles = convergence.troubles(chains, verdict, self._goal)
        super().__init__(model, sample, (*notices, *troubles), posterior, chains)
        self._forecasters: dict[int, Callable[[Floats], Law]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # The copula's tables are large, and workers that only predict seldom need them.
        return type(self).from_state, (self.state(),)

    @property
    def converged(self) -> bool:
        """Whether the chains reached the goals for the effective sample size and R-hat."""
        return bool(self._verdict.shortfall(self._goal) <= 1)

    @property
    def seed(self) -> int:
        """The seed that the chains started from."""
        return self._chains.seed

    def extend(
        self,
        *,
        ess: float | None = None,
        draws: int | None = None,
        progress: Progress = False,
        client: Any = None,
        checkpoint: Checkpoint = None,
    ) -> "JointFit":
        """Return a new fit whose chains have run on: until converged, or by `draws` each.

        `ess` sets a new goal. The budget is the model's, counted afresh.
        """
        model, held = (
            replace(self.model, ess=self.model.ess if ess is None else ess),
            self._chains.draws.shape[1],
        )
        goal = Goal(model.ess, 0, held + model.max_draws, model.max_seconds)
        if draws is not None:
            total = held + check_count(draws, "draws")
            goal = Goal(model.ess, total, total, None)
        parts = (self.sample, self._data_notices, self._posterior, self._chains)
        return run_chains(model, *parts, goal, progress, client, checkpoint)

    def _prediction(
        self,
        targets: Targets,
        draws: Floats,
        forecast: Callable[[Floats], Law] | None,
        progress: Progress = False,
    ) -> JointPrediction:
        marginal = self._posterior.marginal
        x = marginal.standardise(targets.matrix)
        places = x if forecast is None else self._structure.places(targets.frame, targets.points)
        law_at = forecast or (lambda places: standard_law(len(places)))
        transform = response_transform(self.design.transform)
        curves, positive = marginal.curves(draws), marginal.base.positive
        return JointPrediction(
            targets.rows,
            x,
            lambda span: law_at(places[span]),
            curves,
            positive,
            transform,
            progress,
        )

    def _conditioned(
        self, new: pd.DataFrame, fresh: bool, draws: int | None, progress: Progress
    ) -> JointPrediction:
        targets = self._targets(new, fresh=fresh)
        marginal, rows = self._posterior.marginal, targets.rows
        outside = marginal.outside(marginal.standardise(targets.matrix))
        if (outside & ~rows.extrapolated).any():
            notify(
                "Some targets combine their covariates unlike any training row, so their "
                "results are extrapolated. Their quantiles are kept in order."
            )
        targets = targets._replace(rows=rows._replace(extrapolated=rows.extrapolated | outside))
        chosen = self._thinned(
            self._structure.prediction_draws if draws is None else check_count(draws, "draws", 2)
        )
        if fresh or not self._structure.dependent:
            return self._prediction(targets, chosen, None, progress)
        if (forecast := self._forecasters.get(len(chosen))) is None:
            latents = self._posterior.latents(chosen)
            forecast = self._structure.forecaster(latents, lambda: self._posterior.solve(latents))
            self._forecasters = {len(chosen): forecast}
        return self._prediction(targets, chosen, forecast, progress)

    def predict(
        self,
        new: pd.DataFrame,
        *,
        fresh: bool = False,
        draws: int | None = None,
        progress: Progress = False,
    ) -> Prediction:
        """The posterior predictive law at each row, given the neighbours or the cluster's rows.

        A label that was not in the training data is a new cluster. `fresh` ignores the training
        rows' levels everywhere. The law mixes `draws` posterior draws: 128, or 512 for a Gumbel
        or Clayton copula.
        """
        return self._conditioned(new, fresh, draws, progress)

    def conditional_quantiles(
        self,
        new: pd.DataFrame,
        levels: ArrayLike = LEVELS,
        *,
        fresh: bool = False,
        interval: float = 0.95,
    ) -> pd.DataFrame:
        """Each row's true conditional quantiles as unknowns: their posterior mean, sd and interval.

        They leave out the parameters' uncertainty, which `predict` folds into the law.
        """
        at, prediction = (
            np.atleast_1d(check_levels(levels)),
            self._conditioned(new, fresh, 512, False),
        )

        def summarise(chunk: Chunk, scores: Floats) -> Floats:
            each = [prediction._transform.inverse(chunk.quantiles(w[:, None])) for w in scores.T]
            return describe(np.stack(each, axis=1), interval)

        described = np.full((len(prediction), len(at), 4), np.nan)
        if (present := prediction._rows.present).any():
            described[present] = prediction._map(summarise, special.ndtri(at)[None])
        return tidy(described, row=np.arange(len(prediction)), level=at)

    def simulate(self, new: pd.DataFrame | None = None, *, size: int = 1, seed: int = 0) -> Floats:
        """Replicate the response at the training rows or `new`, as an array (size, rows).

        Each replicate takes one posterior draw and a fresh set of dependent levels.
        """
        return simulate_fitted(self, new, size, seed)

    def waic(self, target: str | None = None, *, group: ArrayLike | None = None) -> Score:
        """The widely applicable information criterion, on the deviance scale.

        For clusters, `target` is "new" (whole new clusters; the default), "within" (a new row of
        a known cluster) or "last" (each cluster's last row). An independent fit takes its
        clusters from `group`, a label for each row of the table that it was fitted to.
        """
        return self._score("waic", target, group=group)

    def loo(self, target: str | None = None, *, group: ArrayLike | None = None) -> Score:
        """Leave-one-out by Pareto-smoothed importance sampling. The options are those of `waic`."""
        return self._score("loo", target, group=group)

    def _score(
        self, method: str, target: str | None, group: Any = None, like: "JointFit | None" = None
    ) -> Score:
        structure, panel = self._structure, None
        if isinstance(structure, Clusters):
            panel = structure.panel
        elif like is not None and isinstance(like._structure, Clusters):
            if not like.sample.data.index.equals(self.sample.data.index):
                raise InputError("These fits cannot be compared: they use different rows.")
            panel = like._structure.panel
        if group is not None:
            panel = self._panel_of(group)
        target = (
            "rows"
            if target is None and panel is None
            else check_choice(target or "new", "target", ("new", "within", "last"))
        )
        if structure.dependent and not structure.clustered and target in ("new", "last"):
            raise InputError(
                f"A spatial fit has no clusters, so no score for {target!r}. Leave target out."
            )
        if target == "last" and (panel is None or panel.time is None):
            raise InputError("The target 'last' needs times: qf.Autoregressive or qf.Temporal.")
        return pointwise.score(
            self._posterior, self.sample, self._row_draws(), method, target, panel
        )

    def _panel_of(self, group: Any) -> Panel:
        if self._structure.dependent:
            raise InputError("group= is for an independent fit. This one has its own dependence.")
        positions = self.sample.data.index
        if np.ndim(group) != 1 or len(group) <= positions.max():
            raise InputError("group= takes one label for each row of the data, such as data['id'].")
        return read_panel(
            table.as_frame({"group": pd.Series(group).array[positions]}), "group", None
        )

    def summary(self) -> Summary:
        """The model, the sampler's diagnostics, the parameters and the coefficients."""
        return summarise(self)

    def to_arviz(self, levels: ArrayLike = LEVELS) -> Any:
        """The draws as an ``xarray.DataTree``, which ArviZ 1.0 and arviz-stats read."""
        return to_data_tree(self, np.atleast_1d(check_levels(levels)))

    def state(self) -> State:
        """Everything that a model file holds."""
        return {
            "model": self.model._state(),
            "sample": self.sample.state(),
            "notices": list(self._data_notices),
            "chains": {**asdict(self._chains), "seed": str(self._chains.seed)},
            "ranges": self._structure.ranges,
            "verdict": np.array(self._verdict),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        model, sample = (
            cls.model_class._from_state(state["model"]),
            Sample.from_state(state["sample"]),
        )
        with collect_notices(quiet=True), serial_blas():
            model._check_sample(sample)
            posterior = model._posterior(sample, state["ranges"])
        stored = state["chains"]
        arrays = {
            name: np.array(stored[name], np.float64)
            for name in ("positions", "root", "scales", "draws", "records")
        }
        chains = Chains(
            int(stored["seed"]), int(stored["rounds"]), step=float(stored["step"]), **arrays
        )
        count, size, leading = model.chains, posterior.dimension, posterior.shared_coordinates
        draws = max(chains.draws.size // (count * size), LEAST_DRAWS)
        shapes = [
            (count, size),
            (leading, leading),
            (size - leading,),
            (count, draws, size),
            (count, draws, nuts.RECORD_WIDTH),
        ]
        if [a.shape for a in arrays.values()] != shapes or not all(
            np.isfinite(a).all() for a in arrays.values()
        ):
            raise InputError("The stored draws do not match the model.")
        verdict = Verdict(*map(float, state["verdict"]))
        return cls(model, sample, tuple(map(str, state["notices"])), posterior, chains, verdict)
