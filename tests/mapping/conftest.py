import numpy as np
import pandas as pd
import pytest

import quantfield as qf


@pytest.fixture(scope="session")
def samples():
    """A field that rises to the north-east, so a flipped map cannot pass for the right one."""
    rng = np.random.default_rng(0)
    east, north = rng.uniform(0, 1000, (2, 60))
    height = np.sin(east / 150) + north / 1000
    z = 20 + east / 200 + north / 100 + 2 * height + rng.normal(0, 0.3, 60)
    return pd.DataFrame({"x": 180_000 + east, "y": 330_000 + north, "height": height, "z": z})


@pytest.fixture(scope="session")
def krige():
    def krige(formula, data, reach=400, **options):
        kernel = qf.kernels.Exponential(range=reach, variance=4, nugget=0.1)
        model = qf.Kriging(formula, family="gaussian", transform="none", kernel=kernel, **options)
        return model.fit(data)

    return krige


@pytest.fixture(scope="session")
def fit(krige, samples):
    return krige("z ~ 1", samples, crs=28992)


@pytest.fixture(scope="session")
def trend_fit(krige, samples):
    return krige("z ~ height", samples, crs=28992)
