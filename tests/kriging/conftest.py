import numpy as np
import pandas as pd
import pytest

import quantfield as qf


def _simulate(count=120, seed=0, kernel=None, dimension=2):
    rng = np.random.default_rng(seed)
    points = rng.random((count, dimension))
    kernel = kernel or qf.kernels.Exponential(0.25, 1, 0.05)
    covariance = kernel.covariance(points, points) + (kernel.nugget + 1e-10) * np.eye(count)
    frame = pd.DataFrame(points, columns=["x", "y", "depth"][:dimension])
    frame["u"] = rng.normal(size=count)
    return frame.assign(value=np.linalg.cholesky(covariance) @ rng.normal(size=count))


@pytest.fixture(scope="session")
def simulate():
    """Makes a table of a Gaussian field `value` on the unit square, with an idle covariate `u`."""
    return _simulate


@pytest.fixture(scope="session")
def zinc_fit():
    return qf.Kriging("zinc ~ sqrt(dist)", ("x", "y"), 28992).fit(qf.datasets.meuse())
