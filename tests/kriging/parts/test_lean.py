"""The local law leans towards a second population."""

import numpy as np
import pandas as pd

import quantfield as qf

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def yield_map(count):
    """High, even readings, with small patches of low ones."""
    rng = np.random.default_rng(0)
    points, patches = rng.random((count, 2)), rng.random((45, 2))
    is_low = (np.linalg.norm(points[:, None] - patches, axis=2) < 0.035).any(axis=1)
    z = 100 + 5 * np.sin(6 * points[:, 0]) + rng.normal(0, 2, count)
    return pd.DataFrame(points, columns=["x", "y"]).assign(
        z=z - is_low * rng.uniform(30, 70, count)
    )


def test_the_lean_pays_on_new_rows_and_is_stored_and_simulated(tmp_path):
    data = yield_map(3000)
    train, test = data[:1500], data[1500:]
    leaning, symmetric = (
        qf.Kriging("z", kernel="exponential", family=family, transform="none").fit(train)
        for family in ("auto", qf.families.LocalStudent())
    )
    assert "leans" in leaning.summary()

    def loss(fit):
        misses = test[["z"]].to_numpy() - fit.predict(test).quantile(LEVELS)
        return np.mean(misses * (LEVELS - (misses < 0)))

    assert loss(leaning) < 0.95 * loss(symmetric)
    leaning.save(tmp_path / "lean.qf")
    assert loss(qf.load(tmp_path / "lean.qf")) == loss(leaning)
    maps = leaning.simulate(test[:40], size=2000, seed=0)
    shares = np.mean(maps[:, :, None] < leaning.predict(test[:40]).quantile(LEVELS), axis=(0, 1))
    np.testing.assert_allclose(shares, LEVELS, atol=0.01)
