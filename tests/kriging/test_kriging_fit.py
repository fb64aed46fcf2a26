"""What a fit says of itself."""

import numpy as np

import quantfield as qf
from quantfield import kernels
from quantfield.kriging import neighborhood

PLAIN = {"family": "gaussian", "transform": "none"}


def test_the_summary_shows_each_automatic_choice(zinc_fit):
    lines = {
        line.split()[0]: line for line in zinc_fit.summary().splitlines() if line[:1].isalpha()
    }
    for title in ("Transform", "Family", "Kernel", "Spread", "Neighbors"):
        assert lines[title].endswith("(auto)")
    assert f"range {zinc_fit.kernel.range:.5g} m" in zinc_fit.summary()


def test_a_fits_choices_can_be_set_by_hand(zinc_fit):
    chosen = {
        name: getattr(zinc_fit, name) for name in ("kernel", "family", "transform", "neighbors")
    }
    again = qf.Kriging("zinc ~ sqrt(dist)", spread="constant", **chosen).fit(qf.datasets.meuse())
    assert "(auto)" not in again.summary()
    grid = qf.datasets.meuse_grid()
    gaps = again.predict(grid).quantile(0.5) / zinc_fit.predict(grid).quantile(0.5) - 1
    assert np.abs(gaps).mean() < 0.03


def test_the_variogram_plot_shows_a_kernel_that_follows_the_data(simulate):
    data = simulate(400, kernel=kernels.Exponential(0.05, 1, 0.2))
    fit = qf.Kriging("value", kernel=kernels.Exponential(ratio=1), **PLAIN).fit(data)
    panel = fit.plot().axes[0]
    distances, empirical = panel.collections[0].get_offsets().T
    np.testing.assert_allclose(
        empirical, np.interp(distances, *panel.lines[0].get_data()), rtol=0.25
    )
    assert fit.plot("transform").axes[0].get_xlabel() == "value"


def test_a_stored_fit_does_not_move_with_the_default_neighbourhood(simulate, monkeypatch, tmp_path):
    data, targets = simulate(1100), simulate(30, seed=1)
    model = qf.Kriging("value", kernel=kernels.Exponential(0.25, 1, 0.05), **PLAIN)
    fit = model.fit(data)
    fit.save(tmp_path / "fit.qf")
    expected = fit.predict(targets).quantile(0.9)
    monkeypatch.setattr(neighborhood, "_NEAREST_BESIDE_SUBSETS", 4)
    monkeypatch.setattr(neighborhood, "SPARSE_SUBSETS", ())
    assert np.abs(model.fit(data).predict(targets).quantile(0.9) - expected).max() > 1e-3
    stored = qf.load(tmp_path / "fit.qf")
    np.testing.assert_array_equal(stored.predict(targets).quantile(0.9), expected)
