"""The typed names of the C interface, and the table of them that householder.h imports.

Each only passes its arguments to the one routine in entry/routines.pxd that serves all types. They
are spelt out because a built extension asks for each by its name and exact signature, and Cython
exports a fused function only under names of its own. tests/compiled/test_capi_build.py has the one
table of signatures, and holds this file, capi.pxd and householder.h to it.
"""

from cpython.pycapsule cimport PyCapsule_New

from ._kernels.base.views cimport COMPLEX64, COMPLEX128, FLOAT32, FLOAT64
from ._kernels.entry.c_call cimport Given
from ._kernels.entry.routines cimport apply_q, factor, fit, lstsq, nnls, solve, solve_triangular

__import__("householder._runtime.isa")  # it installs the kernels


cdef int ssolve(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const float* a, const Py_ssize_t* a_strides,
    const float* b, const Py_ssize_t* b_strides, float* x, const Py_ssize_t* x_strides,
    long long* rank, int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return solve(
        FLOAT32, count, n, k, Given(a, a_strides), Given(b, b_strides), Given(x, x_strides), rank,
        flags, scratch, scratch_size, needed,
    )


cdef int dsolve(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const double* a, const Py_ssize_t* a_strides,
    const double* b, const Py_ssize_t* b_strides, double* x, const Py_ssize_t* x_strides,
    long long* rank, int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return solve(
        FLOAT64, count, n, k, Given(a, a_strides), Given(b, b_strides), Given(x, x_strides), rank,
        flags, scratch, scratch_size, needed,
    )


cdef int csolve(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const float complex* a,
    const Py_ssize_t* a_strides, const float complex* b, const Py_ssize_t* b_strides,
    float complex* x, const Py_ssize_t* x_strides, long long* rank, int flags, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return solve(
        COMPLEX64, count, n, k, Given(a, a_strides), Given(b, b_strides), Given(x, x_strides),
        rank, flags, scratch, scratch_size, needed,
    )


cdef int zsolve(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const double complex* a,
    const Py_ssize_t* a_strides, const double complex* b, const Py_ssize_t* b_strides,
    double complex* x, const Py_ssize_t* x_strides, long long* rank, int flags, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return solve(
        COMPLEX128, count, n, k, Given(a, a_strides), Given(b, b_strides), Given(x, x_strides),
        rank, flags, scratch, scratch_size, needed,
    )


cdef int slstsq(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const float* a,
    const Py_ssize_t* a_strides, const float* b, const Py_ssize_t* b_strides, float* x,
    const Py_ssize_t* x_strides, float* residuals, long long* rank, double rcond, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return lstsq(
        FLOAT32, count, m, n, k, Given(a, a_strides), Given(b, b_strides), Given(x, x_strides),
        residuals, rank, rcond, scratch, scratch_size, needed,
    )


cdef int dlstsq(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const double* a,
    const Py_ssize_t* a_strides, const double* b, const Py_ssize_t* b_strides, double* x,
    const Py_ssize_t* x_strides, double* residuals, long long* rank, double rcond, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return lstsq(
        FLOAT64, count, m, n, k, Given(a, a_strides), Given(b, b_strides), Given(x, x_strides),
        residuals, rank, rcond, scratch, scratch_size, needed,
    )


cdef int clstsq(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const float complex* a,
    const Py_ssize_t* a_strides, const float complex* b, const Py_ssize_t* b_strides,
    float complex* x, const Py_ssize_t* x_strides, float* residuals, long long* rank,
    double rcond, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return lstsq(
        COMPLEX64, count, m, n, k, Given(a, a_strides), Given(b, b_strides), Given(x, x_strides),
        residuals, rank, rcond, scratch, scratch_size, needed,
    )


cdef int zlstsq(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const double complex* a,
    const Py_ssize_t* a_strides, const double complex* b, const Py_ssize_t* b_strides,
    double complex* x, const Py_ssize_t* x_strides, double* residuals, long long* rank,
    double rcond, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return lstsq(
        COMPLEX128, count, m, n, k, Given(a, a_strides), Given(b, b_strides), Given(x, x_strides),
        residuals, rank, rcond, scratch, scratch_size, needed,
    )


cdef int sfactor(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const float* a, const Py_ssize_t* a_strides,
    float* packed, const Py_ssize_t* packed_strides, float* tau, const Py_ssize_t* tau_strides,
    long long* perm, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return factor(
        FLOAT32, count, m, n, Given(a, a_strides), Given(packed, packed_strides),
        Given(tau, tau_strides), perm, scratch, scratch_size, needed,
    )


cdef int dfactor(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const double* a, const Py_ssize_t* a_strides,
    double* packed, const Py_ssize_t* packed_strides, double* tau, const Py_ssize_t* tau_strides,
    long long* perm, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return factor(
        FLOAT64, count, m, n, Given(a, a_strides), Given(packed, packed_strides),
        Given(tau, tau_strides), perm, scratch, scratch_size, needed,
    )


cdef int cfactor(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const float complex* a,
    const Py_ssize_t* a_strides, float complex* packed, const Py_ssize_t* packed_strides,
    float complex* tau, const Py_ssize_t* tau_strides, long long* perm, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return factor(
        COMPLEX64, count, m, n, Given(a, a_strides), Given(packed, packed_strides),
        Given(tau, tau_strides), perm, scratch, scratch_size, needed,
    )


cdef int zfactor(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const double complex* a,
    const Py_ssize_t* a_strides, double complex* packed, const Py_ssize_t* packed_strides,
    double complex* tau, const Py_ssize_t* tau_strides, long long* perm, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return factor(
        COMPLEX128, count, m, n, Given(a, a_strides), Given(packed, packed_strides),
        Given(tau, tau_strides), perm, scratch, scratch_size, needed,
    )


cdef int sapply_q(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const float* packed,
    const Py_ssize_t* packed_strides, const float* tau, const Py_ssize_t* tau_strides,
    const float* c, const Py_ssize_t* c_strides, float* x, const Py_ssize_t* x_strides, int flags,
    void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return apply_q(
        FLOAT32, count, m, n, k, Given(packed, packed_strides), Given(tau, tau_strides),
        Given(c, c_strides), Given(x, x_strides), flags, scratch, scratch_size, needed,
    )


cdef int dapply_q(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const double* packed,
    const Py_ssize_t* packed_strides, const double* tau, const Py_ssize_t* tau_strides,
    const double* c, const Py_ssize_t* c_strides, double* x, const Py_ssize_t* x_strides,
    int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return apply_q(
        FLOAT64, count, m, n, k, Given(packed, packed_strides), Given(tau, tau_strides),
        Given(c, c_strides), Given(x, x_strides), flags, scratch, scratch_size, needed,
    )


cdef int capply_q(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const float complex* packed,
    const Py_ssize_t* packed_strides, const float complex* tau, const Py_ssize_t* tau_strides,
    const float complex* c, const Py_ssize_t* c_strides, float complex* x,
    const Py_ssize_t* x_strides, int flags, void* scratch, Py_ssize_t scratch_size,
    Py_ssize_t* needed,
) noexcept nogil:
    return apply_q(
        COMPLEX64, count, m, n, k, Given(packed, packed_strides), Given(tau, tau_strides),
        Given(c, c_strides), Given(x, x_strides), flags, scratch, scratch_size, needed,
    )


cdef int zapply_q(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const double complex* packed,
    const Py_ssize_t* packed_strides, const double complex* tau, const Py_ssize_t* tau_strides,
    const double complex* c, const Py_ssize_t* c_strides, double complex* x,
    const Py_ssize_t* x_strides, int flags, void* scratch, Py_ssize_t scratch_size,
    Py_ssize_t* needed,
) noexcept nogil:
    return apply_q(
        COMPLEX128, count, m, n, k, Given(packed, packed_strides), Given(tau, tau_strides),
        Given(c, c_strides), Given(x, x_strides), flags, scratch, scratch_size, needed,
    )


cdef int ssolve_triangular(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const float* r, const Py_ssize_t* r_strides,
    const float* b, const Py_ssize_t* b_strides, float* x, const Py_ssize_t* x_strides,
    long long* rank, int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return solve_triangular(
        FLOAT32, count, n, k, Given(r, r_strides), Given(b, b_strides), Given(x, x_strides), rank,
        flags, scratch, scratch_size, needed,
    )


cdef int dsolve_triangular(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const double* r, const Py_ssize_t* r_strides,
    const double* b, const Py_ssize_t* b_strides, double* x, const Py_ssize_t* x_strides,
    long long* rank, int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return solve_triangular(
        FLOAT64, count, n, k, Given(r, r_strides), Given(b, b_strides), Given(x, x_strides), rank,
        flags, scratch, scratch_size, needed,
    )


cdef int csolve_triangular(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const float complex* r,
    const Py_ssize_t* r_strides, const float complex* b, const Py_ssize_t* b_strides,
    float complex* x, const Py_ssize_t* x_strides, long long* rank, int flags, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return solve_triangular(
        COMPLEX64, count, n, k, Given(r, r_strides), Given(b, b_strides), Given(x, x_strides),
        rank, flags, scratch, scratch_size, needed,
    )


cdef int zsolve_triangular(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const double complex* r,
    const Py_ssize_t* r_strides, const double complex* b, const Py_ssize_t* b_strides,
    double complex* x, const Py_ssize_t* x_strides, long long* rank, int flags, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return solve_triangular(
        COMPLEX128, count, n, k, Given(r, r_strides), Given(b, b_strides), Given(x, x_strides),
        rank, flags, scratch, scratch_size, needed,
    )


cdef int sfit(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const float* a, const Py_ssize_t* a_strides,
    const float* y, const Py_ssize_t* y_strides, const float* weights,
    const Py_ssize_t* weights_strides, float* coef, const Py_ssize_t* coef_strides, float* rss,
    long long* rank, long long* nobs, double rcond, int flags, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return fit(
        FLOAT32, count, m, n, Given(a, a_strides), Given(y, y_strides),
        Given(weights, weights_strides), Given(coef, coef_strides), rss, rank, nobs, rcond, flags,
        scratch, scratch_size, needed,
    )


cdef int dfit(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const double* a, const Py_ssize_t* a_strides,
    const double* y, const Py_ssize_t* y_strides, const double* weights,
    const Py_ssize_t* weights_strides, double* coef, const Py_ssize_t* coef_strides, double* rss,
    long long* rank, long long* nobs, double rcond, int flags, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return fit(
        FLOAT64, count, m, n, Given(a, a_strides), Given(y, y_strides),
        Given(weights, weights_strides), Given(coef, coef_strides), rss, rank, nobs, rcond, flags,
        scratch, scratch_size, needed,
    )


cdef int cfit(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const float complex* a,
    const Py_ssize_t* a_strides, const float complex* y, const Py_ssize_t* y_strides,
    const float* weights, const Py_ssize_t* weights_strides, float complex* coef,
    const Py_ssize_t* coef_strides, float* rss, long long* rank, long long* nobs, double rcond,
    int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return fit(
        COMPLEX64, count, m, n, Given(a, a_strides), Given(y, y_strides),
        Given(weights, weights_strides), Given(coef, coef_strides), rss, rank, nobs, rcond, flags,
        scratch, scratch_size, needed,
    )


cdef int zfit(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const double complex* a,
    const Py_ssize_t* a_strides, const double complex* y, const Py_ssize_t* y_strides,
    const double* weights, const Py_ssize_t* weights_strides, double complex* coef,
    const Py_ssize_t* coef_strides, double* rss, long long* rank, long long* nobs, double rcond,
    int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil:
    return fit(
        COMPLEX128, count, m, n, Given(a, a_strides), Given(y, y_strides),
        Given(weights, weights_strides), Given(coef, coef_strides), rss, rank, nobs, rcond, flags,
        scratch, scratch_size, needed,
    )


cdef int snnls(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const float* a, const Py_ssize_t* a_strides,
    const float* b, const Py_ssize_t* b_strides, float* x, const Py_ssize_t* x_strides,
    float* rnorm, unsigned char* converged, void* scratch, Py_ssize_t scratch_size,
    Py_ssize_t* needed,
) noexcept nogil:
    return nnls(
        FLOAT32, count, m, n, Given(a, a_strides), Given(b, b_strides), Given(x, x_strides),
        Given(rnorm, NULL), converged, scratch, scratch_size, needed,
    )


cdef int dnnls(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const double* a, const Py_ssize_t* a_strides,
    const double* b, const Py_ssize_t* b_strides, double* x, const Py_ssize_t* x_strides,
    double* rnorm, unsigned char* converged, void* scratch, Py_ssize_t scratch_size,
    Py_ssize_t* needed,
) noexcept nogil:
    return nnls(
        FLOAT64, count, m, n, Given(a, a_strides), Given(b, b_strides), Given(x, x_strides),
        Given(rnorm, NULL), converged, scratch, scratch_size, needed,
    )


ctypedef void (*Routine)() noexcept nogil

# The layout of hh_table in householder.h. Only ever append, and raise the version in both.
ctypedef struct Table:
    int version
    Routine routines[26]

cdef Table table
table.version = 2
table.routines = [
    <Routine>ssolve, <Routine>dsolve, <Routine>csolve, <Routine>zsolve,
    <Routine>slstsq, <Routine>dlstsq, <Routine>clstsq, <Routine>zlstsq,
    <Routine>sfactor, <Routine>dfactor, <Routine>cfactor, <Routine>zfactor,
    <Routine>sapply_q, <Routine>dapply_q, <Routine>capply_q, <Routine>zapply_q,
    <Routine>ssolve_triangular, <Routine>dsolve_triangular, <Routine>csolve_triangular,
    <Routine>zsolve_triangular,
    <Routine>sfit, <Routine>dfit, <Routine>cfit, <Routine>zfit,
    <Routine>snnls, <Routine>dnnls,
]
_table = PyCapsule_New(&table, "householder.capi._table", NULL)
