"""How hot loops are compiled. No other package imports numba or llvmlite.

`decorators` compiles, and `caching` keeps the code for as long as its `fingerprint` holds.
`pipelines` shortens compiling, and `interrupts` lets it be stopped. `elementary` has exp and log,
and `alignment` allocates.
`lanes` is the one SIMD type: `simd` uses it across eight problems, and `vectors` along the rows of
one. `cells` looks up tables of polynomials.
"""

from quantfield.compiled.alignment import aligned_zeros, padded
from quantfield.compiled.decorators import (
    in_place_inline,
    in_place_jit,
    inline,
    inlined_jit,
    jit,
    pointed_jit,
    pointer,
    spliced,
)
from quantfield.compiled.elementary import either, fast_exp, fast_log, float_bits, float_from_bits

__all__ = [
    "aligned_zeros",
    "either",
    "fast_exp",
    "fast_log",
    "float_bits",
    "float_from_bits",
    "in_place_inline",
    "in_place_jit",
    "inline",
    "inlined_jit",
    "jit",
    "padded",
    "pointed_jit",
    "pointer",
    "spliced",
]
