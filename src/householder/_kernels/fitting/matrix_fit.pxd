"""Fits one matrix at a time, always scaled and pivoted, with its right-hand sides in the lanes."""

from ..base.arena cimport Arena
from ..base.views cimport isize
from ..qr.blocked cimport Blocked
from ..qr.scaling cimport RowScales
from ..qr.side_chunks cimport Chunk, Columns
from ..rank.factors cimport Decomposition
from ..simd.pack cimport *
from .loader cimport Loader, Tally
from .request cimport FitRequest
from .solution cimport Solution
from .writer cimport Writer

ctypedef struct MatrixFit:
    Loader loader
    Blocked blocked
    Decomposition pivoted
    Solution solution
    Writer writer
    Columns columns
    isize rows  # with those for ridge
    Tally tally
    RowScales scales  # of every row, for the right-hand sides
    RowScales ridge
    # The matrix is loaded in blocks, with a stretch of its rows in each lane.
    isize lane_rows, block
    pack* tile
    reals* block_exponents

cdef extern void lay_out_matrix_fit(
    MatrixFit* work, Arena* arena, const FitRequest* request, isize threads, isize own
) noexcept nogil

cdef extern void find_exponents(MatrixFit* work, isize system) noexcept nogil

cdef extern void store_matrix(MatrixFit* work, isize system) noexcept nogil

cdef extern void prepare_system(MatrixFit* work, isize system) noexcept nogil

cdef extern void reflect_sides(MatrixFit* work, Chunk* chunk) noexcept nogil

cdef extern void solve_scaled(MatrixFit* work, Chunk* chunk) noexcept nogil

cdef extern void start_answer(MatrixFit* work, isize system) noexcept nogil

cdef extern void answer_system(MatrixFit* work, isize system) noexcept nogil


cdef inline bint splits_columns(MatrixFit* work) noexcept nogil:
    return work.columns.q.count == 1 and not work.loader.damped


cdef inline void assume_singular_matrix(MatrixFit* work, bint singular) noexcept nogil:
    work.pivoted.singular = singular


cdef inline bint has_nonfinite_matrix(MatrixFit* work) noexcept nogil:
    return bits(work.solution.nonfinite) != 0


cdef inline bint has_full_column_rank(MatrixFit* work) noexcept nogil:
    return bits(work.pivoted.rank == splat(<double>work.pivoted.n)) != 0


cdef inline reals column_exponent(MatrixFit* work, isize j) noexcept nogil:
    return work.pivoted.exponents[j]
