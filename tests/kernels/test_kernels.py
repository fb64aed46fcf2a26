import numpy as np
import pytest
from scipy import special

import quantfield as qf
from quantfield import kernels


@pytest.mark.parametrize("smoothness", [0.3, 0.5, 1.5, 2.0, 2.5, 20])
def test_matern_follows_its_definition(smoothness):
    u = np.sqrt(2 * smoothness) * np.linspace(0.01, 5, 50)
    plain = 2 ** (1 - smoothness) / special.gamma(smoothness) * u**smoothness
    kernel = kernels.Matern(2, smoothness=smoothness)
    distances = np.linspace(0.02, 10, 50)
    np.testing.assert_allclose(kernel.correlation(distances), plain * special.kv(smoothness, u))
    np.testing.assert_allclose(kernel.correlation([0, 1e-200, np.inf]), [1, 1, 0], atol=1e-12)


def test_the_angle_is_clockwise_from_north():
    kernel = kernels.Exponential(10, 1, ratio=0.2, angle=30)
    along, across = [[5, 10 * np.sqrt(0.75)]], [[2 * np.sqrt(0.75), -1]]
    np.testing.assert_allclose(kernel.covariance([[0, 0]], along + across), np.exp(-1))


@pytest.mark.parametrize(
    "parameters", [{"range": 0}, {"nugget": -1}, {"variance": np.nan}, {"smoothness": "1"}]
)
def test_invalid_parameters_are_named(parameters):
    with pytest.raises(qf.InputError, match=next(iter(parameters))):
        kernels.Matern(**parameters)
