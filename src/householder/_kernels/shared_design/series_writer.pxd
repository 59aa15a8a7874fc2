"""Writes the results of a chunk of series, together where they share the design's triangle."""

from libc.stdint cimport int64_t

from ..base.tuning cimport STRIP
from ..base.views cimport View, address, isize
from ..fitting.loader cimport Tally, count_of
from ..fitting.matrix_fit cimport MatrixFit
from ..fitting.request cimport Outputs
from ..fitting.solution cimport RightHandSides, Solution
from ..fitting.writer cimport write_sides, write_solution
from ..rank.estimates cimport invert_diagonal
from ..simd.pack cimport *
from ..steps.back_substitution cimport upper_triangle
from ..tiles.gather cimport store_integer
from ..tiles.matrix cimport of_tile
from ..tiles.tile cimport Lanes, over_systems
from .gram cimport find_own_triangle
from .series_batch cimport EACH_APART, TOGETHER, SeriesBatch, SeriesChunk
from .strips cimport StripFit


cdef inline unsigned has_own_errors(SeriesBatch* batch, StripFit* fit, isize c) noexcept nogil:
    """Return the lanes of pack c that `write_own` must write."""
    if batch.writing == EACH_APART:
        return bits(~fit.rejected[c])
    return bits(fit.own[c] | (fit.counts[c] == splat(0)))


cdef inline void write_own(
    SeriesBatch* batch, SeriesChunk* chunk, isize place, isize system, unsigned chosen
) noexcept nogil:
    """Write the chosen series of one pack, with errors from their own triangles."""
    cdef Solution solution = batch.basis.fit.solution
    cdef Lanes lanes = over_systems(system, batch.stop)
    cdef isize j, n = batch.basis.n, rank = batch.basis.rank
    cdef mask own = chunk.fits[place // STRIP].own[place % STRIP]
    cdef RightHandSides sides = RightHandSides(
        chunk.own_x, chunk.sides.spare, 1, chunk.sides.rss + place, chunk.sides.exponents + place,
        NULL,
    )
    cdef Tally tally
    solution.r = upper_triangle(of_tile(chunk.triangle, n), rank, chunk.inverses)
    find_own_triangle(&batch.basis, &chunk.solver, place % STRIP, own, chunk.triangle, n)
    invert_diagonal(solution.r.matrix, rank, solution.rank, chunk.inverses)
    for j in range(LANES):
        tally.count[j] = lanes_of(chunk.fits[place // STRIP].counts + place % STRIP)[j]
    solution.tally, solution.too_few_rows = &tally, count_of(&tally) == splat(0)
    for j in range(n):
        sides.x[j] = chunk.sides.x[j * chunk.sides.width + place]
    chunk.writer.covariance.unchanged = chunk.wrote_complete and not bits(own)
    chunk.wrote_complete = not bits(own)
    write_solution(&chunk.writer, &solution, &sides, &lanes, chosen)


cdef inline inlined scatter_integers(
    const View* view, const Lanes* lanes, reals values
) noexcept nogil:
    """Store a whole number for each live lane's system, if the view is present."""
    cdef isize lane, stride = view.systems.stride
    cdef char* first = view.data
    if first == NULL or view.systems.outer or lanes.live < LANES:
        for lane in range(lanes.live):
            store_integer(view, lanes.system + lane, 0, <int64_t>lanes_of(&values)[lane])
        return
    first += lanes.system * stride
    for lane in range(LANES):
        (<int64_t*>(first + lane * stride))[0] = <int64_t>lanes_of(&values)[lane]


cdef inline inlined write_counts(SeriesBatch* batch, reals counts, isize column) noexcept nogil:
    """Write what the design decides, and nobs, for the pack of series from `column` on."""
    cdef const Outputs* out = &batch.request.out
    cdef Lanes lanes = over_systems(column, batch.stop)
    cdef reals ranks = keep(counts > splat(0), splat(<double>batch.basis.rank))
    cdef isize lane
    scatter_integers(&out.nobs, &lanes, counts)
    scatter_integers(&out.rank, &lanes, ranks)
    if out.eliminated.data != NULL and batch.basis.fit.solution.eliminated:
        for lane in range(lanes.live):
            address(&out.eliminated, column + lane, 0, 0)[0] = True


cdef inline void write_chunk(
    SeriesBatch* batch, SeriesChunk* chunk, const Lanes* lanes, isize used
) noexcept nogil:
    """Write the series that share the design's triangle."""
    cdef MatrixFit* design = &batch.basis.fit
    cdef RightHandSides sides = chunk.sides
    cdef Lanes part = lanes[0]
    cdef StripFit* fit
    cdef isize j, place
    cdef unsigned chosen
    if batch.writing == TOGETHER:
        write_sides(&design.writer, &design.solution, &sides, lanes, ALL_LANES)
        return
    sides.x, sides.width = chunk.own_x, 1
    for place in range(used):
        fit = chunk.fits + place // STRIP
        for j in range(batch.basis.n):
            sides.x[j] = chunk.sides.x[j * chunk.sides.width + place]
        chosen = ALL_LANES & ~has_own_errors(batch, fit, place % STRIP)
        if chosen:
            write_sides(&design.writer, &design.solution, &sides, &part, chosen)
        sides.rss, sides.exponents = sides.rss + 1, sides.exponents + 1
        part.column, part.live = part.column + LANES, part.live - LANES
