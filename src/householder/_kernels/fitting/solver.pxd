"""From a tile's partial QR to its Solution: guard and substitute, or else decompose with pivots."""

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
    bint may_pin  # a short rank may be solved by pinning, since the sink needs no pivoted triangle
    Decomposition pivoted
    pack* x  # n x k, like `spare`
    pack* spare
    # For each column of b, the lanes that `solve_unscaled` has answered. A refit leaves those
    # alone, so that a bad column changes no bit of another.
    unsigned* answered
    pack* backup  # of a tile, to amend, or for further tries at a decomposition

# Takes the scratch. `rows` counts those of a triangle and its ridge. The caller sets the sink.
cdef extern void lay_out_solver(
    Solver* solver, Arena* arena, const Job* job, Loader* loader, RowUpdater* updater, isize rows
) noexcept nogil

# Gives the sink the solutions of `lanes` from an UNSCALED partial QR, which this may destroy. Lanes
# that are `lacking_rows` count as having too few rows, whatever their tally.
#
# It leaves in `lanes` those that must be folded again as SCALED_PIVOTED: those out of range, and
# those whose poor condition may come from their weights.
cdef extern void solve_unscaled(
    Solver* solver, PartialQR* qr, RowSource* source, mask lacking_rows, unsigned* lanes
) noexcept nogil

# Gives the sink the chosen lanes' solutions from a SCALED_PIVOTED partial QR, which this destroys.
# With a ridge, its tile needs room for n more rows. `answered` is NULL, or has for each column of b
# the lanes whose results must stay as they are.
cdef extern void solve_pivoted(
    Solver* solver, PartialQR* qr, RowSource* source, mask lacking_rows, unsigned chosen,
    const unsigned* answered,
) noexcept nogil
