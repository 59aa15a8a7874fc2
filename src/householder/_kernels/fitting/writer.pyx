"""Undoes a solution's scaling and change of basis, and scatters each result."""

from libc.math cimport NAN
from libc.stdint cimport int64_t

from ..base.arena cimport Arena, take
from ..base.job cimport OUT_OF_RANGE, PARTIAL_QR, SOLVE, Job
from ..base.options cimport (
    BASIC,
    CENTRED,
    COARSER_ROWS,
    COVARIANCE,
    POINT_VARIANCE,
    UNSCALED_COVARIANCE,
    UNSCALED_ERRORS,
    has,
)
from ..base.tasks cimport stopped_in_tile
from ..base.views cimport address, isize
from ..qr.scaling cimport Power, exponent_of, is_nonfinite, not_a_number, power, scaled, times
from ..simd.pack cimport *
from ..tiles.gather cimport scatter, scatter_reals, store_integer
from ..tiles.tile cimport Lanes, lane_system, over_systems
from .cov_factor cimport (
    CALLERS_BASIS,
    CENTRED_BASIS,
    exponent_in,
    write_axis,
    write_cov_factor,
    write_flags,
    write_variance_at_point,
)
from .covariance cimport (
    Covariance,
    find_covariances,
    find_products_of_rows,
    find_variances,
    invert_triangle,
    size_of_terms,
    take_covariance,
    take_products_of_rows,
)
from .loader cimport count_of
from .partial_qr cimport PartialQR
from .polynomial cimport Axis, allowed_error, shift_basis, shift_coefficients, sum_of_terms
from .request cimport FitRequest, Outputs, PartialQRRequest
from .solution cimport RightHandSides, Sink, Solution, share_exponent, unknown_exponent
from .triangles cimport write_partial_qr
from .writer cimport Writer, wants_errors, wants_inverse, write_solution

cdef enum:
    # Rounding moves a coefficient as far as a deviation of up to about 10 roundings of the terms'
    # size would. So a fit whose own deviation is within this many gets floors for its errors.
    DOUBTFUL_ROUNDINGS = 16
    HARMLESS_GROWTH = 8  # of a polynomial's terms, which costs its values less than one digit


cdef public outlined lay_out_writer(
    Writer* writer, Arena* arena, const FitRequest* request
) noexcept nogil:
    """Copy what the writer needs of the job. Only a job that wants W gets room for it."""
    cdef const Job* job = &request.job
    cdef isize n = job.shape.n
    writer.out, writer.n, writer.options = &request.out, n, job.options
    writer.square, writer.report, writer.team = job.operation == SOLVE, job.report, job.team
    writer.factor_written, writer.epsilon = 0, EPSILON
    if has(job.options, COARSER_ROWS):
        writer.epsilon = max(writer.epsilon, request.rule.epsilon)
    if wants_inverse(job.options):
        writer.covariance = take_covariance(arena, n, writer.epsilon)
    if has(job.options, COVARIANCE) and job.shape.k >= LANES:  # they are smaller than the results
        take_products_of_rows(&writer.covariance, arena)
    if job.operation == PARTIAL_QR:
        writer.triangles = &(<const PartialQRRequest*>request).triangles
        writer.shifts = <reals*>take(arena, n + 1, sizeof(reals))


cdef inline outlined write_cov_factors(
    Writer* writer, Solution* solution, const Lanes* lanes, unsigned chosen
) noexcept nogil:
    """Write what the second pass needs, and leave the variances for write_errors."""
    cdef const Outputs* out = writer.out
    cdef Covariance* covariance = &writer.covariance
    cdef Lanes systems = over_systems(lanes.system, lanes.system + 1) if lanes.across else lanes[0]
    cdef isize n = writer.n
    chosen &= ~writer.factor_written
    invert_triangle(covariance, solution, writer.team)
    if solution.axis != NULL:
        write_cov_factor(
            &out.centred_cov_factor, covariance, solution, CENTRED_BASIS, &systems, chosen
        )
        shift_basis(solution.axis, covariance.inverse, n, n, n, writer.team)
    write_cov_factor(&out.cov_factor, covariance, solution, CALLERS_BASIS, &systems, chosen)
    if has(writer.options, POINT_VARIANCE):
        write_variance_at_point(writer.points, covariance, solution, &systems, chosen)
    if wants_errors(writer.options):
        find_variances(covariance, solution)
        find_products_of_rows(covariance, solution, writer.team)


