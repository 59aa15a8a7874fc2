"""Least squares within bounds by an active set (Lawson and Hanson; Stark and Parker).

x is feasible throughout. `descend` moves it towards the minimiser over the free columns, holding
each that meets a bound on the way. `price` then looks for the held column whose freeing would
shorten the residual most. If there is none, x is ready for the check in optimality.pxd.

Each freeing shortens the residual, so no set of free columns comes back. Where rounding undoes
that, the column must promise a larger gain the next time, which ends any cycle.
"""

from libc.math cimport INFINITY

from ..base.arena cimport Arena, take
from ..base.tasks cimport Team, stopped_in_tile
from ..base.views cimport isize
from ..simd.pack cimport *
from ..steps.reflector cimport negligible_square
from ..tiles.gather cimport store_lanes
from ..tiles.tile cimport mask_of
from .tableau cimport (
    FREE,
    HELD,
    WAITING,
    Column,
    Tableau,
    close_gap,
    column_at,
    entries_of,
    entry_of_each,
    fewest_free,
    field_of_each,
    free_columns,
    has_total,
    hold_columns,
    lane_address,
    lay_out_tableau,
    most_free,
    restore,
    unit_length,
)
from .tuning cimport PRICED_COLUMNS

cdef enum:
    ROUNDINGS = 2  # a gain below so many roundings of the terms of b - Ax is noise
    FEWEST_ROUNDINGS = 16  # in the rank tolerance: the steps add their own to the reduction's
    LEAST_GAIN_GROWTH = 256  # each time that freeing a column has gained nothing
    # Under a total, the pivot's rounding enters every column, so it may only be so many times as
    # long as another free one.
    LONGEST_PIVOT = 16

ctypedef struct ActiveSet:
    Tableau tableau
    reals* residual  # b less the held columns, reflected like them
    reals* targets  # for each place, the minimiser over the free columns
    reals* margins  # and how far rounding may have moved it
    reals* gradients  # of each column: its product with the residual
    reals* remainders  # and the square of what the free columns leave of it
    reals solves, most_solves
    reals least  # sum of squares so far
    reals entered, predicted  # the column freed last, and the fall in that sum that it promised
    reals noise  # of the residual
    mask trying  # the lanes that have freed that column, and not yet solved with it
    mask doubtful  # the lanes in which rounding hides whether some held column should be freed
    mask waiting  # the lanes in which some columns wait
    mask shifted  # those that may hold a coefficient at something other than 0
    mask exhausted  # those that have run out of solves
    Team* team


cdef inline void lay_out_active_set(
    ActiveSet* active, Arena* arena, isize rows, isize n, isize first
) noexcept nogil:
    """Take the scratch for so many rows and n columns. `first` is 1 under a total, else 0."""
    lay_out_tableau(&active.tableau, arena, rows, n, first)
    active.residual = <reals*>take(arena, first + rows, sizeof(reals))
    active.targets = <reals*>take(arena, n + 1, sizeof(reals))
    active.margins = <reals*>take(arena, n + 1, sizeof(reals))
    active.gradients = <reals*>take(arena, n, sizeof(reals))
    active.remainders = <reals*>take(arena, n, sizeof(reals))


cdef inline reals clipped(reals value, reals lower, reals upper) noexcept nogil:
    """Return the nearest value within the bounds."""
    return smaller(larger(value, lower), upper)


cdef inline mask is_inside(Column* column) noexcept nogil:
    """Return the lanes in which the column's coefficient lies strictly within its bounds."""
    return (column.x > column.lower) & (column.x < column.upper)


cdef inline reals size_of_terms(Tableau* tableau) noexcept nogil:
    """Return ‖b‖ + Σ ‖aⱼ‖ |xⱼ|, to which the residual's rounding is relative."""
    cdef reals size = column_at(tableau, tableau.n).length
    cdef isize j
    for j in range(tableau.n):
        size = mul_add(magnitude(column_at(tableau, j).x), column_at(tableau, j).length, size)
    return size


cdef inline void note_noise(ActiveSet* active, mask chosen) noexcept nogil:
    """Renew the bound on the residual's rounding. Graded lanes have dropped theirs row by row."""
    cdef reals noise = size_of_terms(&active.tableau) * splat(ROUNDINGS * EPSILON)
    active.noise = choose(chosen, keep(~active.tableau.graded, noise), active.noise)


cdef inline void forget_steps(ActiveSet* active, mask chosen) noexcept nogil:
    """Hold all columns of the chosen lanes, and forget what their earlier steps have gained."""
    cdef Column* column
    cdef isize j
    for j in range(active.tableau.n):
        column = column_at(&active.tableau, j)
        column.status = choose(chosen, splat(HELD), column.status)
        column.least_gain = keep(~chosen, column.least_gain)
    active.least = choose(chosen, splat(INFINITY), active.least)
    active.trying = active.trying & ~chosen


