"""Keeps the caller's floating-point mode from the kernels, and their flags from the caller."""

from ..base.job cimport Job, Runner
from ..base.views cimport isize

cdef extern from "float_state.h" nogil:
    ctypedef struct FloatState:
        pass
    void enter_default_mode(FloatState* saved)
    void restore_float_state(const FloatState* saved)


cdef inline isize run_build(Runner build, Job* job, char* scratch, isize capacity) noexcept nogil:
    """Call a build as a Runner, in the default floating-point mode.

    A query for the size of the scratch needs that too, because the plan rests on rounded costs.
    """
    cdef FloatState saved
    enter_default_mode(&saved)
    cdef isize needed = build(job, scratch, capacity)
    restore_float_state(&saved)
    return needed
