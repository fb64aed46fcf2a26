"""Joint quantile regression, with spatial and clustered copulas."""

from quantfield.joint.comparison import compare
from quantfield.joint.dependence import Autoregressive, Exchangeable, Spatial, Temporal
from quantfield.joint.fit import JointFit
from quantfield.joint.model import JointQR

__all__ = [
    "Autoregressive",
    "Exchangeable",
    "JointFit",
    "JointQR",
    "Spatial",
    "Temporal",
    "compare",
]
