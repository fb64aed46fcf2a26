"""The manual's conversions from gstat and GSTools. PyKrige's are in the prediction tests."""

import numpy as np
import pytest

import quantfield as qf
from quantfield import kernels

SILLS = 9e4, 1e4
TARGETS = {"x": [179500, 180700], "y": [330500, 332500], "dist": [0.3, 0.1]}

# gstat 2.1's krige(zinc ~ dist) at TARGETS, with vgm(9e4, ..., nugget = 1e4): means, variances.
GSTAT = {
    "Exp, 300": (
        kernels.Exponential(300, *SILLS),
        [281.766972, 538.599954, 43482.933159, 41439.467728],
    ),
    "Sph, 900, anis = c(30, 0.5)": (
        kernels.Spherical(900, *SILLS, angle=30, ratio=0.5),
        [305.416081, 527.470595, 38398.217302, 33441.988779],
    ),
    "Gau, 400": (
        kernels.SquaredExponential(400, *SILLS),
        [235.395557, 511.325902, 14674.814158, 13175.644708],
    ),
    "Mat, 200, kappa = 1.2": (
        kernels.Matern(200 * np.sqrt(2.4), *SILLS, smoothness=1.2),
        [291.006387, 523.543076, 23870.903101, 22483.471784],
    ),
    "Ste, 200, kappa = 1.2": (
        kernels.Matern(200 / np.sqrt(2), *SILLS, smoothness=1.2),
        [299.877463, 542.935494, 53643.619812, 50460.474342],
    ),
}


@pytest.mark.parametrize("name", GSTAT)
def test_universal_kriging_agrees_with_gstat(name):
    kernel, expected = GSTAT[name]
    model = qf.Kriging("zinc ~ dist", family="gaussian", kernel=kernel, transform="none")
    found = model.fit(qf.datasets.meuse()).predict(TARGETS)
    np.testing.assert_allclose([*found.mean(), *found.scale**2], expected, rtol=1e-8)


def test_known_errors_agree_with_the_weights_of_gstat():
    meuse = qf.datasets.meuse().eval("sd = 0.2 * zinc")
    model = qf.Kriging("zinc ~ dist", family="gaussian", kernel=GSTAT["Exp, 300"][0], error="sd")
    found = model.fit(meuse).predict(TARGETS)
    with_weights = [264.415190, 518.550203, 43845.241511, 43465.317837]  # weights = 1 / sd^2
    np.testing.assert_allclose([*found.mean(), *found.scale**2], with_weights, rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "options", "kernel"),
    [
        ("Exponential", {}, kernels.Exponential(2)),
        ("Spherical", {}, kernels.Spherical(2)),
        ("Gaussian", {}, kernels.SquaredExponential(2 * 2 / np.sqrt(np.pi))),
        ("Matern", {"nu": 1.2}, kernels.Matern(2 * np.sqrt(2), smoothness=1.2)),
    ],
)
def test_kernels_agree_with_gstools(name, options, kernel):
    gstools = pytest.importorskip("gstools")
    theirs = getattr(gstools, name)(dim=2, var=3, len_scale=2, anis=0.4, angles=0.3, **options)
    ours = kernel.replace(variance=3, ratio=0.4, angle=90 - np.degrees(0.3))
    points = np.random.default_rng(0).normal(size=(20, 2))
    np.testing.assert_allclose(
        ours.covariance([[0, 0]], points)[0], theirs.cov_spatial(points.T), atol=1e-12
    )
