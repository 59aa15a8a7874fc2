"""Sets a bounded problem up from its reduced rows, in units in which all columns are about alike.

A column stands for its entries times 2^exponent, and so does b. Coefficients and bounds are in the
units that go with those.
"""

from libc.math cimport INFINITY, NAN

from ..base.arena cimport Arena, take
from ..base.job cimport Job
from ..base.options cimport RIDGE, has
from ..base.views cimport View, isize
from ..qr.graded cimport STIFF_LEVELS, is_live, lightest_of
from ..qr.scaling cimport (
    TARGET,
    Power,
    RowScales,
    exponent_of,
    highest_of,
    is_nonfinite,
    power,
    scaled,
    times,
)
from ..rank.rule cimport rounding_level
from ..simd.pack cimport *
from ..steps.sums cimport sum_of_squares
from ..tiles.gather cimport gather
from ..tiles.tile cimport Lanes, mask_of
from .active_set cimport (
    FEWEST_ROUNDINGS,
    LONGEST_PIVOT,
    ActiveSet,
    clipped,
    forget_steps,
    is_inside,
    lay_out_active_set,
    size_of_terms,
    start_cold,
    start_warm,
)
from .request cimport BoundedRequest
from .tableau cimport FREE, Column, Tableau, column_at, has_total, original_of, restore

cdef enum:
    WARM_MARGIN = 100  # by which a triangle must pass the rank tolerance for a warm start

# At most n rows of a design, with the same fit as the caller's.
ctypedef struct Reduced:
    reals* rows
    isize ld, height
    isize* order  # in which the columns may form a triangle, or NULL for their own
    reals* exponents  # of the columns
    reals* levels  # of the rows, or NULL
    reals count  # of the caller's rows

# One of its columns, or b in the same basis.
ctypedef struct ReducedColumn:
    reals* entries
    isize ld, height
    reals exponent
    reals outside  # the sum of squares that the reduction has left out

ctypedef struct Problem:
    ActiveSet active
    const BoundedRequest* request
    isize data_rows  # of the tableau; the ridge's follow them
    RowScales ridge  # the square root of each column's penalty, or NULL
    reals* lower  # in the caller's units
    reals* upper
    reals* values  # x in the caller's units: the start, and in the end the answer
    reals total
    reals total_exponent  # row 0 stands for its entries times 2 to this
    reals outside  # that of b, as in ReducedColumn
    reals start_size  # `unweighted_terms` at the start: b, and what the constraints force
    isize* order  # of a warm lane's triangle: LANES for each place
    mask warm  # the lanes that start with all columns free
    mask nonfinite  # those whose design is not finite
    mask unusable  # those whose b, bounds or total allow no answer


cdef inline Tableau* tableau_of(Problem* problem) noexcept nogil:
    """Return the tableau on which the problem's active set works."""
    return &problem.active.tableau


cdef inline void lay_out_problem(
    Problem* problem, Arena* arena, const BoundedRequest* request, isize data_rows
) noexcept nogil:
    """Take the scratch for problems that are reduced to at most `data_rows` rows.

    `problem` must be zeroed beforehand.
    """
    cdef const Job* job = &request.fit.job
    cdef isize n = job.shape.n, penalties = n if has(job.options, RIDGE) else 0
    problem.request, problem.data_rows = request, max(1, data_rows)
    lay_out_active_set(
        &problem.active, arena, problem.data_rows + penalties, n, request.total.data != NULL
    )
    problem.active.team = job.team
    problem.active.most_solves = splat(min(<double>request.iterating.max_iter, 1 / <double>EPSILON))
    problem.lower = <reals*>take(arena, n, sizeof(reals))
    problem.upper = <reals*>take(arena, n, sizeof(reals))
    problem.values = <reals*>take(arena, n, sizeof(reals))
    problem.order = <isize*>take(arena, n * LANES, sizeof(isize))
    if penalties:
        problem.ridge.roots = <reals*>take(arena, n, sizeof(reals))
        problem.ridge.shifts = <reals*>take(arena, n, sizeof(reals))


cdef inline void read_bound(
    const View* view, const Lanes* lanes, isize n, reals* target, double default
) noexcept nogil:
    """Read n values for each lane, or use the default if the view is absent."""
    cdef isize j
    if view.data != NULL:
        gather(view, lanes, 0, n, 1, <pack*>target, 1)
        return
    for j in range(n):
        target[j] = splat(default)


