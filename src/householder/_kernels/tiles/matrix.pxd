"""A factored matrix as the solving kernels see it: one to a lane, or one for all lanes.

With one for all, the lanes are right-hand sides, so the same kernels serve both engines.
"""

from libc.string cimport memcpy

from ..base.arena cimport Arena, take
from ..base.views cimport View, address, isize, matrices
from ..simd.pack cimport *
from .gather cimport gather, scatter
from .tile cimport Lanes, is_native, over_columns, own_kind

cdef public enum Holding:  # how a matrix is held
    PER_LANE  # its entries are packs, so each lane has a matrix of its own
    SHARED  # they are scalars, which every lane reads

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
    """A tile as a Matrix."""
    return Matrix(<char*>tile, ld * <isize>sizeof(pack), sizeof(pack), PER_LANE, 0)


cdef inline Matrix of_scalars(void* data, isize row, isize column) noexcept nogil:
    """An array of the working type as a shared Matrix. Its strides are in bytes."""
    return Matrix(<char*>data, row, column, SHARED, sizeof(real))


cdef inline Matrix column_major(void* data, isize rows) noexcept nogil:
    """A shared Matrix in scratch, whose columns take `column_length(rows)` scalars each."""
    return of_scalars(data, sizeof(scalar), column_length(rows) * <isize>sizeof(scalar))


cdef inline isize column_length(isize rows) noexcept nogil:
    """The rows rounded up to an odd number of cache lines, to spread a row over all cache sets."""
    cdef isize line = 64 // sizeof(scalar)
    return ((rows + line - 1) // line | 1) * line


cdef inline Matrix transposed(Matrix matrix) noexcept nogil:
    """The same entries, with rows and columns exchanged and not conjugated."""
    return Matrix(matrix.data, matrix.column, matrix.row, matrix.holding, matrix.gap)


cdef inline View as_view(Matrix matrix, isize rows) noexcept nogil:
    """A shared matrix as a View, for gather and scatter. Its two parts must be neighbours."""
    return matrices(matrix.data, own_kind(), rows, 0, matrix.row, matrix.column)


cdef inline char* locate(Matrix matrix, isize i, isize j) noexcept nogil:
    """Where entry (i, j) lies."""
    return matrix.data + (i * matrix.row + j * matrix.column)


cdef inline pack fetch(const char* at, Holding holding, isize gap) noexcept nogil:
    """The entry that lies there, as a pack. In a hot loop, `holding` should be a constant."""
    if holding == SHARED:
        return broadcast(at, gap)
    return (<pack*>at)[0]


cdef inline pack entry(Matrix matrix, isize i, isize j) noexcept nogil:
    """Entry (i, j), as a pack."""
    return fetch(locate(matrix, i, j), matrix.holding, matrix.gap)


cdef inline void set_entry(Matrix matrix, isize i, isize j, pack value) noexcept nogil:
    """Store entry (i, j). A shared matrix takes the value of lane 0."""
    cdef int part
    if matrix.holding == SHARED:
        for part in range(PARTS):
            memcpy(locate(matrix, i, j) + part * matrix.gap, parts_of(&value) + part, sizeof(real))
    else:
        (<pack*>locate(matrix, i, j))[0] = value


cdef inline HeldMatrix take_held_matrix(
    Arena* arena, const View* view, isize m, isize n
) noexcept nogil:
    """Take the scratch that hold_matrix needs for an m x n matrix, which is none if native."""
    if is_native(view):
        m = n = 0
    cdef Matrix copy = column_major(take(arena, column_length(m) * n, sizeof(scalar)), m)
    return HeldMatrix(copy, <pack*>take(arena, m, sizeof(pack)))


cdef inline Matrix hold_matrix(
    HeldMatrix* held, const View* view, isize system, isize m, isize n
) noexcept nogil:
    """One system of the view as a shared Matrix: in place if it is native, or else converted."""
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
