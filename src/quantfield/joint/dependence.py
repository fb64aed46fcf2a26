"""How rows depend on each other: the options that ``JointQR`` takes as ``dependence``."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import pandas as pd

from quantfield.arrays import Floats
from quantfield.checks import check_count, check_positive
from quantfield.data.roles import Roles
from quantfield.data.space import check_coords, check_crs
from quantfield.errors import InputError
from quantfield.joint.copulas.registry import ELLIPTICAL, PAIRS
from quantfield.joint.structures.base import Structure
from quantfield.joint.structures.markov import Autoregression, PairChain, time_step
from quantfield.joint.structures.panel import ExchangeableClusters, read_panel
from quantfield.joint.structures.spatial import Field
from quantfield.joint.structures.temporal import Series
from quantfield.kernels import Matern

Range = float | tuple[float, float] | None


class Dependence(ABC):
    """The base of the dependence options."""

    _copulas: ClassVar[tuple[str, ...]] = ELLIPTICAL

    @property
    def columns(self) -> tuple[str, ...]:
        """The group and time columns, where there are any."""
        return tuple(self._roles().columns.values())

    @abstractmethod
    def _roles(self) -> Roles:
        """Return what says where a row is, in training and in prediction alike."""

    def __post_init__(self) -> None:
        names = self.columns
        if not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(
            names
        ):
            raise InputError(f"{type(self).__name__} takes distinct column names, not {names!r}.")
        if hasattr(self, "smoothness"):
            smoothness = check_positive(self.smoothness, "smoothness")
            self._set("smoothness", Matern(smoothness=smoothness).smoothness)
        if (given := getattr(self, "range", None)) is not None:
            self._set("range", _checked_range(given))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @abstractmethod
    def _arrange(
        self, frame: pd.DataFrame, points: Floats | None, copula: str, prior: str
    ) -> Structure:
        """Return the structure of these rows."""


def _checked_range(given: Any) -> Range:
    if not isinstance(given, tuple | list):
        return check_positive(given, "range")
    limits = [check_positive(limit, "range") for limit in given]
    if len(limits) != 2 or limits[0] >= limits[1]:
        raise InputError(
            f"range must be one number, or (low, high) with low < high, not {given!r}."
        )
    return limits[0], limits[1]


def _cluster_roles(**columns: str) -> Roles:
    return Roles(columns=columns, at_targets=tuple(columns))


def _bounds(given: Range) -> tuple[float, float] | None:
    return given if given is None or isinstance(given, tuple) else (given, given)


@dataclass(frozen=True)
class Spatial(Dependence):
    """Latent scores with correlation α · Matérn(distance / range), and a nugget of 1 - α.

    Parameters
    ----------
    coords
        The coordinate columns; left out, the geometry or the usual names.
    crs
        Their reference system. Ranges are in kilometres for longitude and latitude.
    smoothness
        The Matérn smoothness, which is not estimated.
    range
        A fixed range, or the (low, high) limits of its log-uniform prior.
    neighbors
        How many earlier sites each is conditioned on; None for all. "auto" uses all
        of up to 700 sites, 15 of up to 30,000, and 7 of more.
    """

    coords: str | Sequence[str] | None = None
    crs: Any = None
    _: KW_ONLY
    smoothness: float = 2.0
    range: Range = None
    neighbors: int | str | None = "auto"

    def __post_init__(self) -> None:
        self._set("coords", check_coords(self.coords))
        super().__post_init__()
        self._set("crs", check_crs(self.crs))
        if self.neighbors not in ("auto", None):
            self._set("neighbors", check_count(self.neighbors, "neighbors, unless 'auto' or None,"))

    def _roles(self) -> Roles:
        coords = None if self.coords is None else tuple(self.coords)
        return Roles(spatial=True, coords=coords, crs=self.crs)

    def _arrange(
        self, frame: pd.DataFrame, points: Floats | None, copula: str, prior: str
    ) -> Field:
        assert points is not None
        return Field(
            points, self.smoothness, _bounds(self.range), self.neighbors, prior == "published"
        )


@dataclass(frozen=True)
class Exchangeable(Dependence):
    """Clusters whose rows have no order, such as pupils in schools. ``group`` names the labels."""

    group: str

    def _roles(self) -> Roles:
        return _cluster_roles(group=self.group)

    def _arrange(
        self, frame: pd.DataFrame, points: Floats | None, copula: str, prior: str
    ) -> Structure:
        return ExchangeableClusters(read_panel(frame, self.group, None))


@dataclass(frozen=True)
class Autoregressive(Dependence):
    """A first-order Markov chain within each cluster, on a grid of times that may have gaps.

    Parameters
    ----------
    group
        The column of cluster labels.
    time
        The column of times: numbers or dates.
    step
        The grid's step, in days for dates. Left out, it is found from the gaps.
    """

    group: str
    time: str
    _: KW_ONLY
    step: float | None = None

    _copulas: ClassVar[tuple[str, ...]] = (*ELLIPTICAL, *PAIRS)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step is not None:
            self._set("step", check_positive(self.step, "step"))

    def _roles(self) -> Roles:
        return _cluster_roles(group=self.group, time=self.time)

    def _arrange(
        self, frame: pd.DataFrame, points: Floats | None, copula: str, prior: str
    ) -> Structure:
        panel = read_panel(frame, self.group, self.time)
        step = time_step(panel, self.step)
        return PairChain(panel, step, copula) if copula in PAIRS else Autoregression(panel, step)


@dataclass(frozen=True)
class Temporal(Dependence):
    """A Matérn process in continuous time within each cluster, with a nugget.

    Parameters
    ----------
    group
        The column of cluster labels.
    time
        The column of times: numbers or dates.
    smoothness
        The Matérn smoothness, which is not estimated.
    range
        A fixed range, or the (low, high) limits of its log-uniform prior; in days for dates.
    """

    group: str
    time: str
    _: KW_ONLY
    smoothness: float = 2.0
    range: Range = None

    def _roles(self) -> Roles:
        return _cluster_roles(group=self.group, time=self.time)

    def _arrange(
        self, frame: pd.DataFrame, points: Floats | None, copula: str, prior: str
    ) -> Structure:
        panel = read_panel(frame, self.group, self.time)
        return Series(panel, self.smoothness, _bounds(self.range), prior == "published")


DEPENDENCES = {kind.__name__: kind for kind in (Spatial, Exchangeable, Autoregressive, Temporal)}
