"""Loads rows of [a | b] into a tile, applying weights, omissions and equilibration on the way."""

from libc.math cimport INFINITY, frexp, isfinite, sqrt

from ..base.views cimport isize
from ..qr.scaling cimport RowScales, exponent_of, scaled
from ..simd.pack cimport *
from ..tiles.convert cimport read_entry
from ..tiles.tile cimport lane_system
from .loader cimport Loader, Tally
from .row_source cimport RowSource

# Whether rows have weights, as a constant for an inlined loop.
cdef enum Weighing:
    UNWEIGHTED
    WEIGHTED

# Loads so many of the source's rows from `row` on, with the first k columns of b, and counts them
# in the tally. Rows that are left out become zeros.
#
# For the UNSCALED variant, each row is multiplied by its weight's square root, and the sizes of b's
# entries go into `rhs_size`. A NULL there means SCALED_PIVOTED: then the rows' scales are not
# applied, but left in loader.scales.
cdef extern void load_rows(
    Loader* loader, RowSource* source, isize row, isize rows, isize k, pack* tile, isize ld,
    Tally* tally, reals* rhs_size,
) noexcept nogil


cdef inline void set_root(RowScales scales, isize i, isize lane, double weight) noexcept nogil:
    """Set one lane of row i's scale to the square root of a weight."""
    cdef int exponent
    lanes_of(scales.roots + i)[lane] = <real>frexp(sqrt(weight), &exponent)
    lanes_of(scales.shifts + i)[lane] = exponent


cdef inline void split_root(
    Loader* loader, RowSource* source, isize row, isize i, reals weight
) noexcept nogil:
    """Set row i's scale to its weight's square root, as a fraction and an exponent.

    So no product leaves the range. A weight that single precision could not hold is read again as a
    double.
    """
    cdef RowScales scales = loader.scales
    cdef unsigned lost = 0
    cdef isize lane
    cdef double exact
    scales.shifts[i] = exponent_of(root(weight)) + splat(1)
    scales.roots[i] = scaled(root(weight), -scales.shifts[i])
    if not DOUBLE and loader.own_weights == NULL:
        lost = bits((weight == splat(TINY)) | (weight == splat(INFINITY)))
    if lost:
        for lane in range(LANES):
            if lost >> lane & 1:
                exact = read_entry(
                    &loader.rows.weights, lane_system(&source.lanes, lane),
                    row + i + (source.starts[lane] if source.ragged else 0),
                )
                if isfinite(exact):
                    set_root(scales, i, lane, exact)


cdef inline inlined note_rhs_sizes(
    pack* b, isize ld, isize rows, isize k, reals* rhs_size
) noexcept nogil:
    """Raise each column's `rhs_size` to the size of its largest entry among these rows."""
    cdef isize i, c
    cdef reals peak
    for c in range(k):
        peak = rhs_size[c]
        for i in range(rows):
            peak = larger(peak, size_of(b[i * ld + c]))
        rhs_size[c] = peak


cdef inline bint has_ragged_edge(RowSource* source, isize row, isize rows) noexcept nogil:
    """Tell whether some of these rows lie outside some lane's own."""
    cdef isize lane
    if source.ragged:
        for lane in range(LANES):
            if row < source.skip[lane] or row + rows > source.stop[lane]:
                return True
    return False
