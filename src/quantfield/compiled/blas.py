"""BLAS routines called through their C addresses. SciPy's Python wrappers would hold the GIL."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address


@cache
def _trmm(precision: str) -> Any:
    address = get_cython_function_address("scipy.linalg.cython_blas", f"{precision}trmm")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)(address)


def triangular_multiply_rows(lower: np.ndarray, rows: np.ndarray) -> None:
    """Replace each row x by ``lower @ x``.

    Args:
        lower: A lower triangular matrix in Fortran order, of the rows' type.
        rows: Single or double precision; each row is contiguous.
    """
    row_stride = max(rows.strides[0] // rows.itemsize, len(lower))
    sizes = (rows.shape[1], len(rows), len(lower), row_stride)
    m, n, lda, ldb = (ctypes.byref(ctypes.c_int(size)) for size in sizes)
    one = np.ones(1, dtype=rows.dtype)
    routine = _trmm("d" if rows.dtype == np.float64 else "s")
    routine(
        b"L", b"L", b"N", b"N", m, n, one.ctypes.data, lower.ctypes.data, lda, rows.ctypes.data, ldb
    )
