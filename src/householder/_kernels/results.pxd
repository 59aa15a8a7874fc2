"""Writes solutions, residuals, ranks and standard errors, in the caller's units."""

from libc.math cimport NAN
from libc.stdint cimport int64_t

from .job cimport OUT_OF_RANGE, SOLVE, Job, isize
from .pack cimport *
from .pivoted cimport Swaps, permute
from .polynomial cimport Axis, allowed_error, shift_basis, shift_coefficients, sum_of_terms
from .scaling cimport (
    Power,
    exponent_of,
    is_poisoned,
    not_a_number,
    power,
    scale_column,
    scaled,
    times,
    unscaled_rows,
)
from .source cimport Tally, count_of
from .substitute cimport Triangle, substitute
from .tile cimport Lanes, fill, lane_system, scatter, scatter_reals, store_integer
from .update cimport sum_of_squares
from .work cimport Arena, stopped_in_tile, take

cdef enum:
    INVERSE_COLUMNS = 12  # at a time, between looks for Ctrl-C

# What holds for every right-hand side of the systems in a tile.
ctypedef struct Outcome:
    reals rank
    reals freedom  # the residual's degrees of freedom; NaN where there are no errors to give
    mask poisoned  # NaN or Inf in the matrix
    mask starved  # too few rows
    mask empty
    reals* exponents  # of the matrix's columns, or NULL
    Power* factors  # what those come to where b is unscaled, or NULL
    Axis* axis  # or NULL
    pack* inverse  # of R, n x n
    pack* covariance  # for unit variance; its diagonal alone if no more is wanted


cdef inline bint wants_errors(const Job* job) noexcept nogil:
    return job.errors.data != NULL or job.covariance.data != NULL


cdef inline void lay_out_outcome(Outcome* outcome, Arena* arena, const Job* job) noexcept nogil:
    cdef isize size = job.n * job.n if wants_errors(job) else 0
    outcome.factors = NULL
    outcome.inverse = <pack*>take(arena, size, sizeof(pack))
    outcome.covariance = <pack*>take(arena, size, sizeof(pack))


cdef inline mask is_starved(const Job* job, Tally* tally) noexcept nogil:
    return count_of(tally) < splat(<double>job.min_rows)


cdef inline void write_systems(
    const Job* job, Outcome* outcome, Tally* tally, const Lanes* lanes, unsigned chosen
) noexcept nogil:
    """Complete an outcome whose rank, `poisoned` and `starved` are set, and write it."""
    cdef reals count = count_of(tally), n = splat(<double>job.n), rank
    cdef isize lane, system
    if job.operation == SOLVE and bits((outcome.rank < n) & ~outcome.poisoned) & chosen:
        job.report.singular = True
    outcome.empty = count == splat(0)
    outcome.freedom = choose((outcome.rank == n) & (count > n), count - n, splat(NAN))
    rank = keep(~outcome.starved, choose(outcome.poisoned, splat(-1), outcome.rank))
    for lane in range(1 if lanes.across else lanes.live):
        if chosen >> lane & 1:
            system = lane_system(lanes, lane)
            store_integer(&job.rank, system, 0, <int64_t>lanes_of(&rank)[lane])
            store_integer(&job.nobs, system, 0, <int64_t>tally.count[lane])


cdef inline void share_exponent(Outcome* outcome, pack* tile, isize n, isize width) noexcept nogil:
    """A change of basis mixes the unknowns, so they must first be in the same units."""
    cdef isize j
    for j in range(1, n if outcome.exponents != NULL else 0):
        scale_column(
            tile + j * width, 1, width, unscaled_rows(), outcome.exponents[0] - outcome.exponents[j]
        )


cdef inline reals unknown_exponent(Outcome* outcome, isize j) noexcept nogil:
    """The power of two between unknown j as computed and as the caller wants it."""
    cdef reals exponent = splat(0)
    if outcome.exponents != NULL:
        exponent = -outcome.exponents[j if outcome.axis == NULL else 0]
    if outcome.axis != NULL:
        exponent = exponent - outcome.axis.exponent * splat(<double>j)
    return exponent


cdef inline outlined find_covariance(
    const Job* job, Outcome* outcome, Triangle r, Swaps* column_swaps
) noexcept nogil:
    """R⁻¹R⁻ᴴ. Forming AᴴA instead would square the condition."""
    cdef pack* inverse = outcome.inverse
    cdef Triangle leading = r
    cdef pack total
    cdef isize i, j, c, n = job.n
    fill(inverse, n, n, n, constant(0))
    for j in range(n):
        inverse[j * n + j] = constant(1)
    for c from 0 <= c < n by INVERSE_COLUMNS:
        if stopped_in_tile(job.team, n, n):
            return
        leading.n = min(r.n, c + INVERSE_COLUMNS)  # the rows below stay 0
        substitute(leading, inverse + c, n, inverse + c, n, min(n - c, <isize>INVERSE_COLUMNS))
    if column_swaps != NULL:
        permute(column_swaps, inverse, n, n, 1, True)
    if outcome.axis != NULL:
        share_exponent(outcome, inverse, n, n)
        shift_basis(outcome.axis, inverse, n, n, n, job.team)
    for i in range(n):
        if stopped_in_tile(job.team, n, n):
            return
        outcome.covariance[i * n + i] = as_pack(sum_of_squares(inverse + i * n, 1, n))
        for j in range(i if job.covariance.data != NULL else 0):
            total = constant(0)
            for c in range(n):
                total = conj_mul_add(inverse[j * n + c], inverse[i * n + c], total)
            outcome.covariance[i * n + j], outcome.covariance[j * n + i] = total, conjugate(total)


