"""The careful path of both engines: pivoted QR of scaled columns, the rank, and least norm."""

from libc.math cimport INFINITY, sqrt

from .blocked cimport Blocked, factor_blocked
from .fold cimport reflectors_of, take_tiles
from .graded cimport Grading, may_drown, remove_weights, start_grading, take_grading
from .job cimport LSTSQ, SOLVE, Job, Team, isize
from .lookahead cimport Lookahead
from .matrix cimport Matrix, column_length, column_major, entry, of_tile, set_entry, transposed
from .pack cimport *
from .pivoted cimport (
    Swaps,
    exchange,
    factor_lanes,
    permute,
    permute_reals,
    record_shared_swap,
    take_swaps,
    unscaled_weight,
)
from .rank cimport (
    faint_entry,
    find_rank,
    invert_diagonal,
    is_faint,
    noise_level,
    rounding_level,
    tolerance,
)
from .reflector cimport Reflector, from_lapack
from .scaling cimport HEADROOM, TARGET, highest_of, is_poisoned, scaled
from .substitute cimport adjoint_of, substitute, upper_triangle
from .tile cimport Lanes, fill, row_length
from .update cimport apply_reflectors, sum_of_squares
from .work cimport Arena, stopped, take

ctypedef struct Factors:
    Matrix matrix
    isize rows, columns, steps
    Reflector* reflectors
    pack* inverses  # of the diagonal, up to the rank
    Swaps row_swaps
    Swaps column_swaps

ctypedef struct Decomposition:
    Factors first  # of the matrix, followed by any rows for ridge
    Factors second  # of the adjoint of R's leading rows, where the rank is short
    isize data_rows  # those whose residuals are still to be summed
    reals* exponents  # of the scaled columns, in the caller's order
    reals* lengths
    reals* judged  # the column weights under which the rank is judged, in pivot order
    reals* metric  # x = metric * z, and z is to be shortest
    reals* weights
    reals* preferences  # the weights by which columns are pivoted, in the caller's order
    reals* levels  # of the rows as given, if they have weights
    Grading grading
    Lanes lanes  # the systems
    mask unscaled  # lanes whose columns are pivoted at their true lengths
    mask by_length  # lanes whose rank is settled, and whose longest columns come first
    bint clearing  # the second engine is to clear the rounding of heavy rows
    pack* probe
    reals rank
    mask poisoned
    bint least_norm  # some lane needs the second factors
    Blocked* blocked  # the second engine, or NULL
    isize* places
    Team* team


cdef inline void lay_out_factors(
    Factors* factors, Arena* arena, isize rows, isize columns, bint shared
) noexcept nogil:
    cdef isize steps = min(rows, columns)
    factors.inverses = <pack*>take(arena, steps, sizeof(pack))
    factors.row_swaps = take_swaps(arena, steps)
    factors.column_swaps = take_swaps(arena, columns if shared else steps)
    if shared:
        factors.reflectors = <Reflector*>take(arena, steps, sizeof(Reflector))
        factors.matrix = column_major(
            take(arena, column_length(rows) * columns, sizeof(scalar)), rows
        )


cdef inline bint needs_least_norm(const Job* job) noexcept nogil:
    return job.operation != SOLVE and not job.upper


cdef inline void lay_out_decomposition(
    Decomposition* work, Arena* arena, const Job* job, isize rows, Blocked* blocked
) noexcept nogil:
    cdef isize n = job.n, steps = min(rows, n) if needs_least_norm(job) else 0
    work.blocked, work.team = blocked, job.team
    lay_out_factors(&work.first, arena, rows, n, blocked != NULL)
    lay_out_factors(&work.second, arena, n, steps, blocked != NULL)
    if blocked == NULL:
        work.second.matrix = of_tile(
            take_tiles(arena, 1, n, row_length(steps)).first, row_length(steps)
        )
    else:
        work.places = <isize*>take(arena, 2 * n, sizeof(isize))
    work.lengths = <reals*>take(arena, n, sizeof(reals))
    work.judged = <reals*>take(arena, n, sizeof(reals))
    work.metric = <reals*>take(arena, n, sizeof(reals))
    work.weights = <reals*>take(arena, n, sizeof(reals))
    work.preferences = <reals*>take(arena, n, sizeof(reals))
    work.grading.graded = no_lanes()
    if job.weights.data != NULL:
        work.levels = <reals*>take(arena, rows, sizeof(reals))
        work.grading = take_grading(arena, rows, n)
    work.probe = <pack*>take(arena, 2 * n, sizeof(pack))


