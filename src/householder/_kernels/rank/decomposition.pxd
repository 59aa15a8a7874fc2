"""The rank-revealing solve of both engines: pivoted QR of scaled columns, the rank, and least norm.

It is the complete orthogonal decomposition of LAPACK's gelsy, with rules for weights and units.
"""

from libc.math cimport INFINITY, sqrt

from ..base.arena cimport Arena, take
from ..base.job cimport SOLVE, Job
from ..base.options cimport ALREADY_TRIANGULAR, ENTRIES, RIDGE, WEIGHTS, has
from ..base.requests cimport EQUILIBRATED, WITHOUT_NOISE, RankRule
from ..base.tasks cimport Team, stopped
from ..base.views cimport View, isize
from ..qr.blocked cimport (
    COLUMN_PIVOTS,
    NO_PIVOTS,
    ROW_AND_COLUMN_PIVOTS,
    Blocked,
    Pivots,
    factor_blocked,
)
from ..qr.elimination cimport REFLECTORS, Elimination, eliminate, multiply_by_upper
from ..qr.graded cimport (
    Grading,
    bound_rounding,
    level_by_size,
    may_drown,
    remove_weights,
    start_grading,
    take_grading,
    weigh_as_bare,
)
from ..qr.multiply cimport BY_ADJOINT, BY_Q, FULL_TILE, Direction, apply_reflectors
from ..qr.pivoted cimport (
    FORWARD,
    UNDO,
    Swaps,
    adopt_swaps,
    exchange,
    factor_pivoted,
    permute,
    permute_reals,
    record_shared_swap,
    take_swaps,
    unscaled_weight,
)
from ..qr.reduction cimport reflectors_of, take_tiles
from ..qr.scaling cimport HEADROOM, TARGET, highest_of, is_poisoned, scaled
from ..simd.pack cimport *
from ..steps.back_substitution cimport adjoint_of, substitute, upper_triangle
from ..steps.reflector cimport Reflector, from_lapack
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport (
    PER_LANE,
    SHARED,
    Holding,
    Matrix,
    column_length,
    column_major,
    entry,
    of_tile,
    set_entry,
    transposed,
)
from ..tiles.prefetch cimport Lookahead
from ..tiles.tile cimport Lanes, fill, row_length
from .estimates cimport find_rank, inverse_norm, invert_diagonal
from .rule cimport drops_noise, faint_entry, is_faint, noise_level, rounding_level, tolerance

ctypedef struct Factors:
    Matrix matrix
    isize rows, columns, steps
    Reflector* reflectors
    pack* inverses  # of the diagonal, up to the rank
    Swaps row_swaps
    Swaps column_swaps

cdef enum Try:
    FIRST_TRY
    ANOTHER_TRY

ctypedef struct Decomposition:
    const RankRule* rule
    isize n
    bint weighted, damped
    bint shortest  # a short rank is to get the solution of least norm
    const View* entries  # for the noise rule
    isize entry_rows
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
    mask as_bare  # lanes whose columns are pivoted at their sizes without the weights
    mask by_length  # lanes whose rank is settled, and whose longest columns come first
    bint eliminating  # graded rows are to be eliminated before they are reflected
    Swaps eliminated_rows, eliminated_columns
    pack* probe
    reals rank
    mask poisoned
    bint done
    bint least_norm  # some lane needs the second factors
    Blocked* blocked  # for one matrix at a time, or NULL
    isize* places
    Team* team


cdef inline void lay_out_factors(
    Factors* factors, Arena* arena, isize rows, isize columns, Holding holding
) noexcept nogil:
    cdef bint shared = holding == SHARED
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
    return job.operation != SOLVE and not has(job.options, ALREADY_TRIANGULAR)


cdef inline void lay_out_decomposition(
    Decomposition* work, Arena* arena, const Job* job, const RankRule* rule, const View* a,
    isize rows, Blocked* blocked,
) noexcept nogil:
    cdef isize n = job.shape.n, steps = min(rows, n) if needs_least_norm(job) else 0
    work.rule, work.n, work.shortest = rule, n, needs_least_norm(job)
    work.weighted, work.damped = has(job.options, WEIGHTS), has(job.options, RIDGE)
    work.entries, work.entry_rows = a, job.shape.m
    if has(job.options, ENTRIES):
        work.entries, work.entry_rows = &rule.entries, rule.entries.rows
    work.blocked, work.team = blocked, job.team
    cdef Holding holding = PER_LANE if blocked == NULL else SHARED
    lay_out_factors(&work.first, arena, rows, n, holding)
    lay_out_factors(&work.second, arena, n, steps, holding)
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
    if work.weighted:
        work.levels = <reals*>take(arena, rows, sizeof(reals))
        work.grading = take_grading(arena, rows, n)
        work.eliminated_rows = take_swaps(arena, steps)
        work.eliminated_columns = take_swaps(arena, steps)
    work.probe = <pack*>take(arena, 2 * n, sizeof(pack))