cdef inline void start_cold(ActiveSet* active, mask chosen) noexcept nogil:
    """Start with no free column. What was free, or is not at a bound, waits to be freed.

    The tableau must have been restored.
    """
    cdef Tableau* tableau = &active.tableau
    cdef mask waits, waiting = splat(<double>tableau.first) > splat(0)
    cdef Column* column
    cdef isize j, lane
    for j in range(tableau.n):
        column = column_at(tableau, j)
        waits = is_inside(column) | (column.status == splat(FREE))
        column.status = choose(chosen, keep(waits, splat(WAITING)), column.status)
        waiting = waiting | waits
    for lane in range(LANES):
        if bits(chosen) >> lane & 1:
            tableau.counts[lane] = 0
    tableau.count = keep(~chosen, tableau.count)
    active.waiting = (chosen & waiting) | (~chosen & active.waiting)
    active.shifted = active.shifted | chosen
    note_noise(active, chosen)


cdef inline void start_warm(ActiveSet* active, const isize* order, mask chosen) noexcept nogil:
    """Start with all columns free, which is often nearly right.

    The tableau must have been restored, and be a sound triangle in the given order of columns.
    """
    cdef Tableau* tableau = &active.tableau
    cdef unsigned lanes = bits(chosen)
    cdef Column* column
    cdef isize j, lane
    for j in range(tableau.n):
        column = column_at(tableau, j)
        column.status = choose(chosen, splat(FREE), column.status)
    for lane in range(LANES):
        if lanes >> lane & 1:
            tableau.counts[lane] = tableau.n
            for j in range(tableau.n):
                tableau.free[j].at[lane] = lane_address(tableau, order[j * LANES + lane], lane)
    tableau.count = choose(chosen, splat(<double>tableau.n), tableau.count)
    active.waiting, active.shifted = active.waiting & ~chosen, active.shifted & ~chosen
    note_noise(active, chosen)
    if has_total(tableau):  # the total's row has pushed the triangle down
        close_gap(tableau, splat(0), chosen)


cdef inline outlined restart(ActiveSet* active, unsigned lanes) noexcept nogil:
    """Shed the rounding of all steps so far, and keep x."""
    restore(&active.tableau, mask_of(lanes))
    start_cold(active, mask_of(lanes))


cdef inline void find_residual(ActiveSet* active, mask lanes) noexcept nogil:
    """Set `residual` to b less the held columns times their coefficients."""
    cdef Tableau* tableau = &active.tableau
    cdef Column* column = column_at(tableau, tableau.n)
    cdef reals* residual = active.residual
    cdef reals* entries = entries_of(column)
    cdef reals held
    cdef isize i, j, height = tableau.height
    for i in range(height):
        residual[i] = entries[i]
    lanes = lanes & active.shifted
    active.shifted = active.shifted & ~lanes
    if bits(lanes):
        for j in range(tableau.n):
            column = column_at(tableau, j)
            held = keep(lanes & (column.status < splat(FREE)), column.x)
            if bits(held == splat(0)) != ALL_LANES:
                active.shifted = active.shifted | ~(held == splat(0))
                entries = entries_of(column)
                for i in range(height):
                    residual[i] = mul_add(-held, entries[i], residual[i])


cdef inline void find_targets(ActiveSet* active, isize places) noexcept nogil:
    """Back-substitute `residual` on each lane's own free columns, in the first so many places.

    It sets `targets` and `margins`.
    """
    cdef Tableau* tableau = &active.tableau
    cdef reals* targets = active.targets
    cdef reals inverse, target, noise = active.noise
    cdef Addresses columns
    cdef isize i, k
    for k in range(places):
        targets[k] = active.residual[k]
    for k in range(places - 1, -1, -1):
        columns = tableau.free[k]
        inverse = keep(splat(<double>k) < tableau.count, splat(1) / entry_of_each(&columns, k))
        target = targets[k] = targets[k] * inverse
        if k < tableau.first:  # what the pivot gives up, the longest column may have to take
            noise = noise * tableau.least_share / unit_length()
            noise = smaller(noise, magnitude(active.residual[0]) * splat(ROUNDINGS * EPSILON))
        active.margins[k] = noise * magnitude(inverse)
        for i in range(k):
            targets[i] = mul_add(-target, entry_of_each(&columns, i), targets[i])


