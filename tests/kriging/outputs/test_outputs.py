"""Each kind of distribution that kriging gives, against plain sums over its own cdf."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from quantfield.data.support import Support
from quantfield.families import Gaussian, Student
from quantfield.kriging.distributions import RowDistributions
from quantfield.kriging.outputs.departures import Departures
from quantfield.kriging.outputs.mixture import Mixture
from quantfield.kriging.outputs.split import in_response_units
from quantfield.kriging.outputs.supported import Supported
from quantfield.transforms import FixedTransform, Identity

LEVELS = np.array([0.001, 0.05, 0.3, 0.5, 0.8, 0.999])


def law(location, scale, family=None, transform=None, sides=None):
    laws = RowDistributions.marginal(family or Gaussian(), np.array([location]), np.array([scale]))
    laws = laws._replace(sides=None if sides is None else np.array([sides]))
    return in_response_units(laws, transform or Identity())


def mixed(weights, *components):
    return Mixture(components, np.array(weights)[:, None])


def extreme(sign):
    return Departures(2.0, sign, np.log([15.0]), np.array([0.3]), np.array([True]))


def latent_cdf(y):
    return 0.7 * stats.norm(3, 2).cdf(y) + 0.3 * stats.t(9, 8, 6).cdf(y)


LATENT = mixed([0.7, 0.3], law(3.0, 2.0), law(8.0, 6.0, Student(9)))
CASES = {
    "mixture": (LATENT, latent_cdf),
    "split": (
        law(1.0, 0.3, transform=FixedTransform("log", 1e9), sides=[2.0, 0.5]),
        lambda y: np.where(
            y < np.e, stats.lognorm(0.6, 0, np.e).cdf(y), stats.lognorm(0.15, 0, np.e).cdf(y)
        ),
    ),
    "extremes": (
        mixed([0.8, 0.15, 0.05], law(2.0, 1.0), extreme(1), extreme(-1)),
        lambda y: (
            0.8 * stats.norm(2, 1).cdf(y)
            + 0.15 * stats.lognorm(0.3, 2, 15).cdf(y)
            + 0.05 * stats.lognorm(0.3, 0, 15).sf(2 - y)
        ),
    ),
    "limits": (
        Supported(LATENT, Support(0, 10)),
        lambda y: np.select([y < 0, y >= 10], [0, 1], latent_cdf(y)),
    ),
    "counts": (
        Supported(LATENT, Support(0, np.inf, True)),
        lambda y: (y >= 0) * latent_cdf(np.floor(y) + 0.5),
    ),
    "scores": (
        Supported(LATENT, Support(1, 5, True)),
        lambda y: np.select([y < 1, y >= 5], [0, 1], latent_cdf(np.floor(y) + 0.5)),
    ),
}
STEP = 1e-3
MIDDLES = (np.arange(-300_000, 300_000) + 0.5) * STEP


@pytest.mark.parametrize("name", CASES)
def test_chances_and_quantiles_are_those_of_the_closed_form(name):
    found, cdf = CASES[name]
    y = np.array([-20, -0.5, 0, 1, 2.4, 3, 5, 10, 30.0])
    np.testing.assert_allclose(1 - found.exceedance(y)[0], cdf(y), atol=1e-10)
    np.testing.assert_allclose([found.cdf(value)[0] for value in y], cdf(y), atol=1e-10)
    quantiles = found.quantile(LEVELS)[0]
    assert (cdf(quantiles - 1e-5) <= LEVELS).all()
    assert (cdf(quantiles + 1e-5) >= LEVELS).all()


@pytest.mark.parametrize("name", CASES)
def test_means_and_expectiles_follow_from_the_cdf(name):
    found, cdf = CASES[name]
    below = cdf(MIDDLES)
    assert found.mean()[0] == pytest.approx(STEP * np.sum((MIDDLES > 0) - below), abs=2e-3)
    for level in (0.02, 0.4, 0.97):
        expectile = found.expectile(level)[0]
        under, over = below[expectile > MIDDLES].sum(), (1 - below[expectile < MIDDLES]).sum()
        assert level * over * STEP == pytest.approx((1 - level) * under * STEP, abs=1e-3)


@pytest.mark.parametrize("name", ["mixture", "split", "extremes", "limits"])
def test_the_density_is_the_slope_of_the_cdf(name):
    found, cdf = CASES[name]
    for y in np.array([0.7, 2.2, 3.1]):
        slope = (cdf(y + 1e-5) - cdf(y - 1e-5)) / 2e-5
        assert np.exp(found.logpdf(y)[0]) == pytest.approx(slope, rel=1e-6)


def test_whole_numbers_share_all_the_mass():
    found, _ = CASES["scores"]
    masses = np.exp([found.logpdf(y)[0] for y in (0, 1, 2, 2.5, 3, 4, 5, 6)])
    assert masses.sum() == pytest.approx(1)
    assert (masses[[0, 3, -1]] == 0).all()


@given(
    st.lists(st.tuples(st.floats(-1e3, 1e3), st.floats(1e-3, 1e2)), min_size=2, max_size=5),
    st.floats(1e-9, 1 - 1e-9),
)
def test_a_mixtures_quantile_inverts_its_cdf_however_far_apart_its_parts_are(parts, level):
    found = mixed([1 / len(parts)] * len(parts), *(law(*part) for part in parts))
    reached = found.cdf(found.quantile(level))[0]
    assert stats.norm.ppf(reached) == pytest.approx(stats.norm.ppf(level), abs=1e-5)
