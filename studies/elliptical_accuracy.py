"""Exact quantiles and expectiles at random parameters, against 30-digit integration.

The check integrates the papers' density generators over x, whereas the library integrates over the
mixing variable. One Newton step from the library's answer measures its relative error.

python studies/elliptical_accuracy.py [--cases 40]
"""

import argparse
from collections.abc import Callable

import mpmath as mp
import numpy as np

from quantfield.families import Family, Laplace, Mixture, Slash, Student

mp.mp.dps = 30


def generator_of(family: Family, n: int) -> Callable[[mp.mpf], mp.mpf]:
    """The density generator in n dimensions, from Table 1 of the expectile paper."""
    half = mp.mpf(n) / 2
    if isinstance(family, Student):
        return lambda t: (1 + t / family.df) ** -(half + mp.mpf(family.df) / 2)
    if isinstance(family, Slash):
        power = half + mp.mpf(family.shape) / 2
        return lambda t: mp.gammainc(power, 0, t / 2) / t**power
    if isinstance(family, Laplace):
        return lambda t: (
            mp.besselk(half - 1, mp.sqrt(2 * t / family.variance)) / t ** ((half - 1) / 2)
        )
    parts = [
        (weight, mp.mpf(scale)) for weight, scale in zip(family.weights, family.scales, strict=True)
    ]
    return lambda t: sum(weight * mp.exp(-t / scale**2 / 2) / scale**n for weight, scale in parts)


def errors(family: Family, n: int, q: float, level: float) -> tuple[float, float]:
    """The relative errors of the quantile and the expectile at a level below one half."""
    generator, law = generator_of(family, n + 1), family.conditional(n, q)
    peak = generator(mp.mpf(q))

    def beyond(start: float, width: float, power: int = 0) -> mp.mpf:
        edges = [start + width * step for step in (0, 0.1, 0.5, 2, 8, 40, 1e3, mp.inf)]
        height = generator(q + mp.mpf(start) ** 2)
        scaled = mp.quad(
            lambda x: (x - start) ** power * generator(q + x * x) / height, edges, maxdegree=4
        )
        return scaled * height / peak

    total = 2 * beyond(0, law.quantile(0.9))
    x, e = -float(law.quantile(level)), -float(law.expectile(level))
    quantile_step = (beyond(x, x) - level * total) * peak / generator(q + mp.mpf(x) ** 2)
    ratio = total * level / (1 - 2 * mp.mpf(level))
    expectile_step = (beyond(e, e, 1) - ratio * e) / (beyond(e, e) + ratio)
    return float(abs(quantile_step / x)), float(abs(expectile_step / e))


def main(cases: int) -> None:
    random = np.random.default_rng(0)

    def spread(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    makers = {
        "Student": lambda: Student(spread(0.5, 200)),
        "Mixture": lambda: Mixture(random.dirichlet([1, 1, 1]), [spread(0.3, 3) for _ in range(3)]),
        "Slash": lambda: Slash(spread(0.5, 50)),
        "Laplace": lambda: Laplace(spread(0.05, 20)),
    }
    for name, make in makers.items():
        found = []
        for _ in range(cases):
            # An even n keeps the Bessel function's order a half-integer, which mpmath does quickly.
            n = 2 * int(spread(1, 100))
            found.append(errors(make(), n, n * spread(0.02, 50), spread(1e-14, 0.5)))
        quantile, expectile = np.max(found, axis=0)
        print(
            f"{name}: worst relative error {quantile:.1e} (quantile), {expectile:.1e} (expectile)"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=40)
    main(parser.parse_args().cases)
