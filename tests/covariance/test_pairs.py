"""The neighbour likelihood over many chunks, against a loop over plain matrices."""

import numpy as np
import pytest

from quantfield.covariance import Covariance, Sensitivities, Sites, make_solver, pairs, vecchia
from quantfield.kernels import Matern

KERNEL = Matern(0.2, 1.5, smoothness=0.9, ratio=0.5, angle=40)
GROUP_VARIANCE = 0.3


class Loss:
    local = 4

    def __call__(self, rows, innovations):
        error, variance, q, _, _ = innovations
        terms = error**2 / variance + np.log(variance) + np.sqrt(1 + q)
        by_variance = (1 - error**2 / variance) / variance
        by = Sensitivities(2 * error / variance, by_variance, 0.5 / np.sqrt(1 + q))
        return np.array([terms.sum()]), by


def plain_loss(solver, noise, values, kernel=KERNEL, group_variance=GROUP_VARIANCE):
    positions, groups = solver.points[:, :2], solver.points[:, 2]
    matrix = kernel.covariance(positions, positions) + np.diag(noise)
    matrix += group_variance * ((groups[:, None] == groups) & (groups >= 0))
    total = 0.0
    for row, near in zip(solver.rows, solver.neighbors, strict=True):
        near = near[near >= 0]
        weights = np.linalg.solve(matrix[np.ix_(near, near)], matrix[near, row])
        variance, few = matrix[row, row] - weights @ matrix[near, row], near[: Loss.local]
        q = values[few] @ np.linalg.solve(matrix[np.ix_(few, few)], values[few])
        total += (values[row] - weights @ values[near]) ** 2 / variance + np.log(variance)
        total += np.sqrt(1 + q)
    return total


@pytest.mark.parametrize(("bits", "kept", "stride"), [(15, 10**9, 1), (2, 0, 1), (15, 10**9, 3)])
def test_the_loss_and_its_derivatives_are_the_plain_ones(monkeypatch, bits, kept, stride):
    monkeypatch.setattr(pairs, "_REMEMBERED_BITS", bits)
    monkeypatch.setattr(vecchia, "_MOST_ENTRIES_KEPT", kept)
    monkeypatch.setattr(vecchia, "CHUNK", 21)
    rng = np.random.default_rng(bits)
    points = np.c_[rng.random((403, 2)), rng.integers(-1, 3, 403)]
    points[200:210] = points[:10]
    solver = make_solver(points, 9, [slice(0, 300), slice(300, 403)], others=1)
    solver = solver.thinned(np.arange(0, 403, stride))[0]
    count = len(solver.points)
    noise, values, step = rng.uniform(0.1, 0.3, count), *rng.normal(size=(2, count))
    covariance = Covariance.of(KERNEL, 2)._replace(group_variances=np.array([GROUP_VARIANCE]))
    for _ in range(2):  # The second time, from any pairs that were kept.
        sums, by = solver.gradient(covariance, Sites(solver.points, noise, values), Loss())
        assert sums[0] == pytest.approx(plain_loss(solver, noise, values), rel=1e-11)

    def slope(at):
        return pytest.approx((at(1e-6) - at(-1e-6)) / 2e-6, rel=1e-6)

    def with_kernel(name):
        start = getattr(KERNEL, name)
        return lambda h: plain_loss(
            solver, noise, values, KERNEL.replace(**{name: start * (1 + h)})
        )

    assert by.noise @ step == slope(lambda h: plain_loss(solver, noise + h * step, values))
    assert by.values @ step == slope(lambda h: plain_loss(solver, noise, values + h * step))
    assert by.groups[0] == slope(
        lambda h: plain_loss(solver, noise, values, group_variance=GROUP_VARIANCE + h)
    )
    assert -2 * np.trace(by.stretch) == slope(with_kernel("range"))
    by_variance = by.table @ covariance.table.coefficients + by.noise.sum() * covariance.sill
    assert by_variance == slope(with_kernel("variance"))


def test_close_systems_share_most_of_their_pairs():
    solver = make_solver(np.random.default_rng(0).random((1000, 2)), 30)
    members = np.c_[solver.neighbors, solver.rows][solver.graph.order].astype(np.int32)
    found = pairs.Pairs.of(solver.points, members, range(0))
    assert found.differences.shape[1] < len(found.numbers) / 4