cdef inline void factor_shared(
    Decomposition* work, Factors* factors, bint pivoted, bint graded
) noexcept nogil:
    cdef Blocked* blocked = work.blocked
    cdef isize* place = work.places
    cdef isize* column = work.places + factors.columns
    cdef isize j, target
    blocked.matrix, blocked.rows, blocked.columns = factors.matrix, factors.rows, factors.columns
    # Pivots within a factor of two reveal the rank as well as exact ones, and fill whole panels.
    blocked.pivoting.slack = 0.5
    blocked.pivoting.row_swaps = only_if(graded, &factors.row_swaps)
    factors.row_swaps.count = factors.column_swaps.count = 0
    for j in range(factors.columns):
        blocked.pivoting.weights[j] = lanes_of(work.weights + j)[0]
        place[j] = column[j] = j
    factor_blocked(blocked, pivoted)
    for j in range(factors.steps):
        factors.reflectors[j] = from_lapack(broadcast(<char*>(blocked.taus + j), sizeof(real)))
    for j in range(factors.columns if pivoted else 0):
        target = place[blocked.pivoting.order[j]]
        record_shared_swap(&factors.column_swaps, target)
        column[target] = column[j]
        place[column[j]] = target


cdef inline void factor_with_pivots(
    Decomposition* work, Factors* factors, isize rows, isize columns, bint pivoted, bint graded,
    Grading* grading,
) noexcept nogil:
    """Pivot by work.weights. Lanes always pivot fully, so that none depends on another's needs."""
    cdef pack* tile = <pack*>factors.matrix.data
    cdef isize ld = factors.matrix.row // <isize>sizeof(pack)
    factors.rows, factors.columns, factors.steps = rows, columns, min(rows, columns)
    if work.blocked != NULL:
        work.blocked.grading = grading if work.clearing else NULL
        factor_shared(work, factors, pivoted, graded)
        return
    factors.reflectors = reflectors_of(tile, ld)
    factor_lanes(
        tile, ld, rows, columns, columns, work.weights, &factors.column_swaps, &factors.row_swaps,
        work.team, grading,
    )


cdef inline void choose_metrics(const Job* job, Decomposition* work, reals count) noexcept nogil:
    """The rank rules: in which units the columns are judged, and in which x is to be shortest."""
    cdef reals highest = highest_of(work.exponents, job.n), noise = splat(0), raw, unit
    cdef mask counts, dwarfed, tiny
    cdef isize c
    work.poisoned = is_poisoned(highest)
    for c in range(job.n):
        work.metric[c] = scaled(
            splat(1), larger(work.exponents[c] - highest, splat(-HEADROOM)) - splat(TARGET)
        )
        if job.operation == LSTSQ and job.rcond < 0:
            noise = larger(noise, work.lengths[c] * work.metric[c] * noise_level(count, job.n))
    for c in range(job.n):
        counts = work.lengths[c] > splat(0)
        dwarfed = counts & (work.lengths[c] * work.metric[c] < noise)
        if bits(dwarfed):
            tiny = scaled(work.lengths[c], work.exponents[c]) * splat(2) < faint_entry()
            counts = counts & ~(dwarfed & tiny) & ~is_faint(job, work.lanes, c, dwarfed & ~tiny)
        raw, unit = keep(counts, work.metric[c]), keep(counts, splat(1) / work.lengths[c])
        work.judged[c] = raw if job.rcond >= 0 else unit
        work.metric[c] = raw if job.rcond >= 0 or job.operation == LSTSQ else unit
        work.metric[c] = work.metric[c] * power_of_two(splat(TARGET))


cdef inline void judge_rank(
    const Job* job, Decomposition* work, isize steps, reals count
) noexcept nogil:
    work.rank = find_rank(
        work.first.matrix, steps, job.n, work.judged, tolerance(job, count), work.first.inverses,
        work.probe, job.team,
    )


cdef inline void judge_without_weights(
    const Job* job, Decomposition* work, reals count
) noexcept nogil:
    """Weights must not lower the rank, so graded lanes are judged again with their rows level."""
    cdef Factors* first = &work.first
    cdef Matrix bare = transposed(work.second.matrix)
    cdef mask doubted = work.grading.graded & (work.rank < splat(<double>first.steps))
    if job.rcond >= 0 or not bits(doubted):
        return
    remove_weights(&work.grading, first.matrix, first.steps, job.n, bare, work.weights)
    work.rank = larger(work.rank, keep(doubted, find_rank(
        bare, first.steps, job.n, work.weights, tolerance(job, count), first.inverses, work.probe,
        job.team,
    )))


cdef inline mask is_short(const Job* job, Decomposition* work) noexcept nogil:
    return (work.rank < splat(<double>job.n)) & ~work.poisoned


