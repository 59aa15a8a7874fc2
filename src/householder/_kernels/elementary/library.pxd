"""Calls of the C library's functions, one lane at a time."""

from ..simd.pack cimport LANES, bits, lanes_of, mask, outlined, real, reals

ctypedef double (*Function)(double) noexcept nogil


cdef inline double only_lane(reals x) noexcept nogil:
    """The number in a build that has one lane."""
    return lanes_of(&x)[0]


cdef inline outlined call_for_lanes(Function function, unsigned lanes, reals* x) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        if lanes >> lane & 1:
            lanes_of(x)[lane] = <real>function(lanes_of(x)[lane])


cdef inline reals from_library(Function function, mask wanted, reals x) noexcept nogil:
    """function(x) in the wanted lanes, and x in the others."""
    call_for_lanes(function, bits(wanted), &x)
    return x