cdef inline void factor_shared(
    Decomposition* work, Factors* factors, Pivots pivots
) noexcept nogil:
    cdef Blocked* blocked = work.blocked
    cdef isize* place = work.places
    cdef isize* column = work.places + factors.columns
    cdef isize j, target
    blocked.matrix, blocked.rows, blocked.columns = factors.matrix, factors.rows, factors.columns
    # Pivots within a factor of two reveal the rank as well as exact ones, and fill whole panels.
    blocked.pivoting.slack = 0.5
    blocked.pivoting.row_swaps = only_if(pivots == ROW_AND_COLUMN_PIVOTS, &factors.row_swaps)
    factors.row_swaps.count = factors.column_swaps.count = 0
    for j in range(factors.columns):
        blocked.pivoting.weights[j] = lanes_of(work.weights + j)[0]
        place[j] = column[j] = j
    factor_blocked(blocked, pivots)
    for j in range(factors.steps):
        factors.reflectors[j] = from_lapack(broadcast(<char*>(blocked.taus + j), sizeof(real)))
    for j in range(factors.columns if pivots != NO_PIVOTS else 0):
        target = place[blocked.pivoting.order[j]]
        record_shared_swap(&factors.column_swaps, target)
        column[target] = column[j]
        place[column[j]] = target


cdef inline void factor_with_pivots(
    Decomposition* work, Factors* factors, isize rows, isize columns, Pivots pivots
) noexcept nogil:
    """Pivot by work.weights. Lanes pivot fully, so that none depends on another's needs. Only the
    graded ones heed NO_PIVOTS."""
    cdef pack* tile = <pack*>factors.matrix.data
    cdef isize ld = factors.matrix.row // <isize>sizeof(pack)
    factors.rows, factors.columns, factors.steps = rows, columns, min(rows, columns)
    if work.blocked != NULL:
        factor_shared(work, factors, pivots)
        return
    factors.reflectors = reflectors_of(tile, ld)
    factor_pivoted(
        tile, ld, rows, columns, columns, work.weights, &factors.column_swaps, &factors.row_swaps,
        ~work.grading.graded if pivots == NO_PIVOTS else every_lane(), work.team,
    )


cdef inline void factor_by_elimination(Decomposition* work, isize rows, reals count) noexcept nogil:
    """The graded lanes as L U and then L as Q R, where the elimination has chosen all pivots."""
    cdef Factors* first = &work.first
    cdef Elimination elimination = Elimination(
        first.matrix, rows, work.n, work.n, transposed(work.second.matrix), &work.grading,
        work.weights, &work.eliminated_columns, &work.eliminated_rows, work.team,
    )
    cdef reals rank
    bound_rounding(
        &work.grading, first.matrix, rows, work.n, rounding_level(work.rule, count, work.n)
    )
    eliminate(&elimination, &rank)
    factor_with_pivots(work, first, rows, work.n, NO_PIVOTS)
    adopt_swaps(&first.row_swaps, &work.eliminated_rows, work.grading.graded)
    adopt_swaps(&first.column_swaps, &work.eliminated_columns, work.grading.graded)
    multiply_by_upper(&elimination, REFLECTORS, work.probe)


