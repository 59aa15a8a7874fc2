"""`solve` and `lstsq` for use inside ``numba.njit`` functions, ``prange`` loops included.

Numba loses an exception that is raised in a parallel loop, and skips the iterations after it. So
there these functions return NaN where they would otherwise raise.
"""

from typing import Any as _Any

from numpy.typing import ArrayLike as _ArrayLike

from . import _solve
from ._inputs import arrays as _arrays
from ._runtime import extras as _extras

try:
    import numba as _numba
except ImportError as _error:
    raise _extras.missing_extra("numba") from _error

from ._numba import inlining as _numba_inlining
from ._numba import overloads as _numba_overloads

__all__ = ["lstsq", "solve"]


def solve(a: _ArrayLike, b: _ArrayLike) -> _arrays.Array:
    """Solve the square systems ``a @ x = b`` on the calling thread.

    Parameters
    ----------
    a : ndarray, shape (..., n, n)
        The matrices. Batch axes broadcast against those of `b`.
    b : ndarray, shape (..., n) or (..., n, k)
        The right-hand sides: vectors if it is 1-D or has one axis fewer than `a`.

    Returns
    -------
    ndarray, shape (..., n) or (..., n, k)

    Raises
    ------
    LinAlgError
        If the shapes do not fit, or, as `SingularMatrixError`, if a system is singular. In a
        parallel loop the solution is NaN instead.

    Examples
    --------
    >>> import numba
    >>> from householder.numba import solve
    >>> @numba.njit
    ... def newton_step(x, jacobian, value):
    ...     return x - solve(jacobian, value)
    >>> newton_step(np.zeros(2), np.array([[2, 1], [1, 3]]), np.array([4, 7]))
    array([-1., -2.])
    """
    a, b = _arrays.as_array(a, "a"), _arrays.as_array(b, "b")
    return _solve.solve(a, b, vector=_numba_overloads.holds_vectors(a, b), workers=1)


def lstsq(a: _ArrayLike, b: _ArrayLike) -> tuple[_arrays.Array, _Any, _Any]:
    """Find the least-squares solutions of least norm on the calling thread.

    Parameters
    ----------
    a : ndarray, shape (..., m, n)
        The matrices, of any shape and rank. Batch axes broadcast against those of `b`.
    b : ndarray, shape (..., m) or (..., m, k)
        The right-hand sides: vectors if it is 1-D or has one axis fewer than `a`.

    Returns
    -------
    x, residuals, rank
        As from `householder.lstsq`, but with numbers in place of arrays that have no axes.

    Raises
    ------
    LinAlgError
        If the shapes do not fit. In a parallel loop the results are NaN and rank -1 instead.

    Examples
    --------
    >>> import numba
    >>> from householder.numba import lstsq
    >>> @numba.njit
    ... def mean(values):
    ...     x, residuals, rank = lstsq(np.ones((len(values), 1)), values)
    ...     return x[0]
    >>> round(mean(np.array([1.0, 3.0])), 9)
    2.0
    """
    a, b = _arrays.as_array(a, "a"), _arrays.as_array(b, "b")
    x, rss, rank, _ = _solve.lstsq(a, b, vector=_numba_overloads.holds_vectors(a, b), workers=1)
    return x, rss[()], rank[()]


# Inlined, so that they can tell whether they stand in a parallel loop.
_numba.extending.overload(solve, inline=_numba_inlining.always)(_numba_overloads.choose_solve)
_numba.extending.overload(lstsq, inline=_numba_inlining.always)(_numba_overloads.choose_lstsq)
