"""What the joint model says that it reads."""

import pytest

import quantfield as qf
from quantfield.data.roles import Roles


@pytest.mark.parametrize(
    ("dependence", "columns"),
    [
        (None, {}),
        (qf.Exchangeable("id"), {"group": "id"}),
        (qf.Autoregressive("id", "age"), {"group": "id", "time": "age"}),
        (qf.Temporal("id", "age"), {"group": "id", "time": "age"}),
    ],
)
def test_targets_need_the_columns_of_the_dependence_only(dependence, columns):
    roles = qf.JointQR("y ~ x", dependence, censored="side").roles()
    assert roles == Roles(columns={"censored": "side", **columns}, at_targets=tuple(columns))


def test_coordinates_are_placed_in_the_dependence():
    model = qf.JointQR("zinc ~ dist", qf.Spatial(neighbors=9)).placed(("x", "y"), "EPSG:28992")
    assert model.dependence == qf.Spatial(("x", "y"), "EPSG:28992", neighbors=9)
    assert model.roles() == Roles(spatial=True, coords=("x", "y"), crs="EPSG:28992")
    assert model.sample(qf.datasets.meuse()).points.shape == (155, 2)
