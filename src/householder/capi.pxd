"""Solvers for Cython code: ``from householder cimport capi``. docs/compiled.md has the rules.

The prefixes s, d, c and z stand for float, double, float complex and double complex. Each routine
works on `count` systems, needs no GIL, allocates nothing and returns a status. Strides are in
bytes, for (system, row, column); NULL means C order. `*needed` gets the bytes of scratch that the
call takes, so a call without scratch is the size query.
"""

cdef enum:  # statuses
    HH_OK = 0
    HH_SINGULAR = 1  # some system is; the others are solved
    HH_UNCONVERGED = 2  # likewise; it keeps its last iterate
    HH_BAD_ARGUMENT = -1
    HH_NEEDS_SCRATCH = -2

cdef enum:  # flags
    HH_ZERO_SINGULAR = 1  # 0 for the unknowns that cannot be determined, not NaN for them all
    HH_ADJOINT = 2
    HH_LOWER = 4
    HH_OMIT_NAN = 8  # leave out the rows that hold NaN

# Square systems: a (n x n), b and x (n x k). Takes HH_ZERO_SINGULAR.
cdef int ssolve(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const float* a, const Py_ssize_t* a_strides,
    const float* b, const Py_ssize_t* b_strides, float* x, const Py_ssize_t* x_strides,
    long long* rank, int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int dsolve(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const double* a, const Py_ssize_t* a_strides,
    const double* b, const Py_ssize_t* b_strides, double* x, const Py_ssize_t* x_strides,
    long long* rank, int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int csolve(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const float complex* a,
    const Py_ssize_t* a_strides, const float complex* b, const Py_ssize_t* b_strides,
    float complex* x, const Py_ssize_t* x_strides, long long* rank, int flags, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int zsolve(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const double complex* a,
    const Py_ssize_t* a_strides, const double complex* b, const Py_ssize_t* b_strides,
    double complex* x, const Py_ssize_t* x_strides, long long* rank, int flags, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil

# Least squares of least norm: a (m x n), b (m x k), x (n x k). rcond < 0 is the default rule.
cdef int slstsq(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const float* a,
    const Py_ssize_t* a_strides, const float* b, const Py_ssize_t* b_strides, float* x,
    const Py_ssize_t* x_strides, float* residuals, long long* rank, double rcond, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int dlstsq(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const double* a,
    const Py_ssize_t* a_strides, const double* b, const Py_ssize_t* b_strides, double* x,
    const Py_ssize_t* x_strides, double* residuals, long long* rank, double rcond, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int clstsq(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const float complex* a,
    const Py_ssize_t* a_strides, const float complex* b, const Py_ssize_t* b_strides,
    float complex* x, const Py_ssize_t* x_strides, float* residuals, long long* rank,
    double rcond, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int zlstsq(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const double complex* a,
    const Py_ssize_t* a_strides, const double complex* b, const Py_ssize_t* b_strides,
    double complex* x, const Py_ssize_t* x_strides, double* residuals, long long* rank,
    double rcond, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil

# QR in LAPACK's form: a and packed (m x n), tau (min(m, n)). Pivots if perm is given.
cdef int sfactor(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const float* a, const Py_ssize_t* a_strides,
    float* packed, const Py_ssize_t* packed_strides, float* tau, const Py_ssize_t* tau_strides,
    long long* perm, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int dfactor(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const double* a, const Py_ssize_t* a_strides,
    double* packed, const Py_ssize_t* packed_strides, double* tau, const Py_ssize_t* tau_strides,
    long long* perm, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int cfactor(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const float complex* a,
    const Py_ssize_t* a_strides, float complex* packed, const Py_ssize_t* packed_strides,
    float complex* tau, const Py_ssize_t* tau_strides, long long* perm, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int zfactor(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const double complex* a,
    const Py_ssize_t* a_strides, double complex* packed, const Py_ssize_t* packed_strides,
    double complex* tau, const Py_ssize_t* tau_strides, long long* perm, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil

# x = Q c, both m x k, from the factors of an m x n matrix. Takes HH_ADJOINT.
cdef int sapply_q(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const float* packed,
    const Py_ssize_t* packed_strides, const float* tau, const Py_ssize_t* tau_strides,
    const float* c, const Py_ssize_t* c_strides, float* x, const Py_ssize_t* x_strides, int flags,
    void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int dapply_q(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const double* packed,
    const Py_ssize_t* packed_strides, const double* tau, const Py_ssize_t* tau_strides,
    const double* c, const Py_ssize_t* c_strides, double* x, const Py_ssize_t* x_strides,
    int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int capply_q(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const float complex* packed,
    const Py_ssize_t* packed_strides, const float complex* tau, const Py_ssize_t* tau_strides,
    const float complex* c, const Py_ssize_t* c_strides, float complex* x,
    const Py_ssize_t* x_strides, int flags, void* scratch, Py_ssize_t scratch_size,
    Py_ssize_t* needed,
) noexcept nogil
cdef int zapply_q(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const double complex* packed,
    const Py_ssize_t* packed_strides, const double complex* tau, const Py_ssize_t* tau_strides,
    const double complex* c, const Py_ssize_t* c_strides, double complex* x,
    const Py_ssize_t* x_strides, int flags, void* scratch, Py_ssize_t scratch_size,
    Py_ssize_t* needed,
) noexcept nogil

# Substitution: r (n x n), b and x (n x k). Takes every flag but HH_OMIT_NAN.
cdef int ssolve_triangular(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const float* r, const Py_ssize_t* r_strides,
    const float* b, const Py_ssize_t* b_strides, float* x, const Py_ssize_t* x_strides,
    long long* rank, int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int dsolve_triangular(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const double* r, const Py_ssize_t* r_strides,
    const double* b, const Py_ssize_t* b_strides, double* x, const Py_ssize_t* x_strides,
    long long* rank, int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int csolve_triangular(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const float complex* r,
    const Py_ssize_t* r_strides, const float complex* b, const Py_ssize_t* b_strides,
    float complex* x, const Py_ssize_t* x_strides, long long* rank, int flags, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int zsolve_triangular(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const double complex* r,
    const Py_ssize_t* r_strides, const double complex* b, const Py_ssize_t* b_strides,
    double complex* x, const Py_ssize_t* x_strides, long long* rank, int flags, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil

# Weighted least squares with the rank rule of householder.fit: a (m x n), y and weights (m),
# coef (n). weights may be NULL. rcond is as in lstsq. Takes HH_OMIT_NAN. Since version 2.
cdef int sfit(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const float* a, const Py_ssize_t* a_strides,
    const float* y, const Py_ssize_t* y_strides, const float* weights,
    const Py_ssize_t* weights_strides, float* coef, const Py_ssize_t* coef_strides, float* rss,
    long long* rank, long long* nobs, double rcond, int flags, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int dfit(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const double* a, const Py_ssize_t* a_strides,
    const double* y, const Py_ssize_t* y_strides, const double* weights,
    const Py_ssize_t* weights_strides, double* coef, const Py_ssize_t* coef_strides, double* rss,
    long long* rank, long long* nobs, double rcond, int flags, void* scratch,
    Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int cfit(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const float complex* a,
    const Py_ssize_t* a_strides, const float complex* y, const Py_ssize_t* y_strides,
    const float* weights, const Py_ssize_t* weights_strides, float complex* coef,
    const Py_ssize_t* coef_strides, float* rss, long long* rank, long long* nobs, double rcond,
    int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil
cdef int zfit(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const double complex* a,
    const Py_ssize_t* a_strides, const double complex* y, const Py_ssize_t* y_strides,
    const double* weights, const Py_ssize_t* weights_strides, double complex* coef,
    const Py_ssize_t* coef_strides, double* rss, long long* rank, long long* nobs, double rcond,
    int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed,
) noexcept nogil

# Least squares with x >= 0, for real types: a (m x n), b (m), x (n). rnorm is the residual's
# length. Since version 2.
cdef int snnls(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const float* a, const Py_ssize_t* a_strides,
    const float* b, const Py_ssize_t* b_strides, float* x, const Py_ssize_t* x_strides,
    float* rnorm, unsigned char* converged, void* scratch, Py_ssize_t scratch_size,
    Py_ssize_t* needed,
) noexcept nogil
cdef int dnnls(
    Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const double* a, const Py_ssize_t* a_strides,
    const double* b, const Py_ssize_t* b_strides, double* x, const Py_ssize_t* x_strides,
    double* rnorm, unsigned char* converged, void* scratch, Py_ssize_t scratch_size,
    Py_ssize_t* needed,
) noexcept nogil
