"""Survey lines and clusters, found from the sites alone."""

import numpy as np
import pytest

from quantfield.geometry.strands import find_strands


@pytest.mark.parametrize("seed", range(5))
def test_lines_are_found_in_any_order_direction_and_unit(seed):
    generator = np.random.default_rng(seed)
    line, along = np.repeat(np.arange(6), 40), np.tile(np.arange(40) / 10, 6)
    turn = np.linalg.qr(generator.standard_normal((2, 2))).Q * 10 ** generator.uniform(-3, 5)
    order = generator.integers(240, size=2000)
    numbers, _ = find_strands((np.column_stack([line, along]) @ turn)[order])
    assert len(set(numbers)) == len(set(zip(numbers, line[order], strict=True))) == 6


@pytest.mark.parametrize("count", [10, 40, 300, 3000])
def test_scattered_sites_have_none(count):
    assert find_strands(np.random.default_rng(count).random((count, 2))) is None


def test_a_grid_has_none():
    assert find_strands(np.indices((20, 20)).reshape(2, -1).T.astype(float)) is None
