"""The request to solve square systems."""

from libc.string cimport memset

from ..base.job cimport Job
from ..base.views cimport View
from ..fitting.request cimport FitRequest
from ..rank.request cimport EQUILIBRATED

ctypedef struct SolveRequest:  # SOLVE
    Job job
    View a, b, x
    View rank  # may be absent


cdef inline void restate_as_fit(const SolveRequest* request, FitRequest* fit) noexcept nogil:
    """State the systems as fits, which is how singular ones get a rank and a basic solution."""
    memset(fit, 0, sizeof(FitRequest))
    fit.job, fit.rule.criterion, fit.rule.rcond = request.job, EQUILIBRATED, -1
    fit.rows.a, fit.rows.b, fit.out.x, fit.out.rank = request.a, request.b, request.x, request.rank
