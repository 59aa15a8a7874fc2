"""Products of a shared table with a strip: STRIP packs side by side, with a series in each lane."""

from libc.string cimport memset

from ..base.arena cimport Arena, pieces, round_up, take
from ..base.tuning cimport GROUP
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.sums cimport PLAIN_SUM
from ..tiles.prefetch cimport Lookahead, advance

cdef enum:
    # Projections are summed in runs of so many rows, which keeps their rounding small.
    SHORT_SUM = 64

# Scalars in groups of GROUP columns. Each group is row-major, and has whole GROUPs of rows.
ctypedef struct Table:
    scalar* entries
    isize columns
    isize spacing  # from one group to the next

# Rows of STRIP packs that lie `ld` apart, with room for whole GROUPs of rows. A gap has
# value and weight 0. Rows after the m-th, such as those for ridge, have value 0 and weight 1.
ctypedef public struct SeriesStrip:
    pack* values
    pack* weights
    isize ld

# Spreads a strip's share of the prefetch over whichever products it turns out to need.
ctypedef struct Pace:
    Lookahead* ahead
    isize steps  # that are left

# Sets out = tableᴴ strip over so many rows, with STRIP packs for each of the table's columns. The
# strip's rows lie `ld` apart. Here and below, `pace` may be NULL.
cdef extern void project_onto(
    const Table* table, pack* strip, isize ld, isize rows, pack* out, Pace* pace
) noexcept nogil

# Sets totals[c] to the weighted sum of the squares of r = strip - table z, over the first m rows.
# Unless it is NULL, `residuals` gets all `rows` of W r. Without strip.weights, W is I.
cdef extern void subtract_fit(
    const Table* table, pack* z, SeriesStrip strip, isize m, isize rows, pack* residuals,
    reals* totals, Pace* pace,
) noexcept nogil

# Sets totals[c] to the sum of the squares of pack c. The rows that follow, up to a whole GROUP,
# must hold zeros.
cdef extern void sum_strip_squares(
    pack* strip, isize ld, isize rows, reals* totals
) noexcept nogil

# The same, after multiplying each row by its factor.
cdef extern void weigh_strip(
    pack* strip, isize ld, isize rows, const real* factors, reals* totals
) noexcept nogil


cdef inline inlined keep_pace(Pace* pace, isize steps) noexcept nogil:
    """Take up to so many of the prefetch's remaining steps; none if `pace` is NULL."""
    while steps > 0 and pace != NULL and pace.steps > 0:
        advance(pace.ahead)
        steps, pace.steps = steps - 1, pace.steps - 1


cdef inline Table take_table(Arena* arena, isize rows, isize columns) noexcept nogil:
    """Take the scratch for a table of this shape, and leave it uninitialised."""
    cdef isize spacing = round_up(rows, GROUP) * GROUP
    cdef void* entries = take(arena, pieces(columns, GROUP) * spacing, sizeof(scalar))
    return Table(<scalar*>entries, columns, spacing)


cdef inline void clear_table(Table* table) noexcept nogil:
    """Set the whole table to zero, with its padding."""
    memset(table.entries, 0, pieces(table.columns, GROUP) * table.spacing * sizeof(scalar))


cdef inline scalar* table_at(const Table* table, isize i, isize j) noexcept nogil:
    """Return the address of the table's entry in row i and column j."""
    return table.entries + j // GROUP * table.spacing + i * GROUP + j % GROUP


cdef inline double projection_error(isize rows) noexcept nogil:
    """Return a bound on project_onto's rounding, relative to the sum of the terms' sizes."""
    return (min(rows, <isize>SHORT_SUM) + 2 * PLAIN_SUM // SHORT_SUM) * (EPSILON / 2)
