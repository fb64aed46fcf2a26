"""What the regression models say that they read."""

import pytest

import quantfield as qf
from quantfield.data.roles import Roles


@pytest.mark.parametrize("model", [qf.LinearQR, qf.LocalQR])
def test_targets_need_neither_weights_nor_clusters(model):
    roles = model("y ~ x", weights="w", cluster="id").roles()
    assert roles == Roles(columns={"weights": "w", "cluster": "id"})


@pytest.mark.parametrize(
    ("options", "spatial"),
    [
        ({}, False),
        ({"coords": ("x", "y")}, True),
        ({"block_size": 500}, True),
        ({"crs": "EPSG:28992"}, True),
        ({"coords": (), "crs": "EPSG:28992"}, False),
    ],
)
def test_coordinates_are_read_only_if_an_option_asks_for_them(options, spatial):
    model = qf.LinearQR("zinc ~ dist", **options)
    assert model.roles().spatial is spatial
    assert (model.sample(qf.datasets.meuse()).space is not None) is spatial
