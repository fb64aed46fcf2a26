"""A stray site bends neither the default grid nor its picture."""

import numpy as np
import pandas as pd
import pytest

import quantfield as qf
from quantfield.mapping.figure import map_figure


def both_fits(frame, coords, crs=None):
    """Fits with and without a row at 0,0."""
    model = qf.LinearQR("z", coords=coords, crs=crs)
    astray = pd.concat([frame, frame[:1].assign(**dict.fromkeys(coords, 0.0))])
    return model.fit(astray), model.fit(frame)


@pytest.mark.parametrize("crs", [28992, 4326])
def test_the_default_grid_leaves_a_stray_out_and_says_so(samples, crs):
    frame = samples.assign(x=samples.x / 2e3, y=samples.y / 1e4) if crs == 4326 else samples
    astray, plain = both_fits(frame, ("x", "y"), crs)
    with pytest.warns(qf.Notice, match=r"leaves out 1 stray site.*\(0, 0\).*bounds="):
        grid = astray.grid(levels=0.5)
    assert grid.isnull().equals(plain.grid(levels=0.5).isnull())


def test_a_box_of_the_users_own_gets_no_notice(samples, recwarn):
    astray, _ = both_fits(samples, ("x", "y"), 28992)
    assert astray.grid(bounds=(-1e4, -1e4, 2e5, 4e5), cell=1e4).x.min() < 0
    assert not [each for each in recwarn if "leaves out" in str(each.message)]


@pytest.mark.parametrize("coords", [("x", "y"), ("x",)])
def test_the_picture_shows_the_survey(samples, coords):
    astray, plain = (map_figure(fit, levels=0.5).axes[0] for fit in both_fits(samples, coords))
    np.testing.assert_allclose(astray.get_xlim(), plain.get_xlim())
