"""Small dense linear algebra, on one thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from .fields import Floats

RIDGE = 1e-10
"""Added to a Gram matrix's diagonal, relative to its mean, so that units don't matter."""

_lock = threading.Lock()
_limits: list[Any] = []


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread: more are slower at these sizes, and would make the last bits depend on their number."""
    with _lock:
        _limits.append(None if _limits else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()


def factor(gram: Floats, ridge: float) -> tuple[Floats, float]:
    """The lower Cholesky factor of gram + ridge I, and the ridge, which is raised where rounding has outgrown it."""
    while np.isfinite(ridge):
        matrix = gram.copy()
        matrix.flat[:: len(matrix) + 1] += ridge
        lower, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        if not failed:
            return lower, ridge
        ridge = max(100 * ridge, 1e-300)
    raise np.linalg.LinAlgError("the Gram matrix is not finite")


def solve(lower: Floats, right: Floats) -> Floats:
    """Solve a system, given its Cholesky factor."""
    return np.asarray(lapack.dpotrs(lower, right, lower=1)[0])


def inverse_root(lower: Floats) -> Floats:
    """The matrix R for which R'R is the inverse of the matrix with this Cholesky factor."""
    return np.asarray(lapack.dtrtri(lower, lower=1)[0])


def column_energy(matrix: Floats) -> Floats:
    """The sum of squares of each column."""
    return np.asarray(np.einsum("ij,ij->j", matrix, matrix))
