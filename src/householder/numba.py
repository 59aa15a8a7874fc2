"""Solvers and fits for use inside ``numba.njit`` functions, ``prange`` loops included.

Numba loses an exception that is raised in a parallel loop, and skips the iterations after it. So
there these functions return NaN where they would otherwise raise.
"""

from typing import Any as _Any

from numpy.typing import ArrayLike as _ArrayLike

from ._fits import linear as _linear
from ._fits.bounded import fit as _bounded
from ._inputs import arrays as _arrays
from ._linalg import solve as _solve
from ._runtime import extras as _extras

try:
    import numba as _numba  # noqa: F401
except ImportError as _error:
    raise _extras.missing_extra("numba") from _error

from ._numba import inlining as _numba_inlining
from ._numba import overloads as _numba_overloads

__all__ = ["fit", "lstsq", "nnls", "solve"]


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
    with _numba_overloads.errors_as_compiled():
        return _solve.solve(a, b, vector=_numba_overloads.holds_vectors(a, b), workers=1)


def lstsq(
    a: _ArrayLike, b: _ArrayLike, rcond: float | None = None
) -> tuple[_arrays.Array, _Any, _Any]:
    """Find the least-squares solutions of least norm on the calling thread.

    Parameters
    ----------
    a : ndarray, shape (..., m, n)
        The matrices, of any shape and rank. Batch axes broadcast against those of `b`.
    b : ndarray, shape (..., m) or (..., m, k)
        The right-hand sides: vectors if it is 1-D or has one axis fewer than `a`.
    rcond : float, optional
        As in `householder.lstsq`.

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
    with _numba_overloads.errors_as_compiled():
        x, rss, rank, _ = _solve.lstsq(
            a, b, rcond, vector=_numba_overloads.holds_vectors(a, b), workers=1
        )
    return x, rss[()], rank[()]


def fit(
    a: _ArrayLike, y: _ArrayLike, weights: _ArrayLike | None = None
) -> tuple[_arrays.Array, _Any, _Any]:
    """Fit ``y ≈ a @ coef`` by weighted least squares on the calling thread.

    Parameters
    ----------
    a : ndarray, shape (..., m, n)
        One design for each system, or one for all.
    y : ndarray, shape (..., m)
        The responses.
    weights : ndarray, shape (..., m), optional
        Statistical weights. A row of weight 0 is left out, whatever it holds.

    Returns
    -------
    coef, rss, rank
        As from `householder.fit`, but with numbers in place of arrays that have no axes.

    Raises
    ------
    ValueError
        If a weight is negative or, as `LinAlgError`, if the shapes do not fit. In a parallel loop
        the results are NaN and rank -1 instead.

    Examples
    --------
    >>> import numba
    >>> from householder.numba import fit
    >>> @numba.njit
    ... def weighted_mean(values, weights):
    ...     coef, rss, rank = fit(np.ones((len(values), 1)), values, weights)
    ...     return coef[0]
    >>> round(weighted_mean(np.array([1.0, 5.0, np.nan]), np.array([3.0, 1.0, 0.0])), 9)
    2.0
    """
    with _numba_overloads.errors_as_compiled():
        result = _linear.fit(a, y, weights=weights, workers=1)
    return result.coef, result.rss[()], result.rank[()]


def nnls(a: _ArrayLike, b: _ArrayLike) -> tuple[_arrays.Array, _Any]:
    """Minimise ‖a x - b‖ with x >= 0 on the calling thread.

    Parameters
    ----------
    a, b : ndarray
        As in `lstsq`, but real.

    Returns
    -------
    x, rnorm
        As from `householder.nnls`, but with a number in place of an array that has no axes.

    Raises
    ------
    LinAlgError
        If the shapes do not fit. In a parallel loop the results are NaN instead.

    Examples
    --------
    >>> import numba
    >>> from householder.numba import nnls
    >>> @numba.njit
    ... def shares(spectra, pixel):
    ...     x, rnorm = nnls(spectra, pixel)
    ...     return x / x.sum()
    >>> shares(np.eye(3), np.array([3.0, -1.0, 1.0]))
    array([0.75, 0.  , 0.25])
    """
    a, b = _arrays.as_array(a, "a"), _arrays.as_array(b, "b")
    with _numba_overloads.errors_as_compiled():
        x, rnorm = _bounded.nnls(a, b, vector=_numba_overloads.holds_vectors(a, b), workers=1)
    return x, rnorm[()]


# Inlined, so that they can tell whether they stand in a parallel loop.
_numba_inlining.overload_inline(solve, _numba_overloads.choose_solve)
_numba_inlining.overload_inline(lstsq, _numba_overloads.choose_lstsq)
_numba_inlining.overload_inline(fit, _numba_overloads.choose_fit)
_numba_inlining.overload_inline(nnls, _numba_overloads.choose_nnls)
