"""Evaluates the model at a tile's trial point, and folds the rows of [J | r] into a triangle."""

from ..base.tasks cimport stopped_in_tile
from ..base.views cimport isize
from ..qr.reduction cimport reduce_tiles
from ..simd.pack cimport *
from ..tape.interpreter cimport Column, run_tape, set_point
from ..tiles.gather cimport scatter
from ..tiles.tile cimport Lanes, fill, over_listed
from .counts cimport weigh_counts
from .differences cimport gather_values, take_differences
from .request cimport DEVIANCE, ROBUST_LOSS
from .rows cimport Measures, Rows, block_values, open_block, unit_for
from .state cimport Parameter, assign, is_finite, is_free, weighted
from .valleys cimport measure_bend

cdef enum Pass:
    FOLD
    SURVEY  # find the largest entry of each column
    MEND_AND_FOLD  # with 0 for each entry of J that is not finite


cdef inline void move_to_trial(Rows* rows) noexcept nogil:
    """Give a traced model the trial point."""
    cdef isize j
    if rows.request.tape != NULL:
        for j in range(rows.curves.n):
            rows.point[j] = rows.curves.parameters[j].trial
        set_point(&rows.interpreter, rows.point)


cdef inline void move_off_bounds(Rows* rows, mask lanes) noexcept nogil:
    """Give a traced model a point a hair inside the bounds, where an infinite slope is finite."""
    cdef Parameter* parameter
    cdef reals at, hair
    cdef isize j
    for j in range(rows.curves.n):
        parameter = rows.curves.parameters + j
        at = parameter.trial
        hair = larger(magnitude(at) * splat(EPSILON), parameter.typical * splat(1e-100))
        assign(rows.point + j, lanes & (at == parameter.lower) & (at < parameter.upper), at + hair)
        assign(rows.point + j, lanes & (at == parameter.upper) & (at > parameter.lower), at - hair)
    set_point(&rows.interpreter, rows.point)


cdef inline void load_values(Rows* rows, bint derivatives) noexcept nogil:
    """Evaluate the current block, and copy its values. A tape can give the derivatives too."""
    cdef pack* values = block_values(rows)
    cdef Column column
    cdef isize i, count = rows.count
    if rows.request.tape == NULL:
        rows.model[rows.curves.n].at = values
        gather_values(rows, no_lanes(), splat(0), values)
        return
    run_tape(&rows.interpreter, rows.first, rows.count, derivatives)
    rows.model = rows.interpreter.results
    column = rows.model[rows.curves.n]
    for i in range(count):
        values[i] = column.at[i * column.step]


cdef inline void load_derivatives(Rows* rows, mask lanes) noexcept nogil:
    """Give the current block the derivatives of a called model."""
    cdef isize j
    if not rows.request.calls.gives_derivatives:
        take_differences(rows, lanes)
        return
    for j in range(rows.curves.n):
        gather_values(
            rows, lanes, splat(<double>(1 + j) * rows.request.calls.answered), rows.model[j].at
        )


cdef inline inlined place_column(
    Rows* rows, Column column, reals unit, mask wanted, pack* target, bint unweighted
) noexcept nogil:
    """Copy a block's column into the tile, times its unit and the roots of the weights."""
    cdef isize i, ld = rows.tiles.ld, count = rows.count
    cdef pack* roots = rows.roots
    cdef reals entry
    for i in range(count):
        entry = column.at[i * column.step].re
        entry = entry if unweighted else weighted(entry, roots[i])
        target[i * ld].re = keep(wanted, entry * unit)


cdef inline inlined load_residuals(Rows* rows, pack* target, bint unweighted) noexcept nogil:
    """Weigh the current block by the objective, put r in the tile, and add to the sums.

    It leaves the unweighted residuals in `spare`.
    """
    cdef pack* values = block_values(rows)
    cdef pack* residuals = rows.spare
    cdef pack* y = rows.y
    cdef isize i, ld = rows.tiles.ld, count = rows.count
    cdef bint counts = not unweighted and rows.request.objective == DEVIANCE
    cdef reals entry, unit = rows.curves.search.unit, odd = splat(0), even = odd
    if rows.request.objective == ROBUST_LOSS:
        y, rows.roots = rows.curves.clipped_y + rows.first, rows.curves.robust_roots + rows.first
    if counts:
        rows.norm = rows.norm + weigh_counts(rows, values, residuals)
    for i in range(count):
        entry = residuals[i].re = residuals[i].re if counts else y[i].re - values[i].re
        entry = (entry if unweighted else weighted(entry, rows.roots[i])) * unit
        target[i * ld].re = entry
        odd, even = even, mul_add(entry, entry, odd)  # two sums hide the latency
    rows.squares = rows.squares + (odd + even)


cdef inline outlined survey_column(
    Rows* rows, Column column, mask wanted, reals* largest, pack* target, reals unit
) noexcept nogil:
    """Do as place_column, but mend what is not finite, and note the largest weighted entry."""
    cdef reals entry
    cdef isize i
    for i in range(rows.count):
        entry = keep(wanted, weighted(column.at[i * column.step].re, rows.roots[i]))
        rows.broken, entry = rows.broken | ~is_finite(entry), keep(is_finite(entry), entry)
        largest[0] = larger(largest[0], magnitude(entry))
        target[i * rows.tiles.ld].re = entry * unit


