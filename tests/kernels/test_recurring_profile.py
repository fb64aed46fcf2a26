from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quantfield.kernels import Matern, TwoRange

DISTANCES = np.r_[np.geomspace(1e-15, 1e6, 400), 0]


@given(st.floats(0.01, 25))
def test_the_mixture_of_squared_exponentials_is_the_bessel_form(smoothness):
    for kernel in (
        Matern(smoothness=smoothness),
        TwoRange(smoothness=smoothness, long_range=7, long_variance=2),
    ):
        found = kernel.recurring_profile(DISTANCES)
        assert found == pytest.approx(kernel.profile(DISTANCES), rel=0, abs=2e-13)


def test_a_subclass_keeps_its_own_profile():
    @dataclass(frozen=True, repr=False)
    class Tapered(Matern):
        def profile(self, distance):
            return super().profile(distance) * np.exp(-distance)

    kernel = Tapered(smoothness=0.8)
    np.testing.assert_array_equal(kernel.recurring_profile(DISTANCES), kernel.profile(DISTANCES))
