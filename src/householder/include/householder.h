/* householder's solvers for C and C++ extensions. There is nothing to link: add
 * householder.get_include() to the include path, and call hh_import() once.
 *
 * The prefixes s, d, c and z stand for float, double and their complex types, which are passed
 * as void* to pairs of reals. Each routine works on `count` systems, needs no GIL, allocates
 * nothing, is re-entrant and returns a status.
 *
 * Strides are in bytes, for (system, row, column); NULL means C order. The column stride of an
 * array with one column is not read. The results that have no strides, such as rank (count),
 * residuals (count x k) and perm (count x n), are contiguous, and may be NULL.
 *
 * Scratch may have any alignment. *needed, unless NULL, gets the bytes that the call takes, so a
 * call without scratch is the size query. docs/compiled.md has the rest.
 */
#ifndef HOUSEHOLDER_H
#define HOUSEHOLDER_H

#include <Python.h>

#define HH_API_VERSION 2

/* Define it lower to run on older installations too; then leave the newer entries alone. */
#ifndef HH_REQUIRED_VERSION
#define HH_REQUIRED_VERSION HH_API_VERSION
#endif

#ifdef __cplusplus
extern "C" {
#endif

enum { /* statuses; after a negative one, no array has been written */
    HH_OK = 0,
    HH_SINGULAR = 1, /* some system is; the others are solved */
    HH_UNCONVERGED = 2, /* likewise; it keeps its last iterate */
    HH_BAD_ARGUMENT = -1,
    HH_NEEDS_SCRATCH = -2
};

enum { /* flags */
    HH_ZERO_SINGULAR = 1, /* 0 for the unknowns that cannot be determined, not NaN for them all. In
                           * solve, the columns must be of like sizes. */
    HH_ADJOINT = 2,
    HH_LOWER = 4,
    HH_OMIT_NAN = 8 /* leave out the rows that hold NaN */
};

/* Entries never move or change. A new version only appends. */
typedef struct hh_table {
    int version;

    /* Square systems: a (n x n), b and x (n x k). Takes HH_ZERO_SINGULAR. */
    int (*ssolve)(
        Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const float* a, const Py_ssize_t* a_strides,
        const float* b, const Py_ssize_t* b_strides, float* x, const Py_ssize_t* x_strides,
        long long* rank, int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*dsolve)(
        Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const double* a,
        const Py_ssize_t* a_strides, const double* b, const Py_ssize_t* b_strides, double* x,
        const Py_ssize_t* x_strides, long long* rank, int flags, void* scratch,
        Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*csolve)(
        Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const void* a, const Py_ssize_t* a_strides,
        const void* b, const Py_ssize_t* b_strides, void* x, const Py_ssize_t* x_strides,
        long long* rank, int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*zsolve)(
        Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const void* a, const Py_ssize_t* a_strides,
        const void* b, const Py_ssize_t* b_strides, void* x, const Py_ssize_t* x_strides,
        long long* rank, int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed);

    /* Least squares of least norm: a (m x n), b (m x k), x (n x k). rcond < 0 is the default rule. */
    int (*slstsq)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const float* a,
        const Py_ssize_t* a_strides, const float* b, const Py_ssize_t* b_strides, float* x,
        const Py_ssize_t* x_strides, float* residuals, long long* rank, double rcond,
        void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*dlstsq)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const double* a,
        const Py_ssize_t* a_strides, const double* b, const Py_ssize_t* b_strides, double* x,
        const Py_ssize_t* x_strides, double* residuals, long long* rank, double rcond,
        void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*clstsq)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const void* a,
        const Py_ssize_t* a_strides, const void* b, const Py_ssize_t* b_strides, void* x,
        const Py_ssize_t* x_strides, float* residuals, long long* rank, double rcond,
        void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*zlstsq)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const void* a,
        const Py_ssize_t* a_strides, const void* b, const Py_ssize_t* b_strides, void* x,
        const Py_ssize_t* x_strides, double* residuals, long long* rank, double rcond,
        void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed);

    /* QR in LAPACK's form: a and packed (m x n), tau (min(m, n)). Pivots if perm is given. */
    int (*sfactor)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const float* a, const Py_ssize_t* a_strides,
        float* packed, const Py_ssize_t* packed_strides, float* tau,
        const Py_ssize_t* tau_strides, long long* perm, void* scratch, Py_ssize_t scratch_size,
        Py_ssize_t* needed);
    int (*dfactor)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const double* a,
        const Py_ssize_t* a_strides, double* packed, const Py_ssize_t* packed_strides,
        double* tau, const Py_ssize_t* tau_strides, long long* perm, void* scratch,
        Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*cfactor)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const void* a, const Py_ssize_t* a_strides,
        void* packed, const Py_ssize_t* packed_strides, void* tau, const Py_ssize_t* tau_strides,
        long long* perm, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*zfactor)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const void* a, const Py_ssize_t* a_strides,
        void* packed, const Py_ssize_t* packed_strides, void* tau, const Py_ssize_t* tau_strides,
        long long* perm, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed);

    /* x = Q c, both m x k, from the factors of an m x n matrix. Takes HH_ADJOINT. */
    int (*sapply_q)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const float* packed,
        const Py_ssize_t* packed_strides, const float* tau, const Py_ssize_t* tau_strides,
        const float* c, const Py_ssize_t* c_strides, float* x, const Py_ssize_t* x_strides,
        int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*dapply_q)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const double* packed,
        const Py_ssize_t* packed_strides, const double* tau, const Py_ssize_t* tau_strides,
        const double* c, const Py_ssize_t* c_strides, double* x, const Py_ssize_t* x_strides,
        int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*capply_q)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const void* packed,
        const Py_ssize_t* packed_strides, const void* tau, const Py_ssize_t* tau_strides,
        const void* c, const Py_ssize_t* c_strides, void* x, const Py_ssize_t* x_strides,
        int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*zapply_q)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const void* packed,
        const Py_ssize_t* packed_strides, const void* tau, const Py_ssize_t* tau_strides,
        const void* c, const Py_ssize_t* c_strides, void* x, const Py_ssize_t* x_strides,
        int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed);

    /* Substitution: r (n x n), b and x (n x k). Takes every flag. */
    int (*ssolve_triangular)(
        Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const float* r, const Py_ssize_t* r_strides,
        const float* b, const Py_ssize_t* b_strides, float* x, const Py_ssize_t* x_strides,
        long long* rank, int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*dsolve_triangular)(
        Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const double* r,
        const Py_ssize_t* r_strides, const double* b, const Py_ssize_t* b_strides, double* x,
        const Py_ssize_t* x_strides, long long* rank, int flags, void* scratch,
        Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*csolve_triangular)(
        Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const void* r, const Py_ssize_t* r_strides,
        const void* b, const Py_ssize_t* b_strides, void* x, const Py_ssize_t* x_strides,
        long long* rank, int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*zsolve_triangular)(
        Py_ssize_t count, Py_ssize_t n, Py_ssize_t k, const void* r, const Py_ssize_t* r_strides,
        const void* b, const Py_ssize_t* b_strides, void* x, const Py_ssize_t* x_strides,
        long long* rank, int flags, void* scratch, Py_ssize_t scratch_size, Py_ssize_t* needed);

    /* Weighted least squares with the rank rule of householder.fit: a (m x n), y and weights (m),
     * coef (n). weights may be NULL. rcond is as in lstsq. Takes HH_OMIT_NAN. Since version 2. */
    int (*sfit)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const float* a, const Py_ssize_t* a_strides,
        const float* y, const Py_ssize_t* y_strides, const float* weights,
        const Py_ssize_t* weights_strides, float* coef, const Py_ssize_t* coef_strides, float* rss,
        long long* rank, long long* nobs, double rcond, int flags, void* scratch,
        Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*dfit)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const double* a, const Py_ssize_t* a_strides,
        const double* y, const Py_ssize_t* y_strides, const double* weights,
        const Py_ssize_t* weights_strides, double* coef, const Py_ssize_t* coef_strides,
        double* rss, long long* rank, long long* nobs, double rcond, int flags, void* scratch,
        Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*cfit)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const void* a, const Py_ssize_t* a_strides,
        const void* y, const Py_ssize_t* y_strides, const float* weights,
        const Py_ssize_t* weights_strides, void* coef, const Py_ssize_t* coef_strides, float* rss,
        long long* rank, long long* nobs, double rcond, int flags, void* scratch,
        Py_ssize_t scratch_size, Py_ssize_t* needed);
    int (*zfit)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const void* a, const Py_ssize_t* a_strides,
        const void* y, const Py_ssize_t* y_strides, const double* weights,
        const Py_ssize_t* weights_strides, void* coef, const Py_ssize_t* coef_strides, double* rss,
        long long* rank, long long* nobs, double rcond, int flags, void* scratch,
        Py_ssize_t scratch_size, Py_ssize_t* needed);

    /* Least squares with x >= 0, for real types: a (m x n), b (m), x (n). rnorm is the residual's
     * length. Since version 2. */
    int (*snnls)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const float* a, const Py_ssize_t* a_strides,
        const float* b, const Py_ssize_t* b_strides, float* x, const Py_ssize_t* x_strides,
        float* rnorm, unsigned char* converged, void* scratch, Py_ssize_t scratch_size,
        Py_ssize_t* needed);
    int (*dnnls)(
        Py_ssize_t count, Py_ssize_t m, Py_ssize_t n, const double* a, const Py_ssize_t* a_strides,
        const double* b, const Py_ssize_t* b_strides, double* x, const Py_ssize_t* x_strides,
        double* rnorm, unsigned char* converged, void* scratch, Py_ssize_t scratch_size,
        Py_ssize_t* needed);
} hh_table;

/* Call with the GIL. Returns a table that lasts as long as the process, or NULL with an
 * exception set. */
static inline const hh_table* hh_import(void) {
    const hh_table* table;
    PyObject* module = PyImport_ImportModule("householder.capi");
    if (module == NULL) return NULL;
    table = (const hh_table*)PyCapsule_Import("householder.capi._table", 0);
    Py_DECREF(module);
    if (table != NULL && table->version < HH_REQUIRED_VERSION) {
        PyErr_Format(
            PyExc_ImportError,
            "this extension needs version %d of householder's C interface, but the installed "
            "householder has version %d; upgrade householder",
            (int)HH_REQUIRED_VERSION, table->version);
        return NULL;
    }
    return table;
}

#ifdef __cplusplus
}
#endif

#endif
