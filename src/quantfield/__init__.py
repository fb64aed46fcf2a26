"""The whole conditional distribution of spatial and clustered data.

A *model* describes what to fit, ``model.fit(data)`` gives a *fit*, and ``fit.predict(new)`` gives
a *prediction*: one distribution for each row of ``new``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `quantfield --help` does not pay for pandas and numba.
_MODULES = (
    "base",
    "cli",
    "covariance",
    "datasets",
    "errors",
    "families",
    "io",
    "joint",
    "kernels",
    "kriging",
    "mapping",
    "regression",
    "report",
    "sklearn",
    "validation",
)
_HOMES = {
    "errors": ("ComputationError", "InputError", "Notice", "QuantfieldError"),
    "base.model": ("Fit", "Model"),
    "base.prediction": ("Prediction",),
    "io": ("read_table",),
    "io.modelfile": ("load",),
    "joint": ("Autoregressive", "Exchangeable", "JointQR", "Spatial", "Temporal", "compare"),
    "kriging": ("EllipticalField", "Kriging"),
    "regression": ("LinearQR", "LocalQR", "lattice_lags"),
    "validation": ("validate",),
}

__all__ = [
    "Autoregressive",
    "ComputationError",
    "EllipticalField",
    "Exchangeable",
    "Fit",
    "InputError",
    "JointQR",
    "Kriging",
    "LinearQR",
    "LocalQR",
    "Model",
    "Notice",
    "Prediction",
    "QuantfieldError",
    "Spatial",
    "Temporal",
    "compare",
    "datasets",
    "families",
    "kernels",
    "lattice_lags",
    "load",
    "read_table",
    "validate",
]

if TYPE_CHECKING:
    from quantfield import datasets, families, kernels
    from quantfield.base.model import Fit, Model
    from quantfield.base.prediction import Prediction
    from quantfield.errors import ComputationError, InputError, Notice, QuantfieldError
    from quantfield.io import read_table
    from quantfield.io.modelfile import load
    from quantfield.joint import Autoregressive, Exchangeable, JointQR, Spatial, Temporal, compare
    from quantfield.kriging import EllipticalField, Kriging
    from quantfield.regression import LinearQR, LocalQR, lattice_lags
    from quantfield.validation import validate


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"quantfield.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"quantfield.{home}"), name)
    raise AttributeError(f"module 'quantfield' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
