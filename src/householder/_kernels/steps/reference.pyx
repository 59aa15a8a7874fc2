# cython: infer_types=True
"""The method in three steps, as plain loops that work in place on one matrix.

For each column j in turn, `make_reflector` finds the reflection that clears it below the diagonal,
and `update_trailing` applies that to the columns on its right. This leaves a triangle R, which
`back_substitute` solves. As in LAPACK, a reflection is H = I - τvvᴴ, where v₀ = 1.

Entries may lie anywhere in their type's range, because each is first multiplied by a power of two,
which is exact. That `scale` is a double, so the arithmetic is in double precision for every type.

`householder.views` runs these loops on one small matrix. The other files of this folder take the
same steps in SIMD lanes, and the tests hold them against this one.
"""

from libc.math cimport INFINITY, NAN, copysign, fabs, frexp, isnan, ldexp, sqrt

cdef extern from *:
    "#define CYTHON_CCOMPLEX 0  // std::complex would multiply through the compiler's runtime"


cpdef void make_reflector(number[:, :] a, Py_ssize_t j, number[:] tau) noexcept nogil:
    """Step one: find the H whose adjoint sends x = a[j:, j] to βe₁, with a real β.

    β replaces x₀, the tail of v replaces that of x, and τ goes to tau[j].
    """
    cdef Py_ssize_t i, m = a.shape[0]
    cdef double scale = column_scale(a, j, j), squares = 0
    cdef bint finished = imag(a[j, j]) == 0

    # β = ∓‖x‖, with the sign opposite to x₀, so that nothing cancels in x₀ - β.
    for i in range(j, m):
        x = a[i, j] * scale
        squares += real(x) * real(x) + imag(x) * imag(x)
        finished &= i == j or a[i, j] == 0
    if finished and not isnan(scale):  # x is βe₁ already, so H = I
        tau[j] = 0
        return
    beta = -copysign(sqrt(squares), real(a[j, j]))

    # v = (x - βe₁) / (x₀ - β) and τ = (β - x₀) / β
    head = a[j, j] * scale - beta
    for i in range(j + 1, m):
        a[i, j] = a[i, j] * scale / head
    a[j, j], tau[j] = beta / scale, -head / beta


cpdef void update_trailing(number[:, :] a, Py_ssize_t j, const number[:] tau) noexcept nogil:
    """Step two: replace each column c of a[j:, j + 1:] by Hᴴc, for the H that lies in column j."""
    cdef Py_ssize_t i, c, m = a.shape[0]
    for c in range(j + 1, a.shape[1]):
        scale = column_scale(a, j, c) if size(tau[j]) < INFINITY else NAN
        unscale = 1 / scale

        # g = conj(τ) vᴴc
        gain = a[j, c] * scale
        for i in range(j + 1, m):
            gain = gain + a[i, j].conjugate() * (a[i, c] * scale)
        gain = tau[j].conjugate() * gain

        # Hᴴc = c - vg
        a[j, c] = (a[j, c] * scale - gain) * unscale
        for i in range(j + 1, m):
            a[i, c] = (a[i, c] * scale - a[i, j] * gain) * unscale


cpdef bint back_substitute(const number[:, :] r, number[:] b) noexcept nogil:
    """Step three: replace b by the solution of Rx = b, where R is the upper triangle of r.

    Returns whether R is finite and has a zero on its diagonal. Then x is NaN, as for NaN or Inf.
    """
    cdef Py_ssize_t i, j, n = b.shape[0]
    cdef double r_size = 0, b_size = 0
    cdef bint singular = False
    for i in range(n):
        singular |= r[i, i] == 0
        b_size = max(b_size, size(b[i]))
        for j in range(i, n):
            r_size = max(r_size, size(r[i, j]))
    cdef bint solvable = not singular and max(r_size, b_size) < INFINITY

    # xᵢ = (bᵢ - Σ rᵢⱼxⱼ) / rᵢᵢ, summed over j > i. With rᵢᵢ scaled to about 1, a term leaves the
    # range only if its share of xᵢ does. The scale goes to whichever of its factors has room.
    for i in range(n - 1, -1, -1):
        scale = scale_to(0, size(r[i, i])) if solvable else NAN
        rest = b[i] * scale
        for j in range(n - 1, i, -1):
            if (size(r[i, j]) < size(b[j])) == (scale > 1):
                rest = rest - (r[i, j] * scale) * b[j]
            else:
                rest = rest - r[i, j] * (b[j] * scale)
        b[i] = rest / (r[i, i] * scale)
    return singular and r_size < INFINITY


cdef inline double column_scale(number[:, :] a, Py_ssize_t j, Py_ssize_t c) noexcept nogil:
    """A scale at which a[j:, c] can be squared and summed. NaN or Inf make it, and so all, NaN."""
    cdef Py_ssize_t i
    cdef double largest = 0
    for i in range(j, a.shape[0]):
        largest = max(largest, size(a[i, c]))
    if 1e-120 < largest < 1e120:
        return 1
    return scale_to(400, largest) if largest < INFINITY else NAN


cdef inline double scale_to(int exponent, double value) noexcept nogil:
    """The power of two that brings a value to about 2^exponent, or as near as 2¹⁰⁰⁰ does."""
    cdef int own
    frexp(value, &own)
    return ldexp(1, min(exponent - own, 1000))


cdef inline double size(number x) noexcept nogil:
    """The larger of x's two parts, or Inf if either is NaN."""
    return max(fabs(real(x)), fabs(imag(x))) if x == x else INFINITY


cdef inline double real(double complex x) noexcept nogil:
    return x.real


cdef inline double imag(double complex x) noexcept nogil:
    return x.imag