cdef inline void choose_metrics(Decomposition* work, reals count) noexcept nogil:
    """The rank rules: in which units the columns are judged, and in which x is to be shortest."""
    cdef reals highest = highest_of(work.exponents, work.n), noise = splat(0), raw, unit
    cdef mask counts, dwarfed, tiny
    cdef isize c
    work.poisoned = is_poisoned(highest)
    for c in range(work.n):
        work.metric[c] = scaled(
            splat(1), larger(work.exponents[c] - highest, splat(-HEADROOM)) - splat(TARGET)
        )
        if drops_noise(work.rule):
            noise = larger(noise, work.lengths[c] * work.metric[c] * noise_level(count, work.n))
    for c in range(work.n):
        counts = work.lengths[c] > splat(0)
        dwarfed = counts & (work.lengths[c] * work.metric[c] < noise)
        if bits(dwarfed):
            tiny = scaled(work.lengths[c], work.exponents[c]) * splat(2) < faint_entry()
            counts = counts & ~(dwarfed & tiny) & ~is_faint(
                work.entries, work.entry_rows, work.lanes, c, dwarfed & ~tiny, work.team
            )
        raw, unit = keep(counts, work.metric[c]), keep(counts, splat(1) / work.lengths[c])
        work.judged[c] = raw if work.rule.rcond >= 0 else unit
        work.metric[c] = raw if work.rule.rcond >= 0 or drops_noise(work.rule) else unit
        work.metric[c] = work.metric[c] * power_of_two(splat(TARGET))


cdef inline void judge_rank(
    Decomposition* work, isize steps, reals count
) noexcept nogil:
    work.rank = find_rank(
        work.first.matrix, steps, work.n, work.judged, tolerance(
            work.rule, count, work.n
        ), work.first.inverses,
        work.probe, work.team,
    )


cdef inline void judge_without_weights(
    Decomposition* work, reals count
) noexcept nogil:
    """Weights must not lower the rank, so graded lanes are judged again with their rows level."""
    cdef Factors* first = &work.first
    cdef Matrix bare = transposed(work.second.matrix)
    cdef mask doubted = work.grading.graded & (work.rank < splat(<double>first.steps))
    if work.rule.rcond >= 0 or not bits(doubted):
        return
    remove_weights(&work.grading, first.matrix, first.steps, work.n, bare, work.weights)
    work.rank = larger(work.rank, keep(doubted, find_rank(
        bare, first.steps, work.n, work.weights, tolerance(
            work.rule, count, work.n
        ), first.inverses, work.probe,
        work.team,
    )))


cdef inline mask is_short(Decomposition* work) noexcept nogil:
    return (work.rank < splat(<double>work.n)) & ~work.poisoned


cdef inline void factor_leading_rows(
    Decomposition* work, reals count
) noexcept nogil:
    """Factor the adjoint of R's leading rows, whose range holds the solution of least norm."""
    cdef isize i, j, n = work.n, steps = work.first.steps
    cdef reals size, tail, low = splat(INFINITY), high = splat(0)
    cdef mask counts
    cdef pack value
    cdef Pivots pivots
    if work.blocked != NULL:
        steps = <isize>lanes_of(&work.rank)[0]
    permute_reals(&work.first.column_swaps, work.lengths)
    for j in range(n):
        size = work.lengths[j] * work.metric[j]
        low, high = choose(size > splat(0), smaller(low, size), low), larger(high, size)
        # The rounding at the foot of a long dependent column must not pass for a short column.
        size = work.lengths[j] * rounding_level(work.rule, larger(count, splat(8)), work.n)
        counts, tail = ~work.by_length | (splat(<double>j) < work.rank), splat(0)
        for i in range(steps - 1, -1, -1):
            value = constant(0) if i > j else keep(
                splat(<double>i) < work.rank, conjugate(entry(work.first.matrix, i, j))
            )
            tail = add_square(value, tail)
            counts = counts | (tail > size * size)
            set_entry(work.second.matrix, j, i, keep(counts, value) * work.metric[j])
        work.weights[j] = splat(1)
    # Columns of unlike lengths are graded rows here, and graded rows are such columns.
    counts = (high > low * splat(16)) | work.grading.graded
    pivots = ROW_AND_COLUMN_PIVOTS if bits(counts) else NO_PIVOTS
    factor_with_pivots(work, &work.second, n, steps, pivots)
    invert_diagonal(work.second.matrix, steps, work.rank, work.second.inverses)


cdef inline bint must_eliminate(Decomposition* work) noexcept nogil:
    """Elimination is slow, so one matrix first tries without."""
    cdef Factors* first = &work.first
    cdef isize c, columns = 0
    if work.blocked == NULL or work.eliminating or not bits(work.grading.graded):
        return False
    for c in range(work.n):
        columns += bits(work.lengths[c] > splat(0)) != 0
    columns = min(columns, first.steps)
    work.eliminating = bits(work.rank < splat(<double>columns)) or may_drown(
        &work.grading, first.matrix, first.rows, columns, work.blocked.pivoting.order
    )
    return work.eliminating


