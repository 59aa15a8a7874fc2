"""Spares the second pass those weighted windows that have NaN in b.

Their results are NaN, all but the rank, which b cannot change. So they are solved with b = 0.
"""

from libc.math cimport INFINITY

from ..base.views cimport isize
from ..fitting.partial_qr cimport PartialQR
from ..fitting.solution cimport RightHandSides, Sink, Solution
from ..fitting.solver cimport Solver, solve_unscaled
from ..simd.pack cimport *
from ..tiles.tile cimport Lanes
from .work cimport Rolling


cdef inline void take_lost(
    void* context, Solution* solution, RightHandSides* sides, const Lanes* lanes, unsigned chosen
) noexcept nogil:
    """Give the writer a solution whose b counts as NaN in the lost lanes. It is a TakeSolution."""
    cdef Rolling* work = <Rolling*>context
    cdef RightHandSides marked = sides[0]
    cdef reals exponent = splat(0)
    if sides.exponents != NULL:
        exponent = sides.exponents[0]
    exponent = choose(work.lost, splat(INFINITY), exponent)
    marked.exponents = &exponent
    work.writer_sink.take_solution(work.writer_sink.context, solution, &marked, lanes, chosen)


cdef inline void solve_first_pass(Rolling* work, mask lacking_rows, unsigned* lanes) noexcept nogil:
    """Call `solve_unscaled` on work.window."""
    cdef Solver* solver = &work.stages.solver
    cdef PartialQR* qr = &work.window.qr
    cdef mask sound = qr.rhs_size[0] == qr.rhs_size[0]  # a sum of sizes, which no overflow spoils
    cdef isize i
    if not qr.weighted or bits(sound) == ALL_LANES:
        solve_unscaled(solver, qr, &work.source, lacking_rows, lanes)
        return
    for i in range(qr.n):
        qr.rows[i * qr.ld + qr.n] = keep(sound, qr.rows[i * qr.ld + qr.n])
    qr.rss[0], qr.rhs_size[0] = keep(sound, qr.rss[0]), keep(sound, qr.rhs_size[0])
    work.lost, work.writer_sink = ~sound, solver.sink
    solver.sink = Sink(work, take_lost, NULL)
    solve_unscaled(solver, qr, &work.source, lacking_rows, lanes)
    solver.sink = work.writer_sink
