"""The three steps as plain loops, for other modules of the same build. See reference.pyx."""

ctypedef fused number:
    float
    double
    float complex
    double complex

# None of them checks a shape. They need 0 <= j < min(a.shape) and an entry tau[j], or a square r
# with a row for each entry of b. The entries must be aligned, and none may overlap another.
cpdef void make_reflector(number[:, :] a, Py_ssize_t j, number[:] tau) noexcept nogil
cpdef void update_trailing(number[:, :] a, Py_ssize_t j, const number[:] tau) noexcept nogil
cpdef bint back_substitute(const number[:, :] r, number[:] b) noexcept nogil