cdef inline bint must_judge_again(Decomposition* work) noexcept nogil:
    """A short rank shows only if columns are pivoted as they are judged, or R ends in zeros."""
    cdef mask doubted = work.as_bare & is_short(work), cleared = every_lane()
    cdef isize j
    for j in range(work.first.steps if bits(doubted) else 0):
        cleared = cleared & (
            (splat(<double>j) < work.rank) | (entry(work.first.matrix, j, j).re == splat(0))
        )
    doubted = doubted & ~cleared
    work.as_bare = work.as_bare & ~doubted
    return bits(doubted)


cdef inline bint must_sort(Decomposition* work, reals highest) noexcept nogil:
    """Where lstsq's columns differ greatly in length, the least norm would exploit the rounding
    of the long ones. It can be told apart if they are pivoted first, and dependent ones last."""
    cdef reals low = splat(INFINITY), high = splat(0)
    cdef Swaps* swaps = &work.first.column_swaps
    cdef isize j
    if not drops_noise(work.rule) or bits(work.by_length):
        return False
    for j in range(work.n):
        low = choose(work.metric[j] > splat(0), smaller(low, work.metric[j]), low)
        high = larger(high, work.metric[j])
    work.by_length = is_short(work) & (low < high * splat(8 * sqrt(EPSILON)))
    if not bits(work.by_length):
        return False
    for j in range(work.n):
        work.preferences[j] = keep(splat(<double>j) < work.rank, splat(1))
    for j in range(swaps.count - 1, -1, -1):
        exchange(swaps, j, work.preferences, 1, 1, 1, 1)
    for j in range(work.n):
        work.preferences[j] = work.preferences[j] * larger(
            unscaled_weight(work.exponents[j], highest), splat(TINY)
        )
    return True


cdef inline bint may_try_again(const Decomposition* work) noexcept nogil:
    return work.weighted or work.rule.judging == WITHOUT_NOISE


cdef inline void grade_rows(Decomposition* work, isize rows) noexcept nogil:
    """Rows for ridge count as the lightest, unless their entries say otherwise."""
    cdef Grading* grading = &work.grading
    cdef isize i, given = rows - (work.n if work.damped else 0)
    for i in range(given):
        grading.levels[i] = work.levels[i]
    start_grading(grading, work.first.matrix, given, work.n)
    for i in range(given, rows if bits(grading.graded) else 0):
        grading.levels[i] = larger(
            grading.lightest, level_by_size(grading, work.first.matrix, i, work.n)
        )


cdef inline void choose_pivot_weights(Decomposition* work) noexcept nogil:
    cdef isize c
    if bits(work.as_bare):
        weigh_as_bare(&work.grading, work.n, work.weights)
    for c in range(work.n):
        work.weights[c] = choose(
            work.as_bare & (work.judged[c] > splat(0)), work.weights[c], work.judged[c]
        )
        if bits(work.by_length):
            work.weights[c] = choose(work.by_length, work.preferences[c], work.weights[c])


cdef inline bint is_regular_unpivoted(Decomposition* work, reals count) noexcept nogil:
    """A large square matrix nearly always is, and then neither pivots nor its norm are needed."""
    cdef Factors* first = &work.first
    cdef isize j, n = work.n
    cdef reals limit = tolerance(work.rule, count, n) * splat(4 * sqrt(<double>n))
    factor_with_pivots(work, first, n, n, NO_PIVOTS)
    work.rank, work.least_norm = splat(<double>n), False
    if stopped(work.team):
        return True
    for j in range(n):
        if not bits(size_of(entry(first.matrix, j, j)) * work.judged[j] > limit):
            return False
    invert_diagonal(first.matrix, n, work.rank, first.inverses)
    return bits(
        inverse_norm(upper_triangle(first.matrix, n, first.inverses), work.judged, work.probe)
        * limit < splat(1)
    )


