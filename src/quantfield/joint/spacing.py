"""Arrays that the sampler writes to, kept well away from all others.

A vectorised loop falls back to a scalar copy if two of its arrays start within a few vectors of
each other. The copies round differently, so the allocator's choices would change a seed's draws.
"""

import math

from quantfield.arrays import Floats
from quantfield.compiled import aligned_zeros

# In values: twice what a loop of four 512-bit vectors looks ahead.
_MARGIN = 64


def spaced_zeros(*shape: int) -> Floats:
    """Aligned zeros with an unused margin on each side."""
    return aligned_zeros(math.prod(shape) + 2 * _MARGIN)[_MARGIN:-_MARGIN].reshape(shape)