cdef inline void factor_leading_rows(
    const Job* job, Decomposition* work, reals count
) noexcept nogil:
    """Factor the adjoint of R's leading rows, whose range holds the solution of least norm."""
    cdef isize i, j, n = job.n, steps = work.first.steps
    cdef reals size, tail, low = splat(INFINITY), high = splat(0)
    cdef mask counts
    cdef pack value
    cdef bint graded
    if work.blocked != NULL:
        steps = <isize>lanes_of(&work.rank)[0]
    permute_reals(&work.first.column_swaps, work.lengths)
    for j in range(n):
        size = work.lengths[j] * work.metric[j]
        low, high = choose(size > splat(0), smaller(low, size), low), larger(high, size)
        # The rounding at the foot of a long dependent column must not pass for a short column.
        size = work.lengths[j] * rounding_level(job, larger(count, splat(8)))
        counts, tail = ~work.by_length | (splat(<double>j) < work.rank), splat(0)
        for i in range(steps - 1, -1, -1):
            value = constant(0) if i > j else keep(
                splat(<double>i) < work.rank, conjugate(entry(work.first.matrix, i, j))
            )
            tail = add_square(value, tail)
            counts = counts | (tail > size * size)
            set_entry(work.second.matrix, j, i, keep(counts, value) * work.metric[j])
        work.weights[j] = splat(1)
    # Columns of unlike lengths are graded rows here.
    graded = bits(high > low * splat(16))
    factor_with_pivots(work, &work.second, n, steps, graded, graded, NULL)
    invert_diagonal(work.second.matrix, steps, work.rank, work.second.inverses)


cdef inline bint must_clear(Decomposition* work) noexcept nogil:
    """Clearing slows the second engine much, so it first tries without."""
    cdef Factors* first = &work.first
    if work.blocked == NULL or work.clearing or not bits(work.grading.graded):
        return False
    permute_reals(&first.row_swaps, work.grading.levels)
    work.clearing = bits(work.rank < splat(<double>first.steps)) or may_drown(
        &work.grading, first.matrix, first.rows, first.steps, work.blocked.pivoting.order
    )
    return work.clearing


cdef inline bint must_judge_again(const Job* job, Decomposition* work) noexcept nogil:
    """A short rank shows only if columns are pivoted as they are judged, or rounding is cleared."""
    cdef mask doubted = work.unscaled & is_short(job, work), cleared = work.grading.graded
    cdef isize j
    for j in range(work.first.steps if bits(doubted & cleared) else 0):
        cleared = cleared & (
            (splat(<double>j) < work.rank) | (entry(work.first.matrix, j, j).re == splat(0))
        )
    doubted = doubted & ~cleared
    work.unscaled = work.unscaled & ~doubted
    return bits(doubted)


cdef inline bint must_sort(const Job* job, Decomposition* work, reals highest) noexcept nogil:
    """Where lstsq's columns differ greatly in length, the least norm would exploit the rounding
    of the long ones. It can be told apart if they are pivoted first, and dependent ones last."""
    cdef reals low = splat(INFINITY), high = splat(0)
    cdef Swaps* swaps = &work.first.column_swaps
    cdef isize j
    if job.operation != LSTSQ or job.rcond >= 0 or bits(work.by_length):
        return False
    for j in range(job.n):
        low = choose(work.metric[j] > splat(0), smaller(low, work.metric[j]), low)
        high = larger(high, work.metric[j])
    work.by_length = is_short(job, work) & (low < high * splat(8 * sqrt(EPSILON)))
    if not bits(work.by_length):
        return False
    for j in range(job.n):
        work.preferences[j] = keep(splat(<double>j) < work.rank, splat(1))
    for j in range(swaps.count - 1, -1, -1):
        exchange(swaps, j, work.preferences, 1, 1, 1, 1)
    for j in range(job.n):
        work.preferences[j] = work.preferences[j] * larger(
            unscaled_weight(work.exponents[j], highest), splat(TINY)
        )
    return True


cdef inline bint may_try_again(const Job* job) noexcept nogil:
    return job.weights.data != NULL or job.operation == LSTSQ


