"""Replicated maps identify the family and its shape; one map does not."""

import numpy as np
import pandas as pd
import pytest

import quantfield as qf
from quantfield.families import Slash, Student

KERNEL = qf.kernels.Exponential(0.3, 1, 0.1)
SITES = np.random.default_rng(0).random((20, 2))


def table_of(family, maps):
    values = qf.EllipticalField(family, KERNEL).simulate(SITES, size=maps, seed=1)
    day, (x, y) = np.repeat(np.arange(maps), len(SITES)), np.tile(SITES, (maps, 1)).T
    return pd.DataFrame({"day": day, "x": x, "y": y, "z": values.ravel() + day % 7})


@pytest.mark.parametrize(
    ("family", "name"), [(Student(4), "df"), (Slash(2), "shape")], ids=["student", "slash"]
)
def test_family_and_shape_from_300_replicates(family, name):
    kernel = qf.kernels.Exponential(range=0.3)
    model = qf.Kriging("z ~ 1", kernel=kernel, transform="none", replicate="day", neighbors=19)
    found = model.fit(table_of(family, 300)).family
    assert type(found) is type(family)
    # About three standard errors of the shape.
    assert getattr(found, name) == pytest.approx(getattr(family, name), rel=0.3)


def test_one_map_gets_a_notice():
    with pytest.warns(qf.Notice, match="One map cannot identify"):
        qf.Kriging("z ~ 1", family=Student(), kernel=KERNEL).fit(table_of(Student(4), 1))
