"""Factors a few neighbouring columns of one matrix, held in a tile whose lanes are columns."""

from libc.math cimport sqrt

from ..base.arena cimport pieces
from ..base.tasks cimport Team, stopped
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.reflector cimport Reflector, lapack_scale, lapack_tau, make_reflector
from ..steps.sums cimport sum_of_squares
from ..steps.trailing_update cimport Sweep, sweep_any
from ..tiles.matrix cimport SHARED, Matrix, entry, locate, of_scalars, set_entry
from .compact_wy cimport lane_column
from .pivoted cimport Swaps, record_shared_swap

cdef enum:
    WIDEST_LEAF = 24  # packs

# Column pivoting in one matrix. A column's score is its remaining length times its weight.
ctypedef struct Pivoting:
    real* weights  # NULL for no pivoting
    real* scores
    isize* order  # where each column came from
    real slack  # a pivot needs this share of the best score; 1 makes the choice exact
    Swaps* row_swaps  # or NULL

# The columns being factored, from the diagonal down.
ctypedef struct Leaf:
    pack* tile  # at the diagonal entry of its first column
    isize ld, rows, columns
    isize first  # that column's place in the matrix


cdef inline void swap_scalars(Matrix line, isize i, isize j, isize count) noexcept nogil:
    """Exchange the first `count` entries of columns i and j of a shared matrix."""
    cdef scalar* here
    cdef scalar* there
    cdef isize row
    for row in range(count):
        here, there = <scalar*>locate(line, row, i), <scalar*>locate(line, row, j)
        here[0], there[0] = there[0], here[0]


cdef inline void swap_scores(Pivoting* pivoting, isize i, isize j) noexcept nogil:
    """Exchange what the pivoting knows of columns i and j."""
    pivoting.weights[i], pivoting.weights[j] = pivoting.weights[j], pivoting.weights[i]
    pivoting.scores[i], pivoting.scores[j] = pivoting.scores[j], pivoting.scores[i]
    pivoting.order[i], pivoting.order[j] = pivoting.order[j], pivoting.order[i]


cdef inline isize best_score(Pivoting* pivoting, isize start, isize stop) noexcept nogil:
    """Return the first column with the best score from `start` up to `stop`."""
    cdef isize c, best = start
    for c in range(start + 1, stop):
        if pivoting.scores[c] > pivoting.scores[best]:
            best = c
    return best


