"""Local linear quantile regression (Hallin, Lu and Yu, 2005)."""

import itertools
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quantfield.arrays import Booleans, Floats, Integers, State
from quantfield.base.model import Summary
from quantfield.checks import check_choice, check_count, check_levels, check_positive, check_switch
from quantfield.data.sample import Sample
from quantfield.errors import InputError, collect_notices, notify
from quantfield.geometry.blocks import block_size_for
from quantfield.progress import Progress
from quantfield.regression.bandwidth import FOLDS, choose_bandwidth
from quantfield.regression.common import (
    SHARED_KEYS,
    SHARED_OPTIONS,
    Estimates,
    RegressionFit,
    RegressionModel,
    Response,
    dependence_labels,
    interval_table,
    refuse_overflow,
    usual_block_size,
)
from quantfield.regression.levels import GRID, LevelGrid
from quantfield.regression.smoother import NO_PAIRS, WIDENING, Smoother, Widening
from quantfield.regression.sweep import LocalFits
from quantfield.regression.tree import WINDOW_SHAPES, BoxTree
from quantfield.state import NewerStateError, check_keys

BLOCKS_ACROSS_WINDOW = 2.3
_ROWS_IN_A_SMALL_WINDOW = 36
_ROWS_FOR_PAIRS = 5000


def _covariates(sample: Sample) -> Floats:
    if not sample.design.has_intercept:
        raise InputError("A local fit always has an intercept. Remove '- 1' or '0 +'.")
    if len(sample.design.terms) == 1:
        raise InputError(
            "LocalQR needs a covariate to smooth over, as in 'zinc ~ dist' or 'zinc ~ x + y'. "
            "For plain quantiles, use LinearQR."
        )
    return sample.matrix[:, 1:]


def _per_covariate(bandwidth: Any, sample: Sample) -> Floats:
    names, widths = sample.design.terms[1:], np.asarray(bandwidth, dtype=np.float64)
    if widths.ndim and widths.shape != (len(names),):
        raise InputError(
            f"bandwidth has {widths.size} value(s), but there are {len(names)} covariate(s): "
            f"{', '.join(map(repr, names))}. Give one half-width for each, or one number for all."
        )
    return np.array([check_positive(width, "bandwidth") for width in np.resize(widths, len(names))])


def _held_out_block_size(sample: Sample) -> float:
    """Where position is a covariate, a held-out block is a hole to be bridged: keep it small."""
    holes = sample.space and set(sample.space.columns) <= set(sample.design.covariates)
    return block_size_for(sample.points, max(len(sample) / 16 if holes else 0, 4 * FOLDS))


def _window_block_size(x: Floats, points: Floats, bandwidth: Floats) -> float:
    """The usual block size, or less if a typical window draws on only part of the map."""
    extents = []
    for centre in x[np.argsort(x[:, 0])[np.linspace(0, len(x) - 1, 11).astype(int)[1:-1]]]:
        distance = (np.abs(x - centre) / bandwidth).max(axis=1)
        rank = min(_ROWS_IN_A_SMALL_WINDOW, len(x) - 1)
        enough = np.partition(distance, rank)[rank]
        extents.append(np.ptp(points[distance <= max(1.0, enough)], axis=0).max())
    usual, extent = usual_block_size(points), float(np.median(extents))
    return min(usual, extent / BLOCKS_ACROSS_WINDOW) if extent else usual


def curvature_pairs(x: Floats) -> Integers:
    """The products of covariates that the data can tell apart; a 0/1 column has no square."""
    z = x[np.random.default_rng(0).permutation(len(x))[:_ROWS_FOR_PAIRS]]
    z = (z - x.mean(axis=0)) / x.std(axis=0)
    basis, pairs = np.linalg.qr(np.column_stack([np.ones(len(z)), z]))[0], []
    for j, k in itertools.combinations_with_replacement(range(x.shape[1]), 2):
        product = z[:, j] * z[:, k]
        rest = product - basis @ (basis.T @ product)
        if np.linalg.norm(rest) > 1e-4 * np.linalg.norm(product):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            pairs.append((j, k))
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


def _stored_pairs(stored: Integers, covariates: int) -> Integers:
    pairs = np.array(stored, np.int64, order="C")
    if pairs.shape[1:] != (2,) or not ((pairs >= 0) & (pairs < covariates)).all():
        raise InputError("The stored products of covariates do not match the formula.")
    return pairs


