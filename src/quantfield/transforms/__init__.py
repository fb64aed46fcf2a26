"""Increasing maps z = T(y) from the response to the scale on which it is an elliptical field.

Every one is linear far above the data, so a Student law keeps its mean and its far quantiles do
not explode. Below `floor` there is nothing: the chance that z falls short of it is an atom there.
"""

from quantfield.transforms.base import Transform
from quantfield.transforms.fixed import FixedTransform, Identity
from quantfield.transforms.spline import Spline
from quantfield.transforms.stored import transform_from_state

__all__ = ["FixedTransform", "Identity", "Spline", "Transform", "transform_from_state"]
