"""The kriging model: its options and their checks."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from quantfield import families
from quantfield.arrays import State
from quantfield.base.model import Model
from quantfield.checks import check_choice, check_count
from quantfield.data.formula import RESPONSE_TRANSFORMS, parse_formula
from quantfield.data.sample import Sample
from quantfield.data.space import check_coords, check_crs
from quantfield.errors import InputError, collect_notices
from quantfield.families import Family
from quantfield.kernels import Kernel
from quantfield.kernels.stationary import kernel_from_state, kernel_named, kernel_state
from quantfield.kriging.transform import Transform, transform_from_state
from quantfield.parallel import serial_blas
from quantfield.progress import Progress, track

if TYPE_CHECKING:
    from quantfield.kriging.fit import KrigingFit

TRANSFORMS = ("auto", "none", "linear", "boxcox", "spline", *RESPONSE_TRANSFORMS)
SPREADS = ("auto", "constant", "covariates")
MOST_NEIGHBORS = 1000


@dataclass(frozen=True)
class Kriging(Model):
    """A trend plus an elliptical random field, on a transformed scale, fitted by likelihood.

    Each "auto" is chosen from the data, and shown in the fit's summary.

    Args:
        formula: The response and its trend, as in ``"zinc ~ sqrt(dist)"``.
        coords: One to three columns, x or longitude first. By default, the points of a
            GeoDataFrame, or columns with usual names.
        crs: Their coordinate reference system, such as 28992, or 4326 for degrees.
        family: One of `quantfield.families`, or its name.
        kernel: One of `quantfield.kernels`, or its name.
        transform: "none", "log", "log1p", "sqrt", or a fitted one: "boxcox", the more flexible
            "spline", or "linear", which only keeps non-negative data non-negative.
        neighbors: How many nearest sites to condition on; None for all of them.
        replicate: A column that tells repeated maps apart, such as a date.
        censored: A column that holds "left" or "right" where the response is only a limit.
        spread: "constant", or "covariates" for a spread that is log-linear in the trend's terms.

    >>> import quantfield as qf
    >>> fit = qf.Kriging("zinc ~ sqrt(dist)", crs=28992).fit(qf.datasets.meuse())
    >>> fit.predict(qf.datasets.meuse_grid()).quantile([0.05, 0.5, 0.95]).shape
    (3103, 3)
    """

    formula: str
    coords: Sequence[str] | None = None
    crs: Any = None
    _: KW_ONLY
    family: Family | str = "auto"
    kernel: Kernel | str = "auto"
    transform: Transform | str | None = "auto"
    neighbors: int | str | None = "auto"
    replicate: str | None = None
    censored: str | None = None
    spread: str = "auto"

    def __post_init__(self) -> None:
        checked = {
            "coords": check_coords(self.coords),
            "crs": check_crs(self.crs),
            "family": _check_part(self.family, "family", Family, families.by_name),
            "kernel": _check_part(self.kernel, "kernel", Kernel, kernel_named),
            "transform": _check_transform(self.transform, parse_formula(self.formula).transform),
            "neighbors": _check_neighbors(self.neighbors),
            "spread": check_choice(self.spread, "spread", SPREADS),
        }
        for name in ("replicate", "censored"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name} must name a column, not {getattr(self, name)!r}.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def fit(
        self, data: pd.DataFrame, *, seed: int = 0, progress: Progress = False, client: Any = None
    ) -> "KrigingFit":
        """Fit to a DataFrame or GeoDataFrame. Nothing here is random, so every seed gives one fit.

        With a Dask `client`, its workers share the nearest-neighbour likelihood.
        """
        from quantfield.kriging.estimation import condition
        from quantfield.kriging.fit import KrigingFit

        with collect_notices() as notices, track(progress, "Fitting") as advance, serial_blas():
            sample = Sample.learn(
                self.formula,
                data,
                spatial=True,
                coords=self.coords,
                crs=self.crs,
                censored=self.censored,
                keep=[self.replicate] if self.replicate else [],
            )
            conditioned = condition(self, sample, advance, client)
        return KrigingFit(self, conditioned, tuple(notices))

    def state(self) -> State:
        """What a model file holds."""
        state = {name: getattr(self, name) for name in self.__dataclass_fields__}
        for name, part in state.items():
            if isinstance(part, Family | Transform):
                state[name] = part.state()
            elif isinstance(part, Kernel):
                state[name] = kernel_state(part)
        return state

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`."""
        readers: dict[str, Any] = {
            "family": families.from_state,
            "kernel": kernel_from_state,
            "transform": transform_from_state,
        }
        parts = {
            name: read(state[name])
            for name, read in readers.items()
            if isinstance(state[name], dict)
        }
        return cls(**state | parts)


def _check_part(value: Any, name: str, kind: type, by_name: Any) -> Any:
    if isinstance(value, type) and issubclass(value, kind):
        return value()
    if isinstance(value, str):
        return value if value == "auto" else by_name(value)
    if not isinstance(value, kind):
        raise InputError(f"{name} must be 'auto', a name or a {kind.__name__}, not {value!r}.")
    return value


def _check_transform(transform: Any, in_formula: str | None) -> Transform | str:
    if not isinstance(transform, Transform):
        spellings = {None: "none", "identity": "none", "box-cox": "boxcox"}
        spelt = (
            spellings.get(transform, transform) if isinstance(transform, str | None) else transform
        )
        transform = check_choice(spelt, "transform", TRANSFORMS)
    if in_formula and transform not in ("auto", in_formula):
        raise InputError(
            f"The formula sets the transform to {in_formula}, but transform={transform!r} was "
            "given too. Keep one of them."
        )
    return transform


def _check_neighbors(neighbors: Any) -> int | str | None:
    if neighbors is None or neighbors == "auto":
        return neighbors  # type: ignore[no-any-return]
    if check_count(neighbors, "neighbors, unless it is 'auto' or None,") > MOST_NEIGHBORS:
        raise InputError(
            f"neighbors can be at most {MOST_NEIGHBORS}, not {neighbors}. For all sites, give None."
        )
    return int(neighbors)
