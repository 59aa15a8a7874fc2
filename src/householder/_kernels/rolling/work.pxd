"""One thread's scratch for rolling fits, and which rows each of its windows holds."""

from ..base.tasks cimport Team
from ..base.views cimport isize
from ..fitting.loader cimport Variant
from ..fitting.partial_qr cimport PartialQR
from ..fitting.row_source cimport RowSource
from ..fitting.solution cimport Sink
from ..fitting.stages cimport Stages
from ..simd.pack cimport *
from .basis_qr cimport BasisQR, BasisWork
from .request cimport RollingRequest, Windows

# The partial QR of a run of rows.
ctypedef struct Run:
    PartialQR qr  # with a basis, only its tally is kept up
    BasisQR basis
    isize as_of[LANES]  # while it is fading, the row at which its rows' ages are counted

ctypedef struct Rolling:
    Stages stages
    const RollingRequest* request
    Team* team
    Windows windows
    isize m
    RowSource source  # each lane's segment: row t ends its window t
    RowSource older  # the rows being folded into a suffix, or into the prefix before the segment
    isize stride  # the windows in a stretch
    isize live  # the lanes that have a segment
    Run prefix, suffix, window
    Run stretch_prefix  # the prefix at the start of this stretch
    Run piece  # some of the many rows that are to join another run
    Run recent  # under a decay, the last rows of a window
    Run* checkpoints  # one for each stretch
    Run* suffixes  # one for each window of this stretch
    Variant variant
    bint fading  # the pass is unscaled, under a decay
    bint by_basis  # the pass folds into BasisQRs
    BasisWork basis_work
    reals* ages  # of a block's rows
    # The half-lives since the recent rows were last tried, and since they were found to suffice.
    reals since_trial, since_proof
    Sink writer_sink  # while another sink amends the solutions on their way to it
    reals lift  # the exponent that makes a solution's sums of squares relative
    mask lost  # the lanes whose window has NaN in b


cdef inline isize last_row(const Rolling* work, isize lane, isize t) noexcept nogil:
    """Return the last row of a lane's window t, or of its last window if it has fewer."""
    return work.source.starts[lane] + min(t, work.source.stop[lane] - 1)


cdef inline isize first_row(const Rolling* work, isize lane, isize t) noexcept nogil:
    """Return the first row of that window."""
    cdef isize row = last_row(work, lane, t)
    if work.windows.firsts != NULL:
        return work.windows.firsts[row]
    return max(0, row + 1 - work.windows.length)
