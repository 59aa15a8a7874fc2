"""A factored matrix as the solving kernels see it: one to a lane, or one for all lanes.

With one for all, the lanes are right-hand sides, so the same kernels serve both engines.
"""

from libc.string cimport memcpy

from ..base.arena cimport Arena, take
from ..base.views cimport View, address, isize, matrices
from ..simd.pack cimport *
from .gather cimport gather, scatter
from .tile cimport Lanes, is_native, over_columns, own_kind

cdef public enum Holding:
    PER_LANE  # its entries are packs
    SHARED  # they are scalars

ctypedef public struct Matrix:
    char* data
    isize row, column  # strides, in bytes
    Holding holding
    isize gap  # from a shared entry's real part to its imaginary part

# Room to convert one of the caller's matrices, if it cannot be read where it lies.
ctypedef struct HeldMatrix:
    Matrix copy
    pack* strip


cdef inline Matrix of_tile(pack* tile, isize ld) noexcept nogil:
    return Matrix(<char*>tile, ld * <isize>sizeof(pack), sizeof(pack), PER_LANE, 0)


cdef inline Matrix of_scalars(void* data, isize row, isize column) noexcept nogil:
    return Matrix(<char*>data, row, column, SHARED, sizeof(real))


cdef inline Matrix column_major(void* data, isize rows) noexcept nogil:
    return of_scalars(data, sizeof(scalar), column_length(rows) * <isize>sizeof(scalar))


cdef inline isize column_length(isize rows) noexcept nogil:
    """Rounded to an odd number of cache lines, so that a row spreads over all cache sets."""
    cdef isize line = 64 // sizeof(scalar)
    return ((rows + line - 1) // line | 1) * line


cdef inline Matrix transposed(Matrix matrix) noexcept nogil:
    return Matrix(matrix.data, matrix.column, matrix.row, matrix.holding, matrix.gap)


cdef inline View as_view(Matrix matrix, isize rows) noexcept nogil:
    return matrices(matrix.data, own_kind(), rows, 0, matrix.row, matrix.column)


cdef inline char* locate(Matrix matrix, isize i, isize j) noexcept nogil:
    return matrix.data + (i * matrix.row + j * matrix.column)


cdef inline pack fetch(const char* at, Holding holding, isize gap) noexcept nogil:
    if holding == SHARED:
        return broadcast(at, gap)
    return (<pack*>at)[0]


cdef inline pack entry(Matrix matrix, isize i, isize j) noexcept nogil:
    return fetch(locate(matrix, i, j), matrix.holding, matrix.gap)


cdef inline void set_entry(Matrix matrix, isize i, isize j, pack value) noexcept nogil:
    cdef int part
    if matrix.holding == SHARED:
        for part in range(PARTS):
            memcpy(locate(matrix, i, j) + part * matrix.gap, parts_of(&value) + part, sizeof(real))
    else:
        (<pack*>locate(matrix, i, j))[0] = value


cdef inline HeldMatrix take_held_matrix(
    Arena* arena, const View* view, isize m, isize n
) noexcept nogil:
    if is_native(view):
        m = n = 0
    cdef Matrix copy = column_major(take(arena, column_length(m) * n, sizeof(scalar)), m)
    return HeldMatrix(copy, <pack*>take(arena, m, sizeof(pack)))


cdef inline Matrix hold_matrix(
    HeldMatrix* held, const View* view, isize system, isize m, isize n
) noexcept nogil:
    cdef View copy = as_view(held.copy, m)
    cdef Lanes lanes
    cdef isize column
    if is_native(view):
        return of_scalars(address(view, system, 0, 0), view.row_stride, view.columns.stride)
    for column from 0 <= column < n by LANES:
        lanes = over_columns(system, column, n)
        gather(view, &lanes, 0, m, 1, held.strip, 1)
        scatter(&copy, &lanes, 0, m, 1, held.strip, 1, ALL_LANES)
    return held.copy
