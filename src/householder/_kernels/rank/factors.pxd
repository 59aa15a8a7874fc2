"""The factors of a rank-revealing decomposition, in either engine, and products with their Q."""

from ..base.arena cimport Arena
from ..base.job cimport SOLVE, Job
from ..base.options cimport ALREADY_TRIANGULAR, has
from ..base.tasks cimport Team
from ..base.views cimport View, isize
from ..qr.blocked cimport NO_PIVOTS, Blocked, Pivots
from ..qr.graded cimport Grading
from ..qr.multiply cimport BY_ADJOINT, BY_Q, FULL_TILE, Direction, apply_reflectors
from ..qr.pivoted cimport FORWARD, UNDO, Swaps, factor_pivoted, permute
from ..qr.tile_set cimport reflectors_of
from ..simd.pack cimport *
from ..steps.reflector cimport Reflector
from ..tiles.matrix cimport Matrix
from ..tiles.prefetch cimport Lookahead
from ..tiles.tile cimport Lanes
from .request cimport RankRule

# A pivoted QR factorisation, with R above the reflectors' tails in `matrix`.
ctypedef struct Factors:
    Matrix matrix
    isize rows, columns, steps
    Reflector* reflectors
    pack* inverses  # of the diagonal, up to the rank
    Swaps row_swaps
    Swaps column_swaps

# Whether `decompose` starts afresh, or goes on from what its last try found.
cdef public enum Try:
    FIRST_TRY
    ANOTHER_TRY

# A complete orthogonal decomposition of one tile's systems, or of one matrix.
ctypedef struct Decomposition:
    const RankRule* rule
    isize n
    bint weighted, damped  # the rows have weights; n rows for a ridge follow them
    bint singular  # the matrices are square, and have been shown to be singular
    bint wants_least_norm  # a short rank is to get the solution of least norm
    const View* entries  # the caller's own entries, which the noise rule may read
    isize entry_rows
    Factors first  # of the matrix, followed by any rows for ridge
    Factors second  # of the adjoint of R's leading rows, where the rank is short
    isize data_rows  # those whose residuals are still to be summed
    reals* exponents  # of the scaled columns, in the caller's order
    reals* lengths  # of the scaled columns
    reals* rank_weights  # the column weights under which the rank is judged, in pivot order
    reals* metric  # x = metric * z, and z is to be shortest
    reals* weights  # by which columns are pivoted in the present try
    reals* preferences  # those weights for the lanes `by_length`, in the caller's order
    reals* levels  # of the rows as given, if they have weights
    Grading grading
    reals folds  # behind the rows as given
    Lanes lanes  # the systems
    mask by_unweighted  # lanes whose columns are pivoted at their sizes without the weights
    mask by_length  # lanes whose rank is known, and whose longest columns come first
    bint eliminating  # graded rows are to be eliminated before they are reflected
    Swaps eliminated_rows, eliminated_columns
    pack* probe  # 2n packs for the estimates
    reals rank
    reals least_rank  # that of the rows without their weights, if it is known; else 0
    mask nonfinite  # lanes with NaN or Inf in the matrix
    bint done  # no further try is needed
    bint least_norm  # some lane needs the second factors
    Blocked* blocked  # for one matrix at a time, or NULL
    isize* places  # scratch for turning one matrix's column order into swaps
    Team* team

# Takes scratch for up to `rows` rows of the job's n columns. `a` is the caller's matrix. `blocked`
# serves the matrix engine. If it is NULL, the lanes are systems, and the caller must point
# work.first.matrix at a tile.
cdef extern void lay_out_decomposition(
    Decomposition* work, Arena* arena, const Job* job, const RankRule* rule, const View* a,
    isize rows, Blocked* blocked,
) noexcept nogil

# Does the work of `factor_with_pivots` in the matrix engine.
cdef extern void factor_shared(Decomposition* work, Factors* factors, Pivots pivots) noexcept nogil


cdef inline bint needs_least_norm(const Job* job) noexcept nogil:
    """Tell whether a short rank gets the solution of least norm, and not a basic one."""
    return job.operation != SOLVE and not has(job.options, ALREADY_TRIANGULAR)


cdef inline void factor_with_pivots(
    Decomposition* work, Factors* factors, isize rows, isize columns, Pivots pivots
) noexcept nogil:
    """Factor factors.matrix in either engine, with its columns pivoted by work.weights.

    In a tile every lane pivots rows and columns, so that none depends on another's needs. Only the
    graded ones heed NO_PIVOTS.
    """
    cdef pack* tile = <pack*>factors.matrix.data
    cdef isize ld = factors.matrix.row // <isize>sizeof(pack)
    factors.rows, factors.columns, factors.steps = rows, columns, min(rows, columns)
    if work.blocked != NULL:
        factor_shared(work, factors, pivots)
        return
    factors.reflectors = reflectors_of(tile, ld)
    factor_pivoted(
        tile, ld, rows, columns, columns, work.weights, &factors.column_swaps, &factors.row_swaps,
        ~work.grading.graded if pivots == NO_PIVOTS else every_lane(), work.team,
    )


cdef inline mask has_short_rank(Decomposition* work) noexcept nogil:
    """Return the lanes whose matrix is finite and has a rank below n."""
    return (work.rank < splat(<double>work.n)) & ~work.nonfinite


cdef inline void multiply(
    Factors* factors, pack* tile, isize ld, isize columns, Direction direction, Lookahead* ahead
) noexcept nogil:
    """Multiply a tile by the factors' Q or Qᴴ, with their row swaps."""
    if direction == BY_ADJOINT:
        permute(&factors.row_swaps, tile, ld, columns, 1, FORWARD)
    apply_reflectors(
        factors.matrix, factors.reflectors, factors.steps, factors.rows, tile, ld, columns,
        direction, FULL_TILE, ahead,
    )
    if direction == BY_Q:
        permute(&factors.row_swaps, tile, ld, columns, 1, UNDO)