cdef inline bint decompose(
    const Job* job, Decomposition* work, isize rows, reals count, bint again
) noexcept nogil:
    """Factor work.first.matrix. While this returns False, restore the matrix and call it `again`.

    Graded rows keep their digits only if columns are pivoted at their true lengths, so weighted
    fits try that first. A lane that needs no other try gets the same bits from each.
    """
    cdef bint weighted = job.weights.data != NULL
    cdef reals highest = highest_of(work.exponents, job.n), settled
    cdef Factors* first = &work.first
    cdef isize i, c
    if not again:
        work.unscaled = splat(weighted and job.rcond < 0 and rows >= job.n) > splat(0)
        work.by_length, work.clearing, work.rank = no_lanes(), False, splat(0)
    choose_metrics(job, work, count)
    for c in range(job.n):
        work.weights[c] = choose(
            work.unscaled & (work.judged[c] > splat(0)),
            unscaled_weight(work.exponents[c], highest), work.judged[c],
        )
        if bits(work.by_length):
            work.weights[c] = choose(work.by_length, work.preferences[c], work.weights[c])
    if weighted:
        for i in range(rows):
            work.grading.levels[i] = work.levels[i]
        start_grading(&work.grading, first.matrix, rows, job.n, rounding_level(job, count))
    factor_with_pivots(
        work, first, rows, job.n, True, weighted or job.ridge != NULL,
        only_if(weighted, &work.grading),
    )
    permute_reals(&first.column_swaps, work.judged)
    settled = work.rank
    judge_rank(job, work, first.steps, count)
    if work.blocked != NULL and stopped(job.team):
        return True
    if must_clear(work):
        return False
    if bits(work.grading.graded | work.by_length):
        judge_without_weights(job, work, count)
        work.rank = choose(work.by_length, settled, work.rank)
        invert_diagonal(first.matrix, first.steps, work.rank, first.inverses)
    work.least_norm = needs_least_norm(job) and bits(is_short(job, work))
    if work.least_norm:
        if must_judge_again(job, work) or must_sort(job, work, highest):
            return False
        permute_reals(&first.column_swaps, work.metric)
        factor_leading_rows(job, work, count)
    return True


cdef inline void multiply(
    Factors* factors, pack* tile, isize ld, isize columns, bint adjoint, Lookahead* ahead
) noexcept nogil:
    """By the Q or Qᴴ that includes the row swaps."""
    if adjoint:
        permute(&factors.row_swaps, tile, ld, columns, 1, False)
    apply_reflectors(
        factors.matrix, factors.reflectors, factors.steps, factors.rows, tile, ld, columns, adjoint,
        False, ahead,
    )
    if not adjoint:
        permute(&factors.row_swaps, tile, ld, columns, 1, True)


cdef inline mask is_unexplained(Decomposition* work, isize i) noexcept nogil:
    """Whether row i of R may leave a residual."""
    return (work.rank <= splat(<double>i)) | work.by_length


cdef inline void shorten(
    const Job* job, Decomposition* work, pack* b, isize ld, isize width, pack* x, pack* z
) noexcept nogil:
    """Give lanes of short rank their x of least norm, and take what it explains out of b."""
    cdef Factors* second = &work.second
    cdef mask short_rank = is_short(job, work)
    cdef isize i, j, c, n = job.n
    fill(z, width, n, width, constant(0))
    for i in range(second.steps):
        for c in range(width):
            z[i * width + c] = keep(splat(<double>i) < work.rank, b[i * ld + c])
    permute(&second.column_swaps, z, width, width, 1, False)
    substitute(
        adjoint_of(upper_triangle(second.matrix, second.steps, second.inverses)), z, width, z,
        width, width,
    )
    multiply(second, z, width, width, False, NULL)
    for j in range(n):
        for c in range(width):
            x[j * width + c] = choose(
                short_rank, z[j * width + c] * work.metric[j], x[j * width + c]
            )
    for i in range(work.first.steps):
        for j in range(i, n if bits(is_unexplained(work, i)) else i):
            for c in range(width):
                b[i * ld + c] = mul_sub(
                    entry(work.first.matrix, i, j), x[j * width + c], b[i * ld + c]
                )


cdef inline outlined solve_columns(
    const Job* job, Decomposition* work, pack* b, isize ld, isize width, pack* x, pack* spare,
    reals* rss,
) noexcept nogil:
    """Solve for the columns of b, already multiplied by Qᴴ, and add their squared residuals to rss.

    x and `spare` hold n x width packs each.
    """
    cdef Factors* first = &work.first
    cdef isize i, c
    substitute(upper_triangle(first.matrix, first.steps, first.inverses), b, ld, x, width, width)
    fill(x + first.steps * width, width, job.n - first.steps, width, constant(0))
    if work.least_norm:
        shorten(job, work, b, ld, width, x, spare)
    permute(&first.column_swaps, x, width, width, 1, True)
    if job.rss.data == NULL:
        return
    for i in range(first.steps):
        for c in range(width):
            b[i * ld + c] = keep(is_unexplained(work, i), b[i * ld + c])
    if job.ridge != NULL:  # the ridge term is no part of rss
        multiply(first, b, ld, width, False, NULL)
    for c in range(width):
        rss[c] = rss[c] + sum_of_squares(b + c, ld, work.data_rows)