cdef inline void update_scores(
    Pivoting* pivoting, pack* tile, isize ld, isize rows, isize first, isize skip, isize columns
) noexcept nogil:
    """Score a tile's columns from `skip` up to `columns`. Its column 0 is the matrix's `first`."""
    cdef reals squares
    cdef isize c
    for c in range(skip, columns):
        if c == skip or c % LANES == 0:
            squares = sum_of_squares(tile + c // LANES, ld, rows)
        pivoting.scores[first + c] = (
            <real>sqrt(lanes_of(&squares)[c % LANES]) * pivoting.weights[first + c]
        )


cdef inline bint bring_pivot(
    Leaf* leaf, isize j, Pivoting* pivoting, Matrix matrix, isize n, real best_outside
) noexcept nogil:
    """Move the best column and row to place j, or return False if a column outside is better."""
    cdef isize i, best, ld = leaf.ld, place = leaf.first + j
    cdef Matrix column = lane_column(leaf.tile, ld, j), other
    cdef pack held
    cdef reals size, largest
    update_scores(pivoting, leaf.tile + j * ld, ld, leaf.rows - j, leaf.first, j, leaf.columns)
    best = best_score(pivoting, place, leaf.first + leaf.columns)
    if j > 0 and pivoting.scores[best] < pivoting.slack * best_outside:
        return False
    if best != place:
        other = lane_column(leaf.tile, ld, best - leaf.first)
        for i in range(leaf.rows):
            held = entry(column, i, 0)
            set_entry(column, i, 0, entry(other, i, 0))
            set_entry(other, i, 0, held)
        swap_scalars(matrix, place, best, leaf.first)
        swap_scores(pivoting, place, best)
    if pivoting.row_swaps != NULL:
        best, largest = j, size_of(entry(column, j, 0))
        for i in range(j + 1, leaf.rows):
            size = size_of(entry(column, i, 0)) * splat(0.25)  # the margin of factor_pivoted
            if bits(size > largest):
                best, largest = i, size
        record_shared_swap(pivoting.row_swaps, leaf.first + best)
        if best != j:
            for i in range(ld):
                leaf.tile[j * ld + i], leaf.tile[best * ld + i] = (
                    leaf.tile[best * ld + i], leaf.tile[j * ld + i]
                )
            swap_scalars(
                of_scalars(matrix.data, matrix.column, matrix.row), place, leaf.first + best, n
            )
    return True


cdef inline void sweep_leaf(
    Leaf* leaf, Reflector* reflector, isize j, isize following, pack* dots
) noexcept nogil:
    """Apply reflector j, unless it is NULL, and form the products with column `following`.

    Only the packs from that column's on take part.
    """
    cdef isize ld = leaf.ld, p = following // LANES
    cdef pack* tail = leaf.tile + (j + 1) * ld
    cdef Matrix vector = lane_column(tail, ld, j)
    cdef Sweep sweep = Sweep(
        reflector, tail - ld + p, tail + p, ld, leaf.rows - j - 1, following > j, vector.data,
        lane_column(tail, ld, following).data, vector.row, vector.gap, dots + p,
    )
    sweep_any(&sweep, pieces(leaf.columns, LANES) - p, SHARED)


cdef inline isize factor_leaf(
    Leaf* leaf, scalar* taus, Pivoting* pivoting, Matrix matrix, isize n, real best_outside,
    Team* team,
) noexcept nogil:
    """Reduce a leaf, leave its reflectors in LAPACK's form, and return how many there are.

    Swaps also reach the rest of `matrix`, which has n columns. With pivots it stops early if
    `best_outside`, the best score of the columns outside the leaf, overtakes those within.
    """
    cdef pack dots[WIDEST_LEAF]
    cdef pack scales[WIDEST_LEAF]
    cdef pack pivot, held
    cdef pack* head
    cdef Reflector reflector
    cdef Matrix column
    cdef mask later
    cdef isize i, j, p, done = 0, ld = leaf.ld, width = pieces(leaf.columns, LANES)
    for p in range(width):
        scales[p] = constant(1)
    for j in range(min(leaf.rows, leaf.columns)):
        if pivoting.weights != NULL and not bring_pivot(leaf, j, pivoting, matrix, n, best_outside):
            break
        if j > 0 and leaf.rows > 10_000 and stopped(team):
            break
        if pivoting.weights != NULL or j == 0:
            sweep_leaf(leaf, NULL, j, j, dots)
        column = lane_column(leaf.tile, ld, j)
        pivot = entry(column, j, 0)
        make_reflector(&pivot, entry(lane_column(dots, 0, j), 0, 0).re, &reflector)
        set_entry(column, j, 0, pivot)
        set_entry(of_scalars(taus + j, 0, 0), 0, 0, lapack_tau(&reflector, pivot.re))
        set_entry(lane_column(scales, 0, j), 0, 0, lapack_scale(&reflector))
        done += 1
        if j + 1 < leaf.columns:
            # Finished columns share a pack with later ones. A zero head and product spare them.
            p = (j + 1) // LANES
            later = lane_numbers() > splat(<double>(j - p * LANES))
            head = leaf.tile + j * ld + p
            held = head[0]
            head[0], dots[p] = keep(later, held), keep(later, dots[p])
            sweep_leaf(leaf, &reflector, j, j + 1, dots)
            head[0] = choose(later, head[0], held)
    for i in range(1, leaf.rows):
        for p in range(width):
            held = leaf.tile[i * ld + p]
            leaf.tile[i * ld + p] = choose(
                lane_numbers() < splat(<double>(min(i, done) - p * LANES)), held * scales[p], held
            )
    return done
