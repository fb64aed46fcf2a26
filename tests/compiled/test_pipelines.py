import numpy as np
import pytest
from numba import float64

from quantfield.compiled import in_place_inline, in_place_jit, jit


@in_place_inline
def checked(value):
    if value < 0:
        raise ValueError("negative")
    return value


@in_place_inline
def square(value):
    return checked(value) * value


def test_a_step_serves_any_number_of_loops():
    @in_place_jit
    def total(values):
        result = 0.0
        for value in values:
            result += square(value)
        return result

    @jit
    def with_total(values):
        return np.array([square(values[0]), total(values)])

    values = np.arange(2.0, 40.0)
    assert total(values) == values @ values
    assert with_total(values).tolist() == [4.0, values @ values]
    with pytest.raises(ValueError, match="negative"):
        total(-values)


def test_a_step_is_not_emitted_on_its_own():
    square.compile((float64,))
    assert not list(square.overloads[float64,].library.get_defined_functions())
