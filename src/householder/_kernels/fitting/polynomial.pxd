"""Polynomial fits: powers of a centred and scaled axis, and the way back to the caller's basis."""

from libc.math cimport sqrt

from ..base.job cimport FAR_CENTER, HIGH_DEGREE
from ..base.tasks cimport Team, stopped_in_tile
from ..base.views cimport isize
from ..simd.pack cimport *
from ..tiles.tile cimport Lanes
from .loader cimport Loader
from .request cimport FitRequest

# Each lane fits in u = (x - middle) * 2^-exponent, which lies in [-1, 1].
ctypedef struct Axis:
    double middle[LANES]
    double scale[LANES]  # 2^-exponent
    reals exponent
    reals center  # the caller's, as a value of u
    reals radius  # how far from 0 the weight lies, likewise

# Where one system's abscissae lie.
ctypedef struct Extent:
    double low, high
    double middle, radius  # of their weight

# For a polynomial fit, sets request.plan.spacing, so that systems with shared abscissae need not
# each read them all.
cdef extern void note_spacing(FitRequest* request) noexcept nogil

# Finds the Extent of every system of a polynomial fit, so that all parts of one can share an axis.
cdef extern void find_extents(FitRequest* request, Extent* extents) noexcept nogil

# Finds the axis of each lane's system.
cdef extern void find_axis(const Loader* loader, const Lanes* lanes, Axis* axis) noexcept nogil

# Fills a tile with the powers u⁰ to uⁿ⁻¹ of so many abscissae from `row` on.
cdef extern void gather_powers(
    const Loader* loader, const Lanes* lanes, Axis* axis, isize row, isize rows, pack* tile,
    isize ld,
) noexcept nogil


cdef inline void shift_basis(
    Axis* axis, pack* tile, isize ld, isize n, isize columns, Team* team
) noexcept nogil:
    """Turn each column from coefficients of u^j into those of (u - center)^j."""
    cdef isize c, done, j
    cdef mask moved = ~(axis.center == splat(0))  # a column of zeros has an infinite null vector
    for c in range(columns):
        if c and stopped_in_tile(team, n, n):
            return
        for done in range(n - 1):
            for j in range(n - 2, done - 1, -1):
                tile[j * ld + c] = mul_add(
                    as_pack(axis.center), keep(moved, tile[(j + 1) * ld + c]), tile[j * ld + c]
                )


cdef inline reals sum_of_terms(pack* column, isize ld, isize n, reals radius) noexcept nogil:
    """Return Σ |cⱼ| radiusʲ, for the n coefficients c in a column."""
    cdef reals total = splat(0)
    cdef isize j
    for j in range(n - 1, -1, -1):
        total = mul_add(total, radius, size_of(column[j * ld]))
    return total


cdef inline reals allowed_error(Axis* axis, pack* column, isize ld, isize n) noexcept nogil:
    """Return the error that would cost half the digits of the polynomial's values.

    Those are taken at points that are unlikely roots.
    """
    cdef reals peak = size_of(column[0]), u
    cdef pack value
    cdef isize j, point
    for point in range(4):
        u = axis.radius * splat((0.97 if point & 2 else 0.53) * (1 if point & 1 else -1))
        value = constant(0)
        for j in range(n - 1, -1, -1):
            value = value * u + column[j * ld]
        peak = larger(peak, size_of(value))
    return peak * splat(sqrt(EPSILON))


cdef inline int shift_coefficients(
    Axis* axis, pack* column, isize ld, isize n, reals allowed, unsigned chosen, Team* team
) noexcept nogil:
    """Do what `shift_basis` does for one column, and check what that costs.

    It returns the PrecisionLoss if the rounding of a chosen lane's terms is more than is allowed,
    and otherwise 0.
    """
    cdef reals centred = sum_of_terms(column, ld, n, axis.radius), terms
    cdef unsigned lost
    shift_basis(axis, column, ld, n, 1, team)
    terms = sum_of_terms(column, ld, n, magnitude(axis.center) + axis.radius)
    lost = chosen & bits((allowed == allowed) & ~(terms * splat(EPSILON) <= allowed))
    if lost & bits(centred * splat(EPSILON) > allowed):
        return HIGH_DEGREE
    return FAR_CENTER if lost else 0
