"""Writes solutions, sums of squares, ranks and standard errors, in the caller's units."""

from libc.math cimport NAN
from libc.stdint cimport int64_t

from ..base.arena cimport Arena, take
from ..base.job cimport OUT_OF_RANGE, SOLVE, SUMMARISE, Job, Operation, Report
from ..base.options cimport (
    BASIC,
    COVARIANCE,
    ERRORS,
    UNSCALED_COVARIANCE,
    UNSCALED_ERRORS,
    Options,
    has,
)
from ..base.requests cimport Outputs, Triangles
from ..base.tasks cimport Team, stopped_in_tile
from ..base.views cimport isize
from ..qr.scaling cimport Power, exponent_of, is_poisoned, not_a_number, power, scaled, times
from ..simd.pack cimport *
from ..tiles.gather cimport scatter, scatter_reals, store_integer
from ..tiles.tile cimport Lanes, lane_system
from .covariance cimport Covariance, find_covariance, take_covariance
from .loader cimport count_of
from .polynomial cimport allowed_error, shift_coefficients, sum_of_terms
from .solution cimport Sides, Sink, Solution, share_exponent, unknown_exponent
from .summary cimport Summary
from .triangles cimport write_summary

# The last stage of a fit.
ctypedef struct Writer:
    const Outputs* out
    const Triangles* triangles
    isize n
    Options options
    bint square  # a short rank means singular
    Report* report
    Team* team
    reals freedom  # the residual's degrees of freedom; NaN where there are no errors to give
    mask empty
    Covariance covariance
    reals* shifts


cdef inline bint wants_errors(Options options) noexcept nogil:
    return has(options, ERRORS) or has(options, COVARIANCE)


cdef inline void lay_out_writer(
    Writer* writer, Arena* arena, const Job* job, const Outputs* out, const Triangles* triangles
) noexcept nogil:
    cdef isize n = job.shape.n
    writer.out, writer.triangles, writer.n, writer.options = out, triangles, n, job.options
    writer.square, writer.report, writer.team = job.operation == SOLVE, job.report, job.team
    if wants_errors(job.options):
        writer.covariance = take_covariance(arena, n, whole=has(job.options, COVARIANCE))
    if job.operation == SUMMARISE:
        writer.shifts = <reals*>take(arena, n + 1, sizeof(reals))


cdef inline compiled_once write_systems(
    Writer* writer, Solution* solution, const Lanes* lanes, unsigned chosen
) noexcept nogil:
    """Write what the right-hand sides share, and get ready for them."""
    cdef reals count = count_of(solution.tally), n = splat(<double>writer.n), rank
    cdef isize lane, system
    if writer.square and bits((solution.rank < n) & ~solution.poisoned) & chosen:
        writer.report.singular = True
    writer.empty = count == splat(0)
    writer.freedom = choose((solution.rank == n) & (count > n), count - n, splat(NAN))
    rank = keep(~solution.starved, choose(solution.poisoned, splat(-1), solution.rank))
    for lane in range(1 if lanes.across else lanes.live):
        if chosen >> lane & 1:
            system = lane_system(lanes, lane)
            store_integer(&writer.out.rank, system, 0, <int64_t>lanes_of(&rank)[lane])
            store_integer(&writer.out.nobs, system, 0, <int64_t>solution.tally.count[lane])
    if wants_errors(writer.options):
        find_covariance(&writer.covariance, solution, writer.team)


