"""The MM and fixed-point algorithms converge as Propositions 3.6 and 3.7 state."""

import numpy as np
import pytest

from quantfield.errors import InputError
from quantfield.families import Gaussian, Laplace, Mixture, Slash, Student

FAMILIES = [Gaussian(), Student(3), Mixture([0.1, 0.9], [1, 0.5]), Laplace(2), Slash(2)]


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_all_solvers_find_the_same_expectile(family):
    law = family.conditional(5, 1.0)
    methods = ["exact", "regression"] + ([] if isinstance(family, Laplace) else ["extremal"])
    for method in methods:
        levels = [1e-12, 0.3, 0.5, 0.99]
        found = law.expectile(levels, method=method, solver="fixed-point")
        np.testing.assert_allclose(found, law.expectile(levels, method=method), rtol=1e-9)
    levels = [0.2, 0.5, 0.9]
    np.testing.assert_allclose(law.expectile(levels, solver="mm"), law.expectile(levels), rtol=1e-9)


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
@pytest.mark.parametrize("level", [0.1, 0.95])
def test_mm_is_linear_with_the_stated_factor(family, level):
    law = family.conditional(5, 1.0)
    root = law.expectile(level)
    errors = np.abs(law.expectile_iterates(level, solver="mm", steps=70) - root)
    factor = 1 - (level - (2 * level - 1) * law.cdf(root)) / max(level, 1 - level)
    step = np.argmax(errors < 1e-4)
    assert errors[step + 1] / errors[step] == pytest.approx(factor, rel=1e-3)


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
@pytest.mark.parametrize("level", [0.1, 0.95])
def test_fixed_point_is_quadratic_with_the_stated_factor(family, level):
    law = family.conditional(5, 1.0)
    root = law.expectile(level)
    errors = law.expectile_iterates(level, solver="fixed-point", steps=8) - root
    factor = (2 * level - 1) * law.pdf(root) / (2 * ((2 * level - 1) * law.cdf(root) - level))
    step = np.argmax(np.abs(errors) < 5e-3)
    assert errors[step + 1] / errors[step] ** 2 == pytest.approx(factor, rel=0.02)


def test_laplace_iterates_follow_the_papers_closed_form():
    level, path = 0.9, [0.0]
    for _ in range(4):
        decay = np.exp(-path[-1])
        path.append(
            (1 - 2 * level) * decay * (1 + path[-1]) / (2 * level - 2 + (1 - 2 * level) * decay)
        )
    found = Laplace(2).marginal().expectile_iterates(level, solver="fixed-point", steps=4)
    np.testing.assert_allclose(found, path, rtol=1e-10)


def test_mm_refuses_a_level_it_cannot_reach():
    with pytest.raises(InputError, match="newton"):
        Gaussian().marginal().expectile(1e-12, solver="mm")
