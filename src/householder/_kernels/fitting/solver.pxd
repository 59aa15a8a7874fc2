"""From a tile's summary to its Solution: guard and substitute, or else decompose with pivots."""

from ..base.arena cimport Arena
from ..base.job cimport Job
from ..base.views cimport isize
from ..rank.factors cimport Decomposition
from ..simd.pack cimport *
from .amended_fit cimport AmendedFit
from .loader cimport Loader
from .partial_qr cimport PartialQR, RowUpdater
from .row_source cimport RowSource
from .solution cimport Sink
from .triangle_guard cimport TriangleGuard

# The third stage of a fit. It touches none of the caller's results.
ctypedef struct Solver:
    Loader* loader
    RowUpdater* updater
    Sink sink
    TriangleGuard guard
    AmendedFit amended
    bint may_pin  # the sink can do without the pivoted triangle of a short rank
    Decomposition pivoted
    pack* x
    pack* spare
    # For each column of b, the lanes that the fast pass has answered. A second pass leaves those
    # alone, so that a bad column changes no bit of another.
    unsigned* answered
    pack* backup  # of a tile, to amend, or for further tries at a decomposition

cdef extern void lay_out_solver(
    Solver* solver, Arena* arena, const Job* job, Loader* loader, RowUpdater* updater, isize rows
) noexcept nogil

cdef extern void solve_unscaled(
    Solver* solver, PartialQR* qr, RowSource* source, mask lacking_rows, unsigned* lanes
) noexcept nogil

cdef extern void solve_pivoted(
    Solver* solver, PartialQR* qr, RowSource* source, mask lacking_rows, unsigned chosen,
    const unsigned* answered,
) noexcept nogil