cdef inline outlined write_errors(
    Writer* writer, Solution* solution, const Lanes* lanes, isize c, reals rss, reals exponent,
    pack* spare, unsigned chosen,
) noexcept nogil:
    """For column c, whose scaled rss is NaN if it failed."""
    cdef reals deviation = root(rss / writer.freedom), shift = exponent_of(deviation)
    cdef reals unit = choose(
        (solution.rank == splat(<double>writer.n)) & (rss == rss), splat(1), splat(NAN)
    )
    cdef reals variance, doubled = (exponent + shift) * splat(2)
    cdef Lanes column = lanes[0]
    cdef isize i, j, n = writer.n
    deviation, exponent = scaled(deviation, -shift), exponent + shift
    variance = deviation * deviation
    if has(writer.options, UNSCALED_COVARIANCE):
        variance, doubled = unit, splat(0)
    if has(writer.options, UNSCALED_ERRORS):
        deviation, exponent = unit, splat(0)
    column.column += c * LANES if lanes.across else c
    column.live -= c * LANES if lanes.across else 0
    for i in range(n):
        shift = unknown_exponent(solution, i)
        scatter_reals(
            &writer.out.errors, lanes, i, c,
            scaled(root(writer.covariance.entries[i * n + i].re) * deviation, shift + exponent),
            chosen,
        )
        if writer.out.covariance.data != NULL and not stopped_in_tile(writer.team, n, n):
            for j in range(n):
                spare[j] = times(
                    writer.covariance.entries[i * n + j] * variance,
                    power(shift + doubled + unknown_exponent(solution, j)),
                )
            scatter(&writer.out.covariance, &column, i * n, n, 1, spare, 1, chosen)


cdef inline compiled_once write_sides(
    Writer* writer, Solution* solution, Sides* sides, const Lanes* lanes, unsigned wanted
) noexcept nogil:
    """Write x and what goes with it, in the lanes that are wanted and not finished."""
    cdef pack* x = sides.x
    cdef pack* spare = sides.spare
    cdef isize width = sides.width
    cdef unsigned chosen = wanted
    cdef Lanes column = lanes[0]
    cdef mask failed, lost = solution.poisoned | solution.starved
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
        if sides.finished != NULL:
            chosen = wanted & ~sides.finished[c]
        failed = lost | is_poisoned(exponent)
        if solution.axis != NULL:
            allowed = choose(failed, splat(NAN), allowed_error(solution.axis, x + c, width, n))
            loss = shift_coefficients(
                solution.axis, x + c, width, n, allowed, chosen, writer.team
            )
            if loss:
                writer.report.digits_lost |= loss
            for j in range(n):
                spare[j] = x[j * width + c]
        if solution.factors != NULL and bits(exponent == splat(0)) == ALL_LANES:
            for j in range(n):
                x[j * width + c] = times(x[j * width + c], solution.factors[j])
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
        for j in range(n if bits(failed) else 0):
            x[j * width + c] = choose(failed, not_a_number(), x[j * width + c])
        if writer.out.rss.data != NULL:
            total = choose(failed, splat(NAN), sides.rss[c])
            if wants_errors(writer.options):
                write_errors(writer, solution, lanes, c, total, exponent, spare, chosen)
            if bits(exponent == splat(0)) != ALL_LANES:
                total = scaled(total, exponent + exponent)
            total = keep(~writer.empty | solution.poisoned, total)
            scatter_reals(&writer.out.rss, lanes, 0, c, total, chosen)
        if sides.finished != NULL:
            column.column = c
            scatter(&writer.out.x, &column, 0, n, 1, x + c, width, chosen)
    if sides.finished == NULL:
        scatter(&writer.out.x, lanes, 0, n, width, x, width, chosen)


cdef inline void write_solution(
    void* writer, Solution* solution, Sides* sides, const Lanes* lanes, unsigned chosen
) noexcept nogil:
    write_systems(<Writer*>writer, solution, lanes, chosen)
    write_sides(<Writer*>writer, solution, sides, lanes, chosen)


cdef inline void write_triangles(
    void* writer, Summary* summary, const Lanes* lanes, unsigned chosen
) noexcept nogil:
    write_summary((<Writer*>writer).triangles, summary, lanes, (<Writer*>writer).shifts, chosen)


cdef inline Sink sink_of(Writer* writer, Operation operation) noexcept nogil:
    cdef Sink sink = Sink(writer, write_solution, NULL)
    if operation == SUMMARISE:
        sink.take_summary = write_triangles
    return sink