cdef public outlined write_systems(
    Writer* writer, Solution* solution, const Lanes* lanes, unsigned chosen
) noexcept nogil:
    """Write the ranks and counts, and keep the degrees of freedom for the errors."""
    cdef reals count = count_of(solution.tally), n = splat(<double>writer.n), rank
    cdef isize lane, system
    if writer.square and bits((solution.rank < n) & ~solution.nonfinite) & chosen:
        writer.report.singular = True
    writer.empty = count == splat(0)
    writer.freedom = choose(count > solution.rank, count - solution.rank, splat(NAN))
    rank = keep(~solution.too_few_rows, choose(solution.nonfinite, splat(-1), solution.rank))
    if solution.order != NULL and bits((rank > splat(0)) & (rank < smaller(count, n))) & chosen:
        writer.report.short_rank = True
    for lane in range(1 if lanes.across else lanes.live):
        if chosen >> lane & 1:
            system = lane_system(lanes, lane)
            store_integer(&writer.out.rank, system, 0, <int64_t>lanes_of(&rank)[lane])
            store_integer(&writer.out.nobs, system, 0, <int64_t>solution.tally.count[lane])
            if writer.out.eliminated.data != NULL and solution.eliminated:
                address(&writer.out.eliminated, system, 0, 0)[0] = True
    if wants_inverse(writer.options):
        write_cov_factors(writer, solution, lanes, chosen)


cdef inline Lanes one_column(const Lanes* lanes, isize c) noexcept nogil:
    """Return the lanes of pack c of some right-hand sides, in either engine."""
    cdef Lanes column = lanes[0]
    column.column += c * LANES if lanes.across else c
    column.live -= c * LANES if lanes.across else 0
    return column


cdef inline mask loses_digits(
    const Axis* axis, pack* column, isize ld, isize n, reals exponent
) noexcept nogil:
    """Return the lanes whose polynomial, times 2^exponent, may suffer in the caller's basis.

    Its terms there may cancel, or its coefficients or powers come near the ends of the range.
    """
    cdef reals reach = mul_add(magnitude(axis.center), splat(2), axis.radius)
    cdef reals span = mul_add(magnitude(axis.exponent), splat(<double>(n - 1)), magnitude(exponent))
    return (span > splat(500 if DOUBLE else 60)) | (
        sum_of_terms(column, ld, n, reach)
        > sum_of_terms(column, ld, n, axis.radius) * splat(HARMLESS_GROWTH)
    )


cdef inline outlined write_centred(
    Writer* writer, Solution* solution, RightHandSides* sides, const Lanes* lanes, isize c,
    reals exponent, mask failed, unsigned chosen,
) noexcept nogil:
    """Write column c of a polynomial's coefficients in its own basis, and its axis."""
    cdef Lanes column = one_column(lanes, c)
    cdef unsigned cancelling
    cdef isize j
    exponent = exponent + exponent_in(solution, 0, CENTRED_BASIS)
    if writer.out.cancelling.data != NULL:
        cancelling = bits(
            loses_digits(solution.axis, sides.x + c, sides.width, writer.n, exponent) & ~failed
        )
        write_flags(&writer.out.cancelling, cancelling, &column, chosen)
        chosen &= cancelling
        if not chosen:
            return
    write_axis(&writer.out.axis, solution.axis, &column, chosen)
    cdef Power factor = power(exponent)
    for j in range(writer.n):
        sides.spare[j] = choose(failed, not_a_number(), times(sides.x[j * sides.width + c], factor))
    scatter(&writer.out.centred_x, &column, 0, writer.n, 1, sides.spare, 1, chosen)


cdef inline outlined write_floors(
    Writer* writer, Solution* solution, RightHandSides* sides, const Lanes* lanes, isize c,
    reals exponent, unsigned chosen,
) noexcept nogil:
    """Write how far one rounding of each term could move each coefficient, for fits in doubt."""
    cdef reals rounding = size_of_terms(&writer.covariance, sides.x + c, sides.width)
    cdef reals shift, doubt
    cdef isize i
    rounding = rounding * splat(writer.epsilon)
    doubt = rounding * splat(DOUBTFUL_ROUNDINGS)
    chosen &= bits(sides.rss[c] < doubt * doubt * writer.freedom)
    if not chosen:
        return
    shift = exponent_of(rounding)
    rounding, exponent = scaled(rounding, -shift), exponent + shift
    for i in range(writer.n):
        shift = exponent + unknown_exponent(solution, i)
        scatter_reals(
            &writer.out.error_floors, lanes, i, c,
            scaled(root(writer.covariance.variances[i]) * rounding, shift), chosen,
        )


cdef inline outlined write_errors(
    Writer* writer, Solution* solution, const Lanes* lanes, isize c, reals rss, reals exponent,
    pack* spare, unsigned chosen,
) noexcept nogil:
    """Write the errors and covariance of column c, whose scaled rss is NaN if it failed."""
    cdef reals deviation = root(rss / writer.freedom), shift = exponent_of(deviation)
    cdef reals unit = choose(rss == rss, splat(1), splat(NAN))
    cdef reals variance, doubled = (exponent + shift) * splat(2)
    cdef Lanes column = one_column(lanes, c)
    cdef pack* row = spare
    cdef isize i, j, n = writer.n
    deviation, exponent = scaled(deviation, -shift), exponent + shift
    variance = deviation * deviation
    if has(writer.options, UNSCALED_COVARIANCE):
        variance, doubled = unit, splat(0)
    if has(writer.options, UNSCALED_ERRORS):
        deviation, exponent = unit, splat(0)
    for i in range(n):
        shift = unknown_exponent(solution, i)
        scatter_reals(
            &writer.out.errors, lanes, i, c,
            scaled(root(writer.covariance.variances[i]) * deviation, shift + exponent),
            chosen,
        )
        if writer.out.covariance.data != NULL and not stopped_in_tile(writer.team, n, n):
            if writer.covariance.products == NULL:
                find_covariances(&writer.covariance, solution, i, n, spare)
            else:
                row = writer.covariance.products + i * n
            for j in range(n):
                spare[j] = times(
                    row[j] * variance, power(shift + doubled + unknown_exponent(solution, j))
                )
            scatter(&writer.out.covariance, &column, i * n, n, 1, spare, 1, chosen)


