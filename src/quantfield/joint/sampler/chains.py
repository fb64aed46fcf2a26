"""Chains that advance together in rounds, and pool what they learn during warm-up."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from quantfield.arrays import Floats, State
from quantfield.compiled import padded, pointer
from quantfield.errors import ComputationError, InputError
from quantfield.joint.copulas.layout import pointer_to
from quantfield.joint.copulas.registry import LOOPS
from quantfield.joint.density import Room, Target, empty_room, log_density
from quantfield.joint.sampler import nuts
from quantfield.joint.spacing import spaced_zeros
from quantfield.parallel import map_tasks
from quantfield.state import check_keys
from quantfield.wording import option

LEAST_DRAWS = 8
# Iterations and greatest tree depth of each warm-up round. The metric is refitted after each.
WARM_UP = ((10, 4), (15, 5), (20, 6), (30, 7), (45, 8), (80, 9))
_SETTLING = 25
# The step is tuned towards this acceptance rate, with these gains.
_AIM, _FIRST_STEP = 0.8, 0.1
_WARM_UP_GAIN, _SETTLING_GAIN = 1.5, 0.7
# At 1/4 the metric is the geometric mean, and at 1/2 the draws' covariance. A little more than
# 1/4 lengthens the steps along curved ridges, which are what mixes slowest.
_BOLDNESS = 0.3
_POINTERS: dict[Any, Any] = {}


class Density(NamedTuple):
    """A log density: the structure's name, its arrays, and how many coordinates are global."""

    structure: str
    target: Target
    shared_coordinates: int