class LocalFit(RegressionFit):
    """A fitted `LocalQR`. `bandwidth` holds the half-width of each covariate."""

    kind: ClassVar[str] = "local"

    def __init__(
        self,
        model: RegressionModel,
        sample: Sample,
        notices: tuple[str, ...],
        block_size: float | None,
        level_grid: LevelGrid,
        *,
        bandwidth: Floats,
        seed: int,
        pairs: Integers,
        widening: Widening,
    ) -> None:
        super().__init__(model, sample, notices, block_size, level_grid)
        self._pairs, self._widening = pairs, widening
        self.bandwidth, self.seed = bandwidth, check_count(seed, "seed", 0)
        self.bandwidth.flags.writeable = False

    @cached_property
    def _smoother(self) -> Smoother:
        response = self._response
        tree = BoxTree.build(_covariates(self.sample)[response.used], response.y, response.weight)
        return Smoother(
            tree,
            WINDOW_SHAPES.index(self.model.kernel),
            self.bandwidth,
            self._pairs,
            self._labels[tree.source] if len(self._labels) else self._labels,
            self._widening,
        )

    def estimate(
        self,
        new: pd.DataFrame,
        levels: ArrayLike = (0.1, 0.5, 0.9),
        *,
        interval: float = 0.95,
        progress: Progress = False,
    ) -> pd.DataFrame:
        """The quantiles at `new`: point, level, estimate, se, lower, upper and widened.

        `point` is the position in `new`, and `widened` marks windows that held too few rows.
        These are the raw minimisers, on the formula's scale, and they can cross.
        """
        estimates, present, widened, keys = self._estimates(new, levels, interval, progress)
        quantiles = Estimates(*(values[:, :, 0] for values in estimates))
        result = interval_table(quantiles, interval, present, **keys)
        return result.assign(widened=widened[result["point"]])

    def gradient(
        self,
        new: pd.DataFrame,
        levels: ArrayLike = (0.1, 0.5, 0.9),
        *,
        interval: float = 0.95,
        progress: Progress = False,
    ) -> pd.DataFrame:
        """The quantiles' slopes at `new`: the table of `estimate`, with a row for each term."""
        estimates, present, widened, keys = self._estimates(new, levels, interval, progress)
        slopes = Estimates(*(values[:, :, 1:] for values in estimates))
        result = interval_table(slopes, interval, present, **keys, term=self.design.terms[1:])
        return result.assign(widened=widened[result["point"]])

    def _estimates(
        self, new: pd.DataFrame, levels: ArrayLike, interval: float, progress: Progress
    ) -> tuple[Estimates, Booleans, Booleans, dict[str, Any]]:
        at, targets = np.atleast_1d(check_levels(levels)), self._targets(new)
        check_levels(interval, "interval")
        fits = self._fits(targets.matrix, at, True, progress)
        present = targets.rows.present
        widened = np.zeros(len(present), dtype=bool)
        widened[present] = fits.widening > 1
        estimates = Estimates(fits.values, fits.errors * self._response.unit, fits.freedom)
        return estimates, present, widened, {"point": np.arange(len(present)), "level": at}

    def _fits(self, matrix: Floats, levels: Floats, errors: bool, progress: Progress) -> LocalFits:
        fits = self._smoother.at(matrix[:, 1:], levels, errors=errors, progress=progress)
        refuse_overflow(fits.values)
        if (fits.widening > 1).any():
            notify(
                "Some windows held too few rows for a fit, and were widened. `estimate` marks "
                "them in its column 'widened'. If there are many, use a larger bandwidth."
            )
        fits.values[...] *= self._response.unit
        fits.values[:, :, 0] += self._response.centre
        return fits

    def _grid_quantiles(self, matrix: Floats, progress: Progress) -> tuple[Floats, Floats]:
        fits = self._fits(matrix, self._level_grid.levels, False, progress)
        return fits.values[:, :, 0], fits.rows / (matrix.shape[1] + len(self._smoother.pairs))

    def summary(self) -> Summary:
        """The bandwidth, how full its windows are, and the kind of interval."""
        x = _covariates(self.sample)
        fits = self._smoother.at(x[:: max(1, len(x) // 200)], np.empty(0))
        widths = zip(self.design.terms[1:], self.bandwidth, strict=True)
        held_out = "clusters" if self.model.cluster else "blocks" if self.space else "rows"
        chosen = f"by {FOLDS}-fold cross-validation over {held_out}"
        correction = ", with bias correction" if self.model.bias_correction else ""
        choices = {
            "Kernel": f"{self.model.kernel}{correction}",
            "Half-widths": ", ".join(f"{name} {width:.4g}" for name, width in widths)
            + f" ({chosen if self.model.bandwidth == 'auto' else 'as given'})",
            "Windows": f"{np.median(fits.rows):,.0f} rows at the median; "
            f"{np.mean(fits.widening > 1):.0%} are widened",
        }
        if not self.model.bias_correction:
            choices["Bias"] = "not in the bands; where quantiles curve, use bias correction"
        return self._summary("Local linear quantile regression", choices)

    def state(self) -> State:
        """Everything that a model file holds."""
        return {
            **super().state(),
            "bandwidth": self.bandwidth,
            "seed": self.seed,
            "pairs": self._pairs,
            "widening": self._widening.state(),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        check_keys(state, *SHARED_KEYS, "bandwidth", "seed", "pairs", "widening")
        model = cls.model_class._from_state(state["model"])
        sample = Sample.from_state(state["sample"])
        covariates = _covariates(sample).shape[1]
        fit = cls(
            model,
            sample,
            tuple(map(str, state["notices"])),
            state["block_size"],
            LevelGrid.from_state(state["level_grid"]),
            bandwidth=_per_covariate(state["bandwidth"], sample),
            seed=state["seed"],
            pairs=_stored_pairs(state["pairs"], covariates),
            widening=Widening.from_state(state["widening"]),
        )
        fit._check_stored_rows()
        return fit


@dataclass(frozen=True)
class LocalQR(RegressionModel, fit=LocalFit):
    """Local linear quantile regression: quantiles that are any smooth function of the terms.

    Args:
        formula: As in R, such as ``"yield ~ ns + ew"``. Each term is a covariate to smooth over.
        bandwidth: The window's half-width for each covariate, in its own units; one number for all
            of them; or "auto", to cross-validate.
        kernel: "epanechnikov", "biweight", "tricube", "triangular", "uniform", or "gaussian", whose
            standard deviation is a third of the half-width.
        bias_correction: Fit each window's curvature too. This removes the leading bias at peaks and
            troughs, at the price of wider bands.
        weights, cluster, coords, crs, block_size: As for `LinearQR`. Cross-validation holds out
            whole clusters or blocks.
    """

    _: KW_ONLY
    bandwidth: Any = "auto"
    kernel: str = "epanechnikov"
    bias_correction: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.kernel, "kernel", WINDOW_SHAPES)
        corrected = check_switch(self.bias_correction, "bias_correction")
        object.__setattr__(self, "bias_correction", corrected)
        given = self.bandwidth
        if isinstance(given, np.ndarray | pd.Series):
            given = given.tolist()
        if isinstance(given, str):
            if given != "auto":
                raise InputError(f"bandwidth must be 'auto' or positive numbers, not {given!r}.")
        elif isinstance(given, list | tuple) and given:
            given = tuple(check_positive(width, "Each bandwidth") for width in given)
        else:
            given = check_positive(given, "bandwidth")
        object.__setattr__(self, "bandwidth", given)

    def fit(
        self, data: pd.DataFrame, *, seed: int = 0, progress: Progress = False, client: Any = None
    ) -> LocalFit:
        """Check and keep the rows, and choose the bandwidth. `seed` deals its folds."""
        check_count(seed, "seed", 0)
        with collect_notices() as notices:
            sample, size = self.sample(data), self.block_size
            response = Response.of(sample)
            x = _covariates(sample)[response.used]
            choose_blocks = size is None and sample.space is not None and not self.cluster
            if self.bandwidth == "auto":
                if choose_blocks:
                    size = _held_out_block_size(sample)
                labels = dependence_labels(self, sample, response, size)
                bandwidth = choose_bandwidth(
                    x,
                    response.y,
                    response.weight,
                    labels if len(labels) else np.arange(len(x)),
                    shape=WINDOW_SHAPES.index(self.kernel),
                    seed=seed,
                    progress=progress,
                    client=client,
                )
            else:
                bandwidth = _per_covariate(self.bandwidth, sample)
            if choose_blocks:
                size = _window_block_size(x, sample.points[response.used], bandwidth)
            pairs = curvature_pairs(x) if self.bias_correction else NO_PAIRS
            fit = LocalFit(
                self,
                sample,
                (),
                size,
                GRID,
                bandwidth=bandwidth,
                seed=seed,
                pairs=pairs,
                widening=WIDENING,
            )
            fit._warn_of_few_groups()
        fit.notices = tuple(notices)
        return fit

    def _state(self) -> State:
        return {
            **super()._state(),
            "bandwidth": self.bandwidth,
            "kernel": self.kernel,
            "bias_correction": self.bias_correction,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        check_keys(state, *SHARED_OPTIONS, "bandwidth", "kernel", "bias_correction")
        if (shape := state["kernel"]) not in WINDOW_SHAPES:
            raise NewerStateError(f"the window {shape!r:.40} is not one that this version knows")
        return cls(
            **cls._shared_options(state),
            bandwidth=state["bandwidth"],
            kernel=shape,
            bias_correction=state["bias_correction"],
        )
