"""Elliptical families: a Gaussian field divided by one positive random number."""

from quantfield.families.base import Family
from quantfield.families.extremal import TailConstants
from quantfield.families.law import Law
from quantfield.families.named import (
    Cauchy,
    Gaussian,
    Laplace,
    LocalStudent,
    Mixture,
    Slash,
    Student,
    by_name,
    from_state,
)

__all__ = [
    "Cauchy",
    "Family",
    "Gaussian",
    "Laplace",
    "Law",
    "LocalStudent",
    "Mixture",
    "Slash",
    "Student",
    "TailConstants",
    "by_name",
    "from_state",
]
