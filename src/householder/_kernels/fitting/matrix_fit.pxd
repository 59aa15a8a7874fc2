"""Fits one matrix at a time, always scaled and pivoted, with its right-hand sides in the lanes.

A plain fit calls `prepare_system` and then `answer_system`. The other exports are their parts.
"""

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

# One thread's scratch for such fits.
ctypedef struct MatrixFit:
    Loader loader
    Blocked blocked
    Decomposition pivoted
    Solution solution
    Writer writer
    Columns columns  # the right-hand sides, and Q in panels if they are many
    isize rows  # with those for ridge
    Tally tally
    RowScales scales  # of every row, for the right-hand sides
    RowScales ridge  # the square roots of the penalties
    # The matrix is loaded in blocks, with `lane_rows` consecutive rows in each lane.
    isize lane_rows, block
    pack* tile
    reals* block_exponents  # of the columns of the block in `tile`

# Takes the scratch for a request, with up to so many threads working on each matrix. A chunk's step
# gets `own` packs for each pack of its columns.
cdef extern void lay_out_matrix_fit(
    MatrixFit* work, Arena* arena, const FitRequest* request, isize threads, isize own
) noexcept nogil

# Reads a system's matrix once, to find its columns' exponents, its rows' scales and its count of
# rows.
cdef extern void find_exponents(MatrixFit* work, isize system) noexcept nogil

# Copies the matrix, scaled and followed by any rows for ridge, into the decomposition, and finds
# its columns' lengths. It needs `find_exponents` to have run.
cdef extern void store_matrix(MatrixFit* work, isize system) noexcept nogil

# Scales and decomposes a system's matrix. One with NaN or Inf is only marked as such.
cdef extern void prepare_system(MatrixFit* work, isize system) noexcept nogil

# Scales chunk.b, notes its exponents, and multiplies it by Qᴴ. If `splits_columns`, chunk.rss gets
# the sums of squares of the rows below R, and otherwise 0. The matrix must be factored.
cdef extern void reflect_sides(MatrixFit* work, Chunk* chunk) noexcept nogil

# Solves for chunk.b, which it overwrites, after `prepare_system`. chunk.x stays in the units of the
# scaled columns.
cdef extern void solve_scaled(MatrixFit* work, Chunk* chunk) noexcept nogil

# Completes work.solution after `prepare_system`, and writes the results that all right-hand sides
# share.
cdef extern void start_answer(MatrixFit* work, isize system) noexcept nogil

# Writes all of a system's results, after `prepare_system`.
cdef extern void answer_system(MatrixFit* work, isize system) noexcept nogil


cdef inline bint splits_columns(MatrixFit* work) noexcept nogil:
    """Tell whether Qᴴb is formed only down to R's last row, by `split_columns`."""
    return work.columns.q.count == 1 and not work.loader.damped


cdef inline void assume_singular_matrix(MatrixFit* work, bint singular) noexcept nogil:
    """Set whether the next square matrices are known to be singular, and so get a short rank."""
    work.pivoted.singular = singular


cdef inline bint has_nonfinite_matrix(MatrixFit* work) noexcept nogil:
    """Tell whether the prepared matrix holds NaN or Inf."""
    return bits(work.solution.nonfinite) != 0


cdef inline bint has_full_column_rank(MatrixFit* work) noexcept nogil:
    """Tell whether the prepared matrix has rank n."""
    return bits(work.pivoted.rank == splat(<double>work.pivoted.n)) != 0


cdef inline reals column_exponent(MatrixFit* work, isize j) noexcept nogil:
    """Return the e for which column j of the prepared matrix was divided by 2^e."""
    return work.pivoted.exponents[j]
