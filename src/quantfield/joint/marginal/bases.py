"""Base laws: the prior guess of the response's shape, which also sets its tails."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from quantfield.joint.marginal.grid import EDGE, HEIGHTS, LEVELS
from quantfield.joint.splines import spline_axis, spline_table

LOGIT_LIMIT, LOGIT_STEP = 14.0, 0.5
SHAPE_LIMIT, SHAPE_STEP = 8.0, 0.25


@dataclass(frozen=True)
class Base:
    """A family with at most one shape, ``floor + scale * exp(η / 2)`` for a standard logistic η.

    ``law`` maps ``scipy.stats`` and the shape to a frozen distribution. The flexible base has
    none: see `shape`.
    """

    law: Callable[[Any, np.ndarray], Any] | None
    parameter: str | None = None
    floor: float = 0.5
    scale: float = 5.5
    heavy: bool = False
    positive: bool = False

    @property
    def flexible(self) -> bool:
        """Whether the shape is learnt, in place of a law and a warp of its levels."""
        return self.law is None

    def shape(self, free: np.ndarray) -> np.ndarray:
        """Return the shape that the sampler's coordinate η stands for."""
        return self.floor + self.scale * np.exp(0.5 * np.clip(free, -SHAPE_LIMIT, SHAPE_LIMIT))

    @cached_property
    def table(self) -> np.ndarray:
        """For each η: the spline of log dF⁻¹/ds over s = logit(u), then the two tail indices."""
        if self.law is None:
            return np.zeros((0, 2))
        from scipy import stats

        free = spline_axis(-SHAPE_LIMIT, SHAPE_LIMIT, SHAPE_STEP)[:, None]
        shape = self.floor + self.scale * np.exp(0.5 * free)
        law = self.law(stats, shape)
        logits = spline_axis(-LOGIT_LIMIT, LOGIT_LIMIT, LOGIT_STEP)
        smaller = special.expit(-np.abs(logits))
        points = np.where(logits < 0, law.ppf(smaller), law.isf(smaller))
        width = law.ppf(0.9) - law.ppf(0.5)
        log_slope = np.log(smaller * (1 - smaller) / width) - law.logpdf(points)
        lower = upper = (1.0 if self.heavy else 0.0) / shape
        if self.positive:
            # A negative index ends the tail, and this one ends it at zero.
            edge = law.ppf(LEVELS[0])
            lower = -HEIGHTS[0] / (law.pdf(edge) * EDGE * edge)
        return spline_table(np.hstack([spline_table(log_slope, axis=1), lower, upper]))


BASES = {
    "flexible": Base(None),
    "logistic": Base(lambda stats, shape: stats.logistic(0 * shape)),
    "t": Base(lambda stats, shape: stats.t(shape), "base_df", heavy=True),
    "gamma": Base(lambda stats, shape: stats.gamma(shape), "base_shape", 0.2, 4.0, positive=True),
    "pareto": Base(
        lambda stats, shape: stats.genpareto(1 / shape), "base_tail", heavy=True, positive=True
    ),
}