cdef inline mask gains_only_rounding(
    ActiveSet* active, isize places, mask lanes, reals* last
) noexcept nogil:
    """Return the lanes whose targets bring more rounding than the new column promised to gain.

    That column depends on the others: what is left of it is their rounding, which can exceed the
    tolerance on its own length. `last` gets its coefficient.
    """
    cdef Tableau* tableau = &active.tableau
    cdef Column* example = column_at(tableau, 0)
    cdef reals length, size = splat(0)
    cdef mask free
    cdef isize k
    for k in range(places):
        free = splat(<double>k) < tableau.count
        length = field_of_each(tableau.free + k, example, &example.length)
        size = size + keep(free, magnitude(active.targets[k]) * length)
        last[0] = choose(free, field_of_each(tableau.free + k, example, &example.x), last[0])
    return lanes & (size * splat(ROUNDINGS * EPSILON) > root(active.predicted))


cdef inline void bar_entered(ActiveSet* active, mask lanes) noexcept nogil:
    """Make the column that was freed last promise far more before it is tried again."""
    cdef Column* column
    cdef isize j
    for j in range(active.tableau.n):
        column = column_at(&active.tableau, j)
        column.least_gain = choose(
            lanes & (active.entered == splat(<double>j)),
            active.predicted * splat(LEAST_GAIN_GROWTH), column.least_gain,
        )


cdef inline mask find_lost_pivot(
    Tableau* tableau, isize places, mask lanes, reals* place, reals* x
) noexcept nogil:
    """Return the lanes in which a free column's pivot has been dropped as a graded row's rounding.

    That column depends on those before it. `place` and `x` get the first such column's.
    """
    cdef Column* example = column_at(tableau, 0)
    cdef mask lost, found = no_lanes()
    cdef isize k
    for k in range(places - 1, tableau.first - 1, -1):
        lost = lanes & (splat(<double>k) < tableau.count)
        lost = lost & (entry_of_each(tableau.free + k, k) == splat(0))
        place[0] = choose(lost, splat(<double>k), place[0])
        x[0] = choose(lost, field_of_each(tableau.free + k, example, &example.x), x[0])
        found = found | lost
    return found


cdef inline mask take_step(ActiveSet* active, mask lanes) noexcept nogil:
    """Move towards the targets as far as the bounds allow. Returns the lanes that met one."""
    cdef Tableau* tableau = &active.tableau
    cdef Column* example = column_at(tableau, 0)
    cdef isize k, places = most_free(tableau, bits(lanes))
    cdef reals x, lower, upper, target, bound, share, place
    cdef reals least = splat(INFINITY), blocking = splat(0), value = splat(0)
    cdef mask met, blocked, stepping = lanes
    cdef pack moved
    # A lone pivot has no choice, and may stay at a bound.
    cdef mask movable = lanes & (tableau.count > splat(<double>tableau.first))
    find_targets(active, places)
    for k in range(places):
        place, target = splat(<double>k), active.targets[k]
        x = field_of_each(tableau.free + k, example, &example.x)
        lower = field_of_each(tableau.free + k, example, &example.lower)
        upper = field_of_each(tableau.free + k, example, &example.upper)
        bound = choose(target - lower < upper - target, lower, upper)
        met = (target < lower + active.margins[k]) | (target > upper - active.margins[k])
        # Of those that cannot move at all, the one that is furthest out goes first.
        share = choose(bound == x, -magnitude(target - x), (bound - x) / (target - x))
        share = choose((target < lower) | (target > upper), share, splat(1))
        met = met & movable & (place < tableau.count) & (share < least)
        least, blocking = choose(met, share, least), choose(met, place, blocking)
        value = choose(met, bound, value)
        lanes = lanes & ((magnitude(target) < splat(INFINITY)) | (place >= tableau.count))
    least = choose(lanes, least, splat(INFINITY))  # x stays, unless the targets are finite
    if bits(stepping & ~lanes):
        met = find_lost_pivot(tableau, places, stepping & ~lanes, &blocking, &value)
        least = keep(~met, least)
        bar_entered(active, met & active.trying)
    met = lanes & active.trying & ~tableau.graded & ~(least < splat(INFINITY))
    active.trying = active.trying & ~stepping
    if bits(met):  # such a column is held again where it stood
        x = value
        met = gains_only_rounding(active, places, met, &x)
        least, value = keep(~met, least), choose(met, x, value)
        blocking = choose(met, tableau.count - splat(1), blocking)
        if bits(met):
            bar_entered(active, met)
    blocked = least < splat(INFINITY)
    share = clipped(least, splat(0), splat(1))
    for k in range(places):
        x = field_of_each(tableau.free + k, example, &example.x)
        lower = field_of_each(tableau.free + k, example, &example.lower)
        upper = field_of_each(tableau.free + k, example, &example.upper)
        target = choose(blocked, mul_add(share, active.targets[k] - x, x), active.targets[k])
        met = lanes & (splat(<double>k) < tableau.count)
        moved = as_pack(choose(met, clipped(target, lower, upper), x))
        store_lanes(tableau.free[k], 0, &moved, ALL_LANES)
    if bits(blocked):
        hold_columns(tableau, blocking, value, blocked)
        active.shifted = active.shifted | (blocked & ~(value == splat(0)))
    return blocked


