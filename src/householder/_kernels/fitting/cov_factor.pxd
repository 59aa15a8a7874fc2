"""Writes what the second pass over the rows needs of a fit, beyond its coefficients."""

from ..base.views cimport View, address, isize
from ..qr.scaling cimport Power, power, times
from ..simd.pack cimport *
from ..tiles.gather cimport gather, scatter, scatter_reals
from ..tiles.tile cimport Lanes, lane_system
from .covariance cimport Covariance, has_null_space, is_basic, row_of_cov_factor
from .polynomial cimport Axis
from .request cimport PointVariances
from .solution cimport Solution, unknown_exponent

# The basis in which a polynomial's results are written.
cdef enum Powers:
    CALLERS_BASIS
    CENTRED_BASIS  # a polynomial's own, in which no digits cancel


cdef inline reals exponent_in(const Solution* solution, isize j, Powers powers) noexcept nogil:
    """Return the power of two between unknown j as computed and as it is written in this basis."""
    return unknown_exponent(solution, j if powers == CALLERS_BASIS else 0)


cdef inline void write_cov_factor(
    const View* view, Covariance* covariance, const Solution* solution, Powers powers,
    const Lanes* systems, unsigned chosen,
) noexcept nogil:
    """Write W for the chosen lanes, unless the view is absent. It needs `invert_triangle`."""
    cdef isize j, c, n = covariance.n
    cdef pack* row
    cdef Power factor
    if view.data == NULL:
        return
    if solution.exponents == NULL and solution.axis == NULL and not has_null_space(solution, n):
        scatter(view, systems, 0, n, n, covariance.inverse, n, chosen)
        return
    for j in range(n):
        row = row_of_cov_factor(covariance, solution, j)
        factor = power(exponent_in(solution, j, powers))
        for c in range(n):
            covariance.row[c] = times(row[c], factor)
        scatter(view, systems, j, 1, n, covariance.row, n, chosen)


cdef inline void write_axis(
    const View* view, const Axis* axis, const Lanes* systems, unsigned chosen
) noexcept nogil:
    """Write the middle and scale of each chosen lane's axis, unless the view is absent."""
    cdef isize lane
    if view.data == NULL:
        return
    for lane in range(systems.live):
        if chosen >> lane & 1:
            (<double*>address(view, lane_system(systems, lane), 0, 0))[0] = axis.middle[lane]
            (<double*>address(view, lane_system(systems, lane), 1, 0))[0] = axis.scale[lane]


cdef inline void write_variance_at_point(
    const PointVariances* points, Covariance* covariance, const Solution* solution,
    const Lanes* systems, unsigned chosen,
) noexcept nogil:
    """Write |aW|², the variance of the fitted value at each system's own row a."""
    cdef isize j, c, n = covariance.n
    cdef pack* point = covariance.row
    cdef reals variance = splat(0)
    cdef pack total
    gather(&points.rows, systems, 0, n, 1, point, 1)
    if solution.exponents != NULL:
        for j in range(n):
            point[j] = times(point[j], power(unknown_exponent(solution, j)))
    for c in range(n):
        total = constant(0)
        for j in range(n):
            total = mul_add(point[j], covariance.inverse[j * n + c], total)
        variance = add_square(keep(is_basic(solution, c), total), variance)
    scatter_reals(&points.variances, systems, 0, 0, variance, chosen)