cdef inline outlined write_errors(
    const Job* job, Outcome* outcome, const Lanes* lanes, isize c, reals rss, reals exponent,
    pack* spare, unsigned chosen,
) noexcept nogil:
    """For column c, whose scaled rss is NaN if it failed."""
    cdef reals deviation = root(rss / outcome.freedom), shift = exponent_of(deviation)
    cdef reals unit = choose(
        (outcome.rank == splat(<double>job.n)) & (rss == rss), splat(1), splat(NAN)
    )
    cdef reals variance, doubled = (exponent + shift) * splat(2)
    cdef Lanes column = lanes[0]
    cdef isize i, j, n = job.n
    deviation, exponent = scaled(deviation, -shift), exponent + shift
    variance = deviation * deviation
    if job.unscaled_covariance:
        variance, doubled = unit, splat(0)
    if job.unscaled_errors:
        deviation, exponent = unit, splat(0)
    column.column += c * LANES if lanes.across else c
    column.live -= c * LANES if lanes.across else 0
    for i in range(n):
        shift = unknown_exponent(outcome, i)
        scatter_reals(
            &job.errors, lanes, i, c,
            scaled(root(outcome.covariance[i * n + i].re) * deviation, shift + exponent), chosen,
        )
        if job.covariance.data != NULL and not stopped_in_tile(job.team, n, n):
            for j in range(n):
                spare[j] = times(
                    outcome.covariance[i * n + j] * variance,
                    power(shift + doubled + unknown_exponent(outcome, j)),
                )
            scatter(&job.covariance, &column, i * n, n, 1, spare, 1, chosen)


cdef inline outlined write_columns(
    const Job* job, Outcome* outcome, const Lanes* lanes, pack* x, isize width, reals* rss,
    reals* exponents, pack* spare, unsigned wanted, const unsigned* finished,
) noexcept nogil:
    """Write x (n x width) and what goes with it, in the lanes that are wanted and not finished.

    `exponents` are those of b. They and `finished`, which is for each column, may be NULL.
    """
    cdef unsigned chosen = wanted
    cdef Lanes column = lanes[0]
    cdef mask failed, lost = outcome.poisoned | outcome.starved
    cdef reals exponent = splat(0), total, allowed
    cdef Power factor
    cdef isize j, c, n = job.n
    cdef bint rescaled = exponents != NULL or outcome.axis != NULL
    if job.operation == SOLVE and not job.basic:
        lost = lost | (outcome.rank < splat(<double>n))
    if outcome.axis != NULL:
        share_exponent(outcome, x, n, width)
    for c in range(width):
        if exponents != NULL:
            exponent = exponents[c]
        if finished != NULL:
            chosen = wanted & ~finished[c]
        failed = lost | is_poisoned(exponent)
        if outcome.axis != NULL:
            allowed = choose(failed, splat(NAN), allowed_error(outcome.axis, x + c, width, n))
            shift_coefficients(job, outcome.axis, x + c, width, allowed, chosen)
            for j in range(n):
                spare[j] = x[j * width + c]
        if outcome.factors != NULL and bits(exponent == splat(0)) == ALL_LANES:
            for j in range(n):
                x[j * width + c] = times(x[j * width + c], outcome.factors[j])
        elif rescaled:
            for j in range(n):
                factor = power(exponent + unknown_exponent(outcome, j))
                x[j * width + c] = times(x[j * width + c], factor)
        if outcome.axis != NULL:
            for j in range(n):  # what the caller's units have cost each coefficient
                factor = power(-exponent - unknown_exponent(outcome, j))
                spare[j] = spare[j] - times(x[j * width + c], factor)
            total = sum_of_terms(spare, 1, n, magnitude(outcome.axis.center) + outcome.axis.radius)
            if bits(total > allowed) & chosen:
                job.report.digits_lost |= OUT_OF_RANGE
        for j in range(n if bits(failed) else 0):
            x[j * width + c] = choose(failed, not_a_number(), x[j * width + c])
        if job.rss.data != NULL:
            total = choose(failed, splat(NAN), rss[c])
            if wants_errors(job):
                write_errors(job, outcome, lanes, c, total, exponent, spare, chosen)
            if bits(exponent == splat(0)) != ALL_LANES:
                total = scaled(total, exponent + exponent)
            total = keep(~outcome.empty | outcome.poisoned, total)
            scatter_reals(&job.rss, lanes, 0, c, total, chosen)
        if finished != NULL:
            column.column = c
            scatter(&job.x, &column, 0, n, 1, x + c, width, chosen)
    if finished == NULL:
        scatter(&job.x, lanes, 0, n, width, x, width, chosen)
