import numpy as np
import pandas as pd
import pytest
import rasterio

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


@pytest.fixture
def raster(tmp_path):
    """Write a one-band raster from a function of its cells' centres, or from an array."""

    def raster(name, values, box=(180_000, 330_000, 181_000, 331_000), cell=50, **profile):
        west, south, east, north = box
        x, y = np.arange(west + cell / 2, east, cell), np.arange(north - cell / 2, south, -cell)
        cells = values(*np.meshgrid(x, y)) if callable(values) else values
        move = rasterio.Affine(cell, 0, west, 0, -cell, north)
        description = profile.pop("description", None)
        profile = {"crs": "EPSG:28992", "dtype": "float64", "driver": "GTiff"} | profile
        size = {"width": len(x), "height": len(y), "count": 1}
        with rasterio.open(tmp_path / name, "w", transform=move, **size, **profile) as file:
            file.write(np.broadcast_to(cells, (len(y), len(x))).astype(profile["dtype"]), 1)
            if description:
                file.descriptions = (description,)
        return tmp_path / name

    return raster
