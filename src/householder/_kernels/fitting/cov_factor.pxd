"""Writes what predictions and the second pass need of a fit, beyond its coefficients."""

from libc.math cimport INFINITY

from ..base.views cimport Axes, View, address, isize
from ..qr.scaling cimport Power, exponent_of, power, scaled, times
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from ..tiles.gather cimport gather, scatter, scatter_reals
from ..tiles.tile cimport Lanes, first_lanes, lane_system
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


cdef inline void normalise_null_space(
    Covariance* covariance, const Solution* solution
) noexcept nogil:
    """Bring each null vector to about unit length at unit columns, which its `noise` measures.

    In the caller's units it then has the size of W's columns, and single precision can hold it.
    """
    cdef isize j, c, n = covariance.n
    cdef reals length, shift
    cdef Power factor
    for c in range(n):
        length = keep(~is_basic(solution, c), covariance.noise[c]) * splat(1 / covariance.epsilon)
        shift = keep((length > splat(0)) & (length < splat(INFINITY)), -exponent_of(length))
        factor, covariance.noise[c] = power(shift), scaled(covariance.noise[c], shift)
        for j in range(n):
            covariance.inverse[j * n + c] = times(covariance.inverse[j * n + c], factor)


cdef inline outlined write_with_null_space(
    const View* view, Covariance* covariance, const Solution* solution, Powers powers,
    const Lanes* systems, unsigned chosen,
) noexcept nogil:
    """Write W with the null vectors in its columns past the rank, and two more rows.

    Row n has each null vector's `noise`, and -1 for the other columns. Row n + 1 has the lengths of
    W's rows. With those, the test in `find_variances` can be made of any row of a design.
    """
    cdef isize j, c, n = covariance.n
    cdef Lanes place = systems[0]
    cdef pack length
    cdef Power factor
    if has_null_space(solution, n):
        normalise_null_space(covariance, solution)
    for j in range(n):
        factor = power(exponent_in(solution, j, powers))
        length = as_pack(root(sum_of_squares(row_of_cov_factor(covariance, solution, j), 1, n)))
        for c in range(n):
            covariance.row[c] = times(covariance.inverse[j * n + c], factor)
        scatter(view, systems, j, 1, n, covariance.row, n, chosen)
        covariance.row[0] = times(length, factor)
        place.column = systems.column + j
        scatter(view, &place, n + 1, 1, 1, covariance.row, 1, chosen)
    for c in range(n):
        covariance.row[c] = constant(-1)
        if has_null_space(solution, n):
            covariance.row[c] = as_pack(
                choose(is_basic(solution, c), splat(-1), covariance.noise[c])
            )
    scatter(view, systems, n, 1, n, covariance.row, n, chosen)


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
    if view.rows > n:
        write_with_null_space(view, covariance, solution, powers, systems, chosen)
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


cdef inline void locate_side(const View* view, const Lanes* side, char** places) noexcept nogil:
    """Find each live lane's first entry, for one pack of right-hand sides in either engine."""
    cdef Axes axes = view.columns if side.across else view.systems
    cdef isize lane
    if side.systems == NULL and not axes.outer and side.live >= LANES:
        places[0] = address(view, side.system, 0, side.column)
        for lane in range(1, LANES):
            places[lane] = places[0] + lane * axes.stride
        return
    for lane in range(min(side.live, <isize>LANES)):
        places[lane] = address(
            view, lane_system(side, lane), 0, side.column + (lane if side.across else 0)
        )


cdef inline void write_axis(
    const View* view, const Axis* axis, const Lanes* side, unsigned chosen
) noexcept nogil:
    """Write the middle and scale of each chosen lane's axis, unless the view is absent."""
    cdef char* places[LANES]
    cdef isize lane, stride = view.row_stride
    if view.data == NULL:
        return
    locate_side(view, side, places)
    chosen &= first_lanes(side.live)
    for lane in range(LANES):
        if chosen >> lane & 1:
            (<double*>places[lane])[0] = axis.middle[lane]
            (<double*>(places[lane] + stride))[0] = axis.scale[lane]


cdef inline void write_flags(
    const View* view, unsigned flags, const Lanes* side, unsigned chosen
) noexcept nogil:
    """Write each chosen lane's bit of `flags` as a bool."""
    cdef char* places[LANES]
    cdef isize lane
    locate_side(view, side, places)
    chosen &= first_lanes(side.live)
    for lane in range(LANES):
        if chosen >> lane & 1:
            places[lane][0] = flags >> lane & 1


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
