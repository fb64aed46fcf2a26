import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quantfield.compiled import fast_exp, fast_log


@given(st.floats(-700, 700))
def test_fast_exp_and_log_match_the_library(x):
    assert fast_exp(x) == pytest.approx(np.exp(x), rel=2e-15, abs=0)
    assert fast_log(np.exp(x)) == pytest.approx(np.log(np.exp(x)), rel=2e-15, abs=0)