cdef inline outlined write_rows(Rows* rows, pack* block, mask lanes) noexcept nogil:
    """Write a block of [J | r] in the caller's units."""
    cdef Lanes listed = over_listed(rows.systems, NULL)
    cdef isize i, j, n = rows.curves.n
    cdef reals unit
    for j in range(n + 1):
        unit = rows.curves.parameters[j].unit if j < n else rows.curves.search.unit
        for i in range(rows.count):
            rows.spare[i].re = block[i * rows.tiles.ld + j].re / unit
        listed.column = j
        scatter(
            &rows.request.out.rows, &listed, rows.first, rows.count, 1, rows.spare, 1, bits(lanes)
        )


cdef inline void clear_sums(Rows* rows) noexcept nogil:
    """Empty the triangle and all that a pass over the rows adds up."""
    cdef Measures* measures
    cdef isize j, n = rows.curves.n
    fill(rows.tiles.first, rows.tiles.ld, n, n + 1, constant(0))
    rows.norm = rows.squares = splat(0)
    rows.model_size = rows.model_spread = rows.model_total = rows.total_roots = splat(0)
    rows.broken = rows.near_edge = no_lanes()
    for j in range(n + 1):
        measures = rows.columns + j
        measures.bend = measures.largest = splat(0)
        measures.differences[0] = measures.differences[1] = measures.differences[2] = splat(0)


cdef inline void pass_over_rows(Rows* rows, mask lanes, mask bending, Pass job) noexcept nogil:
    """Take every block of rows through the model and the objective, and into the triangle."""
    cdef isize i, j, first, n = rows.curves.n
    cdef reals squares
    cdef pack* block = rows.tiles.first + n * rows.tiles.ld
    cdef Parameter* parameter
    clear_sums(rows)
    for first from 0 <= first < rows.curves.m by rows.block_rows:
        if first and stopped_in_tile(rows.request.job.team, rows.curves.m, n):
            return
        open_block(rows, first)
        load_values(rows, derivatives=True)
        inlined_for(rows.unweighted, 0, 1, load_residuals, rows, block + n)
        if job == SURVEY:
            survey_column(
                rows, Column(rows.spare, 1), lanes, &rows.columns[n].largest, block + n, splat(1)
            )
        if rows.request.tape == NULL:
            load_derivatives(rows, lanes)
        for j in range(n):
            parameter = rows.curves.parameters + j
            if job == FOLD:
                inlined_for(
                    rows.unweighted, 0, 1, place_column, rows, rows.model[j], parameter.unit,
                    is_free(parameter), block + j,
                )
            else:
                survey_column(
                    rows, rows.model[j], is_free(parameter), &rows.columns[j].largest, block + j,
                    parameter.unit,
                )
        if job == SURVEY:
            continue
        if rows.request.out.rows.data != NULL:
            write_rows(rows, block, lanes)
        if bits(bending):
            measure_bend(rows, block)
        reduce_tiles(rows.tiles, n + rows.count, n, n, n + 1, NULL, rows.request.job.team)
    for j in range(n):
        squares = splat(0)
        for i in range(j + 1):
            squares = add_square(rows.tiles.first[i * rows.tiles.ld + j], squares)
        rows.columns[j].length = root(squares)


cdef inline mask is_in_range(reals length) noexcept nogil:
    """Return the lanes in which a column of this length loses nothing by being squared."""
    return (length > splat(1e-60)) & (length < splat(1e60))


cdef inline outlined rescale_and_fold(
    Rows* rows, mask lanes, mask bending, mask unsafe
) noexcept nogil:
    """Give the unsafe lanes units that suit their columns, and fold the rows again."""
    cdef isize j, n = rows.curves.n
    cdef reals* unit
    cdef reals largest
    pass_over_rows(rows, lanes, bending, SURVEY)
    rows.steep = unsafe & rows.broken
    if rows.request.tape != NULL and bits(rows.steep):
        move_off_bounds(rows, rows.steep)
        pass_over_rows(rows, lanes, bending, SURVEY)
    for j in range(n + 1):
        unit = &rows.curves.parameters[j].unit if j < n else &rows.curves.search.unit
        largest = rows.columns[j].largest
        assign(unit, unsafe & (largest > splat(0)), unit_for(largest))
    pass_over_rows(rows, lanes, bending, MEND_AND_FOLD)


cdef inline void linearise(
    Rows* rows, mask lanes, mask with_derivatives, mask bending
) noexcept nogil:
    """Set the norm, the triangle and the columns' measures at the trial point.

    Units start at 1, and change only where squares leave the range. They are powers of two, so
    that changes no bit.
    """
    cdef isize j
    rows.steep = no_lanes()
    pass_over_rows(rows, lanes, bending, FOLD)
    cdef reals length = root(rows.squares)
    cdef mask safe = every_lane()
    for j in range(rows.curves.n):
        safe = safe & (is_in_range(rows.columns[j].length) | ~is_free(rows.curves.parameters + j))
    safe = ((safe | ~with_derivatives) & is_in_range(length)) | ~(length == length)
    if bits(lanes & ~safe):
        rescale_and_fold(rows, lanes, bending, lanes & ~safe)
        length = root(rows.squares)
    if rows.request.objective == DEVIANCE:
        rows.norm = root(magnitude(rows.norm))
    else:
        rows.norm = length / rows.curves.search.unit