cdef inline bint try_to_decompose(
    Decomposition* work, isize rows, reals count, Try attempt
) noexcept nogil:
    """Graded rows keep their digits only if columns are pivoted at their bare sizes, so they try
    that first. A lane that needs no other try gets the same bits from each.
    """
    cdef reals highest = highest_of(work.exponents, work.n), settled
    cdef Factors* first = &work.first
    if work.weighted:
        grade_rows(work, rows)
    if attempt == FIRST_TRY:
        work.as_bare = work.grading.graded if work.rule.rcond < 0 else no_lanes()
        work.by_length, work.rank = no_lanes(), splat(0)
        # A tile's fold has left no row that depends on others, but a ridge's rows may.
        work.eliminating = work.blocked == NULL and work.damped and bits(work.grading.graded) != 0
    choose_metrics(work, count)
    choose_pivot_weights(work)
    if attempt == FIRST_TRY and work.blocked != NULL and work.rule.judging == EQUILIBRATED:
        return is_regular_unpivoted(work, count)
    if work.eliminating:
        factor_by_elimination(work, rows, count)
    else:
        factor_with_pivots(
            work, first, rows, work.n,
            ROW_AND_COLUMN_PIVOTS if work.weighted or work.damped else COLUMN_PIVOTS,
        )
        if bits(work.grading.graded):
            permute_reals(&first.row_swaps, work.grading.levels)
    permute_reals(&first.column_swaps, work.judged)
    settled = work.rank
    judge_rank(work, first.steps, count)
    if work.blocked != NULL and stopped(work.team):
        return True
    if must_eliminate(work):
        return False
    if bits(work.grading.graded | work.by_length):
        judge_without_weights(work, count)
        work.rank = choose(work.by_length, settled, work.rank)
        invert_diagonal(first.matrix, first.steps, work.rank, first.inverses)
    work.least_norm = work.shortest and bits(is_short(work))
    if work.least_norm:
        if must_judge_again(work) or must_sort(work, highest):
            return False
        permute_reals(&first.column_swaps, work.metric)
        factor_leading_rows(work, count)
    return True


cdef inline compiled_once decompose(
    Decomposition* work, isize rows, reals count, Try attempt
) noexcept nogil:
    """Factor work.first.matrix. Until work.done, restore the matrix and make another try."""
    work.done = try_to_decompose(work, rows, count, attempt)


cdef inline void multiply(
    Factors* factors, pack* tile, isize ld, isize columns, Direction direction, Lookahead* ahead
) noexcept nogil:
    """By the Q or Qᴴ that includes the row swaps."""
    if direction == BY_ADJOINT:
        permute(&factors.row_swaps, tile, ld, columns, 1, FORWARD)
    apply_reflectors(
        factors.matrix, factors.reflectors, factors.steps, factors.rows, tile, ld, columns,
        direction, FULL_TILE, ahead,
    )
    if direction == BY_Q:
        permute(&factors.row_swaps, tile, ld, columns, 1, UNDO)


cdef inline mask is_unexplained(Decomposition* work, isize i) noexcept nogil:
    """Whether row i of R may leave a residual."""
    return (work.rank <= splat(<double>i)) | work.by_length


cdef inline void shorten(
    Decomposition* work, pack* b, isize ld, isize width, pack* x, pack* z
) noexcept nogil:
    """Give lanes of short rank their x of least norm, and take what it explains out of b."""
    cdef Factors* second = &work.second
    cdef mask short_rank = is_short(work)
    cdef isize i, j, c, n = work.n
    fill(z, width, n, width, constant(0))
    for i in range(second.steps):
        for c in range(width):
            z[i * width + c] = keep(splat(<double>i) < work.rank, b[i * ld + c])
    permute(&second.column_swaps, z, width, width, 1, FORWARD)
    substitute(
        adjoint_of(upper_triangle(second.matrix, second.steps, second.inverses)), z, width, z,
        width, width,
    )
    multiply(second, z, width, width, BY_Q, NULL)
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


cdef inline compiled_once solve_columns(
    Decomposition* work, pack* b, isize ld, isize width, pack* x, pack* spare,
    reals* rss,
) noexcept nogil:
    """Solve for the columns of b, already multiplied by Qᴴ, and add their squared residuals to rss.

    x and `spare` hold n x width packs each. `rss` may be NULL.
    """
    cdef Factors* first = &work.first
    cdef isize i, c
    substitute(upper_triangle(first.matrix, first.steps, first.inverses), b, ld, x, width, width)
    fill(x + first.steps * width, width, work.n - first.steps, width, constant(0))
    if work.least_norm:
        shorten(work, b, ld, width, x, spare)
    permute(&first.column_swaps, x, width, width, 1, UNDO)
    if rss == NULL:
        return
    for i in range(first.steps):
        for c in range(width):
            b[i * ld + c] = keep(is_unexplained(work, i), b[i * ld + c])
    if work.damped:  # the ridge term is no part of rss
        multiply(first, b, ld, width, BY_Q, NULL)
    for c in range(width):
        rss[c] = rss[c] + sum_of_squares(b + c, ld, work.data_rows)
