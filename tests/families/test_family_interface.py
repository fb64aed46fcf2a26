"""Parameters, stored state, and the errors for bad input."""

import json
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from quantfield import families
from quantfield.errors import InputError
from quantfield.families import (
    Cauchy,
    Family,
    Gaussian,
    Laplace,
    LocalStudent,
    Mixture,
    Slash,
    Student,
)
from quantfield.state import NewerStateError


@dataclass(frozen=True)
class LogNormal(Family):
    spread: float | None = None

    def mixing_logpdf(self, epsilon):
        return stats.lognorm.logpdf(epsilon, self.spread)


@pytest.mark.parametrize(
    ("family", "count"),
    [
        (Student(), 1),
        (LocalStudent(neighbors=8), 1),
        (Slash(), 1),
        (Laplace(), 0),
        (Mixture(), 2),
        (Mixture(weights=[0.2, 0.3, 0.5]), 2),
        (Mixture(scales=[1, 3]), 1),
        (LogNormal(), 1),
    ],
    ids=repr,
)
def test_parameters_left_out_are_free(family, count):
    assert not family.is_fixed
    with pytest.raises(InputError, match="to be estimated"):
        family.marginal()
    start, bounds = family.free_start(), np.reshape(family.free_bounds(), (count, 2))
    assert ((bounds[:, 0] < start) & (start < bounds[:, 1])).all()
    fixed = family.with_free(start)
    assert fixed.is_fixed
    assert fixed.with_free(fixed.free_start()) is fixed
    assert fixed.marginal().quantile(0.9) > 0


@pytest.mark.parametrize(
    "family",
    [
        Gaussian(),
        Cauchy(),
        Student(),
        LocalStudent(4, 8),
        Mixture([0.1, 0.9], [3, 1]),
        Laplace(2),
        Slash(1),
    ],
    ids=repr,
)
def test_state_round_trip(family):
    assert families.from_state(json.loads(json.dumps(family.state()))) == family
    assert pickle.loads(pickle.dumps(family)) == family
    assert type(families.by_name(type(family).__name__)) is type(family)


def test_a_scipy_mixing_law_is_stored_by_name():
    family = Family(stats.gamma(3, scale=0.5))
    restored = families.from_state(json.loads(json.dumps(family.state())))
    assert repr(restored) == "Family(gamma(3, scale=0.5))"
    assert restored.marginal().quantile(0.9) == family.marginal().quantile(0.9)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Student(0), "df must be a positive"),
        (lambda: Student(np.inf), "finite"),
        (lambda: Student("3"), "df must be"),
        (lambda: Slash(np.nan), "shape must be"),
        (lambda: Laplace(-1), "variance must be"),
        (lambda: LocalStudent(3, 2.5), "whole number"),
        (lambda: Mixture([0.5, 0.6], [1, 2]), "add up to 1"),
        (lambda: Mixture([0.5, 0.5], [1, 2, 3]), "2 weights and 3 scales"),
        (lambda: Mixture([0.5, 0.5], [1, 0]), "scales must be"),
        (lambda: Family(), "needs the law"),
        (lambda: Family(stats.poisson(3)), "use Mixture"),
        (lambda: Family(stats.norm()), "integrates to 0.5"),
        (lambda: LogNormal(1.0).state(), "cannot be saved"),
        (lambda: families.by_name("logistic"), "define no field"),
        (lambda: families.by_name("student3"), "Choose from"),
        (lambda: families.from_state({"name": "scipy", "distribution": "describe"}), "not one"),
        (lambda: Student(3).conditional(-1, 1), "counts observations"),
        (lambda: Student(3).conditional(2, np.nan), "squared distance"),
        (lambda: Student(3).conditional([1, 2], [1, 2, 3]), "broadcast"),
        (lambda: Student(3).marginal().quantile(95), "write 0.95"),
        (lambda: Student(3).marginal().quantile([0.5, 1]), "strictly between"),
        (lambda: Student(3).marginal().quantile(0.5, method="best"), "'extremal'"),
        (lambda: Student(3).marginal().expectile(0.5, solver="best"), "'mm'"),
        (lambda: Cauchy().marginal().mean(), "tail index 1"),
        (lambda: Cauchy().marginal().expectile(0.9), "does not exist"),
        (lambda: Family(stats.uniform()).marginal().expectile(0.9), "does not exist"),
        (lambda: Slash(1).conditional(5, 1).expectile(0.9, method="regression"), "does not exist"),
        (lambda: Cauchy().conditional(5, 1).expectile(0.9, method="extremal"), "does not exist"),
        (lambda: Laplace(2).conditional(5, 1).quantile(0.9, method="extremal"), "no extremal"),
        (lambda: LogNormal(0.5).conditional(5, 1).tail_constants(), "no extremal"),
    ],
)
def test_bad_input_says_why(action, message):
    with pytest.raises(InputError, match=message):
        action()


def test_cauchy_has_conditional_means_but_not_always_a_variance():
    law = Cauchy().conditional(np.array([1, 2]), 3.0)
    np.testing.assert_array_equal(law.mean(), [0, 0])
    np.testing.assert_allclose(law.variance(), [np.inf, 4])


def test_the_stored_keys_are_fixed():
    state = {"name": "local-student", "df": 4.0, "neighbors": 9, "tail": 6.0, "reach": 2.0}
    assert families.LocalStudent(4, 9, tail=6, reach=2).state() == state


@pytest.mark.parametrize(
    "state",
    [
        {"name": "skewed"},
        {"name": "student", "df": 3.0, "skew": 1.0},
        {"name": "scipy", "distribution": "chi", "arguments": [3], "keywords": {}, "skew": 1.0},
    ],
)
def test_an_unknown_stored_name_or_key_is_refused_as_newer(state):
    with pytest.raises(NewerStateError, match="skew"):
        families.from_state(state)