cdef inline void find_start(Problem* problem, const Lanes* lanes, mask fresh) noexcept nogil:
    """Read the constraints, and find a point near 0 that meets them, or report that none does."""
    cdef const BoundedRequest* request = problem.request
    cdef isize j, n = tableau_of(problem).n
    cdef reals lower, upper, wanted, lacking, size
    cdef mask crossed = no_lanes(), known
    read_bound(&request.lower, lanes, n, problem.lower, 0)
    read_bound(&request.upper, lanes, n, problem.upper, INFINITY)
    read_bound(&request.total, lanes, 1, &problem.total, 0)
    lacking, known = problem.total, problem.total == problem.total
    for j in range(n):
        lower, upper = problem.lower[j], problem.upper[j]
        known = known & (lower == lower) & (upper == upper)
        problem.values[j] = clipped(splat(0), lower, upper)
        crossed = crossed | (lower > upper) | (magnitude(problem.values[j]) == splat(INFINITY))
        lacking = lacking - problem.values[j]
    if request.total.data != NULL:
        size = magnitude(problem.total)
        for j in range(n):
            wanted = problem.values[j] + lacking
            problem.values[j] = clipped(wanted, problem.lower[j], problem.upper[j])
            lacking, size = wanted - problem.values[j], size + magnitude(problem.values[j])
        crossed = crossed | ~(magnitude(lacking) <= size * splat(min(n, 64) * EPSILON))
        crossed = crossed | (size == splat(INFINITY))
    if bits(crossed & known & fresh):
        request.fit.job.report.infeasible = True
    problem.unusable = (problem.unusable & ~fresh) | (fresh & (crossed | ~known))


cdef inline ReducedColumn column_of(const Reduced* reduced, isize j) noexcept nogil:
    """Return column j of the reduced rows."""
    return ReducedColumn(
        reduced.rows + j, reduced.ld, reduced.height, reduced.exponents[j], splat(0)
    )


cdef inline isize column_in_place(const Reduced* reduced, isize place) noexcept nogil:
    return reduced.order[place] if reduced.order != NULL else place