cdef inline void descend(ActiveSet* active, mask lanes) noexcept nogil:
    """Step until x is the minimiser over the columns that are still free, or the solves run out."""
    cdef Tableau* tableau = &active.tableau
    cdef mask moving = lanes, spent
    while True:
        spent = moving & (active.solves >= active.most_solves)
        active.exhausted, moving = active.exhausted | spent, moving & ~spent
        if not bits(moving):
            return
        if stopped_in_tile(active.team, tableau.height, tableau.n):
            active.exhausted = active.exhausted | moving
            return
        active.solves = active.solves + keep(moving, splat(1))
        find_residual(active, lanes)
        moving = take_step(active, moving)


cdef inline inlined measure_group(
    ActiveSet* active, isize j, isize top, isize width
) noexcept nogil:
    """Do the work of measure_remainders for a constant number of columns from j on."""
    cdef Tableau* tableau = &active.tableau
    cdef reals* entries = entries_of(column_at(tableau, j))
    cdef isize i, c, spacing = tableau.spacing
    cdef reals gradients[PRICED_COLUMNS]
    cdef reals remainders[PRICED_COLUMNS]
    cdef reals entry, residual, row = splat(<double>top) - tableau.count
    cdef mask below
    for c in range(width):
        gradients[c] = remainders[c] = splat(0)
    for i in range(top, tableau.height):
        below, row, residual = row >= splat(0), row + splat(1), active.residual[i]
        for c in range(width):
            entry = keep(below, entries[c * spacing + i])
            gradients[c] = mul_add(entry, residual, gradients[c])
            remainders[c] = mul_add(entry, entry, remainders[c])
    for c in range(width):
        active.gradients[j + c], active.remainders[j + c] = gradients[c], remainders[c]


cdef inline void measure_remainders(ActiveSet* active, isize top) noexcept nogil:
    """Set each column's gradient and remainder, from the rows below the triangle.

    There the rounding is that of the residual, and not of b. No lane has fewer than `top` free
    columns.
    """
    cdef isize width, j = active.tableau.n
    while j:  # backwards, since the update has left the last columns in the first cache
        width = min(j, <isize>PRICED_COLUMNS)
        j -= width
        inlined_for(width, 1, PRICED_COLUMNS, measure_group, active, j, top)


cdef inline void note_progress(ActiveSet* active, isize top, mask settled) noexcept nogil:
    """Record the least sum of squares. Where it has not fallen, raise the last column's least_gain.
    """
    cdef Tableau* tableau = &active.tableau
    cdef reals entry, squares = splat(0)
    cdef Column* column
    cdef mask no_gain
    cdef isize i, j
    for i in range(top, tableau.height):
        entry = keep(splat(<double>i) >= tableau.count, active.residual[i])
        squares = mul_add(entry, entry, squares)
    no_gain = settled & (squares >= active.least)
    active.least = choose(settled & ~no_gain, squares, active.least)
    if bits(no_gain):
        for j in range(tableau.n):
            column = column_at(tableau, j)
            column.least_gain = choose(
                no_gain & (active.entered == splat(<double>j)),
                larger(
                    column.least_gain * splat(LEAST_GAIN_GROWTH),
                    mul_add(active.predicted, splat(EPSILON), splat(TINY)),
                ),
                column.least_gain,
            )


cdef inline reals rounding_length(Tableau* tableau, Column* column) noexcept nogil:
    """Return the length to which a column's rounding is relative. A total's pivot adds to it."""
    if has_total(tableau):
        return mul_add(entries_of(column)[0], tableau.longest_pivot, column.length)
    return column.length


cdef inline mask is_independent(ActiveSet* active, isize j, reals tolerance) noexcept nogil:
    """Return the lanes in which the free columns leave more than rounding of column j."""
    cdef Tableau* tableau = &active.tableau
    cdef reals least = keep(~tableau.graded, tolerance) * rounding_length(
        tableau, column_at(tableau, j)
    )
    return active.remainders[j] > mul_add(least, least, negligible_square())


