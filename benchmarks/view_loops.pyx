# cython: boundscheck=False, wraparound=False
"""Loops that solve one small system at a time, as a library's Cython code would."""

from scipy.linalg.cython_lapack cimport dgesv

from householder cimport views

cdef enum:
    LARGEST = 64


def by_views(const double[:, :, :] a, const double[:, :] b, double[:, :] x):
    cdef Py_ssize_t system
    with nogil:
        for system in range(a.shape[0]):
            views.solve[double](a[system], b[system], x[system])


def by_dgesv(const double[:, :, :] a, const double[:, :] b, double[:, ::1] x):
    """LAPACK overwrites its arguments, and takes columns, so each system is copied for it."""
    cdef double factors[LARGEST * LARGEST]
    cdef int pivots[LARGEST]
    cdef int info, one = 1, n = a.shape[1]
    cdef Py_ssize_t system, i, j
    if n > LARGEST:
        raise ValueError(f"the systems must have at most {LARGEST} unknowns")
    with nogil:
        for system in range(a.shape[0]):
            for i in range(n):
                x[system, i] = b[system, i]
                for j in range(n):
                    factors[j * n + i] = a[system, i, j]
            dgesv(&n, &one, factors, &n, pivots, &x[system, 0], &n, &info)
