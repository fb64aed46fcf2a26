"""Linear and local linear quantile regression, on one exact solver."""

from quantfield.regression.lattice import lattice_lags
from quantfield.regression.linear import LinearFit, LinearQR
from quantfield.regression.local import LocalFit, LocalQR

__all__ = ["LinearFit", "LinearQR", "LocalFit", "LocalQR", "lattice_lags"]