cdef inline outlined choose_waiting(
    ActiveSet* active, unsigned lanes, reals* chosen
) noexcept nogil:
    """Set `chosen` to the most independent waiting column, or for a total's pivot the shortest.

    Columns that depend on the free ones stop waiting. Where none is left, `chosen` stays as it was.
    """
    cdef Tableau* tableau = &active.tableau
    cdef mask pivoting = tableau.count < splat(<double>tableau.first), waits, better
    cdef mask wanted = mask_of(lanes), several = no_lanes()
    cdef reals key, best = splat(-INFINITY)
    cdef Column* column
    cdef isize j
    for j in range(tableau.n):
        column = column_at(tableau, j)
        waits = wanted & (column.status == splat(WAITING))
        column.status = keep(
            ~waits | pivoting | is_independent(active, j, tableau.tolerance), column.status
        )
        waits = wanted & (column.status == splat(WAITING))
        key = active.remainders[j]
        if has_total(tableau):  # any column will do if none waits
            key = choose(
                pivoting, keep(waits, entries_of(column)[0] / (column.length + splat(TINY))), key
            )
        better = (waits | (wanted & pivoting)) & (key > best)
        several = several | (waits & (best > splat(0)))
        best, chosen[0] = choose(better, key, best), choose(better, splat(<double>j), chosen[0])
    active.waiting = (active.waiting & ~wanted) | several


cdef inline mask has_long_pivot(Tableau* tableau) noexcept nogil:
    """Return the lanes in which a pivot has been more than LONGEST_PIVOT times a free column."""
    cdef reals limit = tableau.longest_pivot * splat(1.0 / LONGEST_PIVOT)
    cdef mask found = no_lanes()
    cdef Column* column
    cdef isize j
    for j in range(tableau.n):
        column = column_at(tableau, j)
        found = found | (
            (column.status == splat(FREE)) & (column.length < limit * entries_of(column)[0])
        )
    return found


cdef inline reals price(ActiveSet* active, mask settled) noexcept nogil:
    """Return the held column that promises the greatest fall in the sum of squares, or -1."""
    cdef Tableau* tableau = &active.tableau
    cdef reals floor = active.noise * active.noise, best = floor, chosen = splat(-1), gradient, gain
    cdef Column* column
    cdef mask able, held, sure, doubtful = no_lanes()
    # In single precision the rank tolerance of many rows would bar columns that the steps resolve.
    cdef reals tolerance = tableau.tolerance if DOUBLE else splat(FEWEST_ROUNDINGS * EPSILON)
    cdef isize j
    for j in range(tableau.n):
        column, gradient = column_at(tableau, j), active.gradients[j]
        able = (
            ((gradient > splat(0)) & (column.x < column.upper))
            | ((gradient < splat(0)) & (column.x > column.lower))
        )
        gain = gradient / active.remainders[j] * gradient
        held = (column.status == splat(HELD)) & (column.lower < column.upper)
        sure = is_independent(active, j, tolerance) & (gain > floor)
        able = able & settled & held & sure
        doubtful = doubtful | (held & (able | ~sure))
        gain = keep(able & (gain > column.least_gain), gain)
        chosen = choose(gain > best, splat(<double>j), chosen)
        best = larger(gain, best)
    active.doubtful = (active.doubtful & ~settled) | (doubtful & settled)
    active.trying = active.trying | (settled & (chosen >= splat(0)))
    active.entered = choose(settled, chosen, active.entered)
    active.predicted = choose(settled, best, active.predicted)
    return chosen


cdef inline unsigned advance_active_set(ActiveSet* active, unsigned running) noexcept nogil:
    """Descend, and free one column. Returns the lanes that have none to free, or no solves left."""
    cdef Tableau* tableau = &active.tableau
    cdef mask waiting = mask_of(running) & active.waiting, settled = mask_of(running) & ~waiting
    cdef mask finished, stale = no_lanes()
    cdef reals chosen
    cdef isize top
    descend(active, settled)
    finished, settled = settled & active.exhausted, settled & ~active.exhausted
    if has_total(tableau):
        stale = settled & has_long_pivot(tableau)
        settled = settled & ~stale
    top = fewest_free(tableau, bits(settled | waiting))
    measure_remainders(active, top)
    note_progress(active, top, settled)
    note_noise(active, settled)
    chosen = price(active, settled)
    finished = finished | (settled & (chosen < splat(0)))
    if bits(waiting):
        choose_waiting(active, bits(waiting), &chosen)
    if bits(chosen >= splat(0)):
        free_columns(tableau, larger(chosen, splat(0)), chosen >= splat(0))
    if bits(stale):
        restart(active, bits(stale))
    return bits(finished)
