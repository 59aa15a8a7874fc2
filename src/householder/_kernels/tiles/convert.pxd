"""Reads numbers of any type, byte order and alignment."""

from libc.math cimport INFINITY, NAN, ldexp
from libc.stdint cimport int16_t, int32_t, int64_t, int8_t, uint16_t, uint32_t, uint64_t, uint8_t

from ..base.views cimport (
    BOOLEAN,
    COMPLEX128,
    COMPLEX64,
    FLOAT16,
    FLOAT32,
    FLOAT64,
    SIGNED16,
    SIGNED32,
    SIGNED64,
    SIGNED8,
    UNSIGNED16,
    UNSIGNED32,
    UNSIGNED8,
    Kind,
    View,
    address,
    isize,
)

cdef extern from "simd/pack.h" nogil:
    T peek[T](const void*)


cdef inline bint is_complex(Kind kind) noexcept nogil:
    """Whether numbers of that kind have two parts."""
    return kind == COMPLEX64 or kind == COMPLEX128


cdef inline int part_size(Kind kind) noexcept nogil:
    """The bytes of a real number, or of either part of a complex one."""
    if kind in (BOOLEAN, SIGNED8, UNSIGNED8):
        return 1
    if kind in (FLOAT16, SIGNED16, UNSIGNED16):
        return 2
    if kind in (FLOAT32, COMPLEX64, SIGNED32, UNSIGNED32):
        return 4
    return 8


cdef inline double from_half(uint16_t half) noexcept nogil:
    """The value of an IEEE 754 half-precision number, given its bits."""
    cdef int exponent = (half >> 10) & 31, fraction = half & 1023
    cdef double value
    if exponent == 31:
        value = NAN if fraction else INFINITY
    else:
        value = ldexp(fraction + 1024 if exponent else 2 * fraction, exponent - 25)
    return -value if half >> 15 else value


cdef inline double read_part(const char* at, Kind kind, bint swapped) noexcept nogil:
    """The real number, or the part of a complex one, that lies at any address."""
    cdef char turned[8]
    cdef int i, size
    if swapped:
        size = part_size(kind)
        for i in range(size):
            turned[i] = at[size - 1 - i]
        at = turned
    if kind == FLOAT64 or kind == COMPLEX128:
        return peek[double](at)
    elif kind == FLOAT32 or kind == COMPLEX64:
        return peek[float](at)
    elif kind == FLOAT16:
        return from_half(peek[uint16_t](at))
    elif kind == BOOLEAN:
        return at[0] != 0
    elif kind == SIGNED8:
        return peek[int8_t](at)
    elif kind == SIGNED16:
        return peek[int16_t](at)
    elif kind == SIGNED32:
        return peek[int32_t](at)
    elif kind == SIGNED64:
        return <double>peek[int64_t](at)
    elif kind == UNSIGNED8:
        return peek[uint8_t](at)
    elif kind == UNSIGNED16:
        return peek[uint16_t](at)
    elif kind == UNSIGNED32:
        return peek[uint32_t](at)
    return <double>peek[uint64_t](at)


cdef inline double read_entry(const View* view, isize system, isize row) noexcept nogil:
    """The real part of an entry in the first column, as a double. It is NaN if it is masked."""
    if view.missing != NULL and address(<View*>view.missing, system, row, 0)[0]:
        return NAN
    return read_part(address(view, system, row, 0), view.kind, view.swapped)


cdef inline bint entry_is_nan(const View* view, isize system, isize row) noexcept nogil:
    """Whether an entry in the first column is masked, or has NaN in either part."""
    cdef double value = read_entry(view, system, row)
    if value == value and is_complex(view.kind):
        value = read_part(
            address(view, system, row, 0) + part_size(view.kind), view.kind, view.swapped
        )
    return value != value