@dataclass(frozen=True)
class Chains:
    """All that is needed to carry on sampling, and the draws so far."""

    seed: int
    rounds: int
    positions: Floats  # (chains, dimension)
    step: float
    root: Floats  # a square root of the covariance of the global coordinates
    scales: Floats  # the standard deviations of the others
    draws: Floats  # (chains, draws, dimension)
    records: Floats  # (chains, draws, nuts.RECORD_WIDTH)

    def state(self) -> State:
        """What a model file holds. The seed is text, since it may be too large for JSON."""
        return {
            "seed": str(self.seed),
            "rounds": self.rounds,
            "positions": self.positions,
            "step": self.step,
            "root": self.root,
            "scales": self.scales,
            "draws": self.draws,
            "records": self.records,
        }

    @classmethod
    def from_state(cls, state: State, count: int, dimension: int) -> Self:
        """The inverse of `state`, for `count` chains in a space of that dimension."""
        check_keys(
            state, "seed", "rounds", "positions", "step", "root", "scales", "draws", "records"
        )
        draws = max(np.size(state["draws"]) // (count * dimension), LEAST_DRAWS)
        leading = max(len(state["root"]), 1)

        def array(key: str, *shape: int) -> Floats:
            values = np.array(state[key], np.float64)
            if values.shape != shape or not np.isfinite(values).all():
                raise InputError("The stored draws do not match the model.")
            return values

        return cls(
            seed=int(state["seed"]),
            rounds=int(state["rounds"]),
            positions=array("positions", count, dimension),
            step=float(state["step"]),
            root=array("root", leading, leading),
            scales=array("scales", dimension - leading),
            draws=array("draws", count, draws, dimension),
            records=array("records", count, draws, nuts.RECORD_WIDTH),
        )


class _Leg(NamedTuple):
    """One chain's share of a round."""

    entropy: tuple[int, int, int]
    position: Floats
    step: float
    root: Floats
    scales: Floats
    iterations: int
    depth: int
    gain: float


def evaluate(density: Density, theta: Floats, room: Room | None = None) -> tuple[float, Floats]:
    """Return the log density and its gradient at one point. Many calls can share a `room`."""
    gradient = spaced_zeros(theta.size)
    structure, room = pointer_to(LOOPS[density.structure]), room or empty_room(density.target)
    return log_density(structure, density.target, room, np.array(theta), gradient), gradient


def _form(value: Any) -> Any:
    """All that a value's compiled type follows from."""
    if isinstance(value, tuple):
        return type(value), *map(_form, value)
    return (
        (value.dtype, value.ndim, value.flags.num) if isinstance(value, np.ndarray) else type(value)
    )


def _pointer_to_density(structure: Any, target: Target, room: Room) -> Any:
    """Finding it takes milliseconds under the GIL, which is as long as a short round's sampling."""
    if (form := _form(target)) not in _POINTERS:
        row = np.zeros(1)
        _POINTERS[form] = pointer(log_density, structure, target, room, row, row)
    return _POINTERS[form]


def _run_leg(density: Density, leg: _Leg) -> tuple[Floats, Floats, Floats]:
    random = np.random.default_rng(leg.entropy)
    size, leading, count = leg.position.size, len(leg.root), leg.iterations
    root, transposed = spaced_zeros(2, leading, padded(leading))
    metric = nuts.Metric(root, transposed, spaced_zeros(padded(size)))
    metric.root[:, :leading], metric.transposed[:, :leading] = leg.root, leg.root.T
    metric.scales[leading:size] = leg.scales
    run = nuts.Run(
        spaced_zeros(count, padded(size)),
        random.random((count, nuts.MAX_DEPTH, 3)),
        spaced_zeros(count + 1, padded(size)),
        spaced_zeros(count + 1, padded(size)),
        spaced_zeros(count, nuts.RECORD_WIDTH),
    )
    run.normals[:, :size] = random.standard_normal((count, size))
    run.positions[0, :size] = leg.position
    room = empty_room(density.target)
    start, run.gradients[0, :size] = evaluate(density, leg.position, room)
    if not (np.isfinite(start) and np.isfinite(run.gradients[0]).all()):
        raise ComputationError(
            "The posterior density is not finite where a chain stands. Look for extreme values "
            f"in the response, and try {option('base', 't')} or a transform such as log."
        )
    structure, target = pointer_to(LOOPS[density.structure]), density.target
    work = spaced_zeros(nuts.WORK_ROWS, padded(size))
    nuts.run_iterations(
        _pointer_to_density(structure, target, room),
        structure,
        target,
        room,
        metric,
        run,
        work,
        start,
        leg.step,
        leg.depth,
        leg.gain,
        _AIM,
    )
    return run.positions[1:, :size], run.gradients[1:, :size], run.records


def _run_round(
    density: Any, chains: Chains, iterations: int, depth: int, gain: float, client: Any
) -> tuple[Chains, Floats, Floats, Floats]:
    legs = [
        _Leg(
            (chains.seed, chain, chains.rounds + 1),
            position,
            chains.step,
            chains.root,
            chains.scales,
            iterations,
            depth,
            gain,
        )
        for chain, position in enumerate(chains.positions)
    ]
    results = list(map_tasks(_run_leg, legs, shared=density, client=client))
    draws, gradients, records = (np.array(part) for part in zip(*results, strict=True))
    chains = replace(chains, rounds=chains.rounds + 1, positions=draws[:, -1].copy())
    if gain:
        steps = np.log(records[:, iterations // 3 :, nuts.STEP]).mean(axis=1)
        chains = replace(chains, step=float(np.exp(np.median(steps))))
    return chains, draws, gradients, records


def start_chains(density: Density, starts: Floats, seed: int) -> Chains:
    """Return chains at their starting points, with a first guess of the scales."""
    leading, size = density.shared_coordinates, starts.shape[1]
    gradients = np.nan_to_num([evaluate(density, start)[1] for start in starts])
    scales = 1 / np.sqrt(1 + np.abs(gradients).mean(axis=0))
    return Chains(
        seed=seed,
        rounds=0,
        positions=starts,
        step=_FIRST_STEP,
        root=np.diag(scales[:leading]),
        scales=scales[leading:],
        draws=np.zeros((len(starts), 0, size)),
        records=np.zeros((len(starts), 0, nuts.RECORD_WIDTH)),
    )


def warm_up(density: Any, chains: Chains, client: Any) -> Chains:
    """Run the next round of ``WARM_UP``, or after those one that only sets the step."""
    if chains.rounds == len(WARM_UP):
        return _run_round(density, chains, _SETTLING, nuts.MAX_DEPTH, _SETTLING_GAIN, client)[0]
    iterations, depth = WARM_UP[chains.rounds]
    chains, draws, gradients, _ = _run_round(
        density, chains, iterations, depth, _WARM_UP_GAIN, client
    )
    kept = slice(iterations // 3 if chains.rounds <= 3 else 0, None)
    draws, gradients = np.vstack(list(draws[:, kept])), np.vstack(list(gradients[:, kept]))
    root, scales = _fit_metric(draws, gradients, leading=len(chains.root), dense=chains.rounds > 2)
    return replace(chains, root=root, scales=scales)


def _fit_metric(
    draws: Floats, gradients: Floats, leading: int, dense: bool
) -> tuple[Floats, Floats]:
    """Return the geometric mean of the draws' covariance and the gradients' inverse covariance.

    For a normal posterior the two err in opposite ways, so few draws give a good estimate.
    """
    scales = np.sqrt((draws.std(axis=0) + 1e-12) / (gradients.std(axis=0) + 1e-12))
    if not dense:
        return np.diag(scales[:leading]), scales[leading:]
    head, ridge = scales[:leading], np.eye(leading) * 0.1 * leading / len(draws)
    covariance = np.cov(draws[:, :leading] / head, rowvar=False) + ridge
    curvature = np.cov(gradients[:, :leading] * head, rowvar=False) + ridge
    half, inverse_half = _power(curvature, 0.5), _power(curvature, -0.5)
    return head[:, None] * inverse_half @ _power(half @ covariance @ half, _BOLDNESS), scales[
        leading:
    ]


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T


def advance(density: Any, chains: Chains, iterations: int, client: Any) -> Chains:
    """Add that many draws to every chain."""
    chains, draws, _, records = _run_round(density, chains, iterations, nuts.MAX_DEPTH, 0.0, client)
    return replace(
        chains,
        draws=np.concatenate([chains.draws, draws], axis=1),
        records=np.concatenate([chains.records, records], axis=1),
    )
