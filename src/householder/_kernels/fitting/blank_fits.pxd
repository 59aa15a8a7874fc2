"""Spares the blank systems in a tile of any linear fit the scaled and pivoted variant."""

from ..base.arena cimport Arena, take
from ..base.job cimport LEAST_SQUARES, Job
from ..base.options cimport COUNTS, FROM_PARTS, has
from ..base.views cimport isize
from ..qr.scaling cimport not_a_number
from ..simd.pack cimport *
from ..steps.back_substitution cimport upper_triangle
from ..steps.sums cimport sum_of_squares
from ..tiles.matrix cimport of_tile
from ..tiles.tile cimport Lanes, fill, mask_of
from .blanks cimport Contents, Scan, scan_columns
from .loader cimport Loader, has_too_few_rows
from .partial_qr cimport PartialQR, check_inputs
from .row_source cimport RowSource
from .solution cimport RightHandSides, Sink, Solution
from .solver cimport Solver, solve_unscaled
from .writer cimport Writer, write_solution

# It stands between the solver and the writer, while a tile has blank systems.
ctypedef struct BlankFits:
    bint allowed  # the job is a fit of the caller's own rows
    Writer* writer
    unsigned* missing  # for each column of b, the lanes in which it holds NaN


cdef inline void lay_out_blank_fits(
    BlankFits* work, Arena* arena, const Job* job, Writer* writer
) noexcept nogil:
    """Take the scratch, for results that go to this writer."""
    work.allowed = job.operation == LEAST_SQUARES and job.shape.n > 0 and not (
        has(job.options, COUNTS) or has(job.options, FROM_PARTS)
    )
    work.writer, work.missing = writer, <unsigned*>take(arena, job.shape.k, sizeof(unsigned))


cdef inline bint may_have_blanks(
    BlankFits* work, Solver* solver, PartialQR* qr, RowSource* source, unsigned chosen
) noexcept nogil:
    """Tell whether an unscaled partial QR that is bound for the writer shows signs of blanks."""
    cdef isize c
    if not work.allowed or solver.sink.context != work.writer or source.ragged or not qr.height:
        return False
    if solver.loader.own_weights != NULL:  # the scan would not know which rows they leave out
        return False
    cdef pack* last = qr.rows + (qr.height - 1) * qr.ld + qr.n - 1
    cdef mask plain = modulus_bound(last[0]) > splat(0)
    for c in range(qr.k):
        plain = plain & is_number(last[1 + c])
    return chosen & ~bits(plain) != 0


cdef inline void write_with_missing_sides(
    void* context, Solution* solution, RightHandSides* sides, const Lanes* lanes, unsigned chosen
) noexcept nogil:
    """Make the missing sides' results NaN, and write all. It is a TakeSolution."""
    cdef BlankFits* work = <BlankFits*>context
    cdef isize j, c
    cdef mask missing
    cdef pack* x
    for c in range(sides.width):
        if work.missing[c] & chosen:
            missing, x = mask_of(work.missing[c] & chosen), sides.x + c
            sides.rss[c] = choose(missing, not_a_number().re, sides.rss[c])
            for j in range(work.writer.n):
                x[j * sides.width] = choose(missing, not_a_number(), x[j * sides.width])
    write_solution(work.writer, solution, sides, lanes, chosen)


cdef inline void clear_missing_sides(
    BlankFits* work, const Scan* scan, const Loader* loader, PartialQR* qr, unsigned wanted
) noexcept nogil:
    """Note the columns of b that hold NaN, and put zeros in their place, which are in range."""
    cdef isize i, c
    cdef Contents found
    cdef mask present
    cdef pack* side
    for c in range(qr.k):
        side = qr.rows + qr.n + c
        work.missing[c] = wanted & ~bits(is_number(side[(qr.height - 1) * qr.ld]))
        if not work.missing[c]:
            continue
        scan_columns(scan, &loader.rows.b, c, 1, work.missing[c], &found)
        work.missing[c] &= bits(found.nan)
        present = ~mask_of(work.missing[c])
        qr.rss[c], qr.rhs_size[c] = keep(present, qr.rss[c]), keep(present, qr.rhs_size[c])
        for i in range(qr.height):
            side[i * qr.ld] = keep(present, side[i * qr.ld])


cdef inline unsigned write_blank_matrices(
    BlankFits* work, const Scan* scan, Solver* solver, PartialQR* qr, RowSource* source,
    unsigned wanted,
) noexcept nogil:
    """Write the results of the wanted lanes whose matrix is blank, and return those lanes."""
    cdef Loader* loader = solver.loader
    cdef isize c, n = qr.n, k = qr.k
    cdef Contents found
    cdef pack last = qr.rows[(qr.height - 1) * qr.ld + n - 1]
    wanted &= ~bits(modulus_bound(last) > splat(0))
    if not wanted:
        return 0
    scan_columns(scan, &loader.rows.a, 0, n, wanted, &found)
    found.zero = found.zero & is_number(last)  # a weight may be NaN
    # The rss of a matrix of zeros is that of b as it stands, so b must be in range. Among several
    # sides, one that is not would send the others another way, and change their bits.
    cdef unsigned zero = wanted & bits(found.zero) if k == 1 and not loader.damped else 0
    if zero:
        zero &= check_inputs(qr, solver.answered)
    if loader.omit:
        found.nan = no_lanes()
    wanted = zero | wanted & bits(found.nan)
    if not wanted:
        return 0
    cdef Solution solution = Solution(
        r=upper_triangle(of_tile(qr.rows, qr.ld), 0, solver.guard.inverses), order=NULL,
        exponents=NULL, unscalings=NULL, axis=NULL, rank=splat(0), tally=&qr.tally,
        nonfinite=found.nan, too_few_rows=has_too_few_rows(loader, &qr.tally), eliminated=False,
    )
    cdef RightHandSides sides = RightHandSides(solver.x, solver.spare, k, qr.exponents, NULL, NULL)
    fill(sides.x, k, n, k, constant(0))
    for c in range(k):  # an unscaled partial QR has no use for its exponents
        sides.rss[c] = qr.rss[c] + sum_of_squares(qr.rows + n + c, qr.ld, qr.height)
    write_with_missing_sides(work, &solution, &sides, &source.out, wanted)
    return wanted


cdef inline outlined solve_with_blanks(
    BlankFits* work, Solver* solver, PartialQR* qr, RowSource* source, unsigned* lanes
) noexcept nogil:
    """Do what `solve_unscaled` does, but leave out of `lanes` those that are merely blank."""
    cdef Loader* loader = solver.loader
    cdef Scan scan = Scan(&source.lanes, source.rows, &loader.rows.weights, loader.team)
    cdef Sink sink = solver.sink
    clear_missing_sides(work, &scan, loader, qr, 0 if loader.omit else lanes[0])
    if not loader.polynomial:
        lanes[0] &= ~write_blank_matrices(work, &scan, solver, qr, source, lanes[0])
    solver.sink = Sink(work, write_with_missing_sides, NULL)
    solve_unscaled(solver, qr, source, no_lanes(), lanes)
    solver.sink = sink
