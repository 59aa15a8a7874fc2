"""A tape with the predictors of one block of systems, for the entry points that run it."""

from ..base.views cimport isize
from ..tape.request cimport Tape, TapeInput


cdef class BoundTape:
    cdef Tape tape
    cdef TapeInput* inputs
    cdef isize m, n
    cdef isize systems  # how many the predictors cover
    cdef tuple arrays  # that the tape points into
