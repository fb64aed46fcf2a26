"""The picture of a map."""

import numpy as np
import pytest

from quantfield.mapping.figure import map_figure
from quantfield.plotting import style


def test_panels_share_a_scale_and_show_the_sites_at_true_aspect(fit):
    figure = map_figure(fit, cell=20, exceed=30)
    panels = [axes for axes in figure.axes if axes.images]
    titles = ["5% quantile", "Median", "95% quantile", "P(z > 30)"]
    assert [panel.get_title() for panel in panels] == titles
    limits = [panel.images[0].get_clim() for panel in panels]
    assert limits[0] == limits[1] == limits[2] and limits[3] == (0, 1)
    for panel in panels:
        assert panel.get_aspect() == 1
        assert len(panel.collections[0].get_offsets()) == 60


def test_a_large_map_is_drawn_from_cells_at_their_own_places(fit, monkeypatch):
    monkeypatch.setattr("quantfield.mapping.preview.LONGEST_SIDE", 30)
    image = map_figure(fit, cell=10, full=True, levels=0.5).axes[0].images[0]
    values, (west, east, south, north) = image.get_array(), image.get_extent()
    x = west + (east - west) * 10.5 / values.shape[1]
    y = north - (north - south) * 20.5 / values.shape[0]
    assert max(values.shape) <= 30
    assert values[20, 10] == pytest.approx(fit.predict({"x": [x], "y": [y]}).quantile(0.5)[0])


def test_borrowed_covariates_are_declared(trend_fit):
    texts = [text.get_text() for text in map_figure(trend_fit, cell=50).texts]
    assert any("height taken from the nearest site" in text for text in texts)


def test_a_name_is_never_read_as_mathtext(krige, samples):
    name = r"cost $\undefined{ in $"
    fit = krige(f"`{name}` ~ 1", samples.rename(columns={"z": name}))
    figure = map_figure(fit, at=samples, levels=0.5)
    assert style.png_bytes(figure, dpi=20).startswith(b"\x89PNG")
    assert np.any([r"cost \$" in axes.get_xlabel() for axes in figure.axes])