cdef public outlined write_sides(
    Writer* writer, Solution* solution, RightHandSides* sides, const Lanes* lanes, unsigned wanted
) noexcept nogil:
    """Bring each column of x to the caller's basis and units, or make it NaN if it failed."""
    cdef pack* x = sides.x
    cdef pack* spare = sides.spare
    cdef isize width = sides.width
    cdef unsigned chosen = wanted
    cdef Lanes column = lanes[0]
    cdef mask failed, lost = solution.nonfinite | solution.too_few_rows
    cdef reals exponent = splat(0), total, allowed
    cdef Power factor
    cdef int loss
    cdef isize j, c, n = writer.n
    cdef bint rescaled = sides.exponents != NULL or solution.axis != NULL
    if writer.square and not has(writer.options, BASIC):
        lost = lost | (solution.rank < splat(<double>n))
    if solution.axis != NULL:
        share_exponent(solution, x, n, width)
    for c in range(width):
        if sides.exponents != NULL:
            exponent = sides.exponents[c]
        if sides.answered != NULL:
            chosen = wanted & ~sides.answered[c]
        failed = lost | is_nonfinite(exponent)
        if writer.out.error_floors.data != NULL:
            write_floors(writer, solution, sides, lanes, c, exponent, chosen & bits(~failed))
        if solution.axis != NULL:
            if has(writer.options, CENTRED):
                write_centred(writer, solution, sides, lanes, c, exponent, failed, chosen)
            allowed = choose(failed, splat(NAN), allowed_error(solution.axis, x + c, width, n))
            loss = shift_coefficients(
                solution.axis, x + c, width, n, allowed, chosen, writer.team
            )
            if loss:
                writer.report.digits_lost |= loss
            for j in range(n):
                spare[j] = x[j * width + c]
        if solution.unscalings != NULL and bits(exponent == splat(0)) == ALL_LANES:
            for j in range(n):
                x[j * width + c] = times(x[j * width + c], solution.unscalings[j])
        elif rescaled:
            for j in range(n):
                factor = power(exponent + unknown_exponent(solution, j))
                x[j * width + c] = times(x[j * width + c], factor)
        if solution.axis != NULL:
            for j in range(n):  # what the caller's units have cost each coefficient
                factor = power(-exponent - unknown_exponent(solution, j))
                spare[j] = spare[j] - times(x[j * width + c], factor)
            total = sum_of_terms(
                spare, 1, n, magnitude(solution.axis.center) + solution.axis.radius
            )
            if bits(total > allowed) & chosen:
                writer.report.digits_lost |= OUT_OF_RANGE
        if bits(failed):
            for j in range(n):
                x[j * width + c] = choose(failed, not_a_number(), x[j * width + c])
        if writer.out.rss.data != NULL:
            total = choose(failed, splat(NAN), sides.rss[c])
            if wants_errors(writer.options):
                write_errors(writer, solution, lanes, c, total, exponent, spare, chosen)
            if bits(exponent == splat(0)) != ALL_LANES:
                total = scaled(total, exponent + exponent)
            total = keep(~writer.empty | solution.nonfinite, total)
            scatter_reals(&writer.out.rss, lanes, 0, c, total, chosen)
        if sides.answered != NULL:
            column.column = c
            scatter(&writer.out.x, &column, 0, n, 1, x + c, width, chosen)
    if sides.answered == NULL:
        scatter(&writer.out.x, lanes, 0, n, width, x, width, chosen)


cdef inline void write_triangles(
    void* context, PartialQR* qr, const Lanes* lanes, unsigned chosen
) noexcept nogil:
    """Write the chosen lanes' partial QRs. It is a TakePartialQR whose context is a Writer."""
    cdef Writer* writer = <Writer*>context
    write_partial_qr(writer.triangles, qr, lanes, writer.shifts, chosen)


cdef public outlined connect_writer(Writer* writer, const Job* job, Sink* sink) noexcept nogil:
    """Fill in the sink with the writer's two callbacks."""
    sink[0] = Sink(writer, write_solution, NULL)
    if job.operation == PARTIAL_QR:
        sink.take_partial_qr = write_triangles
