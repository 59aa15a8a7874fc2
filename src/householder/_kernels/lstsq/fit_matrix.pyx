"""Least squares on one matrix at a time: a large one, or one with many right-hand sides."""

from ..base.arena cimport Arena
from ..base.job cimport Job
from ..base.launch cimport Items, launch, single_items
from ..base.tasks cimport stopped
from ..base.views cimport isize
from ..fitting.matrix_fit cimport MatrixFit, answer_system, lay_out_matrix_fit, prepare_system
from ..fitting.request cimport FitRequest
from ..qr.costs cimport matrix_cycles


cdef inline void fit_matrices(
    Job* job, Arena* arena, isize threads, isize first, isize stop
) noexcept nogil:
    """Lay out one thread's scratch, and fit the systems from `first` up to `stop` in turn."""
    cdef MatrixFit work
    lay_out_matrix_fit(&work, arena, <FitRequest*>job, threads, 0)
    while first < stop and not stopped(job.team):
        prepare_system(&work, first)
        answer_system(&work, first)
        first += 1


cdef public isize fit_matrix(Job* job, char* scratch, isize capacity) noexcept nogil:
    """Spread the systems over the threads, or the threads over each system if those are few."""
    cdef Items items = single_items(job.shape.systems, matrix_cycles(job))
    return launch(job, fit_matrices, items, scratch, capacity)
