"""The kinds of fit: the name that a model file stores, and the classes that it stands for.

The package's own kinds are listed by where they live, so that only those in use are imported.
Any other is registered when its `Fit` subclass is defined. A file can only pick among these: it
never names code to import.
"""

from importlib import import_module
from typing import Any, NamedTuple


class Kind(NamedTuple):
    """Where one of the package's own kinds lives.

    Attributes:
        package: The package that exports its model and its fit.
        model: The model's class there.
        fit: The fit's class there.
        plots: The module and the name of its dict of plots, whose first is the default.
        maps_by_position: Whether its predictions vary over space when its covariates do not.
    """

    package: str
    model: str
    fit: str
    plots: tuple[str, str]
    maps_by_position: bool = True


BUILT_IN = {
    "kriging": Kind("kriging", "Kriging", "KrigingFit", ("plotting.kriging", "PLOTS")),
    "joint": Kind("joint", "JointQR", "JointFit", ("plotting.joint", "PLOTS")),
    "local": Kind(
        "regression",
        "LocalQR",
        "LocalFit",
        ("plotting.regression", "LOCAL_PLOTS"),
        maps_by_position=False,
    ),
    "linear": Kind(
        "regression",
        "LinearQR",
        "LinearFit",
        ("plotting.regression", "LINEAR_PLOTS"),
        maps_by_position=False,
    ),
}

_registered: dict[str, Any] = {}


def register(kind: str, fit: type) -> None:
    """Make `fit` the class that loads this kind, unless the kind is one of the package's own.

    The latest definition wins, as it must when a notebook's cell is run again.
    """
    if kind not in BUILT_IN:
        _registered[kind] = fit


def is_known(kind: str) -> bool:
    """Whether a fit of this kind can be loaded."""
    return kind in BUILT_IN or kind in _registered


def fit_class(kind: str) -> Any:
    """The `Fit` subclass of a known kind."""
    if kind in BUILT_IN:
        return _find(BUILT_IN[kind].package, BUILT_IN[kind].fit)
    return _registered[kind]


def model_class(kind: str) -> Any:
    """The `Model` subclass of one of the package's own kinds."""
    return _find(BUILT_IN[kind].package, BUILT_IN[kind].model)


def built_in_plots(kind: str) -> dict[str, Any]:
    """The plots that the package has for a kind, by name."""
    return dict(_find(*BUILT_IN[kind].plots)) if kind in BUILT_IN else {}


def maps_by_position(kind: str) -> bool:
    """Whether a kind's predictions may vary over space when its covariates do not."""
    return kind not in BUILT_IN or BUILT_IN[kind].maps_by_position


def offering(ability: str) -> list[str]:
    """The package's own kinds that list this in `Fit.offers`. It imports every one."""
    return [kind for kind in BUILT_IN if ability in fit_class(kind).offers]


def _find(module: str, name: str) -> Any:
    return getattr(import_module(f"quantfield.{module}"), name)