cdef inline reals exponent_for(ReducedColumn source) noexcept nogil:
    """Return the exponent that brings a column to about the unit length; infinite if none can."""
    cdef reals inside = sum_of_squares(<pack*>source.entries, source.ld, source.height)
    cdef reals squares = source.outside + inside
    cdef reals exponent = exponent_of(root(squares)) - splat(TARGET // 2) + source.exponent
    return choose(squares < splat(INFINITY), exponent, splat(INFINITY))


cdef inline void place_column(
    Tableau* tableau, ReducedColumn source, isize j, reals exponent, reals squares, mask chosen
) noexcept nogil:
    """Scale `source` into the tableau's original column j, and set its length.

    `squares`, the sum over the column's other entries, is scaled already.
    """
    cdef Column* column = column_at(tableau, j)
    cdef reals* target = original_of(tableau, j) + tableau.first
    cdef Power factor = power(source.exponent - exponent)
    cdef reals entry
    cdef isize i
    for i in range(source.height):
        entry = times(as_pack(source.entries[i * source.ld]), factor).re
        target[i], squares = choose(chosen, entry, target[i]), mul_add(entry, entry, squares)
    column.exponent = choose(chosen, exponent, column.exponent)
    column.length = choose(chosen, root(squares), column.length)


cdef inline outlined measure_graded_column(
    Tableau* tableau, isize j, unsigned lanes
) noexcept nogil:
    """Set column j's largest entries without the weights, and with them taken twice."""
    cdef Column* column = column_at(tableau, j)
    cdef reals size, level, unweighted = splat(0), heavy = splat(0)
    cdef isize i
    for i in range(tableau.first, tableau.height):
        size, level = magnitude(original_of(tableau, j)[i]), tableau.original_levels[i]
        unweighted, heavy = larger(unweighted, size / level), larger(heavy, size * level)
    column.twice_weighted = choose(mask_of(lanes), heavy, column.twice_weighted)
    column.unweighted = choose(mask_of(lanes), unweighted, column.unweighted)


cdef inline void place_levels(Tableau* tableau, const Reduced* reduced, mask chosen) noexcept nogil:
    """Mark the graded lanes, and set their levels. Zero rows and the ridge's count as lightest."""
    cdef reals lightest, heaviest, level
    cdef isize i
    tableau.graded = tableau.graded & ~chosen
    if reduced.levels == NULL:
        return
    lightest = lightest_of(reduced.levels, reduced.height)
    heaviest = highest_of(reduced.levels, reduced.height)
    chosen = chosen & (heaviest > lightest + splat(STIFF_LEVELS))
    tableau.graded = tableau.graded | chosen
    if bits(chosen):
        for i in range(tableau.height):
            level = lightest
            if 0 <= i - tableau.first < reduced.height:
                level = larger(level, reduced.levels[i - tableau.first])
            level = power_of_two(larger(level - heaviest, splat(-2 * TARGET)))
            tableau.original_levels[i] = choose(chosen, level, tableau.original_levels[i])


cdef inline mask is_sound_triangle(Problem* problem, const Reduced* reduced) noexcept nogil:
    """Return the lanes whose rows are a well-conditioned triangle, and so can start warm.

    Substituting with magnitudes, so that nothing cancels, bounds the inverse.
    """
    cdef Tableau* tableau = tableau_of(problem)
    cdef reals* growths = problem.active.gradients
    cdef reals* entries
    cdef reals growth, limit = splat(1) / (tableau.tolerance * splat(WARM_MARGIN))
    cdef mask sound = ~tableau.graded
    cdef isize i, j, k, n = tableau.n
    if tableau.height != tableau.first + n:
        return no_lanes()
    for k in range(n):
        j = column_in_place(reduced, k)
        entries, growth = original_of(tableau, j) + tableau.first, column_at(tableau, j).length
        for i in range(k):
            growth = mul_add(magnitude(entries[i]), growths[i], growth)
        for i in range(k + 1, n):
            sound = sound & (entries[i] == splat(0))
        growths[k] = growth / magnitude(entries[k])
        sound = sound & (growths[k] < limit)
        if has_total(tableau):  # the first will be the pivot
            sound = sound & (
                original_of(tableau, j)[0]
                <= original_of(tableau, column_in_place(reduced, 0))[0] * splat(LONGEST_PIVOT // 2)
            )
    return sound


cdef inline outlined pose_design(
    Problem* problem, const Reduced* reduced, unsigned lanes
) noexcept nogil:
    """Set up what depends on neither b nor the bounds: the columns, ridge and the total's row."""
    cdef mask chosen = mask_of(lanes)
    cdef Tableau* tableau = tableau_of(problem)
    cdef reals* exponents = problem.active.gradients
    cdef RowScales ridge = problem.ridge
    cdef reals exponent, penalty = splat(0), lowest = splat(INFINITY), highest
    cdef reals* entries
    cdef isize j, lane, n = tableau.n, own = tableau.first + problem.data_rows
    cdef reals tolerance = rounding_level(&problem.request.fit.rule, reduced.count, n)
    tolerance = larger(tolerance, splat(FEWEST_ROUNDINGS * EPSILON))
    tableau.tolerance = choose(chosen, tolerance, tableau.tolerance)
    place_levels(tableau, reduced, chosen)
    for j in range(n):
        exponent = exponent_for(column_of(reduced, j))
        if ridge.roots != NULL:
            penalty = larger(exponent, ridge.shifts[j] - splat(TARGET // 2))
            exponent = choose(ridge.roots[j] > splat(0), penalty, exponent)
        exponents[j] = exponent
        lowest = choose(is_live(exponent), smaller(lowest, exponent), lowest)
    highest = highest_of(exponents, n)
    problem.nonfinite = (problem.nonfinite & ~chosen) | (chosen & is_nonfinite(highest))
    lowest = keep(lowest < splat(INFINITY), lowest)
    if has_total(tableau):  # row 0 must be in range, so very short columns stay below the unit
        lowest = larger(lowest, highest - splat(3 * TARGET // 4))
        problem.total_exponent = choose(chosen, -lowest, problem.total_exponent)
        tableau.least_share = choose(
            chosen, scaled(splat(1), smaller(lowest - highest, splat(0))), tableau.least_share
        )
    for j in range(n):
        exponent, entries = larger(exponents[j], lowest), original_of(tableau, j)
        if has_total(tableau):
            entries[0] = choose(chosen, scaled(splat(1), lowest - exponent), entries[0])
        if ridge.roots != NULL:
            penalty = scaled(ridge.roots[j], ridge.shifts[j] - exponent)
            entries[own + j] = choose(chosen, penalty, entries[own + j])
        place_column(tableau, column_of(reduced, j), j, exponent, penalty * penalty, chosen)
        if bits(chosen & tableau.graded):
            measure_graded_column(tableau, j, bits(chosen))
    problem.warm = (problem.warm & ~chosen) | (chosen & is_sound_triangle(problem, reduced))
    for lane in range(LANES):
        if lanes >> lane & 1:
            for j in range(n):
                problem.order[j * LANES + lane] = column_in_place(reduced, j)


cdef inline Power unit_of(Problem* problem, isize j, double sign) noexcept nogil:
    """Return the power from the caller's coefficient j to the tableau's, or back for a sign of -1.
    """
    cdef Tableau* tableau = tableau_of(problem)
    cdef Column* column = column_at(tableau, j)
    cdef reals shift = (column.exponent - column_at(tableau, tableau.n).exponent) * splat(sign)
    return power(shift if has_total(tableau) else keep(column.length > splat(0), shift))


cdef inline void pose_rhs(Problem* problem, const ReducedColumn* rhs, mask chosen) noexcept nogil:
    """Scale b, the total, the bounds and the start into the tableau.

    It must follow pose_design and find_start.
    """
    cdef ActiveSet* active = &problem.active
    cdef Tableau* tableau = &active.tableau
    cdef isize j, n = tableau.n
    cdef reals* total = original_of(tableau, n)
    cdef reals outside, term, exponent = exponent_for(rhs[0])
    cdef Column* column
    cdef Power unit
    for j in range(n):  # the bounds may force terms that are far longer than b
        column = column_at(tableau, j)
        if bits(problem.values[j] == splat(0)) != ALL_LANES:
            term = column.exponent + exponent_of(magnitude(problem.values[j]))
            if not has_total(tableau):
                term = choose(column.length > splat(0), term, exponent)
            exponent = larger(exponent, term)
    exponent = keep(is_live(exponent), exponent)
    problem.unusable = problem.unusable | (chosen & is_nonfinite(exponent))
    outside = scaled(rhs.outside, (rhs.exponent - exponent) * splat(2))
    problem.outside = choose(chosen, outside, problem.outside)
    place_column(tableau, rhs[0], n, exponent, outside, chosen)
    if bits(chosen & tableau.graded):
        measure_graded_column(tableau, n, bits(chosen))
    if has_total(tableau):
        total[0] = choose(
            chosen, scaled(problem.total, -problem.total_exponent - exponent), total[0]
        )
    for j in range(n):
        column, unit = column_at(tableau, j), unit_of(problem, j, 1)
        column.x = choose(chosen, times(as_pack(problem.values[j]), unit).re, column.x)
        column.lower = choose(chosen, times(as_pack(problem.lower[j]), unit).re, column.lower)
        column.upper = choose(chosen, times(as_pack(problem.upper[j]), unit).re, column.upper)


cdef inline reals unweighted_terms(Tableau* tableau) noexcept nogil:
    """Return `size_of_terms`, without the weights in graded lanes, where heavy rows would be all.
    """
    cdef reals unweighted = column_at(tableau, tableau.n).unweighted
    cdef Column* column
    cdef isize j
    if not bits(tableau.graded):
        return size_of_terms(tableau)
    for j in range(tableau.n):
        column = column_at(tableau, j)
        unweighted = mul_add(magnitude(column.x), column.unweighted, unweighted)
    return choose(tableau.graded, unweighted, size_of_terms(tableau))


cdef inline void start_problem(Problem* problem, mask fresh) noexcept nogil:
    """Start the fresh lanes' active sets, warm or cold, once their problems are posed."""
    cdef ActiveSet* active = &problem.active
    problem.start_size = choose(fresh, unweighted_terms(&active.tableau), problem.start_size)
    restore(&active.tableau, fresh)
    forget_steps(active, fresh)
    active.solves, active.exhausted = keep(~fresh, active.solves), active.exhausted & ~fresh
    if bits(fresh & problem.warm):
        start_warm(active, problem.order, fresh & problem.warm)
    if bits(fresh & ~problem.warm):
        start_cold(active, fresh & ~problem.warm)


cdef inline reals data_squares(Problem* problem) noexcept nogil:
    """Return the data's sum of squares, from the residual that is_optimal has just left.

    The ridge's rows do not count, nor does a heavy row's rounding.
    """
    cdef Tableau* tableau = tableau_of(problem)
    cdef reals entry, terms, squares = problem.outside
    cdef isize i, j
    for i in range(tableau.first, tableau.first + problem.data_rows):
        entry = problem.active.residual[i]
        if bits(tableau.graded):
            terms = magnitude(original_of(tableau, tableau.n)[i])
            for j in range(tableau.n):
                terms = terms + magnitude(original_of(tableau, j)[i] * column_at(tableau, j).x)
            entry = keep(~(tableau.graded & (magnitude(entry) < terms * tableau.tolerance)), entry)
        squares = mul_add(entry, entry, squares)
    return squares


cdef inline reals find_answer(Problem* problem, mask failed) noexcept nogil:
    """Put x into `values`, with the caller's own bounds where it meets them.

    Return the rank, which is the number of free coefficients strictly within their bounds.
    """
    cdef Tableau* tableau = tableau_of(problem)
    cdef reals x, rank = splat(0)
    cdef Column* column
    cdef isize j
    for j in range(tableau.n):
        column = column_at(tableau, j)
        x = times(as_pack(column.x), unit_of(problem, j, -1)).re
        x = clipped(x, problem.lower[j], problem.upper[j])
        x = choose(column.x >= column.upper, problem.upper[j], x)
        x = choose(column.x <= column.lower, problem.lower[j], x)
        problem.values[j] = choose(failed, splat(NAN), x + splat(0))  # never -0
        rank = rank + keep(is_inside(column) & (column.status == splat(FREE)), splat(1))
    return rank
