"""Lower triangular factors, in single or double precision."""

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

_SMALL = 100


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """The inverse of Cholesky's factor, in Fortran order. It reads and spoils the lower triangle.

    Raises:
        numpy.linalg.LinAlgError: If the matrix is not positive definite.
    """
    root, failed = get_lapack_funcs("potrf", [matrix])(matrix, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    _invert(root)
    return root  # type: ignore[no-any-return]


def _invert(lower: np.ndarray) -> None:
    """In place, by halves. Products run several times faster than OpenBLAS's own inverse."""
    if len(lower) <= _SMALL:
        lower[:] = get_lapack_funcs("trtri", [lower])(lower, lower=True)[0]
        return
    half, multiply = len(lower) // 2, get_blas_funcs("trmm", [lower])
    first, corner, last = lower[:half, :half], lower[half:, :half], lower[half:, half:]
    _invert(first)
    _invert(last)
    product = multiply(-1, first, corner, side=1, lower=True)
    corner[:] = multiply(1, last, product, lower=True, overwrite_b=True)
