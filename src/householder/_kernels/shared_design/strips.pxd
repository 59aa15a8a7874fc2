"""Fits strips of series as they come from the caller: sorts out gaps, weights and range first."""

from libc.math cimport sqrt

from ..base.tuning cimport STRIP
from ..base.views cimport isize
from ..fitting.loader cimport Loader
from ..qr.scaling cimport not_a_number
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from .basis cimport OWN_WEIGHTS, REFLECTED, Basis
from .gram cimport BasisSolver
from .products cimport Pace, SeriesStrip, projection_error
from .tuning cimport FEWEST_SUBTRACTED_ROWS, FEW_COLUMNS

cdef extern from *:
    # ‖y‖² - ‖z‖² loses only two bits if it is at least this share of ‖y‖².
    const double SAFE_SHARE "0.25"
    # Below that share it stands only if its relative error is bounded by this.
    const double SUBTRACTION_ERROR "2e-9"
    # Over m rows, this keeps the residual's length as good as reflections leave it.
    const double SHORT_SERIES_SHARE "3.3e-3"

# What is known of a strip's series.
ctypedef struct StripFit:
    reals counts[STRIP]  # of the rows used
    reals exponents[STRIP]  # each series stands for its values times 2 to this
    reals rss[STRIP]
    mask rss_known[STRIP]  # their rss needs no residuals
    mask own[STRIP]  # they have a triangle of their own
    mask rejected[STRIP]  # they are left to their own reflections
    bint omitted  # some series has a gap
    bint weighted  # the strip has weights, and the solver their Cholesky factors

# Leaves the z of a gathered strip in the solver, with NaN for a series that is empty, rejected or
# to be REFLECTED. It clears the gaps and scales the series in place, and fills `fit`, whose rss is
# valid only in the lanes of rss_known. fit.omitted is only ever set, so the caller clears it.
cdef extern void project_series(
    const Basis* basis, const Loader* loader, BasisSolver* solver, SeriesStrip strip, StripFit* fit,
    Pace* pace,
) noexcept nogil


cdef inline void sort_by_counts(
    const Basis* basis, const Loader* loader, BasisSolver* solver, StripFit* fit
) noexcept nogil:
    """Decide which series to solve in the basis, and which have too few rows for that."""
    cdef reals full = splat(<double>(basis.m - basis.dropped_count))
    cdef reals fewest = splat(<double>max(loader.rows.min_rows, 1 if loader.damped else basis.rank))
    cdef mask uneven
    cdef isize c
    for c in range(STRIP):
        uneven = every_lane()
        if basis.variety != OWN_WEIGHTS:
            fit.rejected[c], solver.heaviest[c] = no_lanes(), splat(1)
            uneven = fit.counts[c] < full
            fit.omitted |= bits(uneven) != 0
        uneven = uneven & (fit.counts[c] > splat(0)) & ~fit.rejected[c]
        fit.own[c] = uneven & (fit.counts[c] >= fewest) if basis.takes_own else no_lanes()
        solver.accepted[c] = fit.own[c]
        fit.rejected[c] = fit.rejected[c] | uneven & ~fit.own[c]


cdef inline mask is_complete(const StripFit* fit, isize c) noexcept nogil:
    """Return the lanes of pack c whose series use just the design's rows and weights."""
    return ~fit.own[c] & ~fit.rejected[c] & (fit.counts[c] > splat(0))


cdef inline void note_verdicts(BasisSolver* solver, StripFit* fit) noexcept nogil:
    """Move the lanes that failed the solver's guard from fit.own to fit.rejected."""
    cdef isize c
    for c in range(STRIP):
        fit.rejected[c] = fit.rejected[c] | fit.own[c] & ~solver.accepted[c]
        fit.own[c] = fit.own[c] & solver.accepted[c]


cdef inline double subtracted_share(const Basis* basis) noexcept nogil:
    """Return the share of ‖y‖² from which a complete series' rss may be taken as ‖y‖² - ‖z‖².

    Each of z's n entries is off by at most u ‖y‖, for a projection's rounding u, which moves ‖z‖²
    by 2 √n u ‖y‖². As much again is allowed for the two sums, and for Q's own rounding.
    """
    if basis.m < FEWEST_SUBTRACTED_ROWS or basis.rank <= FEW_COLUMNS:
        return SAFE_SHARE
    cdef double error = 4 * sqrt(<double>basis.rank) * projection_error(basis.m)
    return min(max(error / SUBTRACTION_ERROR, SHORT_SERIES_SHARE / basis.m), SAFE_SHARE)


cdef inline inlined finish_projection(
    const Basis* basis, const Loader* loader, pack* z, reals* squares, StripFit* fit
) noexcept nogil:
    """Set z to NaN where there is no answer, and find the lanes whose rss comes by subtraction.

    `squares` holds ‖y‖² for each pack.
    """
    cdef reals share = splat(subtracted_share(basis))
    cdef mask answered
    cdef isize j, c
    for c in range(STRIP):
        answered = fit.own[c] if basis.treatment == REFLECTED else fit.own[c] | is_complete(fit, c)
        if bits(~answered):
            for j in range(basis.rank):
                z[j * STRIP + c] = choose(answered, z[j * STRIP + c], not_a_number())
        fit.rss[c] = keep(answered, squares[c] - sum_of_squares(z + c, STRIP, basis.rank))
        fit.rss_known[c] = ~answered | ~(squares[c] == squares[c])
        if not loader.damped:
            fit.rss_known[c] = fit.rss_known[c] | ~fit.own[c] & (fit.rss[c] >= squares[c] * share)


cdef inline bint all_rss_known(const StripFit* fit) noexcept nogil:
    """Tell whether no series of the strip needs its residuals for its rss."""
    cdef unsigned unknown = 0
    cdef isize c
    for c in range(STRIP):
        unknown |= bits(~fit.rss_known[c])
    return not unknown
